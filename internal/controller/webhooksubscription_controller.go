package controller

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/client-go/tools/events"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/internal/util/weburl"
)

// SubscriptionReconciler says whether a subscription's configuration works.
type SubscriptionReconciler struct {
	Client    client.Client
	Resolver  *subscription.Resolver
	Clock     clock.Clock
	Recorder  events.EventRecorder
	Health    *health.Reporter
	Publisher *publish.Publisher
	Stores    store.Stores

	timers *timers[ctrl.Request]
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhooksubscriptions,verbs=list;watch
// +kubebuilder:rbac:groups=outhook.dev,resources=webhooksubscriptions/status,verbs=update
// +kubebuilder:rbac:groups="",resources=secrets,verbs=list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch

// SetupWithManager registers the reconciler.
func (r *SubscriptionReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.timers = newTimers[ctrl.Request](r.Clock, nil)
	return ctrl.NewControllerManagedBy(mgr).
		For(&v1alpha1.WebhookSubscription{}).
		Watches(&corev1.Secret{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, secret client.Object) []ctrl.Request {
			return subscriptionsUsing(ctx, r.Client, secret)
		})).
		Watches(&v1alpha1.WebhookEventType{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, eventType client.Object) []ctrl.Request {
			return requestsFor(ctx, r.Client, &v1alpha1.WebhookSubscriptionList{}, client.InNamespace(eventType.GetNamespace()))
		}), builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		Watches(&v1alpha1.WebhookConfig{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, _ client.Object) []ctrl.Request {
			return requestsFor(ctx, r.Client, &v1alpha1.WebhookSubscriptionList{})
		}), builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		Watches(&v1alpha1.WebhookTenant{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, t client.Object) []ctrl.Request {
			return requestsFor(ctx, r.Client, &v1alpha1.WebhookSubscriptionList{}, ofSameTenant(t)...)
		}), builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		WatchesRawSource(r.timers).
		WithOptions(controller.Options{MaxConcurrentReconciles: 16}).
		Complete(r)
}

// ReconcileAll is for when a store has gone or come back.
func (r *SubscriptionReconciler) ReconcileAll(ctx context.Context) {
	r.timers.enqueue(requestsFor(ctx, r.Client, &v1alpha1.WebhookSubscriptionList{})...)
}

// Reconcile implements reconcile.Reconciler.
func (r *SubscriptionReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	r.timers.Set(req, time.Time{})
	var sub v1alpha1.WebhookSubscription
	if err := r.Client.Get(ctx, req.NamespacedName, &sub); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	r.Health.Recount(ctx, req.NamespacedName)

	before := sub.Status.DeepCopy()
	if sub.Status.ObservedGeneration < 1 && request.IsRestored(&sub) {
		// Its requests are from before the backup.
		sub.Status.LastHandledTest = string(request.Pending(&sub, v1alpha1.TestAnnotation, ""))
		sub.Status.LastHandledResume = string(request.Pending(&sub, v1alpha1.ResumeAnnotation, ""))
	}
	resume := request.Pending(&sub, v1alpha1.ResumeAnnotation, sub.Status.LastHandledResume)
	if resume != "" {
		health.Resume(&sub, r.Clock.Now())
	}
	cfg := r.Resolver.Config(ctx)
	sub.Status.Store, sub.Status.RecordsWaiting = r.Stores.Placement(&sub, cfg)
	tenants := TenantsWithID(ctx, r.Client, sub.Namespace, sub.Spec.Customer())
	suspended := sub.Spec.Suspend || cfg.Suspend || slices.ContainsFunc(tenants, func(t v1alpha1.WebhookTenant) bool { return t.Spec.Suspend })
	if sub.Status.Suspended && !suspended {
		delivery.RetryNow(&sub)
	}
	sub.Status.Suspended = suspended
	r.test(ctx, &sub)
	err := setReady(&sub.Status.Conditions, sub.Generation, r.Clock.Now(), r.check(ctx, req, &sub))
	if _, lookingUp := errors.AsType[subscription.LookingUpError](err); lookingUp || errors.Is(err, subscription.ErrNotObserved) {
		// It is reconciled again when the lookup ends, or has just been deleted.
		return ctrl.Result{}, nil
	} else if err != nil {
		return ctrl.Result{}, err
	}
	// This is set after the check. It gives the subscription a new Target, and senders must not see two.
	sub.Status.LastHandledResume = cmp.Or(string(resume), sub.Status.LastHandledResume)
	sub.Status.ObservedGeneration = sub.Generation
	if condition.Blocking(sub.Status.Conditions) != nil {
		// Time in which nothing is sent says nothing about the receiver.
		sub.Status.Outage = nil
	}

	if equality.Semantic.DeepEqual(before, &sub.Status) {
		return ctrl.Result{}, nil
	}
	if err := r.Client.Status().Update(ctx, &sub); err != nil {
		return ctrl.Result{}, ignoreStale(err)
	}
	announceReady(r.Recorder, &sub, before.Conditions, sub.Status.Conditions)
	return ctrl.Result{}, nil
}

// test acts on a request for a test event. The event's id follows from the request, so there is one
// even if this runs again. A refusal ends the request, and holds nothing else up.
func (r *SubscriptionReconciler) test(ctx context.Context, sub *v1alpha1.WebhookSubscription) {
	test := request.Pending(sub, v1alpha1.TestAnnotation, sub.Status.LastHandledTest)
	if test == "" {
		return
	}
	e, name, err := own.Test(sub, test), "", error(nil)
	if eventType, index, isExample := test.Example(); isExample {
		var known v1alpha1.WebhookEventTypeList
		err = r.Client.List(ctx, &known, client.InNamespace(sub.Namespace), client.UnsafeDisableDeepCopy)
		if err == nil {
			e.Type = eventType
			e.Data, err = catalog.Example(known.Items, eventType, index)
		}
	}
	if err == nil {
		name, err = r.Publisher.PublishTest(ctx, sub, e)
	}
	if err != nil {
		r.Recorder.Eventf(sub, nil, corev1.EventTypeWarning, "TestRefused", "Test", "%s", text.Line(err.Error(), 1024))
	}
	sub.Status.LastHandledTest, sub.Status.LastTestDelivery = string(test), name
}

// check returns a *condition.Problem if the subscription's configuration has a fault.
func (r *SubscriptionReconciler) check(ctx context.Context, req ctrl.Request, sub *v1alpha1.WebhookSubscription) error {
	sub.Status.PublicKey, sub.Status.EndpointID, sub.Status.URL = "", "", ""
	// In a URL that is not valid, a password could stand anywhere.
	if _, err := weburl.Parse(string(sub.Spec.URL)); err == nil {
		sub.Status.URL = redact.Login(string(sub.Spec.URL))
	}
	target, err := r.Resolver.Resolve(ctx, sub, r.Resolver.Config(ctx))
	if err != nil {
		return err
	}
	if format := target.Endpoint.Format; len(format.Keys) > 0 && format.Keys[0].PublicKey() != "" {
		sub.Status.PublicKey, sub.Status.EndpointID = format.Keys[0].PublicKey(), format.EndpointID
	}
	moved := sub.Status.DestinationHash != target.DestinationHash
	if problem := subscription.Disabled(sub); problem != nil && !moved {
		return problem
	}
	verdict := target.CheckAddress(ctx)
	r.timers.Set(req, verdict.Expires)
	if verdict.Renewed != nil {
		go func() {
			<-verdict.Renewed
			r.timers.enqueue(req)
		}()
	}
	if verdict.Err != nil {
		return verdict.Err
	}
	// A blocked address gives no fresh start, so to take that change back leaves all as it was.
	if moved {
		sub.Status.DestinationHash = target.DestinationHash
		health.Resume(sub, r.Clock.Now())
	}
	if problem := r.Stores.For(sub, r.Resolver.Config(ctx)).Problem(); problem != nil {
		return problem
	}
	// This comes last, since it alone does not keep the subscription from sending.
	var known v1alpha1.WebhookEventTypeList
	if err := r.Client.List(ctx, &known, client.InNamespace(sub.Namespace), client.UnsafeDisableDeepCopy); err != nil {
		return err
	}
	return catalog.CheckPatterns(sub.Spec.Events, known.Items)
}
