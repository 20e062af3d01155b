package v1alpha1

import "time"

// MaxTimeout is the longest timeout that an attempt can have.
const MaxTimeout = 5 * time.Minute

// Settings are resolved field by field at each use: the subscription's value, then the
// WebhookConfig's, then the manager's flag. That is why none of them has a default in the CRD.
type Settings struct {
	// timeout limits one attempt, from the DNS lookup to the end of the response body.
	// At most 5m. Built-in default: 10s.
	// +kubebuilder:validation:XValidation:rule="!self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$') || !self.contains('d') && duration(self) >= duration('1ms') && duration(self) <= duration('5m')",message="must be between 1ms and 5m"
	// +optional
	Timeout Duration `json:"timeout,omitempty"`

	// retry says whether and when a failed attempt is repeated.
	// +optional
	Retry Retry `json:"retry,omitzero"`

	// autoDisable says when a receiver that keeps failing is given up on, until it is resumed.
	// +optional
	AutoDisable AutoDisable `json:"autoDisable,omitzero"`

	// maxInFlight is the most requests that one replica has open to the receiver. Built-in default: 32.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=4096
	// +optional
	MaxInFlight int32 `json:"maxInFlight,omitempty"`

	// backlog bounds the unfinished deliveries.
	// +optional
	Backlog Backlog `json:"backlog,omitzero"`

	// history says how many finished deliveries are kept, and for how long.
	// +optional
	History History `json:"history,omitzero"`
}

// ClientErrorPolicy says what follows a 4xx answer.
// +kubebuilder:validation:Enum=Retry;Fail
type ClientErrorPolicy string

// The values of ClientErrorPolicy.
const (
	ClientErrorsRetry ClientErrorPolicy = "Retry"
	ClientErrorsFail  ClientErrorPolicy = "Fail"
)

// Retry is a retry schedule.
type Retry struct {
	// schedule lists the waits between attempts.
	// Built-in default: 1m, 5m, 15m, 1h, 4h, 12h, 24h, 48h, 72h.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=50
	// +listType=atomic
	// +optional
	Schedule []Duration `json:"schedule,omitempty"`

	// maxAttempts is the number of attempts after which a delivery is a dead letter; 1 turns retries off.
	// The default is one more than the number of waits. If it is larger, the last wait repeats.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000
	// +optional
	MaxAttempts int32 `json:"maxAttempts,omitempty"`

	// jitterPercent lengthens each wait by a random share of up to this much. Built-in default: 10.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=100
	// +optional
	JitterPercent *int32 `json:"jitterPercent,omitempty"`

	// clientErrors is Retry or Fail. With Fail, a 4xx other than 408 and 429 is final.
	// Built-in default: Retry.
	// +optional
	ClientErrors ClientErrorPolicy `json:"clientErrors,omitempty"`
}

// AutoDisable is one rule for disabling a subscription. An answer of 410 disables it too, unless the
// rule is never. Built-in default: failingFor 120h.
//
// +kubebuilder:validation:MaxProperties=1
type AutoDisable struct {
	// failingFor disables after the receiver has been down for this long, and for at least 3 attempts.
	// An answer of 400, 409, 413 or 422 shows that it is up. A failed test does not count.
	// +optional
	FailingFor Duration `json:"failingFor,omitempty"`

	// consecutiveFailures disables after this many attempts in a row have failed.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000
	// +optional
	ConsecutiveFailures int32 `json:"consecutiveFailures,omitempty"`

	// never turns disabling off.
	// +optional
	Never bool `json:"never,omitempty"`
}

// WhenFull says what happens to an event for which a subscription has no room.
// +kubebuilder:validation:Enum=Reject;Skip
type WhenFull string

// The values of WhenFull.
const (
	WhenFullReject WhenFull = "Reject"
	WhenFullSkip   WhenFull = "Skip"
)

// Backlog bounds a subscription's unfinished deliveries.
type Backlog struct {
	// limit is the most that publishing creates. Built-in default: 5000, or 1000000 in the database.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	Limit int32 `json:"limit,omitempty"`

	// whenFull is Reject, which tells the publisher to try again, or Skip, which leaves this
	// subscription without the event. In Kubernetes, a disabled subscription always skips. In the database, a disabled one gets
	// the event as a dead letter, and so does a customer's unless it has Reject itself. Built-in default: Reject.
	// +optional
	WhenFull WhenFull `json:"whenFull,omitempty"`

	// maxAge ends a delivery that is still unfinished at this age as DeadLetter, with the reason Expired.
	// Built-in default: 14d while the subscription is disabled, and otherwise none.
	// +optional
	MaxAge Duration `json:"maxAge,omitempty"`
}

// Record says which events get a WebhookDelivery.
// +kubebuilder:validation:Enum=All;Failures
type Record string

// The values of Record.
const (
	RecordAll      Record = "All"
	RecordFailures Record = "Failures"
)

// Store says where deliveries are kept.
// +kubebuilder:validation:Enum=Kubernetes;Database
type Store string

// The values of Store.
const (
	StoreKubernetes Store = "Kubernetes"
	StoreDatabase   Store = "Database"
)

// History says where a subscription's deliveries are kept, and bounds the finished ones.
type History struct {
	// store is Kubernetes, where a delivery is a WebhookDelivery, or Database, where it is a WebhookRecord in
	// the operator's PostgreSQL. A change applies to new events. Built-in default: Kubernetes.
	// +optional
	Store Store `json:"store,omitempty"`

	// record is All, or Failures to write a WebhookDelivery only if the first attempt fails or takes
	// more than a moment. The publisher then waits for that attempt, and the receiver must drop repeated
	// ids. A subscription with rateLimit or FIFO ordering records all. Built-in default: All.
	// +optional
	Record Record `json:"record,omitempty"`

	// succeededLimit is how many Succeeded ones are kept. Built-in default: 1000, or no limit in the database.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	SucceededLimit *int32 `json:"succeededLimit,omitempty"`

	// succeededTTL is how long each is kept. Built-in default: 24h, or 30d in the database.
	// +optional
	SucceededTTL Duration `json:"succeededTTL,omitempty"`

	// failedLimit is how many Failed and DeadLetter ones are kept. Built-in default: 5000, or no limit in the database.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	FailedLimit *int32 `json:"failedLimit,omitempty"`

	// failedTTL is how long each is kept. Built-in default: 336h, or 90d in the database.
	// +optional
	FailedTTL Duration `json:"failedTTL,omitempty"`
}
