// Package sender takes a delivery through one attempt: claim, send, record.
package sender

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel/trace"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/tools/events"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

// A Sender makes attempts.
type Sender struct {
	Resolver   *subscription.Resolver
	Config     func(context.Context) *config.Config
	Dispatcher *dispatch.Dispatcher
	Clock      clock.Clock
	// Work is the context of attempts. It outlives the manager's, so that they finish at shutdown.
	Work context.Context
	// WantsDeadLetters reports whether a subscription of a namespace asks to be told of dead letters.
	WantsDeadLetters func(namespace string) bool

	// These are told what happens.
	Health   *health.Reporter
	Metrics  *metrics.Metrics
	Recorder events.EventRecorder
	Tracer   trace.Tracer
	Log      logr.Logger

	busy      sync.Map // types.UID of each delivery that this process is sending or recording
	finishing sync.WaitGroup
}

// Flush waits until the attempts that have ended are recorded, or ctx ends.
func (s *Sender) Flush(ctx context.Context) error {
	done := make(chan struct{})
	go func() { s.finishing.Wait(); close(done) }()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for outcomes to be recorded: %w", ctx.Err())
	}
}

// Busy reports whether this process still works on an attempt of a delivery.
func (s *Sender) Busy(uid types.UID) bool {
	_, busy := s.busy.Load(uid)
	return busy
}

// An attempt is one request to a subscription's receiver.
type attempt struct {
	*Sender
	// ctx carries the publisher's trace.
	ctx     context.Context
	store   store.Store
	sub     *v1alpha1.WebhookSubscription
	target  *subscription.Target
	message endpoint.Message
	// slot is set for a first attempt.
	slot *dispatch.Slot
	// expiry is that of the claim.
	expiry time.Time
	// result is set if the result is known, or on its way, before the delivery is claimed.
	result chan delivery.Result
}

// Deliver has a store accept a new delivery. If this replica may, it claims the first attempt in the same write, and makes
// that in the background. Otherwise the delivery waits in the store.
func (s *Sender) Deliver(ctx context.Context, in store.Store, d store.New) (store.Accepted, error) {
	return s.deliverTo(ctx, s.firstTarget(ctx, d), in, d)
}

func (s *Sender) deliverTo(ctx context.Context, target *subscription.Target, in store.Store, d store.New) (store.Accepted, error) {
	a := s.firstAttempt(ctx, target, in, d)
	if a == nil {
		return in.Accept(ctx, d)
	}
	if target.Record == v1alpha1.RecordFailures && a.slot.Fast {
		delivered := a.sendUnrecorded()
		if delivered {
			return store.Accepted{Outcome: webhook.Delivered}, nil
		}
	}
	d.Claim = a.claim
	accepted, err := in.Accept(ctx, d)
	s.finishing.Go(func() { a.finishFirst(accepted.Created) })
	return accepted, err
}

// DeliverAll is Deliver for all the deliveries of an event. It sends nothing unless the store has accepted them all.
func (s *Sender) DeliverAll(ctx context.Context, in store.EventStore, o store.Offer) (store.Receipt, error) {
	targets := s.firstTargets(ctx, o.Deliveries)
	attempts := make([]*attempt, len(o.Deliveries))
	for i, d := range o.Deliveries {
		attempts[i] = s.firstAttempt(ctx, targets[i], in, d)
		if attempts[i] != nil {
			o.Deliveries[i].Claim = attempts[i].claim
		}
	}
	receipt, err := in.AcceptAll(ctx, o)
	for i, a := range attempts {
		if a != nil && err != nil {
			a.finishFirst(nil)
		} else if a != nil {
			s.finishing.Go(func() { a.finishFirst(receipt.Deliveries[i].Created) })
		}
	}
	return receipt, err
}

// firstTargets opens them at the same time, since each may have to wait for a lookup.
func (s *Sender) firstTargets(ctx context.Context, all []store.New) []*subscription.Target {
	if len(all) == 1 {
		return []*subscription.Target{s.firstTarget(ctx, all[0])}
	}
	targets := make([]*subscription.Target, len(all))
	var opening sync.WaitGroup
	for i, d := range all {
		opening.Go(func() { targets[i] = s.firstTarget(ctx, d) })
	}
	opening.Wait()
	return targets
}

// firstTarget returns where to send a new delivery at once, or nil if it has to wait.
func (s *Sender) firstTarget(ctx context.Context, d store.New) *subscription.Target {
	sub := d.Subscription
	// Order and a rate limit need a single sender.
	if sub.Spec.Ordering == v1alpha1.OrderingFIFO || sub.Spec.RateLimit != nil || d.Notes.FilterFailure != "" || !d.Event.DeliverAt.IsZero() {
		return nil
	}
	target, err := s.Resolver.Open(ctx, sub, s.Config(ctx), dispatch.FastAnswer)
	if err != nil {
		return nil
	}
	return target
}

// firstAttempt takes one of the subscription's slots. It returns nil if there is no target, or no slot is free.
func (s *Sender) firstAttempt(ctx context.Context, target *subscription.Target, in store.Store, d store.New) *attempt {
	if target == nil {
		return nil
	}
	a := &attempt{Sender: s, ctx: trace.ContextWithSpanContext(s.Work, trace.SpanContextFromContext(ctx)), store: in, sub: d.Subscription, target: target}
	a.message = endpoint.Message{Event: d.Event.Event, Subscription: target.Key, DeliveryID: d.Event.DeliveryName(a.sub), Attempt: 1}
	a.slot = s.Dispatcher.Acquire(dispatch.Key{Subscription: target.Key}, target.LimitsFor(a.sub), a.message.DeliveryID, len(d.Event.Data))
	if a.slot == nil {
		return nil
	}
	return a
}

// finishFirst makes the attempt if the store has created the delivery with its claim, and frees the slot. created may be nil.
func (a *attempt) finishFirst(created *delivery.Delivery) {
	switch {
	case created != nil && created.Status.Phase == v1alpha1.PhaseInFlight:
		a.sendAndRecord(created, a.slot.Release)
	case a.result != nil:
		a.slot.Release(outcomeOf(<-a.result))
	default:
		a.slot.Release(dispatch.Unknown)
	}
}

// sendUnrecorded sends before anything is stored. It reports whether the receiver accepted the event in time, which ends the attempt.
func (a *attempt) sendUnrecorded() bool {
	a.result = make(chan delivery.Result, 1)
	go func() { a.result <- a.send() }()
	select {
	case result := <-a.result:
		if result.Succeeded() {
			a.Metrics.Delivered(result.Duration)
			a.slot.Release(outcomeOf(result))
			return true
		}
		a.result <- result
	case <-time.After(dispatch.FastAnswer):
		a.slot.MarkSlow()
	}
	return false
}

// claim returns until when the attempt is claimed, by a write that is made now.
func (a *attempt) claim() time.Time {
	a.expiry = delivery.ClaimExpiry(a.Clock.Now(), a.target.Endpoint.Timeout)
	return a.expiry
}

// Send claims and makes the next attempt of a stored delivery. It returns when the lane's next attempt may start. early says
// why the attempt is ahead of its schedule, or is empty.
func (s *Sender) Send(ctx context.Context, in store.Store, d *delivery.Delivery, sub *v1alpha1.WebhookSubscription, target *subscription.Target, early string) (dispatch.Outcome, error) {
	a := &attempt{Sender: s, store: in, sub: sub, target: target}
	claimed, err := in.Update(ctx, d, sub, func() v1alpha1.WebhookDeliveryStatus { return delivery.Claim(d, sub, early, a.claim(), s.Clock.Now()) })
	if err != nil {
		return dispatch.Unknown, fmt.Errorf("claiming an attempt: %w", err)
	}
	// The answer to the claim brings the payload, which is not kept in memory.
	invalid := claimed.Invalid
	if claimed.IsErased() {
		invalid = delivery.Erased
	}
	if invalid != nil {
		a.result = make(chan delivery.Result, 1)
		a.result <- delivery.InvalidEvent(invalid)
	}
	a.ctx = tracing.Resume(s.Work, claimed.TraceParent, claimed.TraceState)
	a.message = endpoint.Message{
		Event: claimed.Event, Subscription: target.Key, DeliveryID: claimed.Name, Attempt: int(claimed.Status.AttemptCount), Round: claimed.Round(),
	}
	outcome := make(chan dispatch.Outcome, 1)
	s.finishing.Go(func() { a.sendAndRecord(claimed, func(o dispatch.Outcome) { outcome <- o }) })
	return <-outcome, nil
}

// sendAndRecord sends a claimed attempt and stores its result. It calls release when the lane's next attempt may start.
func (a *attempt) sendAndRecord(claimed *delivery.Delivery, release func(dispatch.Outcome)) {
	if a.result == nil && !delivery.ClaimCovers(a.expiry, a.Clock.Now(), a.target.Endpoint.Timeout) {
		release(dispatch.Unknown)
		Logger(a.ctx, claimed).Error(errors.New("too little of the claim is left to send: waiting for it to expire"), "Could not complete an attempt")
		return
	}
	a.busy.Store(claimed.UID, nil)
	var result delivery.Result
	if a.result != nil {
		result = <-a.result
	} else {
		result = a.send()
	}
	ended := delivery.EndedAttempt{
		Number: claimed.Status.AttemptCount, EventID: event.IDFor(a.sub.Spec.Tenant, a.message.Event),
		Subscription: a.sub, Policy: a.target.Policy, Result: result, EndedAt: a.Clock.Now(),
		Announce: !result.Succeeded() && a.WantsDeadLetters(a.sub.Namespace),
	}
	if a.store.Traits().GathersOutcomes {
		release(outcomeOf(result))
	} else {
		defer release(outcomeOf(result))
	}
	defer a.busy.Delete(claimed.UID)
	written := a.record(claimed, ended)
	if written != nil {
		a.report(a.ctx, a.store, written, delivery.Summary(written.Status, result))
	}
}

var errLocked = errors.New("the delivery is locked")

// record stores an attempt's outcome. It keeps trying, because to give up would send the event again. It returns the new version
// of the delivery, or nil if that is gone or has moved on.
func (a *attempt) record(claimed *delivery.Delivery, ended delivery.EndedAttempt) *delivery.Delivery {
	pause := wait.Backoff{Duration: 20 * time.Millisecond, Factor: 2, Jitter: 0.2, Steps: 10, Cap: time.Second}
	for d := claimed; d.UID == claimed.UID; {
		written, err := a.store.Record(a.ctx, d, ended)
		if apierrors.IsConflict(err) {
			var latest *delivery.Delivery
			latest, err = a.store.Read(a.ctx, d)
			if err == nil && latest.Version != d.Version {
				d = latest
				continue
			}
			// A store can also refuse a write because somebody holds the delivery locked.
			err = cmp.Or(err, errLocked)
		}
		switch {
		case err == nil:
			return written
		case apierrors.IsNotFound(err):
			return nil
		case !errors.Is(err, store.ErrAway) && !errors.Is(err, errLocked):
			Logger(a.ctx, d).Error(err, "Could not record an attempt, trying again", "attempt", ended.Number)
		}
		if !clock.Sleep(a.ctx, pause.Step()) {
			Logger(a.ctx, d).Error(err, "Could not complete an attempt", "attempt", ended.Number)
			return nil
		}
	}
	return nil
}

// Write stores a status that needs no attempt, such as that of a delivery that is held or has expired.
func (s *Sender) Write(ctx context.Context, in store.Store, d *delivery.Delivery, sub *v1alpha1.WebhookSubscription, status v1alpha1.WebhookDeliveryStatus) error {
	written, err := in.Update(ctx, d, sub, func() v1alpha1.WebhookDeliveryStatus { return status })
	if why := condition.NotReady(status.Conditions); err == nil && why != nil {
		s.report(ctx, in, written, why.Message)
	}
	return err
}
