package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	outhook "github.com/outhook/outhook/api/v1alpha1"
)

// WebhookEndpoint is an endpoint that a customer has in the portal, without its credentials. It can only be read and listed.
// Its records have its name as their subscription.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=whep
type WebhookEndpoint struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is what the customer has asked for.
	// +required
	Spec WebhookEndpointSpec `json:"spec"`

	// status is how it is doing.
	// +required
	Status WebhookEndpointStatus `json:"status"`
}

// WebhookEndpointSpec is what a customer has asked for.
type WebhookEndpointSpec struct {
	// tenant is the id of the customer's application.
	// +required
	Tenant outhook.TenantID `json:"tenant"`

	// uid is the other id that the endpoint was given in the portal's API.
	// +optional
	UID string `json:"uid,omitempty"`

	// description is the customer's own text.
	// +optional
	Description string `json:"description,omitempty"`

	// url has *** for each part that may be a credential. It is absent while the operator lacks the encryption key.
	// +optional
	URL string `json:"url,omitempty"`

	// events lists the event types that it gets. Empty means all.
	// +listType=atomic
	// +optional
	Events []outhook.EventPattern `json:"events,omitempty"`

	// channels limits the events to those that have one of these channels.
	// +optional
	Channels outhook.Channels `json:"channels,omitempty"`

	// suspend says that it has been paused in the portal.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// rateLimit is its throttleRate.
	// +optional
	RateLimit *outhook.RateLimit `json:"rateLimit,omitempty"`
}

// WebhookEndpointStatus is that of a subscription, and one field more.
type WebhookEndpointStatus struct {
	outhook.WebhookSubscriptionStatus `json:",inline"`

	// failing says that its latest attempt has failed, or that it has been disabled for its failures.
	// +required
	Failing bool `json:"failing"`
}

// WebhookEndpointList is a page of endpoints, newest first.
//
// +kubebuilder:object:root=true
type WebhookEndpointList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookEndpoint `json:"items"`
}

// EndpointType is the kind and version of a WebhookEndpoint.
var EndpointType = metav1.TypeMeta{APIVersion: GroupVersion.String(), Kind: "WebhookEndpoint"}

// Subscription returns the endpoint in the Go type of a WebhookSubscription, with its own kind. The two share their maps and lists.
func (e *WebhookEndpoint) Subscription() *outhook.WebhookSubscription {
	return &outhook.WebhookSubscription{
		TypeMeta: EndpointType, ObjectMeta: e.ObjectMeta, Status: e.Status.WebhookSubscriptionStatus,
		Spec: outhook.WebhookSubscriptionSpec{
			Tenant: string(e.Spec.Tenant), Description: e.Spec.Description, URL: outhook.HTTPURL(e.Spec.URL),
			Events: e.Spec.Events, Channels: e.Spec.Channels, Suspend: e.Spec.Suspend, RateLimit: e.Spec.RateLimit,
		},
	}
}
