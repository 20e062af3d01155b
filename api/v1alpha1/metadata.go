package v1alpha1

// SecretLabel must be "true" on every Secret that Outhook reads. Without it, whoever may write a
// subscription could have any Secret of the namespace sent to them.
const SecretLabel = "outhook.dev/secret"

// PreviousKeyUntilAnnotation on a signing Secret is the time in RFC 3339 from which its previous key no longer signs.
const PreviousKeyUntilAnnotation = "outhook.dev/previous-key-until"

// Requests by annotation. A value is "<token>" or "<token> by <username>". Each new value is acted on
// once and echoed in status.
const (
	// RetryAnnotation sends a delivery now. A finished one starts its schedule again.
	RetryAnnotation = "outhook.dev/retry"
	// TestAnnotation sends one outhook.test event to a subscription. With a token of the form
	// example=<type>,<index>,<anything>, it sends one of that WebhookEventType's examples.
	TestAnnotation = "outhook.dev/test"
	// ResumeAnnotation lifts a subscription's Disabled.
	ResumeAnnotation = "outhook.dev/resume"
	// EraseAnnotation removes the payload of a WebhookRecord's event, and the excerpts of all its records.
	EraseAnnotation = "outhook.dev/erase"
)

// ErasedAnnotation marks a delivery whose event has been erased, and holds the request for that. It is never sent.
const ErasedAnnotation = "outhook.dev/erased"

// ExampleAnnotation marks a delivery of a WebhookEventType's example, which somebody has asked for as a test.
const ExampleAnnotation = "outhook.dev/example"

// RestoredLabel marks an object that was created from a backup, whatever its value. Velero sets it.
const RestoredLabel = "velero.io/restore-name"

// KeepAnnotation keeps a delivery from being pruned, whatever its value.
const KeepAnnotation = "outhook.dev/keep"

// A delivery carries its publisher's W3C trace context in these.
const (
	TraceParentAnnotation = "outhook.dev/traceparent"
	TraceStateAnnotation  = "outhook.dev/tracestate"
)

// ClaimAnnotation says that the replica which created a delivery makes its first attempt, and when
// that claim expires. It means nothing once the delivery's status has been written.
const ClaimAnnotation = "outhook.dev/claim"

// The API server drops the status of a create, so a published delivery starts with these in its place.
// They mean nothing once its status has been written.
const (
	// SubscriptionUIDAnnotation stands for status.subscription.uid.
	SubscriptionUIDAnnotation = "outhook.dev/subscription-uid"
	// SucceededTTLAnnotation stands for status.subscription.succeededTTL.
	SucceededTTLAnnotation = "outhook.dev/succeeded-ttl"
	// FailedTTLAnnotation stands for status.subscription.failedTTL.
	FailedTTLAnnotation = "outhook.dev/failed-ttl"
	// FilterErrorAnnotation holds the error of the subscription's filter, with which the delivery fails.
	FilterErrorAnnotation = "outhook.dev/filter-error"
)
