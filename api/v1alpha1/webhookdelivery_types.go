package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
)

// MaxRecordedAttempts is how many of a delivery's latest attempts its status keeps.
const MaxRecordedAttempts = 20

// What an attempt's triggeredBy holds, where it is not a username.
const (
	TriggeredBySchedule = "schedule"
	TriggeredByManual   = "manual"
	// TriggeredByResume marks a retry that came early, after a new destination, a resume or a successful test.
	TriggeredByResume = "resume"
	// TriggeredByRecovery marks one that came early after an outage.
	TriggeredByRecovery = "recovery"
)

// WebhookDeliverySpec is one event for one subscription.
//
// Spec and status each have one owner. Making them atomic keeps managedFields, which the API server
// decodes several times for each write, small.
//
// +structType=atomic
type WebhookDeliverySpec struct {
	// subscription names the WebhookSubscription in this namespace that gets the event, whatever
	// its events and filter say.
	// +required
	Subscription ObjectName `json:"subscription"`

	// event is what is sent.
	// +required
	Event Event `json:"event"`
}

// EventType names a kind of event, such as order.created.
//
// +kubebuilder:validation:MaxLength=253
// +kubebuilder:validation:Pattern=`^[A-Za-z0-9_.:/-]+$`
type EventType string

// Event is something that happened.
//
// +kubebuilder:validation:XValidation:rule="!has(self.data) || !has(self.dataJSON)",message="set at most one of data and dataJSON"
// +kubebuilder:validation:XValidation:rule="has(self.source) || !has(self.id) || size(self.id) <= 128 && self.id.matches('^[A-Za-z0-9_:-]+$')",message="without a source, it must be at most 128 letters, digits and _:-",fieldPath=".id"
type Event struct {
	// type names the kind of event, such as order.created.
	// +required
	Type EventType `json:"type"`

	// id lets a receiver drop repeats. The default is derived from the delivery's namespace, name
	// and content, so a delivery that is created again has the same id, unless it is a hook of Argo CD or Helm.
	// It has up to 128 letters, digits and _:-, or with a source any 256 characters.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=256
	// +optional
	ID string `json:"id,omitempty"`

	// tenant is the customer whom the event is for. Its id then needs to be unique only for that tenant.
	// +optional
	Tenant TenantID `json:"tenant,omitempty"`

	// channels are those to which the event was published.
	// +optional
	Channels *Channels `json:"channels,omitempty"`

	// source says where the event happened, as in CloudEvents. Its id then needs to be unique only there, and
	// receivers get an id that is derived from both.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=16384
	// +optional
	Source string `json:"source,omitempty"`

	// subject says what the event is about, within its source.
	// +kubebuilder:validation:MaxLength=16384
	// +optional
	Subject string `json:"subject,omitempty"`

	// extensions holds further CloudEvents attributes. With source and subject they may have 16 KiB.
	// +optional
	Extensions *Extensions `json:"extensions,omitempty"`

	// time is when the event happened, in RFC 3339. Default: when the delivery was created.
	// +kubebuilder:validation:Format=date-time
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`
	// +optional
	Time string `json:"time,omitempty"`

	// deliverAt is the earliest time of the first attempt, in RFC 3339. It may be at most 30 days ahead.
	// +kubebuilder:validation:Format=date-time
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`
	// +optional
	DeliverAt string `json:"deliverAt,omitempty"`

	// data is the payload as an object. It is convenient, but Kubernetes sorts its keys, rounds
	// huge numbers and may drop nulls. Without data or dataJSON the payload is {}.
	// +kubebuilder:validation:Type=object
	// +kubebuilder:pruning:PreserveUnknownFields
	// +mapType=atomic
	// +optional
	Data *runtime.RawExtension `json:"data,omitempty"`

	// dataJSON is the payload as JSON text, which is sent as it is written. At most 256 KiB.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=262144
	// +optional
	DataJSON string `json:"dataJSON,omitempty"`
}

// Extensions are attributes of an event, by name. A name has lower-case letters and digits.
//
// +kubebuilder:validation:MaxProperties=64
type Extensions map[string]string

// Map returns the extensions, of which there may be none. An Event holds them by pointer, so that it can be compared.
func (e *Extensions) Map() map[string]string {
	if e == nil {
		return nil
	}
	return *e
}

// Phase is where a delivery stands.
// +kubebuilder:validation:Enum=Pending;InFlight;Retrying;Succeeded;Failed;DeadLetter
type Phase string

// The phases of a delivery.
const (
	PhasePending    Phase = "Pending"
	PhaseInFlight   Phase = "InFlight"
	PhaseRetrying   Phase = "Retrying"
	PhaseSucceeded  Phase = "Succeeded"
	PhaseFailed     Phase = "Failed"
	PhaseDeadLetter Phase = "DeadLetter"
)

// Finished reports whether no further attempt is due.
func (p Phase) Finished() bool {
	return p == PhaseSucceeded || p == PhaseFailed || p == PhaseDeadLetter
}

// WebhookDeliveryStatus is a delivery's history, and all that the operator remembers of it.
//
// +structType=atomic
type WebhookDeliveryStatus struct {
	// observedGeneration is 1 once the operator has worked on the delivery, and -1 before.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// phase is Pending, InFlight or Retrying while the delivery is unfinished. Then it is Succeeded,
	// Failed (a final answer) or DeadLetter (no attempts left, too old, or no room in the backlog).
	// +optional
	Phase Phase `json:"phase,omitempty"`

	// eventID is the id that the receiver sees: spec.event.id, or its default, or one derived from it, the source and the tenant.
	// +kubebuilder:validation:MaxLength=128
	// +optional
	EventID string `json:"eventID,omitempty"`

	// attemptCount is the number of attempts begun. It rises before anything is sent.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	AttemptCount int32 `json:"attemptCount"`

	// sequence is the delivery's place in line under FIFO ordering: its resourceVersion when it was
	// created, or when it was finished and somebody asked for a retry.
	// +optional
	Sequence int64 `json:"sequence,omitempty"`

	// scheduleStart is the number of attempts that do not count towards the schedule: those before a retry
	// by hand started it again, and those that a recovery brought forward.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000000000
	// +optional
	ScheduleStart int32 `json:"scheduleStart,omitempty"`

	// restartedAt is when a retry by hand last started the schedule again. backlog.maxAge counts from then.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	RestartedAt *metav1.Time `json:"restartedAt,omitempty"`

	// subscription is what the delivery remembers of its subscription, which may be deleted before it.
	// +optional
	Subscription SubscriptionRecord `json:"subscription,omitzero"`

	// lastHandledRetry is the last value of outhook.dev/retry that was acted on.
	// +kubebuilder:validation:MaxLength=512
	// +optional
	LastHandledRetry string `json:"lastHandledRetry,omitempty"`

	// lastStatusCode is the HTTP status of the latest finished attempt, if it had an answer.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=999
	// +optional
	LastStatusCode int32 `json:"lastStatusCode,omitempty"`

	// nextRetryAt is the earliest time of the next attempt.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	NextRetryAt *metav1.Time `json:"nextRetryAt,omitempty"`

	// claimExpiresAt is when an attempt in flight counts as interrupted and may be repeated.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	ClaimExpiresAt *metav1.Time `json:"claimExpiresAt,omitempty"`

	// subscriptionMissingSince is when the delivery was due and had no subscription that asks for it.
	// It fails 24 hours later.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	SubscriptionMissingSince *metav1.Time `json:"subscriptionMissingSince,omitempty"`

	// deliveredAt is when the receiver accepted the event.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	DeliveredAt *metav1.Time `json:"deliveredAt,omitempty"`

	// completedAt is when the delivery reached a final phase.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +optional
	CompletedAt *metav1.Time `json:"completedAt,omitempty"`

	// announcement is present until outhook.delivery.dead_lettered is published about it, if a subscription asks for that.
	// +optional
	Announcement *Announcement `json:"announcement,omitempty"`

	// attempts holds the latest 20 attempts, oldest first.
	// +kubebuilder:validation:MaxItems=20
	// +listType=atomic
	// +optional
	Attempts []Attempt `json:"attempts,omitempty"`

	// conditions holds Ready, which is True once the delivery has succeeded and otherwise says why
	// not, and Stalled for Failed and DeadLetter.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`
}

// SubscriptionRecord is a subscription as a delivery last saw it.
type SubscriptionRecord struct {
	// uid tells it from a later subscription of the same name.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=64
	// +optional
	UID types.UID `json:"uid,omitempty"`

	// version is its resourceVersion at the latest attempt.
	// +optional
	Version int64 `json:"version,omitempty"`

	// succeededTTL is its own history.succeededTTL, if it had one.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	SucceededTTL string `json:"succeededTTL,omitempty"`

	// failedTTL is its own history.failedTTL, if it had one.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	FailedTTL string `json:"failedTTL,omitempty"`
}

// Attempt is one request and its outcome.
type Attempt struct {
	// number counts a delivery's attempts from 1.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000000
	// +required
	Number int32 `json:"number"`

	// startedAt is when the attempt was claimed.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +required
	StartedAt metav1.Time `json:"startedAt"`

	// durationMillis is how long the request took.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=2147483647
	// +optional
	DurationMillis int32 `json:"durationMillis,omitempty"`

	// statusCode is the HTTP status, if there was an answer.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=999
	// +optional
	StatusCode int32 `json:"statusCode,omitempty"`

	// reason is the outcome in one word, such as Delivered, HTTPError or Timeout.
	// +kubebuilder:validation:MaxLength=64
	// +required
	Reason string `json:"reason"`

	// message is the outcome in a sentence.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Message string `json:"message,omitempty"`

	// responseExcerpt is the first 1 KiB of a failure's response body, without control characters
	// and values from Secrets.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	ResponseExcerpt string `json:"responseExcerpt,omitempty"`

	// triggeredBy is "schedule", "resume", "recovery", or who asked for the attempt with outhook.dev/retry: a
	// username, or "manual" if the request gave none.
	// +kubebuilder:validation:MaxLength=512
	// +optional
	TriggeredBy string `json:"triggeredBy,omitempty"`

	// destinationHash is the one that a customer's endpoint had in its status at the time.
	// +kubebuilder:validation:MaxLength=16
	// +optional
	DestinationHash string `json:"destinationHash,omitempty"`
}

// WebhookDelivery is one event for one subscription, and the record of sending it.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=whd
// +kubebuilder:selectablefield:JSONPath=`.spec.subscription`
// +kubebuilder:selectablefield:JSONPath=`.spec.event.type`
// +kubebuilder:selectablefield:JSONPath=`.spec.event.id`
// +kubebuilder:selectablefield:JSONPath=`.spec.event.tenant`
// +kubebuilder:selectablefield:JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Subscription",type=string,JSONPath=`.spec.subscription`
// +kubebuilder:printcolumn:name="Event",type=string,JSONPath=`.spec.event.type`
// +kubebuilder:printcolumn:name="Phase",type=string,JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name="Attempts",type=integer,JSONPath=`.status.attemptCount`
// +kubebuilder:printcolumn:name="Code",type=integer,JSONPath=`.status.lastStatusCode`
// +kubebuilder:printcolumn:name="Next Retry",type=string,JSONPath=`.status.nextRetryAt`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Tenant",type=string,JSONPath=`.spec.event.tenant`,priority=1
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].message`,priority=1
type WebhookDelivery struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is the event and who gets it. It cannot be changed.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="spec is immutable: create another WebhookDelivery. If only a null in event.data differs, use dataJSON, which keeps nulls"
	// +required
	Spec WebhookDeliverySpec `json:"spec"`

	// status is the delivery's history.
	// +kubebuilder:default={"observedGeneration":-1,"phase":"Pending","attemptCount":0}
	// +optional
	Status WebhookDeliveryStatus `json:"status,omitzero"`
}

// WebhookDeliveryList is a list of deliveries.
//
// +kubebuilder:object:root=true
type WebhookDeliveryList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookDelivery `json:"items"`
}
