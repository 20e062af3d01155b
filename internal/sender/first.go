package sender

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// StartFirstAttempt lets the replica that accepts an event send it. The caller may then call TryUnrecorded, and
// unless that succeeds it calls ClaimOnCreate, creates the delivery, and calls Finish.
//
// It returns nil if the leader is to make the attempt: because the subscription cannot send now, or because
// its order or rate limit needs a single sender. batched says that the store creates many deliveries in one write.
func (s *Sender) StartFirstAttempt(ctx context.Context, sub *v1alpha1.WebhookSubscription, e webhook.Event, batched bool) *Attempt {
	if sub.Spec.Ordering == v1alpha1.OrderingFIFO || sub.Spec.RateLimit != nil {
		return nil
	}
	target, err := s.Resolver.OpenCached(ctx, sub, dispatch.FastAnswer)
	if err != nil {
		return nil
	}
	a := &Attempt{sender: s, sub: sub, target: target, ctx: s.Work}
	a.message = endpoint.Message{Event: e, Subscription: target.Key, DeliveryID: delivery.Name(sub.Name, event.Key(e)), Attempt: 1}
	lane, limits := dispatch.Key{Subscription: target.Key}, target.LimitsFor(sub)
	if batched && target.Record == v1alpha1.RecordAll {
		// A slot that waited for the write would keep its batch as small as maxInFlight.
		a.booking = s.Dispatcher.Book(lane, limits, len(e.Data))
	}
	if a.booking == nil {
		if a.slot = s.Dispatcher.Acquire(lane, limits, a.message.DeliveryID, len(e.Data)); a.slot == nil {
			return nil
		}
	}
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		a.ctx = trace.ContextWithSpanContext(a.ctx, span)
	}
	return a
}

// TryUnrecorded sends before anything is stored, if the subscription records only failures and its receiver
// is fast. It reports whether the receiver accepted the event in time, which ends the attempt.
func (a *Attempt) TryUnrecorded() bool {
	if a.target.Record != v1alpha1.RecordFailures || !a.slot.Fast {
		return false
	}
	a.result = make(chan delivery.Result, 1)
	go func() {
		a.result <- a.send()
	}()

	timer := time.NewTimer(dispatch.FastAnswer)
	defer timer.Stop()
	select {
	case result := <-a.result:
		if result.Succeeded() {
			a.sender.Metrics.Delivered(result.Duration)
			a.slot.Release(outcomeOf(result))
			return true
		}
		a.result <- result
	case <-timer.C:
		a.slot.MarkSlow()
	}
	return false
}

// ClaimOnCreate puts the attempt's claim on the delivery that is about to be created.
func (a *Attempt) ClaimOnCreate(d *v1alpha1.WebhookDelivery) {
	a.expiry = delivery.ClaimExpiry(a.sender.Clock.Now(), a.target.Endpoint.Timeout)
	delivery.ClaimOnCreate(d, a.expiry)
}
