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

// WebhookEventTypeSpec describes one type of event.
type WebhookEventTypeSpec struct {
	// type is the name under which the event is published, such as order.created.
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('outhook.')",message="types under outhook. are the operator's own"
	// +required
	Type EventType `json:"type"`

	// description says when the event happens.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Description string `json:"description,omitempty"`

	// group is a heading under which customers see the type.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	Group string `json:"group,omitempty"`

	// deprecated tells customers that the type will go away. It can still be published.
	// +optional
	Deprecated bool `json:"deprecated,omitempty"`

	// archived refuses new events of the type. Subscriptions that name it stay Ready.
	// +optional
	Archived bool `json:"archived,omitempty"`

	// schema is the JSON Schema that the event's data must satisfy; draft 2020-12 unless its $schema
	// names another. References to other documents are never loaded.
	// +kubebuilder:validation:Type=object
	// +kubebuilder:pruning:PreserveUnknownFields
	// +mapType=atomic
	// +optional
	Schema *runtime.RawExtension `json:"schema,omitempty"`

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

// WebhookEventType is an entry in a namespace's catalogue. Where there are any, only their types can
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

// WebhookEventTypeList is a list of event types.
//
// +kubebuilder:object:root=true
type WebhookEventTypeList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookEventType `json:"items"`
}
