package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// Conditions are the standard Kubernetes conditions.
//
// The date-time format admits spellings, such as a lower-case z, that metav1.Time cannot decode.
// Reading the time in a rule refuses those.
//
// +listType=map
// +listMapKey=type
// +kubebuilder:validation:MaxItems=8
// +kubebuilder:validation:items:XValidation:rule="self.lastTransitionTime >= timestamp('1970-01-01T00:00:00Z')",message="lastTransitionTime must be an RFC 3339 time"
type Conditions []metav1.Condition

// Condition types that every kind has.
const (
	// ConditionReady says that a configuration works, or that a delivery has succeeded.
	ConditionReady = "Ready"
	// ConditionStalled is present, and True, while only a person can help. It has Ready's reason.
	ConditionStalled = "Stalled"
)

// Reasons for a subscription's Ready condition. Its waiting deliveries repeat them. UnknownEventType
// alone holds no delivery up.
const (
	ReasonConfigured         = "Configured"
	ReasonSecretNotFound     = "SecretNotFound"
	ReasonInvalidSecret      = "InvalidSecret"
	ReasonInvalidURL         = "InvalidURL"
	ReasonDestinationBlocked = "DestinationBlocked"
	ReasonInvalidFilter      = "InvalidFilter"
	ReasonInvalidTransform   = "InvalidTransform"
	ReasonInvalidSuccess     = "InvalidSuccess"
	ReasonDisabled           = "Disabled"
	ReasonUnknownEventType   = "UnknownEventType"
)

// Reasons for which a subscription whose history.store is Database is not Ready.
const (
	// ReasonDatabaseNotConfigured says that the operator has no database. Events wait as WebhookDeliveries.
	ReasonDatabaseNotConfigured = "DatabaseNotConfigured"
	// ReasonDatabaseUnavailable says that the operator cannot use its database. Publishers are told to try again.
	ReasonDatabaseUnavailable = "DatabaseUnavailable"
	// ReasonDatabaseOfAnotherCluster says that the operator leaves its database alone until somebody runs kubectl outhook database adopt.
	ReasonDatabaseOfAnotherCluster = "DatabaseOfAnotherCluster"
)

// Conditions of a subscription that warn about its records in the database. Each is present only while it is True.
const (
	// ConditionStranded says that an earlier namespace of the same name has left undelivered records for it.
	ConditionStranded       = "Stranded"
	ReasonNamespaceReplaced = "NamespaceReplaced"
	// ConditionPrunedEarly says that history was deleted before its TTL within the last 24 hours. Its reason is ReasonStorageFull.
	ConditionPrunedEarly = "PrunedEarly"
)

// ConditionDelivering says how a subscription's receiver is doing. It has the reason of the latest
// attempt, or ReasonResumed until there has been one after a resume. It is False while the receiver's
// Retry-After holds the subscription.
const (
	ConditionDelivering = "Delivering"
	ReasonResumed       = "Resumed"
)

// ConditionLimited is present, and True, while a limit keeps events from a subscription. Its reason is
// ReasonBacklogFull, ReasonStorageFull or ReasonWriteBudgetSpent.
const (
	ConditionLimited       = "Limited"
	ReasonStorageFull      = "StorageFull"
	ReasonWriteBudgetSpent = "WriteBudgetSpent"
)

// Reasons for which a customer's endpoint is not Ready, besides those of a subscription.
const (
	// ReasonEncryptionKeyMissing says that the operator lacks the key with which the endpoint was encrypted.
	ReasonEncryptionKeyMissing = "EncryptionKeyMissing"
	// ReasonTenantReplaced says that the WebhookTenant which declared its application has been deleted.
	ReasonTenantReplaced = "TenantReplaced"
)

// Reasons for which a source is not Ready, besides those of a Secret, a filter and an attempt.
const (
	ReasonKindNotAllowed   = "KindNotAllowed"
	ReasonKindNotInstalled = "KindNotInstalled"
	ReasonForbidden        = "Forbidden"
	ReasonAPIServerError   = "APIServerError"
	ReasonTooManySources   = "TooManySources"
	// ReasonTableUnusable says that an outbox lacks its table, a column or a grant, or pauses it while a row cannot be deleted.
	// ReasonDatabaseUnavailable is about its database.
	ReasonTableUnusable = "TableUnusable"
)

// ConditionPaused is present, and True, while a source's events wait. Its reason is one of these,
// ReasonAPIServerError, ReasonDatabaseUnavailable, ReasonTableUnusable, or one of ConditionLimited.
const (
	ConditionPaused   = "Paused"
	ReasonBacklogFull = "BacklogFull"
	// ReasonNoSubscription says that the namespace has none, so that events would reach nobody.
	ReasonNoSubscription = "NoSubscription"
	// ReasonSettling says that the source is new or its namespace has just changed, so that more objects may be on their way.
	ReasonSettling = "Settling"
	// ReasonTooManySetAside says that a NATS consumer has maxAckPending messages that were set aside and left in their stream.
	ReasonTooManySetAside = "TooManySetAside"
)

// ConditionGap is present, and True, for 24 hours after a source could not carry on from where it had
// stopped, so that it may have missed events.
const (
	ConditionGap = "Gap"
	// ReasonHistoryExpired says that the API server or the broker no longer had what the source had yet to read.
	ReasonHistoryExpired = "HistoryExpired"
	// ReasonPositionLost says that the source's position was gone, or belonged to another cluster.
	ReasonPositionLost = "PositionLost"
)

// Reasons for which an event type is not Ready.
const (
	ReasonInvalidSchema  = "InvalidSchema"
	ReasonInvalidExample = "InvalidExample"
)

// Reasons of a tenant's conditions: one for which it is not Ready, and that of Limited.
const (
	ReasonDuplicateTenant = "DuplicateTenant"
	ReasonEndpointLimit   = "EndpointLimit"
)

// Further reasons for which a delivery waits in Pending.
const (
	ReasonSubscriptionNotFound = "SubscriptionNotFound"
	ReasonQueued               = "Queued"
	ReasonSuspended            = "Suspended"
	// ReasonScheduled marks a delivery that waits for its event's deliverAt.
	ReasonScheduled = "Scheduled"
	// ReasonNotMatched marks a delivery for a deleted subscription, which the new one of that name does not ask for.
	ReasonNotMatched = "NotMatched"
)

// Reasons for the outcome of an attempt. DestinationBlocked is one too.
const (
	// ReasonSending marks an attempt that has no outcome yet.
	ReasonSending = "Sending"
	// ReasonDelivered is a 2xx answer, or one that spec.success accepts.
	ReasonDelivered = "Delivered"
	// ReasonHTTPError is any other answer but a redirect.
	ReasonHTTPError = "HTTPError"
	// ReasonRetryStopped is that of a delivery that was to be sent again by a task, which somebody has stopped.
	ReasonRetryStopped = "RetryStopped"
	// ReasonAborted is a failure with the header webhook-delivery: abort-message, by which the receiver ends the event's retries.
	ReasonAborted = "Aborted"
	// ReasonRedirect is a 3xx answer, which is never followed.
	ReasonRedirect        = "Redirect"
	ReasonDNSError        = "DNSError"
	ReasonTLSError        = "TLSError"
	ReasonConnectionError = "ConnectionError"
	ReasonTimeout         = "Timeout"
	// ReasonBrokerError is a refusal by NATS or Kafka.
	ReasonBrokerError = "BrokerError"
	// ReasonMessageTooLarge is a broker's refusal of one message for its size.
	ReasonMessageTooLarge = "MessageTooLarge"
	// ReasonOAuth2Error is a token endpoint's refusal.
	ReasonOAuth2Error = "OAuth2Error"
	// ReasonTransformFailed marks an event on which format.transform fails. It is final.
	ReasonTransformFailed = "TransformFailed"
	// ReasonInterrupted marks an attempt whose claim expired: the receiver may or may not have it.
	ReasonInterrupted = "Interrupted"
	// ReasonInvalidEvent marks an event from which no request can be made. It is final.
	ReasonInvalidEvent = "InvalidEvent"
)

// Reasons for which a delivery is a dead letter. In the database, ReasonBacklogFull is one too.
const (
	ReasonAttemptsExhausted = "AttemptsExhausted"
	// ReasonExpired marks a delivery that was still unfinished at backlog.maxAge, and an API key that is past its expiresAt.
	ReasonExpired = "Expired"
)

// ReasonFilterFailed marks a delivery that is Failed and was never sent, because the subscription's
// filter could not judge its event.
const ReasonFilterFailed = "FilterFailed"

// ReasonRestored marks a delivery that is Failed and is not sent until somebody retries it, because it
// was restored without its status. It may have been delivered before the backup.
const ReasonRestored = "Restored"

// ReasonErased marks a delivery that is Failed because its event was erased before it had succeeded.
const ReasonErased = "Erased"
