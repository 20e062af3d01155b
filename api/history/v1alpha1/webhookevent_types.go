package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	outhook "github.com/outhook/outhook/api/v1alpha1"
)

// WebhookEvent is an event in the database, whether or not any subscription has asked for it. It can only be read and listed.
// Its name is the id that a subscription to all tenants gets.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=whev
type WebhookEvent struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is the event as it was published.
	// +required
	Spec outhook.Event `json:"spec"`

	// status says what has become of it.
	// +required
	Status WebhookEventStatus `json:"status"`
}

// WebhookEventStatus says what has become of an event.
type WebhookEventStatus struct {
	// records is the number of its WebhookRecords.
	// +required
	Records int64 `json:"records"`
}

// WebhookEventList is a page of events, newest first.
//
// +kubebuilder:object:root=true
type WebhookEventList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookEvent `json:"items"`
}

// EventType is the kind and version of a WebhookEvent.
var EventType = metav1.TypeMeta{APIVersion: GroupVersion.String(), Kind: "WebhookEvent"}
