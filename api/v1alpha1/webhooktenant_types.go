package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// AllTenants as a subscription's tenant asks for the events of every tenant and for those without one.
const AllTenants = "*"

// DefaultMaxEndpoints is the limit of a tenant that sets none.
const DefaultMaxEndpoints = 20

// TenantID names a customer of whoever owns the namespace.
//
// +kubebuilder:validation:MaxLength=256
// +kubebuilder:validation:Pattern=`^[A-Za-z0-9_.:-]+$`
type TenantID string

// Channels divide events by something other than their type, such as a region or a project.
//
// +kubebuilder:validation:MaxItems=10
// +kubebuilder:validation:items:MaxLength=128
// +kubebuilder:validation:items:Pattern=`^[A-Za-z0-9_.:+-]+$`
// +listType=atomic
type Channels []string

// List returns the channels, of which there may be none. An Event holds them by pointer, so that it can be compared.
func (c *Channels) List() []string {
	if c == nil {
		return nil
	}
	return *c
}

// WebhookTenantSpec describes a customer.
type WebhookTenantSpec struct {
	// id is what events and subscriptions have as their tenant. It cannot be changed.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="id is immutable: create another WebhookTenant"
	// +required
	ID TenantID `json:"id"`

	// displayName is the customer's name, for people.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	DisplayName string `json:"displayName,omitempty"`

	// metadata is for the owner's own programs. The management API returns it.
	// +kubebuilder:validation:MaxProperties=64
	// +kubebuilder:validation:XValidation:rule="self.all(name, size(name) <= 256 && size(self[name]) <= 4096)",message="a name may have 256 characters, and a value 4096"
	// +optional
	Metadata map[string]string `json:"metadata,omitempty"`

	// suspend stops sending to the tenant's subscriptions and endpoints. Their deliveries wait in Pending.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// maxEndpoints is the number of endpoints and subscriptions from which the management API creates no more for the tenant. Default: 20.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=500
	// +optional
	MaxEndpoints *int32 `json:"maxEndpoints,omitempty"`
}

// EndpointLimit returns maxEndpoints, or its default.
func (s *WebhookTenantSpec) EndpointLimit() int {
	if s.MaxEndpoints == nil {
		return DefaultMaxEndpoints
	}
	return int(*s.MaxEndpoints)
}

// WebhookTenantStatus is what the operator has observed.
type WebhookTenantStatus struct {
	// observedGeneration is the generation that Ready describes; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, Stalled if an older WebhookTenant has the same id, and Limited while the tenant has maxEndpoints.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`

	// endpoints counts the tenant's WebhookSubscriptions, and not its endpoints in the portal.
	// +optional
	Endpoints int32 `json:"endpoints"`

	// revocations were written by the portal of an earlier release, oldest first. The portal copies them to its database.
	// +kubebuilder:validation:MaxItems=100
	// +listType=atomic
	// +optional
	Revocations []Revocation `json:"revocations,omitempty"`
}

// Revocation ends portal tokens that were issued before it: one token, those of a session, or else all.
type Revocation struct {
	// serial counts the tenant's revocations from 1. A token has the serial that was the latest when it was issued.
	// +required
	Serial int64 `json:"serial"`

	// from is when the tokens stop working. Without it they have stopped already.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	From *metav1.Time `json:"from,omitempty"`

	// only is the id of a token, or a digest of the id of a session.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	Only string `json:"only,omitempty"`
}

// WebhookTenant is a customer of whoever owns the namespace. Events reach a tenant's subscriptions without it.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=wht,categories=outhook
// +kubebuilder:selectablefield:JSONPath=`.spec.id`
// +kubebuilder:printcolumn:name="ID",type=string,JSONPath=`.spec.id`
// +kubebuilder:printcolumn:name="Display Name",type=string,JSONPath=`.spec.displayName`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Endpoints",type=integer,JSONPath=`.status.endpoints`
// +kubebuilder:printcolumn:name="Suspended",type=boolean,JSONPath=`.spec.suspend`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
type WebhookTenant struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec describes the customer.
	// +required
	Spec WebhookTenantSpec `json:"spec"`

	// status is what the operator has observed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookTenantStatus `json:"status,omitzero"`
}

// WebhookTenantList is a list of tenants.
//
// +kubebuilder:object:root=true
type WebhookTenantList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookTenant `json:"items"`
}
