package database

import (
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/text"
)

// encodeStatus returns JSON that encoding/json reads as the status. Each event needs two, and to have that package write
// them takes a twentieth of a busy operator's time. A test fails if a field is missing here.
func encodeStatus(s *v1alpha1.WebhookDeliveryStatus) string {
	j := make(jsonWriter, 0, 1024).
		open("", '{').
		number("observedGeneration", s.ObservedGeneration).
		text("phase", string(s.Phase)).
		text("eventID", s.EventID).
		number("attemptCount", int64(s.AttemptCount)).
		number("sequence", s.Sequence).
		number("scheduleStart", int64(s.ScheduleStart)).
		time("restartedAt", s.RestartedAt).
		text("lastHandledRetry", s.LastHandledRetry).
		number("lastStatusCode", int64(s.LastStatusCode)).
		time("nextRetryAt", s.NextRetryAt).
		time("claimExpiresAt", s.ClaimExpiresAt).
		time("subscriptionMissingSince", s.SubscriptionMissingSince).
		time("deliveredAt", s.DeliveredAt).
		time("completedAt", s.CompletedAt).
		open("subscription", '{').
		text("uid", string(s.Subscription.UID)).
		number("version", s.Subscription.Version).
		text("succeededTTL", s.Subscription.SucceededTTL).
		text("failedTTL", s.Subscription.FailedTTL).
		close('}')
	if len(s.Attempts) > 0 {
		j = j.open("attempts", '[')
		for i := range s.Attempts {
			j = j.attempt(&s.Attempts[i])
		}
		j = j.close(']')
	}
	if len(s.Conditions) > 0 {
		j = j.open("conditions", '[')
		for i := range s.Conditions {
			j = j.condition(&s.Conditions[i])
		}
		j = j.close(']')
	}
	return string(j.close('}'))
}

func (j jsonWriter) attempt(a *v1alpha1.Attempt) jsonWriter {
	return j.open("", '{').
		number("number", int64(a.Number)).
		time("startedAt", &a.StartedAt).
		number("durationMillis", int64(a.DurationMillis)).
		number("statusCode", int64(a.StatusCode)).
		text("reason", a.Reason).
		text("message", a.Message).
		text("responseExcerpt", a.ResponseExcerpt).
		text("triggeredBy", a.TriggeredBy).
		close('}')
}

func (j jsonWriter) condition(c *metav1.Condition) jsonWriter {
	return j.open("", '{').
		text("type", c.Type).
		text("status", string(c.Status)).
		number("observedGeneration", c.ObservedGeneration).
		time("lastTransitionTime", &c.LastTransitionTime).
		text("reason", c.Reason).
		text("message", c.Message).
		close('}')
}

// A jsonWriter is JSON so far. Its methods append to it, and leave out a member whose value is zero.
type jsonWriter []byte

// member starts a member of an object, or for "" any other value.
func (j jsonWriter) member(name string) jsonWriter {
	if len(j) > 0 && j[len(j)-1] != '{' && j[len(j)-1] != '[' {
		j = append(j, ',')
	}
	if name == "" {
		return j
	}
	return append(append(append(j, '"'), name...), `":`...)
}

func (j jsonWriter) open(name string, bracket byte) jsonWriter {
	return append(j.member(name), bracket)
}

func (j jsonWriter) close(bracket byte) jsonWriter { return append(j, bracket) }

func (j jsonWriter) text(name, value string) jsonWriter {
	if value == "" {
		return j
	}
	return text.AppendJSON(j.member(name), value)
}

func (j jsonWriter) number(name string, value int64) jsonWriter {
	if value == 0 {
		return j
	}
	return strconv.AppendInt(j.member(name), value, 10)
}

func (j jsonWriter) time(name string, value *metav1.Time) jsonWriter {
	if value.IsZero() {
		return j
	}
	return append(value.UTC().AppendFormat(append(j.member(name), '"'), time.RFC3339), '"')
}
