package controller

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/controller/feed"
	"github.com/outhook/outhook/internal/database"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// recordReaders is how many subscriptions' backlogs are read at once.
	recordReaders = 4
	// recordWrites is how many of one subscription's statuses are written at once without sending.
	recordWrites = 64
)

// RecordReconciler is DeliveryReconciler for the database. It runs on every replica, and a claim decides between them.
//
// There can be millions of records, so it reconciles a subscription and not a delivery: it reads a page of those that
// are due, and queues a job for each. A request has the namespace's UID in place of its name.
type RecordReconciler struct {
	Client   client.Reader
	Database *database.Store
	// Store can have the head of a FIFO line.
	Store      *store.Store
	Resolver   *subscription.Resolver
	Dispatcher *dispatch.Dispatcher
	Sender     *sender.Sender
	Publisher  *publish.Publisher
	Clock      clock.Clock
	// Synced reports whether this replica knows every namespace and WebhookDelivery.
	Synced func() bool

	timers   *timers
	lookups  lookups
	leading  atomic.Bool
	backlogs sync.Map // database.Key to *backlog
}

func requestFor(key database.Key) ctrl.Request {
	return ctrl.Request{NamespacedName: types.NamespacedName{Namespace: string(key.NamespaceUID), Name: key.Name}}
}

// Reconcile implements reconcile.Reconciler.
func (r *RecordReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	if !r.Synced() {
		return ctrl.Result{RequeueAfter: syncPause}, nil
	}
	key := database.Key{NamespaceUID: types.UID(req.Namespace), Name: req.Name}
	summary, found := r.Database.Summary(key)
	if !found {
		r.backlogs.Delete(key)
		r.timers.set(req, time.Time{})
		return ctrl.Result{}, nil
	}
	p, err := r.planFor(ctx, summary)
	if err != nil || p.target == nil && p.situation.Blocked == nil && p.situation.Subscription.UID != "" {
		// It is reconciled again when the subscription has been checked.
		return ctrl.Result{}, err
	}

	b := r.backlog(key)
	for _, item := range b.update(p, summary) {
		r.Dispatcher.Cancel(item.Lane, item.Name)
	}
	wakeAt := b.reviewAgainAt
	for from := range feed.Sources {
		if !reads(p, summary, from, r.leading.Load()) {
			continue
		}
		if page := b.NextPage(from, p.situation.Now); page.Size > 0 {
			if err := r.readPage(ctx, b, p, summary, from, page); err != nil {
				b.Expect(from, feed.AtOnce)
				r.logError(ctx, err, "Could not read a backlog, trying again")
				return ctrl.Result{RequeueAfter: errorPause}, nil
			}
		}
		if at := b.ReadAt(from); !at.IsZero() && (wakeAt.IsZero() || at.Before(wakeAt)) {
			wakeAt = at
		}
	}
	r.timers.set(req, wakeAt)
	return ctrl.Result{}, nil
}

// planFor returns a plan without a delivery. The rows of a deleted namespace have no subscription, whatever its namesake has.
func (r *RecordReconciler) planFor(ctx context.Context, summary database.Summary) (plan, error) {
	key := summary.Subscription()
	if r.Database.KeyOf(key) != summary.Key {
		return plan{situation: delivery.Situation{Subscription: &v1alpha1.WebhookSubscription{}, Now: r.Clock.Now()}}, nil
	}
	p, err := planFor(ctx, r.Client, r.Resolver, r.Publisher, key)
	r.lookups.after(p.lookup, func() { r.timers.enqueue(requestFor(summary.Key)) })
	return p, err
}

// reads reports whether this replica has a use for a source.
func reads(p plan, summary database.Summary, from feed.Source, leading bool) bool {
	switch {
	case !leading:
		// Order and a rate limit need a single sender, and what sends nothing needs no second replica.
		return p.target != nil && !p.isFIFO() && p.target.Limits.PerSecond == 0 && from < feed.Source(database.Orphaned)
	case from == feed.Source(database.Ready), from == feed.Source(database.Test):
		// These wait as they are, and the history API says why.
		return p.situation.Blocked == nil
	case from == feed.Review:
		return summary.Counts.Retrying > 0 || !summary.Due[database.Orphaned].IsZero()
	default:
		return true
	}
}

// readPage reads a page, and queues a job for each delivery in it that needs one.
func (r *RecordReconciler) readPage(ctx context.Context, b *backlog, p plan, summary database.Summary, from feed.Source, page database.Page) error {
	rows, err := b.read(ctx, r.Database, p, summary, from, page)
	var items []*feed.Item
	var plans []plan
	for _, row := range rows {
		item := &feed.Item{Waiting: row, Source: from}
		if own := r.plan(p, item); own.Action != delivery.Wait {
			items, plans = append(items, item), append(plans, own)
		} else if from != feed.Review {
			b.Expect(from, own.WakeAt)
		}
	}
	if len(rows) == page.Size && len(items) > 0 {
		b.Expect(from, feed.AtOnce)
	}
	for i, item := range items {
		r.submit(b, summary, item, plans[i])
	}
	return err
}

// plan asks the state machine about one delivery.
func (r *RecordReconciler) plan(p plan, item *feed.Item) plan {
	d := item.WebhookDelivery
	p.situation.Delivery, p.situation.Recording = d, r.Sender.Busy(d.UID)
	if p.isFIFO() && item.InLine {
		other := r.Store.Head(delivery.SubscriptionOf(d))
		p.situation.Queued = !item.Head || other != nil && other.Sequence() <= item.Follows
	}
	switch p.Step = delivery.Plan(p.situation); {
	case item.Source == feed.Expired && !p.Status.Phase.Finished():
		p.Step = delivery.Step{}
	case item.Source == feed.Source(database.Requested) && p.Action == delivery.Wait && d.Status.Phase == v1alpha1.PhasePending:
		// To write it again moves it to the queue in which it has to wait.
		p.Step = delivery.Step{Action: delivery.Write, Status: d.Status}
	}
	return p
}

func (r *RecordReconciler) submit(b *backlog, summary database.Summary, item *feed.Item, p plan) {
	job := dispatch.Job{Name: item.Name, Urgency: p.urgency(), Run: func() dispatch.Outcome { return r.work(b, summary, item) }}
	limits := dispatch.Limits{MaxInFlight: recordWrites}
	if item.Lane = recordLane(p, summary); !item.Lane.StatusOnly {
		job.Size, limits = item.EventSize, p.target.LimitsFor(p.situation.Subscription)
	}
	replaced, held := b.Hold(item)
	if replaced != nil {
		r.Dispatcher.Cancel(replaced.Lane, replaced.Name)
	}
	if held {
		r.Dispatcher.Submit(item.Lane, limits, job)
	}
}

// recordLane returns the lane for requests, which both stores share, or this store's own for statuses.
func recordLane(p plan, summary database.Summary) dispatch.Key {
	if p.Action == delivery.Send {
		return dispatch.Key{Subscription: summary.Subscription()}
	}
	return dispatch.Key{Subscription: requestFor(summary.Key).NamespacedName, StatusOnly: true}
}

// work is the job on a delivery. It plans again, because it may have waited long.
func (r *RecordReconciler) work(b *backlog, summary database.Summary, item *feed.Item) (outcome dispatch.Outcome) {
	req := requestFor(summary.Key)
	held, readMore := b.Start(item)
	if !held {
		return dispatch.Unknown
	} else if readMore {
		r.timers.enqueue(req)
	}
	ctx := r.Sender.Work
	p, err := r.planFor(ctx, summary)
	p = r.plan(p, item)
	planned := err == nil && p.Action != delivery.Wait && recordLane(p, summary) == item.Lane
	switch {
	case !planned:
	case r.Database.KeyOf(summary.Subscription()) != summary.Key:
		// No Event about it may show in a namespace that has taken the name.
		_, err = r.Database.Update(ctx, item.WebhookDelivery, nil, func() v1alpha1.WebhookDeliveryStatus { return p.Status })
	default:
		outcome, err = p.carryOut(ctx, r.Sender, r.Publisher, r.Database)
	}
	if ignoreStale(err) != nil {
		r.logError(log.IntoContext(ctx, sender.Logger(ctx, item.WebhookDelivery)), err, "Could not work on the delivery, trying again")
		// Holding the lane's slot keeps a large backlog from storming a database that is in trouble.
		time.Sleep(errorPause)
	}
	ending := feed.Done
	if apierrors.IsConflict(err) {
		ending = feed.Lost
	} else if !planned || err != nil {
		ending = feed.Undone
	}
	if b.Finish(item, ending, outcome) {
		r.timers.enqueue(req)
	}
	return outcome
}

// logError leaves out what the log has said already about the database.
func (r *RecordReconciler) logError(ctx context.Context, err error, message string) {
	if r.Database.Problem() == nil && ctx.Err() == nil {
		log.FromContext(ctx).Error(err, message)
	}
}

func (r *RecordReconciler) backlog(key database.Key) *backlog {
	b, found := r.backlogs.Load(key)
	if !found {
		b, _ = r.backlogs.LoadOrStore(key, &backlog{})
	}
	return b.(*backlog)
}

// Changed has a subscription reconciled if a change may have brought it work.
func (r *RecordReconciler) Changed(change database.Change) {
	if r.backlog(change.Key).changed(change) {
		r.timers.enqueue(requestFor(change.Key))
	}
}

// LineChanged is for a change to a subscription's WebhookDeliveries, which may have gone before its records.
func (r *RecordReconciler) LineChanged(sub client.ObjectKey) {
	if summary, found := r.Database.SummaryOf(sub); found {
		r.Changed(database.Change{Key: summary.Key})
	}
}

// ReconcileAll has every subscription reconciled.
func (r *RecordReconciler) ReconcileAll() { r.timers.enqueue(r.all()...) }

func (r *RecordReconciler) all() (requests []ctrl.Request) {
	for _, summary := range r.Database.Summaries() {
		requests = append(requests, requestFor(summary.Key))
	}
	return requests
}

func (r *RecordReconciler) requests(subs ...client.ObjectKey) (requests []ctrl.Request) {
	for _, sub := range subs {
		if summary, found := r.Database.SummaryOf(sub); found {
			requests = append(requests, requestFor(summary.Key))
		}
	}
	return requests
}

// SetupWithManager registers the reconciler. Changes to the records themselves come through Changed.
func (r *RecordReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.timers = newTimers(r.Clock, r.all)
	if err := mgr.Add(manager.RunnableFunc(func(context.Context) error {
		r.leading.Store(true)
		r.ReconcileAll()
		return nil
	})); err != nil {
		return err
	}
	return watchSubscriptions(ctrl.NewControllerManagedBy(mgr).Named("webhookrecord"), r.Client, r.requests, r.all).
		WatchesRawSource(r.timers).
		WithOptions(controller.Options{MaxConcurrentReconciles: recordReaders, NeedLeaderElection: new(false)}).
		Complete(r)
}
