package config

import (
	"time"

	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/outhook/outhook/api/v1alpha1"
)

// MemoryNote is the name under which a Memory is kept in the operator's Notebook.
const MemoryNote = "memory.json"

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
