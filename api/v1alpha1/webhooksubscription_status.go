package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// WebhookSubscriptionStatus is what the operator has observed.
type WebhookSubscriptionStatus struct {
	// observedGeneration is the generation that Ready describes; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, which says that the configuration works, Stalled where only a
	// person can help, Delivering, which says how the receiver is doing, and Limited while a limit keeps
	// events from it.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`

	// publicKey is the whpk_ key with which receivers verify, if the signing key is a whsk_ key.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	PublicKey string `json:"publicKey,omitempty"`

	// endpointID is what receivers need besides publicKey to verify a v2a signature. It follows from the
	// subscription's namespace and name.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	EndpointID string `json:"endpointID,omitempty"`

	// heldUntil is the time that the receiver last asked for with Retry-After. Nothing is sent before it.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	HeldUntil *metav1.Time `json:"heldUntil,omitempty"`

	// consecutiveFailures counts the attempts that have failed since the last success.
	// +optional
	ConsecutiveFailures int64 `json:"consecutiveFailures,omitempty"`

	// failingSince is when the first of them failed.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	FailingSince *metav1.Time `json:"failingSince,omitempty"`

	// outage is present while the receiver is down. autoDisable.failingFor is measured against it.
	// +optional
	Outage *Outage `json:"outage,omitempty"`

	// resumedVersion is the subscription's resourceVersion when it last got a new destination, was resumed or
	// passed a test. Deliveries that failed before then are due.
	// +optional
	ResumedVersion int64 `json:"resumedVersion,omitempty"`

	// recoveredVersion is its resourceVersion when the receiver last came back from an outage.
	// Deliveries that the outage failed are due.
	// +optional
	RecoveredVersion int64 `json:"recoveredVersion,omitempty"`

	// suspended says that spec.suspend, or that of the WebhookTenant or the WebhookConfig, was true when last observed.
	// +optional
	Suspended bool `json:"suspended,omitempty"`

	// lastSuccessAt is when an attempt last succeeded.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	LastSuccessAt *metav1.Time `json:"lastSuccessAt,omitempty"`

	// lastFailureAt is when an attempt last failed.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	LastFailureAt *metav1.Time `json:"lastFailureAt,omitempty"`

	// lastError is why it did.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	LastError string `json:"lastError,omitempty"`

	// store is Database while new deliveries go there, and is otherwise absent.
	// +optional
	Store Store `json:"store,omitempty"`

	// recordsWaiting says that new deliveries go to Kubernetes, while earlier ones are still unfinished in the database.
	// +optional
	RecordsWaiting bool `json:"recordsWaiting,omitempty"`

	// deliveries counts the deliveries in both stores by phase, a few seconds late.
	// +optional
	Deliveries DeliveryCounts `json:"deliveries,omitzero"`

	// written is what the subscription has used of limits.writtenBytes. A replica that starts carries on from it.
	// +optional
	Written *Written `json:"written,omitempty"`

	// skippedEvents counts the events that the subscription went without, because it had no room.
	// +optional
	SkippedEvents int64 `json:"skippedEvents,omitempty"`

	// disabledAt is when the subscription was disabled, for as long as it is.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	DisabledAt *metav1.Time `json:"disabledAt,omitempty"`

	// disabledFor is why it was.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	DisabledFor string `json:"disabledFor,omitempty"`

	// announcements holds the operator's own events about it that have yet to be published, oldest first.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Announcements []Announcement `json:"announcements,omitempty"`

	// url is spec.url without its user and password.
	// +kubebuilder:validation:MaxLength=2056
	// +optional
	URL string `json:"url,omitempty"`

	// destinationHash changes with the destination, which lifts Disabled.
	// +kubebuilder:validation:MaxLength=16
	// +optional
	DestinationHash string `json:"destinationHash,omitempty"`

	// lastHandledResume is the last value of outhook.dev/resume that was acted on.
	// +kubebuilder:validation:MaxLength=512
	// +optional
	LastHandledResume string `json:"lastHandledResume,omitempty"`

	// lastHandledTest is the last value of outhook.dev/test that was acted on.
	// +kubebuilder:validation:MaxLength=512
	// +optional
	LastHandledTest string `json:"lastHandledTest,omitempty"`

	// lastTestDelivery is the WebhookDelivery or WebhookRecord that it led to.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	LastTestDelivery string `json:"lastTestDelivery,omitempty"`

	// filterErrors counts the events that did not match because the filter failed on them.
	// +optional
	FilterErrors int64 `json:"filterErrors,omitempty"`

	// lastFilterError is the latest of those failures. It quotes no payload: the event's record has the details.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	LastFilterError string `json:"lastFilterError,omitempty"`
}

// Outage is a run of attempts that found the receiver down.
type Outage struct {
	// since is when the first of them failed.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +required
	Since metav1.Time `json:"since"`

	// attempts counts them.
	// +required
	Attempts int64 `json:"attempts"`
}

// Written is how much was written to a subscription's deliveries within one compaction window.
type Written struct {
	// bytes is the size of all the versions written.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000000000
	// +required
	Bytes int64 `json:"bytes"`

	// until is the end of that window.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +required
	Until metav1.Time `json:"until"`
}

// DeliveryCounts counts deliveries by phase.
type DeliveryCounts struct {
	// pending is the number in phase Pending.
	// +optional
	Pending int64 `json:"pending,omitempty"`

	// inFlight is the number in phase InFlight.
	// +optional
	InFlight int64 `json:"inFlight,omitempty"`

	// retrying is the number in phase Retrying.
	// +optional
	Retrying int64 `json:"retrying,omitempty"`

	// succeeded is the number in phase Succeeded.
	// +optional
	Succeeded int64 `json:"succeeded,omitempty"`

	// failed is the number in phase Failed.
	// +optional
	Failed int64 `json:"failed,omitempty"`

	// deadLetter is the number in phase DeadLetter.
	// +optional
	DeadLetter int64 `json:"deadLetter,omitempty"`
}

// Backlog returns the number that are unfinished.
func (c DeliveryCounts) Backlog() int64 { return c.Pending + c.InFlight + c.Retrying }

// Of returns the count of a phase.
func (c *DeliveryCounts) Of(phase Phase) *int64 {
	switch phase {
	case PhaseInFlight:
		return &c.InFlight
	case PhaseRetrying:
		return &c.Retrying
	case PhaseSucceeded:
		return &c.Succeeded
	case PhaseFailed:
		return &c.Failed
	case PhaseDeadLetter:
		return &c.DeadLetter
	default:
		return &c.Pending
	}
}
