package delivery

import (
	"cmp"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

// An editor is a copy of a delivery's status, with the small changes that transitions are made of.
type editor struct {
	v1alpha1.WebhookDeliveryStatus
	now time.Time
	// retry is the request by annotation that has yet to be acted on, if any.
	retry request.Request
	// scheduled says that the delivery has been waiting for its deliverAt, and so is in no line yet.
	scheduled bool
}

func edit(d *Delivery, now time.Time) *editor {
	e := &editor{WebhookDeliveryStatus: *d.Status.DeepCopy(), now: now, retry: d.Retry(), scheduled: d.IsScheduled()}
	e.ObservedGeneration, e.Sequence = d.Generation, d.Sequence()
	return e
}

// enter moves to a phase, and clears the times that belong to the others.
func (e *editor) enter(phase v1alpha1.Phase) {
	e.Phase = phase
	e.NextRetryAt, e.ClaimExpiresAt, e.SubscriptionMissingSince, e.DeliveredAt, e.CompletedAt = nil, nil, nil, nil, nil
	if phase.Finished() {
		e.CompletedAt = seconds(e.now)
	}
}

func (e *editor) hold(why *condition.Problem) {
	e.interruptIfInFlight()
	e.restartIfFinished()
	e.enter(v1alpha1.PhasePending)
	if e.scheduled {
		// The version that this write makes is its place.
		e.Sequence = 0
	}
	e.conditions().Waiting(why.Reason, why.Message)
}

// finish records the result of the latest attempt, and enters the phase that the policy decides on.
func (e *editor) finish(policy Policy, result Result) {
	e.recordResult(result)
	result.Message = result.recorded()
	next := policy.Next(max(int(e.AttemptCount-e.ScheduleStart), 1), result, e.now)
	e.enter(next.Phase)
	switch next.Phase {
	case v1alpha1.PhaseSucceeded:
		e.DeliveredAt = e.CompletedAt
		e.conditions().Ready(result.Reason, result.Message)
	case v1alpha1.PhaseRetrying:
		e.NextRetryAt = seconds(next.RetryAt)
		e.conditions().Waiting(result.Reason, result.Message)
	case v1alpha1.PhaseDeadLetter:
		e.conditions().Stalled(v1alpha1.ReasonAttemptsExhausted, Summary(e.WebhookDeliveryStatus, result))
	default:
		e.conditions().Stalled(result.Reason, result.Message)
	}
}

func (e *editor) recordResult(result Result) {
	e.LastStatusCode = int32(result.StatusCode)
	if attempt := e.lastAttempt(); attempt != nil {
		attempt.DurationMillis, attempt.StatusCode = int32(result.Duration.Milliseconds()), e.LastStatusCode
		attempt.Reason, attempt.Message, attempt.ResponseExcerpt = result.Reason, result.recorded(), result.Excerpt
	}
}

func (e *editor) lastAttempt() *v1alpha1.Attempt {
	if len(e.Attempts) == 0 {
		return nil
	}
	return &e.Attempts[len(e.Attempts)-1]
}

var interrupted = Result{
	Reason:  v1alpha1.ReasonInterrupted,
	Message: "the operator stopped before it recorded an outcome; the receiver may have the event",
}

func (e *editor) interruptIfInFlight() {
	if e.Phase == v1alpha1.PhaseInFlight {
		e.recordResult(interrupted)
	}
}

func (e *editor) restartIfFinished() {
	if e.Phase.Finished() {
		e.ScheduleStart, e.RestartedAt = e.AttemptCount, seconds(e.now)
	}
}

func (e *editor) handleRetry() { e.LastHandledRetry = cmp.Or(string(e.retry), e.LastHandledRetry) }

// remember notes the subscription that the delivery goes to.
func (e *editor) remember(sub *v1alpha1.WebhookSubscription) {
	version := e.Subscription.Version
	e.Subscription = OriginOf(sub)
	e.Subscription.Version = version
}

func (e *editor) conditions() condition.Setter {
	return condition.Setter{Conditions: &e.Conditions, Generation: e.ObservedGeneration, Now: e.now}
}

func seconds(t time.Time) *metav1.Time { return new(clock.Seconds(t)) }
