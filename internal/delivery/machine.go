// Package delivery is the state machine of a delivery. Each function takes a delivery and the time, and
// returns what follows. None reads or writes anything, so any store can use them.
//
//	            Claim              Outcome
//	Pending ──────────> InFlight ──────────> Succeeded, Failed or DeadLetter
//	   ^                 ^    │
//	   │ Plan      Claim │    │ Outcome, or Plan once the claim has expired
//	   │                 │    v
//	   └──────────────── Retrying
//
// Plan also ends a delivery that is too old, or whose subscription is gone. A request to retry starts a
// finished one again.
package delivery

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

const (
	// AbsenceWait is how long a delivery waits for a subscription that asks for it, and how long history outlasts a missing object.
	AbsenceWait = 24 * time.Hour
	// disabledMaxAge is the built-in backlog.maxAge of a disabled subscription.
	disabledMaxAge v1alpha1.Duration = "14d"
)

// InLine is the reason for a delivery that waits behind others in FIFO order.
var InLine = condition.Problemf(v1alpha1.ReasonQueued, "it waits for the deliveries before it, since the ordering is FIFO")

// A Situation is all that Plan looks at.
type Situation struct {
	// Delivery needs no payload.
	Delivery *Delivery
	// Subscription is empty if it does not exist.
	Subscription  *v1alpha1.WebhookSubscription
	DefaultMaxAge v1alpha1.Duration
	Now           time.Time
	// Deleted says that the subscription cannot come back, because it was a customer's endpoint.
	Deleted bool

	// Policy is set if the subscription can send, and Blocked if it cannot. With neither, that is not known yet.
	Policy  *Policy
	Blocked *condition.Problem
	// Queued says that the delivery is in a FIFO line, and is not its head.
	Queued bool
	// BehindScheduled says that it is scheduled for a FIFO line, and that another one has to join that first.
	BehindScheduled bool
	// Recording says that this process has made the attempt in flight, and is still trying to store its outcome.
	Recording bool
	// Announce says that a subscription asks to be told of dead letters.
	Announce bool
	// FilterMatches is the answer to the action RunFilter.
	FilterMatches *bool
}

// An Action is what the caller of Plan has to do.
type Action int

// The actions.
const (
	// Wait is to do nothing until WakeAt, or until something changes.
	Wait Action = iota
	// Send is to store the status that Claim returns, make the attempt, and store the status that Outcome returns.
	Send
	// Write is to store the step's Status.
	Write
	// RunFilter is to run the subscription's filter on the delivery's event, and to plan again with the answer.
	RunFilter
	// Announce is to publish the delivery's announcement, and then to store the step's Status.
	Announce
)

// A Step is what a delivery needs next.
type Step struct {
	Action Action
	Status v1alpha1.WebhookDeliveryStatus
	// Early is set for an attempt that is not due by the schedule, and says what has brought it forward.
	Early string
	// WakeAt, unless it is zero, is when to plan again at the latest.
	WakeAt time.Time
}

// Plan decides a delivery's next step from what is stored, so a restarted operator decides the same.
func Plan(s Situation) Step {
	d, requested := s.Delivery, s.Delivery.Retry() != ""
	maxAge, expiry := s.expiry()
	switch status := d.Status; {
	case d.Deleting:
		return Step{}
	case status.Phase.Finished() && !requested:
		return s.announce()
	case status.ClaimExpiresAt != nil && status.ClaimExpiresAt.After(s.Now):
		return Step{WakeAt: status.ClaimExpiresAt.Time}
	case status.Phase == v1alpha1.PhaseInFlight && s.Recording:
		return Step{WakeAt: s.Now.Add(ClaimGrace)}
	case d.IsErased():
		return s.end(v1alpha1.PhaseFailed, Erased)
	case d.IsWithdrawn():
		return Step{Action: Write, Status: finishAgain(d, s.Now)}
	case d.FilterError() != "" && (!requested || d.LostStatus()):
		return s.end(v1alpha1.PhaseFailed, condition.Problemf(v1alpha1.ReasonFilterFailed,
			"it was not sent, because spec.filter failed on it (%s); to send it all the same: kubectl outhook retry %s -n %s", d.FilterError(), d.Name, d.Subscription.Namespace))
	case d.LostStatus() && (requested || !s.isEarly()):
		// A request to retry it is from before the backup, and ends here too.
		return s.end(v1alpha1.PhaseFailed, condition.Problemf(v1alpha1.ReasonRestored,
			"it was restored without its status, so it may have been delivered already; to send it: kubectl outhook retry %s -n %s", d.Name, d.Subscription.Namespace))
	case s.staysScheduled():
		return s.schedule()
	case !expiry.IsZero() && !expiry.After(s.Now):
		return s.end(v1alpha1.PhaseDeadLetter, condition.Problemf(v1alpha1.ReasonExpired, "it was not delivered within backlog.maxAge, which is %s", maxAge))
	}

	var step Step
	if retryAt := d.Status.NextRetryAt; retryAt != nil && retryAt.After(s.Now) && !requested {
		step = s.beforeRetry(retryAt.Time)
	} else {
		step = s.due()
	}
	if !expiry.IsZero() && (step.WakeAt.IsZero() || expiry.Before(step.WakeAt)) {
		step.WakeAt = expiry
	}
	return step
}

// MaxAge returns the backlog.maxAge in force, or "". It needs no Delivery.
func (s Situation) MaxAge() v1alpha1.Duration {
	switch sub := s.Subscription; {
	case sub.UID == "":
		// It may come back with a longer one than the default. AbsenceWait bounds the wait for that.
		return ""
	case sub.Status.DisabledAt != nil:
		return cmp.Or(sub.Spec.Backlog.MaxAge, s.DefaultMaxAge, disabledMaxAge)
	default:
		return cmp.Or(sub.Spec.Backlog.MaxAge, s.DefaultMaxAge)
	}
}

// expiry returns the setting in force, and when the delivery reaches it. That time is zero for never.
func (s Situation) expiry() (maxAge v1alpha1.Duration, expiry time.Time) {
	maxAge = s.MaxAge()
	if d := s.Delivery; maxAge != "" && !d.Status.Phase.Finished() {
		expiry = d.WaitingSince().Add(maxAge.Value())
	}
	return maxAge, expiry
}

// due plans for a delivery whose attempt is due.
func (s Situation) due() Step {
	switch d := s.Delivery; {
	case s.Deleted:
		return s.end(v1alpha1.PhaseFailed, condition.Problemf(v1alpha1.ReasonSubscriptionNotFound, "its endpoint has been deleted"))
	case s.Subscription.UID == "":
		return s.hold(condition.Problemf(v1alpha1.ReasonSubscriptionNotFound, "WebhookSubscription %q does not exist in this namespace", d.Subscription.Name))
	case isForeign(d, s.Subscription):
		return s.holdForeign()
	case isInherited(d, s.Subscription):
		return s.inherit()
	case s.Blocked != nil:
		return s.hold(s.Blocked)
	case s.Policy == nil:
		return Step{}
	case d.Status.Phase == v1alpha1.PhaseInFlight:
		// The claim has expired, so its sender has died.
		e := edit(d, s.Now)
		e.finish(*s.Policy, interrupted)
		if s.Announce {
			e.oweAnnouncement(d, Summary(e.WebhookDeliveryStatus, interrupted))
		}
		return Step{Action: Write, Status: e.WebhookDeliveryStatus}
	case s.Queued:
		// This write also fixes its place in line.
		return s.hold(InLine)
	default:
		return Step{Action: Send}
	}
}

// beforeRetry plans for a delivery whose retry is still ahead, unless something brings that forward.
func (s Situation) beforeRetry(retryAt time.Time) Step {
	switch early := earlyTrigger(s.Delivery, s.Subscription); {
	case early != "" && isForeign(s.Delivery, s.Subscription):
		return s.holdForeign()
	case early != "" && isInherited(s.Delivery, s.Subscription):
		return s.inherit()
	case early != "" && s.Policy != nil && !s.Queued:
		return Step{Action: Send, Early: early, WakeAt: retryAt}
	default:
		return Step{WakeAt: retryAt}
	}
}

// hold makes a delivery wait in Pending. It fails one that no subscription has asked for in too long.
func (s Situation) hold(why *condition.Problem) (step Step) {
	d, orphaned := s.Delivery, why.Reason == v1alpha1.ReasonSubscriptionNotFound || why.Reason == v1alpha1.ReasonNotMatched
	e := edit(d, s.Now)
	e.hold(why)
	if orphaned {
		e.SubscriptionMissingSince = cmp.Or(d.Status.SubscriptionMissingSince, seconds(RoundUp(s.Now)))
		step.WakeAt = e.SubscriptionMissingSince.Add(AbsenceWait)
		if !step.WakeAt.After(s.Now) {
			return s.end(v1alpha1.PhaseFailed, condition.Problemf(why.Reason, "%s, after 24 hours of waiting", why.Message))
		}
	}
	if why.Reason == v1alpha1.ReasonNotMatched {
		// Only a request that is made after this sends it.
		e.handleRetry()
	}
	if !equality.Semantic.DeepEqual(d.Status, e.WebhookDeliveryStatus) {
		if !orphaned {
			e.remember(s.Subscription)
		}
		step.Action, step.Status = Write, e.WebhookDeliveryStatus
	}
	return step
}

// Held returns the status of a Pending delivery that waits for a reason.
func Held(d *Delivery, why *condition.Problem) v1alpha1.WebhookDeliveryStatus {
	e := edit(d, d.CreatedAt.Time)
	e.hold(why)
	return e.WebhookDeliveryStatus
}

// end finishes a delivery without an attempt.
func (s Situation) end(phase v1alpha1.Phase, why *condition.Problem) Step {
	e := edit(s.Delivery, s.Now)
	e.interruptIfInFlight()
	e.handleRetry()
	e.enter(phase)
	e.conditions().Stalled(why.Reason, why.Message)
	if s.Announce {
		e.oweAnnouncement(s.Delivery, why.Message)
	}
	return Step{Action: Write, Status: e.WebhookDeliveryStatus}
}

// Claim returns the status that gives one sender the next attempt, until expiry. early says why the attempt is
// ahead of its schedule, or is empty.
func Claim(d *Delivery, sub *v1alpha1.WebhookSubscription, early string, expiry, now time.Time) v1alpha1.WebhookDeliveryStatus {
	e, triggeredBy := edit(d, now), v1alpha1.TriggeredBySchedule
	if e.retry != "" {
		triggeredBy = cmp.Or(e.retry.User(), v1alpha1.TriggeredByManual)
	} else if early != "" {
		// It is an extra attempt, so that recoveries cannot use the schedule up.
		triggeredBy, e.ScheduleStart = early, e.ScheduleStart+1
	}
	e.remember(sub)
	e.handleRetry()
	e.restartIfFinished()
	e.enter(v1alpha1.PhaseInFlight)
	e.AttemptCount++
	e.ClaimExpiresAt = seconds(expiry)
	e.Attempts = append(e.Attempts, v1alpha1.Attempt{Number: e.AttemptCount, StartedAt: *seconds(now), Reason: v1alpha1.ReasonSending, TriggeredBy: triggeredBy})
	noteForPortal(e.lastAttempt(), sub, now)
	e.Attempts = slices.Delete(e.Attempts, 0, max(len(e.Attempts)-v1alpha1.MaxRecordedAttempts, 0))
	e.conditions().Waiting(v1alpha1.ReasonSending, fmt.Sprintf("attempt %d is in flight", e.AttemptCount))
	return e.WebhookDeliveryStatus
}

// An EndedAttempt is an attempt and its result.
type EndedAttempt struct {
	Number       int32
	EventID      string
	Subscription *v1alpha1.WebhookSubscription
	Policy       Policy
	Result       Result
	EndedAt      time.Time
	// Announce says that a subscription asks to be told of dead letters.
	Announce bool
	// Brief keeps only this attempt in status, without its excerpt, so that the delivery does not grow.
	Brief bool
}

// Outcome returns the status after an attempt. It reports false if the delivery has moved past that attempt.
func Outcome(d *Delivery, a EndedAttempt) (_ v1alpha1.WebhookDeliveryStatus, current bool) {
	e := edit(d, a.EndedAt)
	// A late outcome still replaces Interrupted, which spares the receiver a repeat.
	if last := e.lastAttempt(); e.AttemptCount != a.Number || last == nil || last.Reason != v1alpha1.ReasonSending && last.Reason != v1alpha1.ReasonInterrupted {
		return d.Status, false
	}
	e.remember(a.Subscription)
	e.EventID, e.Subscription.Version = a.EventID, Version(a.Subscription)
	// A test event is never retried, nor is one whose payload was erased.
	a.Policy.FailAtOnce = d.IsTest() || d.IsErased()
	e.finish(a.Policy, a.Result)
	if e.Phase == v1alpha1.PhaseSucceeded || e.Phase == v1alpha1.PhaseRetrying {
		// A request to retry that has come meanwhile joins this attempt. Only a delivery that would be given up gets another for it.
		e.handleRetry()
	}
	if a.Announce {
		e.oweAnnouncement(d, Summary(e.WebhookDeliveryStatus, a.Result))
	}
	if d.IsErased() {
		e.dropQuotes()
	}
	if a.Brief {
		e.Attempts = e.Attempts[len(e.Attempts)-1:]
		e.Attempts[0].ResponseExcerpt = ""
	}
	return e.WebhookDeliveryStatus, true
}
