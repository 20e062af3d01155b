package store

import (
	"context"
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
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/store/retention"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// pause gathers changes between sweeps. Each sweep reads every record, so the pause grows with them.
	pause, pausePerRecord = 50 * time.Millisecond, 5 * time.Microsecond
	// deleteWidth matches what a busy publisher gets from the API server, so that pruning keeps up.
	deleteWidth = 32
)

// A Pruner deletes the finished deliveries that are past a limit or a TTL. It runs on the leader.
type Pruner struct {
	store    *Store
	cache    client.Reader
	clock    clock.Clock
	metrics  *metrics.Metrics
	triggers chan struct{}
	// pruned holds the records that are gone, or have changed, and that the Inventory still has.
	pruned map[*inventory.Record]bool

	mu sync.Mutex
	// deleted holds the subscriptions that have been deleted and still have deliveries. It is nil until Run.
	deleted map[types.NamespacedName]v1alpha1.SubscriptionRecord
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries,verbs=delete

// NewPruner returns a Pruner that reads subscriptions from a cache.
func NewPruner(s *Store, cache client.Reader, c clock.Clock, m *metrics.Metrics) *Pruner {
	return &Pruner{store: s, cache: cache, clock: c, metrics: m, triggers: make(chan struct{}, 1), pruned: map[*inventory.Record]bool{}}
}

// Trigger asks for a sweep, because something has changed.
func (p *Pruner) Trigger() {
	select {
	case p.triggers <- struct{}{}:
	default:
	}
}

// SubscriptionDeleted tells of a subscription's last settings, which may be newer than those that its
// deliveries remember.
func (p *Pruner) SubscriptionDeleted(sub *v1alpha1.WebhookSubscription) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.deleted != nil {
		p.deleted[client.ObjectKeyFromObject(sub)] = delivery.OriginOf(sub)
	}
}

// Run prunes until ctx ends.
func (p *Pruner) Run(ctx context.Context) error {
	p.mu.Lock()
	p.deleted = map[types.NamespacedName]v1alpha1.SubscriptionRecord{}
	p.mu.Unlock()
	for ctx.Err() == nil {
		started := time.Now()
		maps.DeleteFunc(p.pruned, func(r *inventory.Record, _ bool) bool { return p.store.Get(r.Key) != r })
		remaining := slices.DeleteFunc(slices.Collect(p.store.All()), func(r *inventory.Record) bool { return p.pruned[r] })
		records, nextExpiry := retention.Surplus(slices.Values(remaining), p.rules(ctx), p.clock.Now())
		rest := pause + time.Duration(len(remaining))*pausePerRecord
		stop := p.clock.At(nextExpiry, p.Trigger)
		if err := p.delete(ctx, firstBatch(records)); err != nil && ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Could not prune deliveries, trying again")
			rest = max(rest, 2*time.Second)
		}
		if len(records) > 0 {
			p.Trigger()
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

func (p *Pruner) rules(ctx context.Context) retention.Rules {
	p.mu.Lock()
	maps.DeleteFunc(p.deleted, func(key types.NamespacedName, _ v1alpha1.SubscriptionRecord) bool {
		return p.store.Counts(key) == v1alpha1.DeliveryCounts{}
	})
	cfg, deleted := p.store.Config(ctx), maps.Clone(p.deleted)
	p.mu.Unlock()
	return retention.Rules{
		Policy: func(key types.NamespacedName) retention.Policy {
			// A cache that is filled fails only for a subscription that is gone, which then has the defaults.
			var sub v1alpha1.WebhookSubscription
			_ = p.cache.Get(ctx, key, &sub, client.UnsafeDisableDeepCopy)
			return retention.Policy{History: config.Merge(sub.Spec.Settings, cfg.Defaults).History, UID: sub.UID, Deleted: deleted[key]}
		},
		Namespace: func(namespace string) inventory.Usage { return p.store.NamespaceLimit(namespace, cfg.Limits) },
		Cluster:   inventory.Usage{Deliveries: int64(cfg.Limits.Deliveries), Bytes: cfg.Limits.Bytes.Value()},
		Tenants:   p.store.Tenants,
	}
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
func (p *Pruner) delete(ctx context.Context, records []*inventory.Record) (first error) {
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
			p.metrics.Pruned()
		}
		if err == nil || apierrors.IsNotFound(err) || apierrors.IsConflict(err) {
			p.pruned[records[i]] = true
		} else if first == nil {
			first = err
		}
	}
	return first
}
