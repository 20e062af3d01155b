package config

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

const notebookName = "outhook-last-config"

// +kubebuilder:rbac:groups="",resources=configmaps,verbs=create,namespace=outhook-system
// +kubebuilder:rbac:groups="",resources=configmaps,resourceNames=outhook-last-config,verbs=get;update,namespace=outhook-system

// A Notebook is a ConfigMap in the operator's namespace. Its notes are what the operator has to know of deleted objects after a restart.
type Notebook struct {
	// Client must not read from a cache.
	Client    client.Client
	Namespace string
}

// Load reads a note, if there is one.
func (n Notebook) Load(ctx context.Context, name string, into any) error {
	stored, err := n.read(ctx)
	if text := stored.Data[name]; err == nil && text != "" {
		err = json.Unmarshal([]byte(text), into)
	}
	return n.wrap("reading", err)
}

// Save writes a note, unless it is there already. An empty object is as good as none.
func (n Notebook) Save(ctx context.Context, name string, note any) error {
	text, err := json.Marshal(note)
	if err != nil {
		return err
	}
	// Another note may be written at the same moment.
	isStale := func(err error) bool { return apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) }
	return n.wrap("saving", retry.OnError(retry.DefaultRetry, isStale, func() error { return n.write(ctx, name, string(text)) }))
}

func (n Notebook) write(ctx context.Context, name, text string) error {
	stored, err := n.read(ctx)
	if err != nil || cmp.Or(stored.Data[name], "{}") == text {
		return err
	}
	if stored.Data == nil {
		stored.Data = map[string]string{}
	}
	stored.Data[name] = text
	if stored.UID == "" {
		return n.Client.Create(ctx, stored)
	}
	return n.Client.Update(ctx, stored)
}

// read returns a ConfigMap without a UID if there is none.
func (n Notebook) read(ctx context.Context) (*corev1.ConfigMap, error) {
	stored := &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: n.Namespace, Name: notebookName}}
	err := n.Client.Get(ctx, client.ObjectKeyFromObject(stored), stored)
	return stored, client.IgnoreNotFound(err)
}

func (n Notebook) wrap(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s ConfigMap %s/%s: %w", doing, n.Namespace, notebookName, err)
}
