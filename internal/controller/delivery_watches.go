package controller

import (
	"context"
	"strings"
	"sync"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	ctrlevent "sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/condition"
)

// backlogReaders is how many subscriptions' backlogs are read at once.
const backlogReaders = 4

// SetupWithManager registers the reconciler. Changes to the deliveries themselves come through Changed.
func (r *DeliveryReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.timers = newTimers(r.Clock, r.Store.Keys)
	traits := r.Store.Traits()
	return builder.TypedControllerManagedBy[store.Key](mgr).
		Named(strings.ToLower(traits.Type.Kind)).
		Watches(&v1alpha1.WebhookSubscription{}, handler.TypedEnqueueRequestsFromMapFunc(func(_ context.Context, sub client.Object) []store.Key {
			return []store.Key{r.Store.KeyOf(client.ObjectKeyFromObject(sub))}
		}), builder.WithPredicates(predicate.Funcs{UpdateFunc: mattersToDeliveries})).
		Watches(&corev1.Secret{}, handler.TypedEnqueueRequestsFromMapFunc(func(ctx context.Context, secret client.Object) (keys []store.Key) {
			for _, sub := range subscriptionsUsing(ctx, r.Client, secret) {
				keys = append(keys, r.Store.KeyOf(sub.NamespacedName))
			}
			return keys
		})).
		Watches(&v1alpha1.WebhookConfig{}, handler.TypedEnqueueRequestsFromMapFunc(func(context.Context, client.Object) []store.Key { return r.Store.Keys() }),
			builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		WatchesRawSource(r.timers).
		WithOptions(controller.TypedOptions[store.Key]{MaxConcurrentReconciles: backlogReaders, NeedLeaderElection: new(!traits.EveryReplica)}).
		Complete(r)
}

// Lead has this replica do the leader's part too, until ctx ends.
func (r *DeliveryReconciler) Lead(ctx context.Context) error {
	r.leading.Store(true)
	r.ReconcileAll()
	<-ctx.Done()
	r.leading.Store(false)
	return nil
}

// Changed has a backlog reconciled that has changed in a store. If that is another store, it may have moved the head of a FIFO line.
func (r *DeliveryReconciler) Changed(in store.Store, key store.Key) {
	if in != r.Store {
		key = r.Store.KeyOf(key.NamespacedName)
	}
	r.timers.enqueue(key)
}

// ReconcileAll has every backlog reconciled.
func (r *DeliveryReconciler) ReconcileAll() { r.timers.enqueue(r.Store.Keys()...) }

// mattersToDeliveries ignores the changes to a subscription that only update its counters.
func mattersToDeliveries(e ctrlevent.UpdateEvent) bool {
	before, after := e.ObjectOld.(*v1alpha1.WebhookSubscription), e.ObjectNew.(*v1alpha1.WebhookSubscription)
	return before.UID != after.UID || before.Generation != after.Generation || before.Status.Suspended != after.Status.Suspended ||
		before.Status.ObservedGeneration != after.Status.ObservedGeneration || !before.Status.DisabledAt.Equal(after.Status.DisabledAt) ||
		before.Status.ResumedVersion != after.Status.ResumedVersion || before.Status.RecoveredVersion != after.Status.RecoveredVersion ||
		after.Status.HeldUntil != nil && !after.Status.HeldUntil.Equal(before.Status.HeldUntil) ||
		!equality.Semantic.DeepEqual(condition.NotReady(before.Status.Conditions), condition.NotReady(after.Status.Conditions))
}

// lookups holds each lookup of an address that somebody waits for.
type lookups struct{ waiting sync.Map }

// after calls wake when a lookup ends, unless another call is going to.
func (l *lookups) after(lookup subscription.LookingUpError, wake func()) {
	_, waiting := l.waiting.LoadOrStore(lookup, nil)
	if !waiting {
		go func() {
			<-lookup
			l.waiting.Delete(lookup)
			wake()
		}()
	}
}
