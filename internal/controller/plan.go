package controller

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrlevent "sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

const (
	// errorPause is the wait after a store has failed a write.
	errorPause = time.Second
	// syncPause is the wait for a replica's watches to catch up at its start.
	syncPause = 50 * time.Millisecond
)

// A plan is a delivery's next step in either store, and what it takes to carry that out.
type plan struct {
	delivery.Step
	situation delivery.Situation
	// target is set if the subscription can send.
	target *subscription.Target
	// lookup is set while the receiver's address is being looked up.
	lookup subscription.LookingUpError
}

// planFor returns a plan with the subscription's part of a situation.
func planFor(ctx context.Context, cache client.Reader, resolver *subscription.Resolver, publisher *publish.Publisher, key client.ObjectKey) (p plan, err error) {
	sub, target := &v1alpha1.WebhookSubscription{}, (*subscription.Target)(nil)
	if err = cache.Get(ctx, key, sub, client.UnsafeDisableDeepCopy); err == nil {
		target, err = resolver.Open(ctx, sub, 0)
	}
	p.situation = delivery.Situation{
		Subscription: sub, DefaultMaxAge: resolver.Config(ctx).Defaults.Backlog.MaxAge, Announce: publisher.WantsDeadLetters(key.Namespace), Now: resolver.Clock.Now(),
	}
	p.lookup, _ = errors.AsType[subscription.LookingUpError](err)
	switch problem, isProblem := errors.AsType[*condition.Problem](err); {
	case err == nil:
		p.target, p.situation.Policy = target, &target.Policy
	case isProblem:
		p.situation.Blocked = problem
	case p.lookup == nil && !errors.Is(err, subscription.ErrNotObserved):
		return p, client.IgnoreNotFound(err)
	}
	return p, nil
}

func (p plan) isFIFO() bool { return p.situation.Subscription.Spec.Ordering == v1alpha1.OrderingFIFO }

func (p plan) urgency() dispatch.Urgency {
	switch d := p.situation.Delivery; {
	case p.Action != delivery.Send:
		return dispatch.Routine
	case delivery.IsTest(d):
		return dispatch.Probe
	case request.Retry(d) != "":
		return dispatch.Urgent
	case p.Early != "":
		return dispatch.Early
	default:
		return dispatch.Routine
	}
}

// carryOut takes any step but Wait.
func (p plan) carryOut(ctx context.Context, s *sender.Sender, publisher *publish.Publisher, in sender.Store) (dispatch.Outcome, error) {
	switch d, sub := p.situation.Delivery, p.situation.Subscription; p.Action {
	case delivery.Send:
		return s.Send(ctx, in, d, sub, p.target, p.Early)
	case delivery.RunFilter:
		return dispatch.Unknown, p.runFilter(ctx, s, in)
	case delivery.Announce:
		return dispatch.Unknown, p.announce(ctx, publisher, in)
	default:
		return dispatch.Unknown, s.Write(ctx, in, d, sub, p.Status)
	}
}

// announce publishes that a delivery has become a dead letter.
func (p plan) announce(ctx context.Context, publisher *publish.Publisher, in sender.Store) error {
	d := p.situation.Delivery
	whole, err := in.Read(ctx, d)
	if err != nil || whole.ResourceVersion != d.ResourceVersion {
		// A newer version is planned for in its turn.
		return err
	}
	err = publisher.PublishOwn(ctx, d.Namespace, own.AboutDelivery(whole, *d.Status.Announcement))
	if _, isFull := errors.AsType[*inventory.FullError](err); isFull {
		p.Status = delivery.Postponed(d, p.situation.Now)
	} else if err != nil {
		return fmt.Errorf("publishing %s: %w", d.Status.Announcement.Type, err)
	}
	_, err = in.Update(ctx, d, p.situation.Subscription, func() v1alpha1.WebhookDeliveryStatus { return p.Status })
	return err
}

// runFilter is for an event that was waiting for a deleted subscription of the same name.
func (p plan) runFilter(ctx context.Context, s *sender.Sender, in sender.Store) error {
	d, sub := p.situation.Delivery, p.situation.Subscription
	whole, err := in.Read(ctx, d)
	if err != nil {
		return err
	}
	p.situation.FilterMatches = new(false)
	e, invalid := event.FromDelivery(whole)
	if filter, err := expression.CompileFilter(sub.Spec.Filter); err == nil && invalid == nil {
		*p.situation.FilterMatches, _ = filter.Matches(expression.EventInput(e))
	}
	if step := delivery.Plan(p.situation); step.Action == delivery.Write {
		return s.Write(ctx, in, d, sub, step.Status)
	}
	return nil
}

// lookups holds each lookup of an address that somebody waits for.
type lookups struct{ waiting sync.Map }

// after calls wake when a lookup ends, unless another call is going to. The lookup may be nil.
func (l *lookups) after(lookup subscription.LookingUpError, wake func()) {
	if lookup == nil {
		return
	}
	if _, waiting := l.waiting.LoadOrStore(lookup, nil); !waiting {
		go func() {
			<-lookup
			l.waiting.Delete(lookup)
			wake()
		}()
	}
}

// watchSubscriptions has a controller reconcile what requests returns for a subscription, whenever something has changed
// that matters to its deliveries. all is for a change to the WebhookConfig.
func watchSubscriptions(b *builder.Builder, cache client.Reader, requests func(...client.ObjectKey) []ctrl.Request, all func() []ctrl.Request) *builder.Builder {
	return b.
		Watches(&v1alpha1.WebhookSubscription{}, handler.EnqueueRequestsFromMapFunc(func(_ context.Context, sub client.Object) []ctrl.Request {
			return requests(client.ObjectKeyFromObject(sub))
		}), builder.WithPredicates(predicate.Funcs{UpdateFunc: mattersToDeliveries})).
		Watches(&corev1.Secret{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, secret client.Object) (found []ctrl.Request) {
			for _, sub := range subscriptionsUsing(ctx, cache, secret) {
				found = append(found, requests(sub.NamespacedName)...)
			}
			return found
		})).
		Watches(&v1alpha1.WebhookConfig{}, handler.EnqueueRequestsFromMapFunc(func(context.Context, client.Object) []ctrl.Request { return all() }),
			builder.WithPredicates(predicate.GenerationChangedPredicate{}))
}

// mattersToDeliveries ignores the changes to a subscription that only update its counters.
func mattersToDeliveries(e ctrlevent.UpdateEvent) bool {
	before, after := e.ObjectOld.(*v1alpha1.WebhookSubscription), e.ObjectNew.(*v1alpha1.WebhookSubscription)
	return before.UID != after.UID || before.Generation != after.Generation || before.Status.Suspended != after.Status.Suspended ||
		before.Status.ObservedGeneration != after.Status.ObservedGeneration || !before.Status.DisabledAt.Equal(after.Status.DisabledAt) ||
		before.Status.ResumedVersion != after.Status.ResumedVersion || before.Status.RecoveredVersion != after.Status.RecoveredVersion ||
		after.Status.HeldUntil != nil && !after.Status.HeldUntil.Equal(before.Status.HeldUntil) ||
		!equality.Semantic.DeepEqual(condition.NotReady(before.Status.Conditions), condition.NotReady(after.Status.Conditions))
}
