package health

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// minOutageAttempts keeps failingFor from taking two mishaps, days apart, for one outage.
const minOutageAttempts = 3

// misses are the events that a subscription did not get.
type misses struct {
	skipped, filterErrors int64
	lastFilterError       string
}

// A destination is what a tally needs of a Target, which has connections and must not be kept.
type destination struct {
	DestinationHash string
	AutoDisable     v1alpha1.AutoDisable
}

// A tally is what happened to a subscription in a stretch of time.
type tally struct {
	misses

	// target is the one that the attempts went to. It is nil without attempts.
	target                   *destination
	lastSuccess, lastFailure time.Time
	lastResult               delivery.Result
	lastError                string
	// failures counts from failingSince. Those before the first success are in failuresBefore.
	failures, failuresBefore int64
	failingSince             time.Time
	gone                     bool
	heldUntil                time.Time
	// up says that an answer showed the receiver to be up. outage is what has come since.
	up     bool
	outage v1alpha1.Outage
	// tested says that a test succeeded.
	tested bool
	// worthAnnouncing says that something other than an announcement succeeded. An announcement's own
	// success is never announced, so that they cannot feed each other.
	worthAnnouncing bool
	// epoch is the latest in which one of its attempts began.
	epoch int64
	// stillDown says that its attempts only repeat what status showed at its epoch. They can wait for minutes.
	stillDown bool
}

func attempted(target *subscription.Target, eventType string, result delivery.Result, now time.Time) tally {
	t := tally{target: &destination{target.DestinationHash, target.AutoDisable}, lastResult: result}
	if result.Succeeded() {
		t.lastSuccess, t.worthAnnouncing = now, !event.IsOwn(eventType) || eventType == v1alpha1.EventTest
	} else {
		t.lastFailure, t.lastError, t.failures, t.failingSince = now, result.Message, 1, now
		t.gone, t.heldUntil = result.StatusCode == http.StatusGone, result.HoldsUntil(now)
	}
	test := eventType == v1alpha1.EventTest
	t.up, t.tested = !result.Outage(), test && result.Succeeded()
	if !t.up && !test {
		t.outage = v1alpha1.Outage{Since: clock.Seconds(now), Attempts: 1}
	}
	return t
}

// in returns what holds of the tally in an epoch. A recovery or a resume has ended the run of failures that it was
// counting, and that must not come back, or each replica would announce its end. Only the last failure may be news.
func (t tally) in(epoch int64) tally {
	switch {
	case t.epoch == epoch:
		return t
	case t.stillDown:
		return tally{misses: t.misses, epoch: epoch}
	case t.failures > 1:
		t.failures, t.failingSince = 1, t.lastFailure
	}
	if t.outage.Attempts > 1 {
		t.outage = v1alpha1.Outage{Since: clock.Seconds(t.lastFailure), Attempts: 1}
	}
	t.failuresBefore, t.epoch = 0, epoch
	return t
}

// merge returns the tally extended by one that came after it.
func (t tally) merge(later tally) tally {
	later.misses = misses{t.skipped + later.skipped, t.filterErrors + later.filterErrors, cmp.Or(later.lastFilterError, t.lastFilterError)}
	// An attempt that has hung ends with the epoch in which it began.
	later.epoch = max(later.epoch, t.epoch)
	t = t.in(later.epoch)
	switch {
	case later.target == nil:
		t.misses = later.misses
		return t
	case t.target == nil || t.target.DestinationHash != later.target.DestinationHash:
		return later
	case later.lastSuccess.IsZero():
		later.failures, later.failingSince = t.failures+later.failures, cmp.Or(t.failingSince, later.failingSince)
	default:
		t.failuresBefore += t.failures
	}
	later.failuresBefore += t.failuresBefore
	later.lastSuccess, later.lastFailure = cmp.Or(later.lastSuccess, t.lastSuccess), cmp.Or(later.lastFailure, t.lastFailure)
	later.lastError, later.stillDown = cmp.Or(later.lastError, t.lastError), later.stillDown && t.stillDown
	if t.heldUntil.After(later.heldUntil) {
		later.heldUntil = t.heldUntil
	}
	later.gone, later.worthAnnouncing = later.gone || t.gone, later.worthAnnouncing || t.worthAnnouncing
	later.tested = later.tested || t.tested
	if !later.up {
		later.up, later.outage = t.up, joined(t.outage, later.outage)
	}
	return later
}

func joined(earlier, later v1alpha1.Outage) v1alpha1.Outage {
	return v1alpha1.Outage{Since: cmp.Or(earlier.Since, later.Since), Attempts: earlier.Attempts + later.Attempts}
}

// apply adds the tally to a subscription's status, and reports whether the receiver has recovered.
func (t tally) apply(sub *v1alpha1.WebhookSubscription, now time.Time) (recovered bool) {
	status := &sub.Status
	status.SkippedEvents += t.skipped
	status.FilterErrors += t.filterErrors
	status.LastFilterError = cmp.Or(t.lastFilterError, status.LastFilterError)
	t = t.in(delivery.Epoch(sub))
	if t.target == nil || t.target.DestinationHash != status.DestinationHash {
		return false
	}

	failedLast := advance(&status.LastFailureAt, t.lastFailure)
	if failedLast {
		status.LastError = t.lastError
	}
	// Another replica may have written a later outcome already, which then stands.
	succeeded := !t.lastSuccess.IsZero() && (t.failures > 0 || !after(status.LastFailureAt, t.lastSuccess))
	advance(&status.LastSuccessAt, t.lastSuccess)
	if succeeded {
		recovered = t.endFailures(sub)
	}
	if t.up {
		status.Outage = nil
	}
	if t.outage.Attempts > 0 && !after(status.LastSuccessAt, t.lastFailure) {
		status.Outage = new(joined(*cmp.Or(status.Outage, &v1alpha1.Outage{}), t.outage))
	}

	set := condition.Setter{Conditions: &status.Conditions, Generation: sub.Generation, Now: now}
	switch {
	case t.failures > 0 && (t.gone || !after(status.LastSuccessAt, t.lastFailure)):
		status.ConsecutiveFailures += t.failures
		status.FailingSince = cmp.Or(status.FailingSince, new(clock.Seconds(t.failingSince)))
		if failedLast || t.gone {
			set.Set(v1alpha1.ConditionDelivering, metav1.ConditionFalse, t.lastResult.Reason, t.lastResult.Message)
		}
	case succeeded:
		set.Set(v1alpha1.ConditionDelivering, metav1.ConditionTrue, v1alpha1.ReasonDelivered, "the latest attempt succeeded")
	}
	advance(&status.HeldUntil, t.heldUntil)
	if after(status.HeldUntil, now) {
		set.Set(v1alpha1.ConditionDelivering, metav1.ConditionFalse, v1alpha1.ReasonHTTPError,
			"the receiver has asked with Retry-After that nothing is sent before "+status.HeldUntil.UTC().Format(time.RFC3339))
	} else {
		status.HeldUntil = nil
	}
	if why := t.disables(status); why != "" && status.DisabledAt == nil {
		status.DisabledAt, status.DisabledFor = new(clock.Seconds(now)), why
	}
	return recovered
}

// endFailures is for a success that stands. It reports whether that is a recovery to announce.
func (t tally) endFailures(sub *v1alpha1.WebhookSubscription) (recovered bool) {
	status := &sub.Status
	delivering := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionDelivering)
	wasDown := status.ConsecutiveFailures+t.failuresBefore >= delivery.DownAfter || delivering != nil && delivering.Reason == v1alpha1.ReasonResumed
	if wasDown {
		status.RecoveredVersion = delivery.Version(sub)
	}
	if t.tested {
		// A FIFO line that waits for its head sends nothing else that could show that the receiver is up.
		delivery.RetryNow(sub)
	}
	status.ConsecutiveFailures, status.FailingSince = 0, nil
	return wasDown && t.worthAnnouncing && status.DisabledAt == nil
}

// disables returns why a status to which the tally was added calls for disabling, or "".
func (t tally) disables(status *v1alpha1.WebhookSubscriptionStatus) string {
	switch rule := t.target.AutoDisable; {
	case rule.Never:
		return ""
	case t.gone:
		return "the receiver answered 410 Gone"
	case t.failures == 0 || status.FailingSince == nil:
		return ""
	case rule.ConsecutiveFailures > 0 && status.ConsecutiveFailures >= int64(rule.ConsecutiveFailures):
		return fmt.Sprintf("%d attempts in a row failed (%s)", status.ConsecutiveFailures, t.lastError)
	case t.outage.Attempts == 0 || status.Outage == nil || status.Outage.Attempts < minOutageAttempts:
		return ""
	case rule.FailingFor != "" && t.lastFailure.Sub(status.Outage.Since.Time) >= rule.FailingFor.Value():
		return fmt.Sprintf("every attempt for %s failed (%s)", rule.FailingFor, t.lastError)
	default:
		return ""
	}
}

func after(stored *metav1.Time, t time.Time) bool { return stored != nil && stored.After(t) }

// advance moves a stored time forward to t, and reports whether t is the latest.
func advance(stored **metav1.Time, t time.Time) bool {
	if t.IsZero() || after(*stored, t) {
		return false
	}
	*stored = new(clock.Seconds(t))
	return true
}

// Resume lifts Disabled and a hold, and forgets the failures that would bring it back at once.
func Resume(sub *v1alpha1.WebhookSubscription, now time.Time) {
	status := &sub.Status
	if status.DisabledAt != nil {
		condition.Setter{Conditions: &status.Conditions, Generation: sub.Generation, Now: now}.
			Set(v1alpha1.ConditionDelivering, metav1.ConditionUnknown, v1alpha1.ReasonResumed, "there has been no attempt since it was resumed")
	}
	status.DisabledAt, status.DisabledFor, status.ConsecutiveFailures, status.FailingSince = nil, "", 0, nil
	status.HeldUntil = nil
	delivery.RetryNow(sub)
}
