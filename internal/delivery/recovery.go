package delivery

import (
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/condition"
)

// earlyTrigger returns what has happened since a delivery's latest attempt that calls for the next one now, or "".
func earlyTrigger(d *Delivery, sub *v1alpha1.WebhookSubscription) string {
	if len(d.Status.Attempts) == 0 {
		return ""
	}
	last := d.Status.Attempts[len(d.Status.Attempts)-1]
	// A version that is not in the subscription's past was restored from another cluster.
	failedBefore := func(version int64) bool {
		return version > 0 && d.Status.Subscription.Version <= version && version < Version(sub)
	}
	outage := last.StatusCode != http.StatusTooManyRequests && Result{Reason: last.Reason, StatusCode: int(last.StatusCode)}.Outage()
	switch {
	case last.Reason == v1alpha1.ReasonInterrupted:
		return ""
	case failedBefore(sub.Status.ResumedVersion):
		return v1alpha1.TriggeredByResume
	case failedBefore(sub.Status.RecoveredVersion) && outage && last.TriggeredBy != v1alpha1.TriggeredByRecovery:
		// Never twice in a row, so that events which themselves bring the receiver down cannot loop.
		return v1alpha1.TriggeredByRecovery
	default:
		return ""
	}
}

// isInherited reports whether a delivery was meant for an earlier subscription of the same name.
func isInherited(d *Delivery, sub *v1alpha1.WebhookSubscription) bool {
	if uid := d.Status.Subscription.UID; uid != "" {
		return uid != sub.UID
	}
	// One that is applied by hand names no subscription's UID, and may well come first. But what is stored as held stays so.
	return condition.Reason(d.Status.Conditions) == v1alpha1.ReasonNotMatched
}

// isForeign reports whether a delivery's subscription is a customer's, and its event is not. It may have been applied by hand, or be
// from before the subscription had its tenant. Nobody can insist on sending it.
func isForeign(d *Delivery, sub *v1alpha1.WebhookSubscription) bool {
	return sub.Spec.Customer() != "" && sub.Spec.Customer() != d.Event.Tenant
}

func (s Situation) holdForeign() Step {
	return s.hold(condition.Problemf(v1alpha1.ReasonNotMatched,
		"WebhookSubscription %q belongs to tenant %q, and gets only events that have that as spec.event.tenant", s.Subscription.Name, s.Subscription.Spec.Tenant))
}

// inherit lets a subscription take over such a delivery if it would have matched its event, or if a person
// insists. Otherwise the delivery is held.
func (s Situation) inherit() Step {
	d, sub := s.Delivery, s.Subscription
	selected := event.Selects(&sub.Spec, event.ToSpec(d.Event))
	insisted := d.Retry() != "" && condition.Reason(d.Status.Conditions) == v1alpha1.ReasonNotMatched
	if insisted || selected && (sub.Spec.Filter == "" || s.FilterMatches != nil && *s.FilterMatches) {
		e := edit(d, s.Now)
		e.remember(sub)
		if e.Phase != v1alpha1.PhaseRetrying {
			e.hold(condition.Problemf(v1alpha1.ReasonQueued, "it waits for its turn with the new WebhookSubscription %q", sub.Name))
		}
		return Step{Action: Write, Status: e.WebhookDeliveryStatus}
	}
	step := s.hold(condition.Problemf(v1alpha1.ReasonNotMatched,
		"WebhookSubscription %q was deleted and made again, and does not ask for this event (to send it all the same: kubectl outhook retry %s -n %s)",
		sub.Name, d.Name, d.Subscription.Namespace))
	if selected && s.FilterMatches == nil {
		return Step{Action: RunFilter, WakeAt: step.WakeAt}
	}
	return step
}

// RetryNow makes a subscription's retries due, and starts the time of an outage afresh.
func RetryNow(sub *v1alpha1.WebhookSubscription) {
	sub.Status.ResumedVersion, sub.Status.Outage = Version(sub), nil
}

// Epoch returns a number that changes with each of a subscription's recoveries and resumes.
func Epoch(sub *v1alpha1.WebhookSubscription) int64 {
	return sub.Status.RecoveredVersion + sub.Status.ResumedVersion
}
