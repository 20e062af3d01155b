package delivery

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
)

// DeliveredSince reports whether an attempt has succeeded between two statuses. Whoever asks for a retry on seeing the first has what they wanted.
func DeliveredSince(seen, latest v1alpha1.WebhookDeliveryStatus) bool {
	return latest.Phase == v1alpha1.PhaseSucceeded && (seen.Phase != v1alpha1.PhaseSucceeded || seen.AttemptCount != latest.AttemptCount)
}

// Withdraw takes back a request to retry that no attempt has followed. A delivery that had finished before it is finished again.
func Withdraw(d *Delivery, now time.Time) {
	if d.RetryRequest = ""; d.IsWithdrawn() {
		d.Status = finishAgain(d, now)
	}
}

// IsWithdrawn reports whether a finished delivery has been put in line by a request to retry that is gone now.
func (d *Delivery) IsWithdrawn() bool {
	return d.RetryRequest == "" && d.Status.Phase == v1alpha1.PhasePending && d.Status.RestartedAt != nil && d.Status.ScheduleStart == d.Status.AttemptCount
}

func finishAgain(d *Delivery, now time.Time) v1alpha1.WebhookDeliveryStatus {
	e := edit(d, now)
	if last := e.lastAttempt(); last != nil && last.Reason == v1alpha1.ReasonDelivered {
		e.enter(v1alpha1.PhaseSucceeded)
		e.DeliveredAt, e.CompletedAt = seconds(last.StartedAt.Time), seconds(last.StartedAt.Time)
		e.conditions().Ready(last.Reason, last.Message)
	} else {
		e.enter(v1alpha1.PhaseFailed)
		e.conditions().Stalled(v1alpha1.ReasonRetryStopped, "it was to be sent again, but somebody has stopped that")
	}
	return e.WebhookDeliveryStatus
}
