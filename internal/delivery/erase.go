package delivery

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// Erased is why a delivery of an erased event fails.
var Erased = condition.Problemf(v1alpha1.ReasonErased, "its event was erased, so it cannot be sent")

// Erase returns the status of a delivery whose event is being erased. One that is unfinished fails, unless its
// attempt is in flight. That attempt is then its last.
func Erase(d *Delivery, now time.Time) v1alpha1.WebhookDeliveryStatus {
	e := edit(d, now)
	if !e.Phase.Finished() && e.Phase != v1alpha1.PhaseInFlight {
		e.WebhookDeliveryStatus = Situation{Delivery: d, Now: now}.end(v1alpha1.PhaseFailed, Erased).Status
	}
	e.handleRetry()
	e.dropQuotes()
	return e.WebhookDeliveryStatus
}

// EraseAnswer returns a delivery's status without the body of the answer to one attempt.
func EraseAnswer(d *Delivery, number int32) v1alpha1.WebhookDeliveryStatus {
	status := d.Status.DeepCopy()
	for i, a := range status.Attempts {
		if a.Number == number {
			status.Attempts[i].ResponseExcerpt = ""
		}
	}
	return *status
}

// dropQuotes removes all that may quote the event or an answer to it: excerpts, and the errors of expressions.
func (e *editor) dropQuotes() {
	const gone = "the details were erased"
	for i := range e.Attempts {
		if a := &e.Attempts[i]; a.Reason != v1alpha1.ReasonDelivered && a.Reason != v1alpha1.ReasonSending {
			a.ResponseExcerpt, a.Message = "", gone
		}
	}
	if why := condition.NotReady(e.Conditions); why != nil && e.Phase.Finished() && why.Reason != v1alpha1.ReasonErased {
		e.conditions().Stalled(why.Reason, gone)
	}
}
