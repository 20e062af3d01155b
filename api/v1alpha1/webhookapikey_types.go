package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// APIKeyRole is what an API key may do in its namespace.
//
// +kubebuilder:validation:Enum=Editor;Publisher;Viewer
type APIKeyRole string

// The roles. Each allows what the ClusterRole of that name does, as far as the publish API and the portal offer it.
const (
	RoleEditor    APIKeyRole = "Editor"
	RolePublisher APIKeyRole = "Publisher"
	RoleViewer    APIKeyRole = "Viewer"
)

// WebhookAPIKeySpec describes a key, and does not hold it.
type WebhookAPIKeySpec struct {
	// sha256 is the SHA-256 of the whole key, in lower-case hexadecimal. A key of your own must be long and random, and have no dot.
	// +kubebuilder:validation:MaxLength=64
	// +kubebuilder:validation:XValidation:rule="self.matches('^[0-9a-f]{64}$')",message="must be 64 hexadecimal digits in lower case, as from: printf %s KEY | sha256sum"
	// +required
	SHA256 string `json:"sha256"`

	// role is Editor for everything, Publisher for only sending, or Viewer for reading everything but signing keys and headers.
	// +required
	Role APIKeyRole `json:"role"`

	// expiresAt is when the key stops working, in RFC 3339. Without it, the key works until this object is deleted.
	// +kubebuilder:validation:Format=date-time
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`
	// +optional
	ExpiresAt string `json:"expiresAt,omitempty"`
}

// WebhookAPIKeyStatus is what the operator has observed. The key works without it.
type WebhookAPIKeyStatus struct {
	// observedGeneration is the generation that Ready describes; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, and Stalled once the key has expired.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`
}

// WebhookAPIKey lets whoever has a key call the publish API and the portal for this namespace. To delete it revokes the key.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=whkey,categories=outhook
// +kubebuilder:selectablefield:JSONPath=`.spec.sha256`
// +kubebuilder:printcolumn:name="Role",type=string,JSONPath=`.spec.role`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Expires",type=string,JSONPath=`.spec.expiresAt`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
type WebhookAPIKey struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec describes the key.
	// +required
	Spec WebhookAPIKeySpec `json:"spec"`

	// status is what the operator has observed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookAPIKeyStatus `json:"status,omitzero"`
}

// Expiry returns spec.expiresAt, or the zero time.
func (k *WebhookAPIKey) Expiry() time.Time {
	expiry, _ := time.Parse(time.RFC3339, k.Spec.ExpiresAt) // The CRD has checked it.
	return expiry
}

// IsExpired reports whether the key's time has passed. One that cannot be read has.
func (k *WebhookAPIKey) IsExpired(now time.Time) bool {
	return k.Spec.ExpiresAt != "" && !now.Before(k.Expiry())
}

// WebhookAPIKeyList is a list of API keys.
//
// +kubebuilder:object:root=true
type WebhookAPIKeyList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookAPIKey `json:"items"`
}
