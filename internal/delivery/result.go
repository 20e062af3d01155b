package delivery

import (
	"fmt"
	"net/http"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/text"
)

const (
	// MaxMessage is the most bytes in a Result's message.
	MaxMessage = 512
	// DownAfter is how many attempts must fail in a row for a receiver to count as down.
	DownAfter = 5
)

// Result is the outcome of an attempt. Its texts are clean and hold nothing from a Secret.
type Result struct {
	Reason string
	// Message may be shown anywhere. Detail may quote the event or the answer, and so goes only into the delivery's record.
	Message, Detail string
	StatusCode      int
	Excerpt         string
	RetryAfter      time.Duration
	Duration        time.Duration
}

// recorded returns the message for the delivery's record.
func (r Result) recorded() string {
	if r.Detail == "" {
		return r.Message
	}
	return r.Message + ": " + r.Detail
}

// Summary says why a delivery has its status after a result, and quotes neither the event nor the answer.
func Summary(status v1alpha1.WebhookDeliveryStatus, result Result) string {
	if status.Phase == v1alpha1.PhaseDeadLetter {
		return fmt.Sprintf("attempt %d was the last: %s", status.AttemptCount, result.Message)
	}
	return result.Message
}

// Succeeded reports whether the receiver has the event.
func (r Result) Succeeded() bool { return r.Reason == v1alpha1.ReasonDelivered }

// Unsendable reports whether the event is to blame, and the receiver was not asked.
func (r Result) Unsendable() bool {
	return r.Reason == v1alpha1.ReasonInvalidEvent || r.Reason == v1alpha1.ReasonTransformFailed
}

// Outage reports whether other events would probably fail as well. A receiver that finds fault with
// this one is up.
func (r Result) Outage() bool {
	switch r.StatusCode {
	case http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return false
	default:
		return !r.Succeeded() && !r.Unsendable() && r.Reason != v1alpha1.ReasonMessageTooLarge && r.Reason != v1alpha1.ReasonAborted
	}
}

// HoldsUntil returns the time before which the receiver wants no event at all, or zero. With any other
// status, Retry-After is about one event.
func (r Result) HoldsUntil(now time.Time) time.Time {
	if r.RetryAfter == 0 || r.StatusCode != http.StatusTooManyRequests && r.StatusCode != http.StatusServiceUnavailable {
		return time.Time{}
	}
	return RoundUp(now.Add(r.RetryAfter))
}

// InvalidEvent is the result for an event that is not within the rules.
func InvalidEvent(err error) Result {
	return Result{Reason: v1alpha1.ReasonInvalidEvent, Message: "no request can be made of this event", Detail: text.Line(err.Error(), MaxMessage)}
}
