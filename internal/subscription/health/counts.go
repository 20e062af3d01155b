package health

import (
	"cmp"
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/condition"
)

// recountInterval is how soon status shows a limit that time, or another subscription, has brought or lifted.
const recountInterval = 30 * time.Second

// Lead makes this replica the one that writes the counts by phase and the stores' warnings, until ctx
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
	switch {
	case !showsWarnings(&sub, r.Stores.Warnings(&sub, r.Config(ctx))):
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
	r.warn(ctx, sub)
}

// warn sets the conditions that follow from what the stores say.
func (r *Reporter) warn(ctx context.Context, sub *v1alpha1.WebhookSubscription) {
	set := condition.Setter{Conditions: &sub.Status.Conditions, Generation: sub.Generation, Now: r.Clock.Now()}
	warnings := r.Stores.Warnings(sub, r.Config(ctx))
	for _, conditionType := range warningTypes {
		if w := warningOf(warnings, conditionType); w.Type != "" {
			set.Set(w.Type, metav1.ConditionTrue, w.Reason, w.Message)
		} else {
			set.Remove(conditionType)
		}
	}
}

// warningTypes are the conditions that follow from what the stores say.
var warningTypes = []string{v1alpha1.ConditionLimited, v1alpha1.ConditionStranded, v1alpha1.ConditionPrunedEarly}

// warningOf returns the zero value if there is none of a type.
func warningOf(warnings []store.Warning, conditionType string) store.Warning {
	if i := slices.IndexFunc(warnings, func(w store.Warning) bool { return w.Type == conditionType }); i >= 0 {
		return warnings[i]
	}
	return store.Warning{}
}

func showsWarnings(sub *v1alpha1.WebhookSubscription, warnings []store.Warning) bool {
	return !slices.ContainsFunc(warningTypes, func(conditionType string) bool {
		shown := cmp.Or(meta.FindStatusCondition(sub.Status.Conditions, conditionType), &metav1.Condition{})
		return shown.Message != warningOf(warnings, conditionType).Message
	})
}
