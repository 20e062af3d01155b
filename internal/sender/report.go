package sender

import (
	"context"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/condition"
)

// send makes the request, and tells traces, metrics and the subscription's health about it.
func (a *attempt) send() delivery.Result {
	s, target, m := a.Sender, a.target, a.message
	ctx, span := s.Tracer.Start(a.ctx, "outhook.attempt", trace.WithSpanKind(trace.SpanKindClient))
	if target.Limits.Padding > 0 {
		m.Rendered = func(size int) {
			s.Dispatcher.Resize(dispatch.Key{Subscription: target.Key}, a.message.DeliveryID, size)
		}
	}
	result := target.Endpoint.Attempt(ctx, m)
	if until := result.HoldsUntil(s.Clock.Now()); !until.IsZero() {
		s.Dispatcher.Hold(dispatch.Key{Subscription: target.Key}, target.Limits.Epoch, until)
	}
	if span.IsRecording() {
		// No URL: it may come from a Secret.
		span.SetAttributes(
			attribute.String("k8s.namespace.name", m.Subscription.Namespace),
			attribute.String("outhook.subscription", m.Subscription.Name),
			attribute.String("outhook.event.id", m.Event.ID),
			attribute.String("outhook.event.type", m.Event.Type),
			attribute.Int("outhook.attempt", m.Attempt),
			attribute.String("outhook.reason", result.Reason),
			attribute.Int("http.response.status_code", result.StatusCode),
		)
		if !result.Succeeded() {
			span.SetStatus(codes.Error, result.Message)
		}
	}
	span.End()

	s.Metrics.Attempted(target.Key, result)
	s.Health.Attempted(ctx, a.sub, target, m, result)
	return result
}

func outcomeOf(result delivery.Result) dispatch.Outcome {
	switch {
	case result.Unsendable():
		return dispatch.Unknown
	case result.Outage() && result.Duration > dispatch.FastAnswer:
		return dispatch.Hung
	case result.Outage():
		return dispatch.Down
	case result.Duration > dispatch.FastAnswer:
		return dispatch.Slow
	default:
		return dispatch.Up
	}
}

// report tells logs, Events and metrics about a status that was just written. Whoever reads those may not read
// payloads, so the message must quote none.
func (s *Sender) report(ctx context.Context, in store.Store, d *delivery.Delivery, message string) {
	status, reason := d.Status, condition.Reason(d.Status.Conditions)
	switch status.Phase {
	case v1alpha1.PhaseSucceeded:
		s.Log.V(1).Info("Delivered", "delivery", d.Key(), "subscription", d.Subscription.Name, "attempt", status.AttemptCount)
		now := s.Clock.Now()
		s.Metrics.Delivered(max(min(now.Sub(d.CreatedAt.Time), now.Sub(d.Event.DeliverAt)), 0))
	case v1alpha1.PhaseRetrying:
		Logger(ctx, d).Info("Attempt failed", "attempt", status.AttemptCount, "reason", reason, "message", message,
			"nextRetryAt", status.NextRetryAt.UTC().Format(time.RFC3339))
	case v1alpha1.PhaseFailed, v1alpha1.PhaseDeadLetter:
		if reason == v1alpha1.ReasonFilterFailed {
			// The subscription's status and metrics have counted it.
			return
		}
		if reason == v1alpha1.ReasonRestored {
			// There can be thousands, and nothing has gone wrong with any of them.
			s.Metrics.GaveUp(d, reason)
			return
		}
		Logger(ctx, d).Info("Delivery ended without success", "phase", status.Phase, "reason", reason, "message", message)
		kind := in.Traits().Type
		about := &corev1.ObjectReference{APIVersion: kind.APIVersion, Kind: kind.Kind, Namespace: d.Subscription.Namespace, Name: d.Name, UID: d.UID}
		s.Recorder.Eventf(about, nil, corev1.EventTypeWarning, string(status.Phase), "Deliver", "%s", message)
		s.Metrics.GaveUp(d, reason)
	}
}

// Logger returns one that names a delivery.
func Logger(ctx context.Context, d *delivery.Delivery) logr.Logger {
	return log.FromContext(ctx, "delivery", d.Key(), "subscription", d.Subscription.Name)
}
