package config

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
)

// MemoryName is that of the ConfigMap, in the operator's namespace, that holds its Memory.
const MemoryName = "outhook-last-config"

const memoryKey = "memory.json"

// A Memory is what the last WebhookConfig said about keeping things.
type Memory struct {
	// Spec is nil if there is nothing to remember.
	Spec *v1alpha1.WebhookConfigSpec `json:"spec,omitempty"`
	// Until is set once the WebhookConfig is missing.
	Until time.Time `json:"until,omitzero"`
}

func memoryOf(spec v1alpha1.WebhookConfigSpec) Memory {
	kept := v1alpha1.WebhookConfigSpec{
		Defaults: v1alpha1.Settings{Backlog: spec.Defaults.Backlog, History: spec.Defaults.History}, Limits: spec.Limits, ResponseExcerpts: spec.ResponseExcerpts,
	}
	if equality.Semantic.DeepEqual(kept, v1alpha1.WebhookConfigSpec{}) {
		return Memory{}
	}
	return Memory{Spec: &kept}
}

// +kubebuilder:rbac:groups="",resources=configmaps,verbs=create,namespace=outhook-system
// +kubebuilder:rbac:groups="",resources=configmaps,resourceNames=outhook-last-config,verbs=get;update,namespace=outhook-system

// LoadMemory reads the Memory from the operator's namespace.
func LoadMemory(ctx context.Context, live client.Reader, namespace string) (memory Memory, err error) {
	stored, err := readMemory(ctx, live, namespace)
	if text := stored.Data[memoryKey]; err == nil && text != "" {
		err = json.Unmarshal([]byte(text), &memory)
	}
	if err != nil {
		return Memory{}, fmt.Errorf("reading ConfigMap %s/%s: %w", namespace, MemoryName, err)
	}
	return memory, nil
}

// Save writes the Memory to the operator's namespace, unless that has it already.
func (m Memory) Save(ctx context.Context, live client.Client, namespace string) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	stored, err := readMemory(ctx, live, namespace)
	if err != nil || stored.Data[memoryKey] == string(text) || stored.UID == "" && m.Spec == nil {
		return err
	}
	if stored.Data = map[string]string{memoryKey: string(text)}; stored.UID == "" {
		return live.Create(ctx, stored)
	}
	return live.Update(ctx, stored)
}

// readMemory returns a ConfigMap without a UID if there is none.
func readMemory(ctx context.Context, live client.Reader, namespace string) (*corev1.ConfigMap, error) {
	stored := &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: MemoryName}}
	return stored, client.IgnoreNotFound(live.Get(ctx, client.ObjectKeyFromObject(stored), stored))
}
