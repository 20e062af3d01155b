// Package health gathers what happens to subscriptions, and writes it to their status in batches.
package health

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/retry"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/keymutex"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// writesPerSecond keeps many busy subscriptions from crowding out deliveries at the API server.
	writesPerSecond = 20
	// Customers can have thousands of subscriptions, so theirs have a queue apart from the owner's. While all goes
	// well for one, its counters take their turn at this pace in a third, so that they never keep a failure from showing.
	// So do, in a fourth, those of receivers that are shown to be down: a thousand would use up writesPerSecond for days.
	routinePerSecond, routineBurst = 2, 50
)

// Options are what a Reporter needs.
type Options struct {
	// Client must not read from a cache.
	Client client.Client
	Cache  client.Reader
	Stores store.Stores
	// Written returns what a subscription has lately written to etcd, which has to outlast a restart.
	Written func(types.NamespacedName) *v1alpha1.Written
	Config  func(context.Context) *config.Config
	Clock   clock.Clock
	// Interval is how long a subscription's tally is gathered before it is written.
	Interval time.Duration
	Recorder events.EventRecorder
	Metrics  *metrics.Metrics
	Tenants  *tenant.Directory
	// EditEndpoints changes the statuses of customers' endpoints. It is nil without a database.
	EditEndpoints func(context.Context, []types.NamespacedName, func(*v1alpha1.WebhookSubscription)) error
}

// A queue holds the subscriptions that have a tally to be written.
type queue = workqueue.TypedDelayingInterface[types.NamespacedName]

func newQueue() queue {
	return workqueue.NewTypedDelayingQueueWithConfig(workqueue.TypedDelayingQueueConfig[types.NamespacedName]{})
}

// A Reporter runs on every replica. Each adds what it has seen to what status already says.
type Reporter struct {
	Options
	owners, customers, routine, down queue
	// writing keeps a subscription's tallies in order.
	writing keymutex.KeyMutex

	// toldOfTenant holds when a namespace was last told of an event for a tenant that has no subscription.
	toldOfTenant *lru.Cache

	// counting says that Lead runs.
	counting atomic.Bool

	mu        sync.Mutex
	unwritten map[types.NamespacedName]tally
	// urgent holds those of them that have news, and so are in owners or customers.
	urgent map[types.NamespacedName]bool
	// ofEndpoints is unwritten for customers' endpoints, and writingEndpoints keeps their tallies in order.
	ofEndpoints      map[types.NamespacedName]tally
	writingEndpoints sync.Mutex
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhooksubscriptions,verbs=get

// NewReporter returns a Reporter.
func NewReporter(options Options) *Reporter {
	return &Reporter{
		Options: options, owners: newQueue(), customers: newQueue(), routine: newQueue(), down: newQueue(),
		writing: keymutex.NewHashed(64), toldOfTenant: lru.New(maxPassedOver), unwritten: map[types.NamespacedName]tally{}, urgent: map[types.NamespacedName]bool{},
		ofEndpoints: map[types.NamespacedName]tally{},
	}
}

// Attempted notes an attempt. If that disables the subscription, or holds it for long, it is written before this
// returns, so that the other replicas stop too.
func (r *Reporter) Attempted(ctx context.Context, of *v1alpha1.WebhookSubscription, target *subscription.Target, m endpoint.Message, result delivery.Result) {
	if result.Unsendable() {
		return
	}
	now, eventType := r.Clock.Now(), m.Event.Type
	t := attempted(target, eventType, result, now)
	t.epoch = delivery.Epoch(of)
	if customer.IsEndpoint(of) {
		r.endpointAttempted(ctx, of, t, m.Attempt == 1)
		return
	}
	var slow queue
	switch {
	case eventType == v1alpha1.EventTest:
	case result.Succeeded() && isRoutine(of):
		slow = r.routine
	case result.Succeeded(), !t.heldUntil.IsZero(), target.AutoDisable.ConsecutiveFailures > 0:
		// Replicas must soon know of each other's holds, and of each other's failures if a count of those disables.
	case isShownDown(of) && of.Status.LastError == result.Message:
		slow, t.stillDown = r.down, true
	}
	t = r.add(target.Key, slow, t)
	if result.Succeeded() {
		return
	}
	var sub v1alpha1.WebhookSubscription
	if r.Cache.Get(ctx, target.Key, &sub) == nil && r.stopsOthers(&sub, t) {
		r.write(ctx, target.Key)
	}
}

// stopsOthers reports whether a tally disables a subscription, or holds it for long. It changes the subscription.
func (r *Reporter) stopsOthers(sub *v1alpha1.WebhookSubscription, t tally) bool {
	if sub.Status.DisabledAt != nil {
		return false
	}
	now := r.Clock.Now()
	newHold := t.heldUntil.After(now.Add(2*r.Interval)) && !after(sub.Status.HeldUntil, t.heldUntil.Add(-time.Second))
	t.apply(sub, now)
	return sub.Status.DisabledAt != nil || newHold
}

// isRoutine reports whether a subscription is a customer's, and a success would be no news of it.
func isRoutine(sub *v1alpha1.WebhookSubscription) bool {
	delivering := meta.FindStatusCondition(sub.Status.Conditions, v1alpha1.ConditionDelivering)
	return sub.Spec.Customer() != "" && (delivering == nil || delivering.Status == metav1.ConditionTrue)
}

// isShownDown reports whether a subscription's status says that its receiver keeps failing.
func isShownDown(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Status.ConsecutiveFailures >= delivery.DownAfter && sub.Status.DisabledAt == nil
}

// add extends a subscription's tally. slow is the queue in which that can wait, or nil if it is news.
func (r *Reporter) add(key types.NamespacedName, slow queue, later tally) tally {
	r.mu.Lock()
	defer r.mu.Unlock()
	earlier, queued := r.unwritten[key]
	if slow == nil && !r.urgent[key] {
		r.urgent[key] = true
		r.queueOf(key).AddAfter(key, r.Interval)
	} else if slow != nil && !queued {
		slow.AddAfter(key, r.Interval)
	}
	r.unwritten[key] = earlier.merge(later)
	return r.unwritten[key]
}

func (r *Reporter) queueOf(key types.NamespacedName) queue {
	if r.Tenants.Of(key) != "" {
		return r.customers
	}
	return r.owners
}

// Run writes until ctx ends.
func (r *Reporter) Run(ctx context.Context) {
	go func() {
		for r.EditEndpoints != nil && clock.Sleep(ctx, min(r.Interval, endpointInterval)) {
			r.flushEndpoints(ctx)
		}
	}()
	go r.drain(ctx, r.routine, rate.NewLimiter(routinePerSecond, routineBurst))
	go r.drain(ctx, r.down, rate.NewLimiter(routinePerSecond, routineBurst))
	go r.drain(ctx, r.customers, rate.NewLimiter(writesPerSecond, writesPerSecond))
	r.drain(ctx, r.owners, rate.NewLimiter(writesPerSecond, writesPerSecond))
}

func (r *Reporter) drain(ctx context.Context, from queue, limiter *rate.Limiter) {
	context.AfterFunc(ctx, from.ShutDown)
	for limiter.Wait(ctx) == nil {
		key, stopped := from.Get()
		if stopped {
			return
		}
		r.write(ctx, key)
		from.Done(key)
	}
}

// Flush writes all that has been gathered, what is urgent first, for as long as ctx lasts.
func (r *Reporter) Flush(ctx context.Context) {
	r.flushEndpoints(ctx)
	r.mu.Lock()
	keys := slices.AppendSeq(slices.Collect(maps.Keys(r.urgent)), maps.Keys(r.unwritten))
	r.mu.Unlock()
	for _, key := range keys {
		if ctx.Err() == nil {
			r.write(ctx, key)
		}
	}
}

// write stores a subscription's tally, or keeps it for later.
func (r *Reporter) write(ctx context.Context, key types.NamespacedName) {
	r.writing.LockKey(key.String())
	defer func() { _ = r.writing.UnlockKey(key.String()) }()
	r.mu.Lock()
	t, queued := r.unwritten[key]
	delete(r.unwritten, key)
	delete(r.urgent, key)
	r.mu.Unlock()
	if !queued {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	err := retry.RetryOnConflict(retry.DefaultRetry, func() error { return r.update(ctx, key, t) })
	if client.IgnoreNotFound(err) != nil {
		log.FromContext(ctx).Error(err, "Could not write a subscription's counters, trying again", "subscription", key)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.unwritten[key], r.urgent[key] = t.merge(r.unwritten[key]), true
		r.queueOf(key).AddAfter(key, r.Interval)
	}
}

func (r *Reporter) update(ctx context.Context, key types.NamespacedName, t tally) error {
	var sub v1alpha1.WebhookSubscription
	if err := r.Client.Get(ctx, key, &sub); err != nil {
		return err
	}
	before := sub.Status.DeepCopy()
	t.applyAndAnnounce(&sub, r.Clock.Now())
	if r.counting.Load() {
		r.count(ctx, &sub)
	}
	if equality.Semantic.DeepEqual(before, &sub.Status) {
		return nil
	}
	sub.Status.Written = r.Written(key)
	return r.Client.Status().Update(ctx, &sub)
}

func (t tally) applyAndAnnounce(sub *v1alpha1.WebhookSubscription, now time.Time) {
	wasDisabled := sub.Status.DisabledAt != nil
	if recovered := t.apply(sub, now); recovered {
		own.Owe(sub, v1alpha1.EventRecovered, "the receiver accepts events again", now)
	}
	if !wasDisabled && sub.Status.DisabledAt != nil {
		own.Owe(sub, v1alpha1.EventDisabled, sub.Status.DisabledFor, now)
	}
}
