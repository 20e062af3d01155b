package delivery

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/condition"
)

// staysScheduled reports whether a delivery has to wait for its event's deliverAt. A request to retry it ends a wait that has
// begun. One that had ended without an attempt starts to wait again, since it may be one of many that somebody retries.
func (s Situation) staysScheduled() bool {
	d := s.Delivery
	if d.Status.Phase.Finished() {
		return d.Status.AttemptCount == 0 && s.isEarly()
	}
	return d.IsScheduled() && d.Retry() == "" && (s.isEarly() || s.BehindScheduled)
}

func (s Situation) isEarly() bool { return RoundUp(s.Delivery.Event.DeliverAt).After(s.Now) }

// schedule plans for such a delivery.
func (s Situation) schedule() (step Step) {
	d, at := s.Delivery, RoundUp(s.Delivery.Event.DeliverAt)
	if at.After(s.Now) {
		step.WakeAt = at
	}
	if d.Status.NextRetryAt != nil {
		return step
	}
	// Nobody has checked one that was applied by hand.
	if err := event.CheckDelay(at, s.Now.Add(time.Minute)); err != nil {
		return s.end(v1alpha1.PhaseFailed, condition.Problemf(v1alpha1.ReasonInvalidEvent, "spec.event.%v", err))
	}
	e := edit(d, s.Now)
	e.handleRetry()
	e.restartIfFinished()
	e.enter(v1alpha1.PhasePending)
	e.NextRetryAt = seconds(at)
	e.conditions().Waiting(v1alpha1.ReasonScheduled, "it waits for its event's deliverAt")
	step.Action, step.Status = Write, e.WebhookDeliveryStatus
	return step
}
