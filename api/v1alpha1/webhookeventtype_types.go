package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// OwnEventPrefix starts the types of the operator's own events. Nobody else can publish them, and
// only a pattern that starts with it matches them.
const OwnEventPrefix = "outhook."

// The operator's own events.
const (
	EventTest         = "outhook.test"
	EventDeadLettered = "outhook.delivery.dead_lettered"
	EventDisabled     = "outhook.subscription.disabled"
	EventRecovered    = "outhook.subscription.recovered"
)

// Enforcement says whether an event type refuses events.
//
// +kubebuilder:validation:Enum=Enforce;Describe
type Enforcement string

// The enforcements.
const (
	Enforce  Enforcement = "Enforce"
	Describe Enforcement = "Describe"
)

// SchemaDraft is a version of JSON Schema.
//
// +kubebuilder:validation:Enum=Draft7;Draft2020
type SchemaDraft string

// Draft7 is the one that is not the default.
const Draft7 SchemaDraft = "Draft7"

// WebhookEventTypeSpec describes one type of event.
//
// +kubebuilder:validation:XValidation:rule="!has(self.schema) || !has(self.schemaJSON)",message="set at most one of schema and schemaJSON"
type WebhookEventTypeSpec struct {
	// type is the name under which the event is published, such as order.created.
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('outhook.')",message="types under outhook. are the operator's own"
	// +required
	Type EventType `json:"type"`

	// enforcement is Enforce, the default, or Describe. A type that enforces refuses events that fail its schema,
	// and closes the namespace to the types that its catalogue lacks. One that describes refuses nothing.
	// +optional
	Enforcement Enforcement `json:"enforcement,omitempty"`

	// description says when the event happens.
	// +kubebuilder:validation:MaxLength=16384
	// +optional
	Description string `json:"description,omitempty"`

	// group is a heading under which customers see the type.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	Group string `json:"group,omitempty"`

	// featureFlags hide the type from customers, unless their portal token has one of these.
	// +kubebuilder:validation:MaxItems=64
	// +kubebuilder:validation:items:MaxLength=256
	// +listType=atomic
	// +optional
	FeatureFlags []string `json:"featureFlags,omitempty"`

	// deprecated tells customers that the type will go away. It can still be published.
	// +optional
	Deprecated bool `json:"deprecated,omitempty"`

	// archived hides the type from customers and, if it enforces, refuses its events. Subscriptions that name it stay Ready.
	// +optional
	Archived bool `json:"archived,omitempty"`

	// schema is the JSON Schema that the event's data must satisfy.
	// References to other documents are never loaded.
	// +kubebuilder:validation:Type=object
	// +kubebuilder:pruning:PreserveUnknownFields
	// +mapType=atomic
	// +optional
	Schema *runtime.RawExtension `json:"schema,omitempty"`

	// schemaJSON is the schema as text. Kubernetes rounds a very large number in schema, and leaves this alone.
	// +kubebuilder:validation:MaxLength=262144
	// +optional
	SchemaJSON string `json:"schemaJSON,omitempty"`

	// schemaDraft is the version of a schema that names none in $schema: Draft2020, the default, or Draft7.
	// +optional
	SchemaDraft SchemaDraft `json:"schemaDraft,omitempty"`

	// example is data that such an event could have. It is checked against the schema.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	// +optional
	Example *runtime.RawExtension `json:"example,omitempty"`
}

// WebhookEventTypeStatus is what the operator has observed.
type WebhookEventTypeStatus struct {
	// observedGeneration is the generation that Ready describes; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, which says that the schema compiles and the example satisfies it, and
	// otherwise Stalled too.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`
}

// WebhookEventType is an entry in a namespace's catalogue. Where one enforces, only the catalogue's types can
// be published and subscribed to.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=whet,categories=outhook
// +kubebuilder:printcolumn:name="Type",type=string,JSONPath=`.spec.type`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Description",type=string,JSONPath=`.spec.description`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
type WebhookEventType struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec describes the type.
	// +required
	Spec WebhookEventTypeSpec `json:"spec"`

	// status is what the operator has observed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookEventTypeStatus `json:"status,omitzero"`
}

// Enforces reports whether the type may refuse an event.
func (t *WebhookEventType) Enforces() bool { return t.Spec.Enforcement != Describe }

// WebhookEventTypeList is a list of event types.
//
// +kubebuilder:object:root=true
type WebhookEventTypeList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookEventType `json:"items"`
}
