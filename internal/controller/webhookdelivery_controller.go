package controller

import (
	"context"
	"errors"
	"time"

	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/database"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/clock"
)

// statusWrites is how many of one subscription's statuses are written at once without sending.
const statusWrites = 4

// DeliveryReconciler carries out what package delivery plans for WebhookDeliveries: every retry, and every first
// attempt that the accepting replica has left. It runs on the leader.
//
// Reconcile only reads from memory. Requests and writes run as jobs in a lane of the delivery's
// subscription, so that no subscription can hold a worker that another needs.
type DeliveryReconciler struct {
	Client client.Reader
	Store  *store.Store
	// Database is nil if the operator has none. A FIFO line can have its head there.
	Database   *database.Store
	Resolver   *subscription.Resolver
	Dispatcher *dispatch.Dispatcher
	Sender     *sender.Sender
	Publisher  *publish.Publisher
	Clock      clock.Clock
	// Synced reports whether this replica knows every subscription and delivery.
	Synced func() bool

	timers  *timers
	lookups lookups
}

// Reconcile implements reconcile.Reconciler.
func (r *DeliveryReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	if !r.Synced() {
		return ctrl.Result{RequeueAfter: syncPause}, nil
	}
	p, record, err := r.plan(ctx, req)
	if err != nil {
		return ctrl.Result{}, err
	}
	r.timers.set(req, p.WakeAt)
	switch p.Action {
	case delivery.Send:
		job := dispatch.Job{Name: req.Name, Run: r.job(req, p), Size: int(record.Size), Urgency: p.urgency()}
		r.Dispatcher.Submit(laneOf(p), p.target.LimitsFor(p.situation.Subscription), job)
	case delivery.Write, delivery.RunFilter, delivery.Announce:
		r.Dispatcher.Submit(laneOf(p), dispatch.Limits{MaxInFlight: statusWrites}, dispatch.Job{Name: req.Name, Run: r.job(req, p)})
	}
	return ctrl.Result{}, nil
}

// plan gathers a delivery's situation, and asks the state machine.
func (r *DeliveryReconciler) plan(ctx context.Context, req ctrl.Request) (p plan, record *inventory.Record, err error) {
	if record = r.Store.Get(req.NamespacedName); record == nil || record.Unfinished == nil {
		return p, nil, nil
	}
	if p, err = planFor(ctx, r.Client, r.Resolver, r.Publisher, record.Subscription); err != nil {
		return p, nil, err
	}
	r.lookups.after(p.lookup, func() { r.timers.enqueue(r.unfinished(record.Subscription)...) })
	p.situation.Delivery, p.situation.Recording = record.Unfinished, r.Sender.Busy(record.Unfinished.UID)
	p.situation.Queued = p.isFIFO() && record.Class != inventory.Aside && (!r.isHead(record) || r.Database.Unknown(p.situation.Subscription))
	p.Step = delivery.Plan(p.situation)
	if p.Action != delivery.Wait && !r.Store.MayUpdate(record, p.situation.Subscription, r.Store.Config(ctx)) {
		p.Step = delivery.Step{WakeAt: r.Store.BudgetFreesAt()}
	}
	return p, record, nil
}

// isHead reports whether a delivery is first in its line, over both stores.
func (r *DeliveryReconciler) isHead(record *inventory.Record) bool {
	inDatabase, _ := r.Database.SummaryOf(record.Subscription)
	return r.Store.Head(record.Subscription) == record && (inDatabase.Follows == nil || record.Sequence() <= *inDatabase.Follows)
}

func laneOf(p plan) dispatch.Key {
	return dispatch.Key{Subscription: delivery.SubscriptionOf(p.situation.Delivery), StatusOnly: p.Action != delivery.Send}
}

// job returns the work on a delivery. It plans again when its turn comes, because it may have waited long.
func (r *DeliveryReconciler) job(req ctrl.Request, planned plan) func() dispatch.Outcome {
	lane, d, fifo := laneOf(planned), planned.situation.Delivery, planned.isFIFO()
	return func() (outcome dispatch.Outcome) {
		ctx := r.Sender.Work
		if _, hasRecords := r.Database.SummaryOf(lane.Subscription); hasRecords && fifo && !lane.StatusOnly {
			// Another replica may just have put one ahead of it. If the database is away, the last that was known of it stands.
			_ = r.Database.Refresh(ctx)
		}
		p, _, err := r.plan(ctx, req)
		switch {
		case err != nil:
		case p.Action == delivery.Wait || laneOf(p) != lane:
			r.timers.enqueue(req)
		default:
			outcome, err = p.carryOut(ctx, r.Sender, r.Publisher, r.Store)
		}
		switch err := ignoreStale(err); {
		case err == nil, errors.Is(err, store.ErrStopping):
		case errors.Is(err, store.ErrNoBudget):
			r.timers.enqueue(req)
		default:
			sender.Logger(ctx, d).Error(err, "Could not work on the delivery, trying again")
			// Holding the lane's slot keeps a large backlog from storming an API server that is in trouble.
			time.Sleep(errorPause)
			r.timers.enqueue(req)
		}
		return outcome
	}
}

// ReconcileAll has every unfinished delivery reconciled.
func (r *DeliveryReconciler) ReconcileAll() { r.timers.enqueue(r.all()...) }

func (r *DeliveryReconciler) all() []ctrl.Request { return r.unfinished(r.Store.Subscriptions()...) }

// SetupWithManager registers the reconciler. Changes to the deliveries themselves come through Changed.
func (r *DeliveryReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.timers = newTimers(r.Clock, r.all)
	return watchSubscriptions(ctrl.NewControllerManagedBy(mgr).Named("webhookdelivery"), r.Client, r.unfinished, r.all).WatchesRawSource(r.timers).Complete(r)
}

// Changed has a delivery reconciled that was created, changed or deleted.
func (r *DeliveryReconciler) Changed(ctx context.Context, record *inventory.Record) {
	r.timers.enqueue(ctrl.Request{NamespacedName: record.Key})
	if latest := r.Store.Get(record.Key); latest == nil || latest.Unfinished == nil {
		r.Dispatcher.Cancel(dispatch.Key{Subscription: record.Subscription}, record.Key.Name)
	}
	r.LineChanged(ctx, record.Subscription)
}

// LineChanged has the first WebhookDelivery of a subscription reconciled, if its ordering is FIFO.
func (r *DeliveryReconciler) LineChanged(ctx context.Context, key client.ObjectKey) {
	var sub v1alpha1.WebhookSubscription
	if head := r.Store.Head(key); head != nil && r.Client.Get(ctx, key, &sub, client.UnsafeDisableDeepCopy) == nil && sub.Spec.Ordering == v1alpha1.OrderingFIFO {
		r.timers.enqueue(ctrl.Request{NamespacedName: head.Key})
	}
}

func (r *DeliveryReconciler) unfinished(subs ...client.ObjectKey) (requests []ctrl.Request) {
	for _, sub := range subs {
		for _, record := range r.Store.Unfinished(sub) {
			requests = append(requests, ctrl.Request{NamespacedName: record.Key})
		}
	}
	return requests
}
