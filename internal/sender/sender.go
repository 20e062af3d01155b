// Package sender takes a delivery through one attempt: claim, send, record.
package sender

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel/trace"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// A Store is where a delivery is kept: *store.Store or *database.Store.
type Store interface {
	// Read returns the whole and latest version of a delivery.
	Read(ctx context.Context, d *v1alpha1.WebhookDelivery) (*v1alpha1.WebhookDelivery, error)
	// Update replaces the status of this very version, or fails with a conflict. The answer to a claim has the payload.
	Update(ctx context.Context, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*v1alpha1.WebhookDelivery, error)
	// RecordOutcome keeps trying. It returns nil if the delivery is gone or has moved on.
	RecordOutcome(ctx context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt) (*v1alpha1.WebhookDelivery, error)
}

// A batchingStore has an outcome wait for others, so that must not hold up the next request.
type batchingStore interface {
	// YieldToPublishers returns when a first attempt will not hold up the next batch.
	YieldToPublishers()
	// QueueOutcome may return before it calls done. For a success, done must not block.
	QueueOutcome(ctx context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt, done func(*v1alpha1.WebhookDelivery, error))
}

// A Sender makes attempts.
type Sender struct {
	Resolver   *subscription.Resolver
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

// An Attempt is one request to a subscription's receiver.
type Attempt struct {
	sender  *Sender
	sub     *v1alpha1.WebhookSubscription
	target  *subscription.Target
	message endpoint.Message
	// ctx carries the publisher's trace.
	ctx context.Context
	// expiry is that of the claim.
	expiry time.Time
	// A first attempt has a slot, which lets it send now, or a booking, which reserves one until its batch is stored.
	slot    *dispatch.Slot
	booking *dispatch.Booking
	// result is set if the result is known, or on its way, before the delivery is claimed.
	result chan delivery.Result
}

// Send claims, sends and records the next attempt of a stored delivery. early says why the attempt is ahead of
// its schedule, or is empty.
func (s *Sender) Send(ctx context.Context, in Store, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, target *subscription.Target, early string) (dispatch.Outcome, error) {
	a := &Attempt{sender: s, sub: sub, target: target}
	claimed, err := in.Update(ctx, d, sub, func() v1alpha1.WebhookDeliveryStatus {
		now := s.Clock.Now()
		a.expiry = delivery.ClaimExpiry(now, target.Endpoint.Timeout)
		return delivery.Claim(d, sub, early, a.expiry, now)
	})
	if err != nil {
		return dispatch.Unknown, fmt.Errorf("claiming an attempt: %w", err)
	}
	// The answer to the claim brings the payload, which is not kept in memory.
	e, invalid := event.FromDelivery(claimed)
	if delivery.IsErased(claimed) {
		invalid = delivery.Erased
	}
	if invalid != nil {
		a.result = make(chan delivery.Result, 1)
		a.result <- delivery.InvalidEvent(invalid)
	}
	a.ctx = tracing.Resume(s.Work, claimed.Annotations)
	a.message = endpoint.Message{
		Event: e, Subscription: target.Key, DeliveryID: claimed.Name, Attempt: int(claimed.Status.AttemptCount), Round: delivery.Round(claimed),
	}
	outcome := make(chan dispatch.Outcome, 1)
	s.finishing.Go(func() {
		a.sendAndRecord(in, claimed, func(o dispatch.Outcome) { outcome <- o })
	})
	return <-outcome, nil
}

// Finish sends and records a first attempt in the background. If no delivery was created, it only frees the attempt's slot.
func (a *Attempt) Finish(in Store, created *v1alpha1.WebhookDelivery) {
	a.sender.finishing.Go(func() {
		if batching, is := in.(batchingStore); is && created != nil {
			batching.YieldToPublishers()
		}
		if created != nil {
			delivery.SetInitialStatus(created)
		}
		if a.booking != nil && created != nil {
			a.slot = a.booking.Redeem(a.message.DeliveryID)
		} else if a.booking != nil {
			a.booking.Cancel()
		}
		switch {
		case created != nil && a.slot != nil: // Stored, and free to send.
			a.sendAndRecord(in, created, a.slot.Release)
		case created != nil: // Stored, but there is no slot: give the claim up. Should that fail, it expires.
			_, err := in.Update(a.ctx, created, a.sub, func() v1alpha1.WebhookDeliveryStatus { return delivery.Unclaim(created, a.sender.Clock.Now()) })
			a.logError(created, err)
		case a.result != nil: // Sent by TryUnrecorded, and not stored.
			a.slot.Release(outcomeOf(<-a.result))
		case a.slot != nil: // Neither sent nor stored.
			a.slot.Release(dispatch.Unknown)
		}
	})
}

func (a *Attempt) logError(d *v1alpha1.WebhookDelivery, err error) {
	if err != nil {
		Logger(a.ctx, d).Error(err, "Could not complete an attempt")
	}
}

// sendAndRecord sends a claimed attempt and stores its result. It calls release when the lane's next attempt may start.
func (a *Attempt) sendAndRecord(in Store, claimed *v1alpha1.WebhookDelivery, release func(dispatch.Outcome)) {
	s := a.sender
	if a.result == nil && !delivery.ClaimCovers(a.expiry, s.Clock.Now(), a.target.Endpoint.Timeout) {
		release(dispatch.Unknown)
		a.logError(claimed, errors.New("too little of the claim is left to send: waiting for it to expire"))
		return
	}
	s.busy.Store(claimed.UID, nil)
	var result delivery.Result
	if a.result != nil {
		result = <-a.result
	} else {
		result = a.send()
	}
	ended := delivery.EndedAttempt{
		Number: claimed.Status.AttemptCount, EventID: event.IDFor(a.sub.Spec.Tenant, a.message.Event),
		Subscription: a.sub, Policy: a.target.Policy, Result: result, EndedAt: s.Clock.Now(),
		Announce: !result.Succeeded() && s.WantsDeadLetters(claimed.Namespace),
	}

	s.finishing.Add(1)
	recorded := func(written *v1alpha1.WebhookDelivery, err error) {
		if written != nil {
			s.report(a.ctx, written, delivery.Summary(written.Status, result))
		}
		a.logError(claimed, err)
		s.busy.Delete(claimed.UID)
		s.finishing.Done()
	}
	if batching, is := in.(batchingStore); is {
		release(outcomeOf(result))
		batching.QueueOutcome(a.ctx, claimed, ended, recorded)
	} else {
		recorded(in.RecordOutcome(a.ctx, claimed, ended))
		release(outcomeOf(result))
	}
}

// Write stores a status that needs no attempt, such as that of a delivery that is held or has expired.
func (s *Sender) Write(ctx context.Context, in Store, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, status v1alpha1.WebhookDeliveryStatus) error {
	written, err := in.Update(ctx, d, sub, func() v1alpha1.WebhookDeliveryStatus { return status })
	if why := condition.NotReady(status.Conditions); err == nil && why != nil {
		s.report(ctx, written, why.Message)
	}
	return err
}
