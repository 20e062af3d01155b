package store

import (
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
)

// Stores are those of one operator. The first is Kubernetes, which it always has.
type Stores []Store

// For returns the store to which a subscription's new deliveries go. If the operator lacks the one that it asks for, that is the first.
func (all Stores) For(sub *v1alpha1.WebhookSubscription, cfg *config.Config) Store {
	return all[max(slices.IndexFunc(all, func(s Store) bool { return s.Traits().Name == cfg.StoreOf(sub) }), 0)]
}

// Events returns the EventStore, or nil if there is none.
func (all Stores) Events() EventStore {
	events, _ := all[len(all)-1].(EventStore)
	return events
}

// Serves reports whether the portal has had customers in a namespace.
func (all Stores) Serves(namespace string) bool {
	return all.Events() != nil && all.Events().Serves(namespace)
}

// Warnings returns those of all stores about a subscription, and its condition Limited if a limit would refuse it another delivery.
func (all Stores) Warnings(sub *v1alpha1.WebhookSubscription, cfg *config.Config) (warnings []Warning) {
	if full := all.Limited(sub, cfg); full != nil {
		warnings = append(warnings, Warning{v1alpha1.ConditionLimited, full.Reason, full.Message})
	}
	for _, s := range all {
		warnings = append(warnings, s.Warnings(sub)...)
	}
	return warnings
}

// Counts returns a subscription's deliveries by phase. While a store has not answered yet, those in status stand.
func (all Stores) Counts(sub *v1alpha1.WebhookSubscription) (sum v1alpha1.DeliveryCounts) {
	for _, s := range all {
		if s.Unknown(sub) {
			return sub.Status.Deliveries
		}
		n, _ := s.Counts(s.KeyOf(client.ObjectKeyFromObject(sub)))
		sum = v1alpha1.DeliveryCounts{
			Pending: sum.Pending + n.Pending, InFlight: sum.InFlight + n.InFlight, Retrying: sum.Retrying + n.Retrying,
			Succeeded: sum.Succeeded + n.Succeeded, Failed: sum.Failed + n.Failed, DeadLetter: sum.DeadLetter + n.DeadLetter,
		}
	}
	return sum
}

// Limited returns the limit that would refuse a subscription another delivery, or nil.
func (all Stores) Limited(sub *v1alpha1.WebhookSubscription, cfg *config.Config) *FullError {
	return all.For(sub, cfg).Limited(sub, cfg)
}

// Overdue returns how long a subscription's longest-waiting delivery has been due for an attempt.
func (all Stores) Overdue(sub types.NamespacedName) (longest time.Duration) {
	for _, s := range all {
		longest = max(longest, s.Overdue(sub))
	}
	return longest
}

// Placement returns a subscription's status.store and status.recordsWaiting. They tell an operator that starts while a store
// is away what that has.
func (all Stores) Placement(sub *v1alpha1.WebhookSubscription, cfg *config.Config) (name v1alpha1.Store, waiting bool) {
	if home := all.For(sub, cfg); home != all[0] {
		return home.Traits().Name, false
	}
	return "", all[1:].Head(sub) == UnknownHead || all[1:].Counts(sub).Backlog() > 0
}

// Except returns the other stores.
func (all Stores) Except(one Store) Stores {
	return slices.DeleteFunc(slices.Clone(all), func(s Store) bool { return s == one })
}

// Head returns the first place in a subscription's FIFO line. A subscription that has moved has one line through both stores.
func (all Stores) Head(sub *v1alpha1.WebhookSubscription) Place {
	first := NoHead
	for _, s := range all {
		if s.Unknown(sub) {
			return UnknownHead
		}
		if head := s.Head(client.ObjectKeyFromObject(sub)); head.Before(first) {
			first = head
		}
	}
	return first
}

// Refresh brings Head up to date.
func (all Stores) Refresh(ctx context.Context, sub types.NamespacedName) {
	for _, s := range all {
		s.Refresh(ctx, sub)
	}
}
