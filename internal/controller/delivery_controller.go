package controller

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/types"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

const (
	// errorPause is the wait after a store has failed.
	errorPause = time.Second
	// syncPause is the wait for a replica's watches to catch up at its start.
	syncPause = 50 * time.Millisecond
)

// DeliveryReconciler carries out what package delivery plans for the deliveries of one store: every retry, and every first
// attempt that the accepting replica has left.
//
// It reconciles a subscription's backlog, and not a delivery. Requests and writes run as jobs in a lane of that
// subscription, so that none can hold a worker that another needs.
type DeliveryReconciler struct {
	Client client.Reader
	Store  store.Store
	// Others can have the head of a FIFO line.
	Others store.Stores
	// Endpoints is nil unless the store has those of customers.
	Endpoints  Endpoints
	Resolver   *subscription.Resolver
	Dispatcher *dispatch.Dispatcher
	Sender     *sender.Sender
	Publisher  *publish.Publisher
	Clock      clock.Clock
	// Synced reports whether this replica knows every subscription and delivery.
	Synced func() bool

	timers  *timers[store.Key]
	lookups lookups
	leading atomic.Bool
}

// Endpoints are customers' subscriptions that a store has itself.
type Endpoints interface {
	// Visits reports whether a backlog is an endpoint's. No other replica works on it meanwhile.
	Visits(store.Key) bool
	// Endpoint returns the latest version of one, or nil.
	Endpoint(context.Context, types.NamespacedName) (*v1alpha1.WebhookSubscription, error)
}

// An outlook is a store.Outlook, and what it takes to act on it.
type outlook struct {
	store.Outlook
	// target is set if the subscription can send.
	target *subscription.Target
	// abandoned says that the backlog's namespace has been deleted. It has no subscription, whatever a namesake has.
	abandoned bool
}

// Reconcile implements reconcile.TypedReconciler.
func (r *DeliveryReconciler) Reconcile(ctx context.Context, key store.Key) (ctrl.Result, error) {
	if !r.Synced() {
		return ctrl.Result{RequeueAfter: syncPause}, nil
	}
	if _, found := r.Store.Counts(key); !found {
		r.timers.Set(key, time.Time{})
		return ctrl.Result{}, nil
	}
	o, err := r.outlook(ctx, key)
	var due store.Due
	if err == nil {
		due, err = r.Store.Due(ctx, key, o.Outlook)
	}
	for _, name := range due.Withdrawn {
		r.Dispatcher.Cancel(r.lane(key, delivery.Write), name)
		if !o.abandoned {
			r.Dispatcher.Cancel(r.lane(key, delivery.Send), name)
		}
	}
	for _, job := range due.Jobs {
		r.submit(key, o, job)
	}
	if err != nil {
		r.logError(ctx, log.FromContext(ctx), err, "Could not read a backlog, trying again")
		return ctrl.Result{RequeueAfter: errorPause}, nil
	}
	r.timers.Set(key, due.Next)
	return ctrl.Result{}, nil
}

// outlook reads a subscription, and finds out whether it can send.
func (r *DeliveryReconciler) outlook(ctx context.Context, key store.Key) (outlook, error) {
	isEndpoint := r.Endpoints != nil && r.Endpoints.Visits(key)
	o := outlook{abandoned: r.Store.KeyOf(key.NamespacedName) != key}
	o.Outlook = store.Outlook{
		Situation: delivery.Situation{Subscription: &v1alpha1.WebhookSubscription{}, Now: r.Clock.Now()},
		Leading:   isEndpoint || r.leading.Load(), OtherHead: store.NoHead, Busy: r.Sender.Busy,
	}
	if o.abandoned {
		return o, nil
	}
	cfg := r.Resolver.Config(ctx)
	o.DefaultMaxAge, o.Announce = cfg.Defaults.Backlog.MaxAge, r.Publisher.WantsDeadLetters(key.Namespace)
	if isEndpoint {
		latest, err := r.Endpoints.Endpoint(ctx, key.NamespacedName)
		if o.Deleted = latest == nil && err == nil; latest == nil {
			return o, err
		}
		o.Subscription = latest
	} else if err := r.Client.Get(ctx, key.NamespacedName, o.Subscription, client.UnsafeDisableDeepCopy); err != nil {
		return o, client.IgnoreNotFound(err)
	}
	sub := o.Subscription
	if o.IsFIFO() {
		o.OtherHead = r.Others.Head(sub)
	}
	target, err := r.Resolver.Open(ctx, sub, cfg, 0)
	lookup, isLookup := errors.AsType[subscription.LookingUpError](err)
	switch problem, isProblem := errors.AsType[*condition.Problem](err); {
	case err == nil:
		o.target, o.Policy, o.Limits, o.Timeout = target, &target.Policy, target.LimitsFor(sub), target.Endpoint.Timeout
	case isProblem:
		o.Blocked = problem
	case isLookup:
		r.lookups.after(lookup, func() { r.timers.enqueue(key) })
	case !errors.Is(err, subscription.ErrNotObserved):
		return o, err
	}
	return o, nil
}

// lane returns the subscription's lane for requests, which all stores share, or this backlog's own for statuses.
func (r *DeliveryReconciler) lane(key store.Key, action delivery.Action) dispatch.Key {
	if action == delivery.Send {
		return dispatch.Key{Subscription: key.NamespacedName}
	}
	return dispatch.Key{Subscription: key.NamespacedName, StatusOnly: true, Owner: r.Store.Traits().Type.Kind + string(key.NamespaceUID)}
}

func (r *DeliveryReconciler) submit(key store.Key, o outlook, planned store.Job) {
	p, task := planned.Planned, planned.Task
	lane, limits := r.lane(key, p.Action), dispatch.Limits{MaxInFlight: r.Store.Traits().StatusWrites}
	job := dispatch.Job{Name: p.Situation.Delivery.Name, Run: func() dispatch.Outcome { return r.run(key, lane, task) }}
	if p.Action == delivery.Send {
		job.Size, job.Urgency, limits = p.Size, urgencyOf(p), o.Limits
	}
	r.Dispatcher.Submit(lane, limits, job)
}

func urgencyOf(p store.Plan) dispatch.Urgency {
	switch d := p.Situation.Delivery; {
	case d.IsTest():
		return dispatch.Probe
	case d.Retry() != "":
		return dispatch.Urgent
	case p.Early != "":
		return dispatch.Early
	default:
		return dispatch.Routine
	}
}

// run is the job on a delivery. It plans again, because it may have waited long.
func (r *DeliveryReconciler) run(key store.Key, lane dispatch.Key, task store.Task) (outcome dispatch.Outcome) {
	held := task.Start()
	if !held {
		return dispatch.Unknown
	}
	ctx, ending := r.Sender.Work, store.Undone
	defer func() { task.Finish(ending, outcome) }()

	o, err := r.outlook(ctx, key)
	if o.IsFIFO() && !lane.StatusOnly {
		// Another replica may just have put one ahead of it.
		r.Others.Refresh(ctx, key.NamespacedName)
		o, err = r.outlook(ctx, key)
	}
	p := task.Plan(o.Outlook)
	if err != nil || p.Action == delivery.Wait || r.lane(key, p.Action) != lane {
		return dispatch.Unknown
	}

	outcome, err = r.carryOut(ctx, o, p)
	switch {
	case err == nil:
		ending = store.Done
	case ignoreStale(err) == nil:
		ending = store.Lost
	case !errors.Is(err, store.ErrNotNow):
		r.logError(ctx, sender.Logger(ctx, p.Situation.Delivery), err, "Could not work on the delivery, trying again")
		// Holding the lane's slot keeps a large backlog from storming a store that is in trouble.
		time.Sleep(errorPause)
	}
	return outcome
}

// carryOut takes any step but Wait.
func (r *DeliveryReconciler) carryOut(ctx context.Context, o outlook, p store.Plan) (dispatch.Outcome, error) {
	switch d := p.Situation.Delivery; {
	case o.abandoned:
		// No Event about it may show in a namespace that has taken the name.
		return dispatch.Unknown, r.update(ctx, p, p.Status)
	case p.Action == delivery.Send:
		return r.Sender.Send(ctx, r.Store, d, o.Subscription, o.target, p.Early)
	case p.Action == delivery.RunFilter:
		return dispatch.Unknown, r.runFilter(ctx, p)
	case p.Action == delivery.Announce:
		return dispatch.Unknown, r.announce(ctx, p)
	default:
		return dispatch.Unknown, r.Sender.Write(ctx, r.Store, d, o.Subscription, p.Status)
	}
}

func (r *DeliveryReconciler) update(ctx context.Context, p store.Plan, status v1alpha1.WebhookDeliveryStatus) error {
	_, err := r.Store.Update(ctx, p.Situation.Delivery, p.Situation.Subscription, func() v1alpha1.WebhookDeliveryStatus { return status })
	return err
}

// announce publishes that a delivery has become a dead letter.
func (r *DeliveryReconciler) announce(ctx context.Context, p store.Plan) error {
	d := p.Situation.Delivery
	whole, err := r.Store.Read(ctx, d)
	if err != nil || whole.Version != d.Version {
		// A newer version is planned for in its turn.
		return err
	}
	err = r.Publisher.PublishOwn(ctx, d.Subscription.Namespace, own.AboutDelivery(d.Subscription, d.Name, whole.Event, d.Status.EventID, *d.Status.Announcement))
	if _, isFull := errors.AsType[*store.FullError](err); isFull {
		return r.update(ctx, p, delivery.Postponed(d, p.Situation.Now))
	} else if err != nil {
		return fmt.Errorf("publishing %s: %w", d.Status.Announcement.Type, err)
	}
	return r.update(ctx, p, p.Status)
}

// runFilter is for an event that was waiting for a deleted subscription of the same name.
func (r *DeliveryReconciler) runFilter(ctx context.Context, p store.Plan) error {
	d, sub := p.Situation.Delivery, p.Situation.Subscription
	whole, err := r.Store.Read(ctx, d)
	if err != nil {
		return err
	}
	p.Situation.FilterMatches = new(false)
	if filter, err := expression.CompileFilter(sub.Spec.Filter); err == nil && whole.Invalid == nil {
		*p.Situation.FilterMatches, _ = filter.Matches(expression.EventInput(whole.Event))
	}
	if step := delivery.Plan(p.Situation); step.Action == delivery.Write {
		return r.Sender.Write(ctx, r.Store, d, sub, step.Status)
	}
	return nil
}

// logError leaves out what the store has said already.
func (r *DeliveryReconciler) logError(ctx context.Context, logger logr.Logger, err error, message string) {
	if r.Store.Problem() == nil && ctx.Err() == nil {
		logger.Error(err, message)
	}
}
