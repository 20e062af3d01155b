package database

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/wire"
)

// A status is stored as a Protocol Buffers message, which has a third of the size of its JSON. The functions below are its
// schema. A number is never changed or used again, and a new field takes the next one.

func encodeStatus(s *v1alpha1.WebhookDeliveryStatus) []byte { return wire.Marshal(s, statusFields) }

func decodeStatus(stored []byte, into *v1alpha1.WebhookDeliveryStatus) error {
	return wire.Unmarshal(stored, into, statusFields)
}

func statusFields(c *wire.Codec, s *v1alpha1.WebhookDeliveryStatus) {
	wire.Int(c, 1, &s.ObservedGeneration)
	wire.String(c, 2, &s.Phase)
	wire.String(c, 3, &s.EventID)
	wire.Int(c, 4, &s.AttemptCount)
	wire.Int(c, 5, &s.Sequence)
	wire.Int(c, 6, &s.ScheduleStart)
	wire.OptionalTime(c, 7, &s.RestartedAt)
	wire.String(c, 8, &s.LastHandledRetry)
	wire.Int(c, 9, &s.LastStatusCode)
	wire.OptionalTime(c, 10, &s.NextRetryAt)
	wire.OptionalTime(c, 11, &s.ClaimExpiresAt)
	wire.OptionalTime(c, 12, &s.SubscriptionMissingSince)
	wire.OptionalTime(c, 13, &s.DeliveredAt)
	wire.OptionalTime(c, 14, &s.CompletedAt)
	wire.String(c, 15, &s.Subscription.UID)
	wire.Int(c, 16, &s.Subscription.Version)
	wire.String(c, 17, &s.Subscription.SucceededTTL)
	wire.String(c, 18, &s.Subscription.FailedTTL)
	wire.List(c, 19, &s.Attempts, attemptFields)
	wire.List(c, 20, &s.Conditions, conditionFields)
	wire.Optional(c, 21, &s.Announcement, announcementFields)
}

func announcementFields(c *wire.Codec, a *v1alpha1.Announcement) {
	wire.String(c, 1, &a.Type)
	wire.String(c, 2, &a.ID)
	wire.Time(c, 3, &a.Time)
	wire.String(c, 4, &a.Message)
	wire.Int(c, 5, &a.Attempts)
	wire.OptionalTime(c, 6, &a.RetryAt)
}

func attemptFields(c *wire.Codec, a *v1alpha1.Attempt) {
	wire.Int(c, 1, &a.Number)
	wire.Time(c, 2, &a.StartedAt)
	wire.Int(c, 3, &a.DurationMillis)
	wire.Int(c, 4, &a.StatusCode)
	wire.String(c, 5, &a.Reason)
	wire.String(c, 6, &a.Message)
	wire.String(c, 7, &a.ResponseExcerpt)
	wire.String(c, 8, &a.TriggeredBy)
}

func conditionFields(c *wire.Codec, condition *metav1.Condition) {
	wire.String(c, 1, &condition.Type)
	wire.String(c, 2, &condition.Status)
	wire.Int(c, 3, &condition.ObservedGeneration)
	wire.Time(c, 4, &condition.LastTransitionTime)
	wire.String(c, 5, &condition.Reason)
	wire.String(c, 6, &condition.Message)
}
