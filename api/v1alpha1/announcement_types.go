package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// MaxAnnouncements is how many announcements a subscription's status keeps.
const MaxAnnouncements = 32

// Announcement is one of the operator's own events that has yet to be published. It is stored with the change that it
// reports, so a crash cannot lose it.
type Announcement struct {
	// type is the event's.
	// +required
	Type EventType `json:"type"`

	// id is the event's. It is the same if the event is published twice.
	// +kubebuilder:validation:MaxLength=64
	// +required
	ID string `json:"id"`

	// time is when the change happened.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +required
	Time metav1.Time `json:"time"`

	// message is the one in the event's data.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Message string `json:"message,omitempty"`

	// earlier counts the earlier changes of this type that it also reports, because too many were waiting.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	Earlier int32 `json:"earlier,omitempty"`

	// attempts is the number that a dead letter had used.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	Attempts int32 `json:"attempts,omitempty"`

	// retryAt is when a dead letter's announcement is tried again, if it has to wait for a subscription.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	RetryAt *metav1.Time `json:"retryAt,omitempty"`
}
