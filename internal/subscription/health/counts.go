package health

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// recountInterval is how soon status shows a limit that time, or another subscription, has brought or lifted.
const recountInterval = 30 * time.Second

// Lead makes this replica the one that writes the counts by phase and the condition Limited, until ctx
// ends. The stores must know every delivery.
func (r *Reporter) Lead(ctx context.Context) error {
	r.counting.Store(true)
	for ctx.Err() == nil {
		due := make(chan struct{})
		stop := r.Clock.At(r.Clock.Now().Add(recountInterval), func() { close(due) })
		var subs v1alpha1.WebhookSubscriptionList
		_ = r.Cache.List(ctx, &subs, client.UnsafeDisableDeepCopy) // A cache that is filled does not fail.
		for i := range subs.Items {
			r.Recount(ctx, client.ObjectKeyFromObject(&subs.Items[i]))
		}
		select {
		case <-due:
		case <-ctx.Done():
			stop()
		}
	}
	return nil
}

// Recount makes sure that what the stores say of a subscription will reach its status.
func (r *Reporter) Recount(ctx context.Context, key types.NamespacedName) {
	r.mu.Lock()
	queued := r.urgent[key]
	r.mu.Unlock()
	var sub v1alpha1.WebhookSubscription
	if queued || !r.counting.Load() || r.Cache.Get(ctx, key, &sub, client.UnsafeDisableDeepCopy) != nil {
		return
	}
	var shown, found string
	if limited := meta.FindStatusCondition(sub.Status.Conditions, v1alpha1.ConditionLimited); limited != nil {
		shown = limited.Message
	}
	if full := r.Stores.Limited(&sub, r.Config(ctx)); full != nil {
		found = full.Message
	}
	switch {
	case shown != found:
		r.add(key, nil, tally{})
	case sub.Status.Deliveries == r.Stores.Counts(&sub):
	case isRoutine(&sub):
		r.add(key, r.routine, tally{})
	case isShownDown(&sub):
		r.add(key, r.down, tally{})
	default:
		r.add(key, nil, tally{})
	}
}

func (r *Reporter) count(ctx context.Context, sub *v1alpha1.WebhookSubscription) {
	sub.Status.Deliveries = r.Stores.Counts(sub)
	set := condition.Setter{Conditions: &sub.Status.Conditions, Generation: sub.Generation, Now: r.Clock.Now()}
	if full := r.Stores.Limited(sub, r.Config(ctx)); full != nil {
		set.Set(v1alpha1.ConditionLimited, metav1.ConditionTrue, full.Reason, full.Message)
	} else {
		set.Remove(v1alpha1.ConditionLimited)
	}
}
