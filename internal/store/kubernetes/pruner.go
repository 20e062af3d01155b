package kubernetes

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/store/kubernetes/retention"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// pause gathers changes between sweeps. Each sweep reads every record, so the pause grows with them.
	pause, pausePerRecord = 50 * time.Millisecond, 5 * time.Microsecond
	// deleteWidth matches what a busy publisher gets from the API server, so that pruning keeps up.
	deleteWidth = 32
)

// A pruner deletes the finished deliveries that are past a limit or a TTL.
type pruner struct {
	store    *Store
	triggers chan struct{}
	// pruned holds the records that are gone, or have changed, and that the Inventory still has.
	pruned map[*inventory.Record]bool

	mu sync.Mutex
	// absences holds the subscriptions that have been found missing and still have deliveries. It is nil until Prune.
	absences map[types.NamespacedName]absence
}

type absence struct {
	// since is when this leader found the subscription missing, so a restart can only lengthen the wait for it. It is zero while there is one.
	since time.Time
	// last is set if this leader saw it being deleted.
	last v1alpha1.SubscriptionRecord
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries,verbs=delete

func newPruner(s *Store) *pruner {
	return &pruner{store: s, triggers: make(chan struct{}, 1), pruned: map[*inventory.Record]bool{}}
}

// TriggerPruning asks for a sweep, because something has changed.
func (s *Store) TriggerPruning() {
	select {
	case s.pruner.triggers <- struct{}{}:
	default:
	}
}

// ReplaceSubscription takes a subscription's old version and its new one. Either may be nil.
func (s *Store) ReplaceSubscription(before, after *v1alpha1.WebhookSubscription) {
	key := client.ObjectKeyFromObject(cmp.Or(after, before))
	switch {
	case before == nil:
		s.Restore(key, after.Status.Written)
	case after == nil || after.UID != before.UID:
		s.pruner.noteDeleted(before)
	case after.Generation == before.Generation:
		return
	}
	if s.Inventory.Counts(key) != (v1alpha1.DeliveryCounts{}) {
		s.TriggerPruning()
	}
}

// noteDeleted keeps a subscription's last settings, which may be newer than those that its deliveries remember.
func (p *pruner) noteDeleted(sub *v1alpha1.WebhookSubscription) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.absences != nil {
		p.absences[client.ObjectKeyFromObject(sub)] = absence{p.store.Clock.Now(), delivery.OriginOf(sub)}
	}
}

// Prune implements store.Store.
func (s *Store) Prune(ctx context.Context) error { return s.pruner.run(ctx) }

func (p *pruner) run(ctx context.Context) error {
	p.mu.Lock()
	p.absences = map[types.NamespacedName]absence{}
	p.mu.Unlock()
	for ctx.Err() == nil {
		started := time.Now()
		maps.DeleteFunc(p.pruned, func(r *inventory.Record, _ bool) bool { return p.store.Get(r.Key) != r })
		remaining := slices.DeleteFunc(slices.Collect(p.store.All()), func(r *inventory.Record) bool { return p.pruned[r] })
		plan := retention.Sweep(slices.Values(remaining), p.rules(ctx), p.store.Clock.Now())
		rest := pause + time.Duration(len(remaining))*pausePerRecord
		stop := p.store.Clock.At(plan.NextExpiry, p.store.TriggerPruning)
		if err := errors.Join(p.remind(ctx, plan.Outdated), p.delete(ctx, firstBatch(plan.Surplus))); err != nil && ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Could not prune deliveries, trying again")
			rest = max(rest, 2*time.Second)
		}
		if len(plan.Surplus) > 0 || len(plan.Outdated) > 0 {
			p.store.TriggerPruning()
		}
		clock.Sleep(ctx, rest-time.Since(started))
		select {
		case <-p.triggers:
		case <-ctx.Done():
		}
		stop()
	}
	return nil
}

func (p *pruner) rules(ctx context.Context) retention.Rules {
	p.mu.Lock()
	maps.DeleteFunc(p.absences, func(key types.NamespacedName, _ absence) bool {
		return p.store.Inventory.Counts(key) == v1alpha1.DeliveryCounts{}
	})
	p.mu.Unlock()
	cfg := p.store.Config(ctx)
	return retention.Rules{
		Policy:    func(key types.NamespacedName) retention.Policy { return p.policy(ctx, key, cfg) },
		Namespace: func(namespace string) inventory.Usage { return p.store.NamespaceLimit(namespace, cfg.Limits) },
		Cluster:   inventory.Usage{Deliveries: int64(cfg.Limits.Deliveries), Bytes: cfg.Limits.Bytes.Value()},
		Tenants:   p.store.Tenants,
	}
}

func (p *pruner) policy(ctx context.Context, key types.NamespacedName, cfg *config.Config) retention.Policy {
	p.mu.Lock()
	defer p.mu.Unlock()
	// A cache that is filled fails only for a subscription that is gone.
	var sub v1alpha1.WebhookSubscription
	gone := p.store.Cache.Get(ctx, key, &sub, client.UnsafeDisableDeepCopy) != nil
	a, now := p.absences[key], p.store.Clock.Now()
	if gone {
		a.since = cmp.Or(a.since, now)
		p.absences[key] = a
	} else if !a.since.IsZero() {
		p.absences[key] = absence{last: a.last}
	}
	return retention.Policy{
		History: config.Merge(sub.Spec.Settings, cfg.Defaults).History, Current: delivery.OriginOf(&sub),
		Deleted: a.last, Awaited: gone && now.Sub(a.since) < delivery.AbsenceWait,
	}
}

// remind writes their subscriptions' TTLs to some records. The rest have their turn in the next sweep.
func (p *pruner) remind(ctx context.Context, records []*inventory.Record) error {
	for _, r := range records[:min(len(records), deleteWidth)] {
		var sub v1alpha1.WebhookSubscription
		if p.store.Cache.Get(ctx, r.Subscription, &sub, client.UnsafeDisableDeepCopy) != nil || sub.UID != r.Origin.UID {
			continue
		}
		origin := delivery.OriginOf(&sub)
		origin.Version = r.Origin.Version
		err := p.store.Writes.Do(ctx, r.Subscription, kube.Starting, func() error {
			return p.store.patchStatus(ctx, r.Key, r.ResourceVersion, "/status/subscription", origin).Error()
		})
		if client.IgnoreNotFound(err) != nil && !apierrors.IsConflict(err) {
			return err
		}
	}
	return nil
}

// firstBatch takes records from each namespace in turn, so that one that needs room does not wait for
// another's long history.
func firstBatch(records []*inventory.Record) []*inventory.Record {
	taken, turn := map[string]int{}, make(map[*inventory.Record]int, len(records))
	for _, r := range records {
		turn[r] = taken[r.Key.Namespace]
		taken[r.Key.Namespace]++
	}
	records = slices.DeleteFunc(slices.Clone(records), func(r *inventory.Record) bool { return turn[r] >= retention.MaxBatch })
	slices.SortStableFunc(records, func(a, b *inventory.Record) int { return turn[a] - turn[b] })
	return records[:min(len(records), retention.MaxBatch)]
}

// delete returns the first error.
func (p *pruner) delete(ctx context.Context, records []*inventory.Record) (first error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	errs := make([]error, len(records))
	// No piece may be skipped, since its error would stay nil.
	workqueue.ParallelizeUntil(context.WithoutCancel(ctx), deleteWidth, len(records), func(i int) {
		r := records[i]
		errs[i] = p.store.Writes.Do(ctx, r.Subscription, kube.Starting, func() error {
			// The precondition spares a delivery that somebody has just asked to retry or keep.
			return p.store.Client.Delete(ctx, &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Namespace: r.Key.Namespace, Name: r.Key.Name}},
				client.Preconditions{ResourceVersion: &r.ResourceVersion})
		})
	})
	for i, err := range errs {
		if err == nil {
			p.store.Metrics.Pruned()
		}
		if err == nil || apierrors.IsNotFound(err) || apierrors.IsConflict(err) {
			p.pruned[records[i]] = true
		} else if first == nil {
			first = err
		}
	}
	return first
}
