package controller

import (
	"context"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/events"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// TenantReconciler counts a tenant's subscriptions, and says whether its id is its own. SubscriptionReconciler acts on its suspend.
type TenantReconciler struct {
	Client   client.Client
	Clock    clock.Clock
	Recorder events.EventRecorder
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhooktenants,verbs=list;watch
// +kubebuilder:rbac:groups=outhook.dev,resources=webhooktenants/status,verbs=patch

// SetupWithManager registers the reconciler.
func (r *TenantReconciler) SetupWithManager(mgr ctrl.Manager) error {
	sameTenant := handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, obj client.Object) []ctrl.Request {
		return requestsFor(ctx, r.Client, &v1alpha1.WebhookTenantList{}, ofSameTenant(obj)...)
	})
	specChanged := builder.WithPredicates(predicate.GenerationChangedPredicate{})
	return ctrl.NewControllerManagedBy(mgr).
		For(&v1alpha1.WebhookTenant{}).
		Watches(&v1alpha1.WebhookTenant{}, sameTenant, specChanged).
		Watches(&v1alpha1.WebhookSubscription{}, sameTenant, specChanged).
		WithOptions(controller.Options{MaxConcurrentReconciles: 4}).
		Complete(r)
}

// Reconcile implements reconcile.Reconciler.
func (r *TenantReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	var t v1alpha1.WebhookTenant
	if err := r.Client.Get(ctx, req.NamespacedName, &t); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	before := t.DeepCopy()
	if err := setReady(&t.Status.Conditions, t.Generation, r.Clock.Now(), r.check(ctx, &t)); err != nil {
		return ctrl.Result{}, err
	}
	endpoints := len(requestsFor(ctx, r.Client, &v1alpha1.WebhookSubscriptionList{}, ofSameTenant(&t)...))
	t.Status.ObservedGeneration, t.Status.Endpoints = t.Generation, int32(endpoints)
	set := condition.Setter{Conditions: &t.Status.Conditions, Generation: t.Generation, Now: r.Clock.Now()}
	if limit := t.Spec.EndpointLimit(); endpoints >= limit {
		set.Set(v1alpha1.ConditionLimited, metav1.ConditionTrue, v1alpha1.ReasonEndpointLimit,
			fmt.Sprintf("the management API creates no more endpoints for it (spec.maxEndpoints is %d)", limit))
	} else {
		set.Remove(v1alpha1.ConditionLimited)
	}

	if equality.Semantic.DeepEqual(before.Status, t.Status) {
		return ctrl.Result{}, nil
	}
	if err := r.Client.Status().Patch(ctx, &t, client.MergeFromWithOptions(before, client.MergeFromWithOptimisticLock{})); err != nil {
		return ctrl.Result{}, ignoreStale(err)
	}
	announceReady(r.Recorder, &t, before.Status.Conditions, t.Status.Conditions)
	return ctrl.Result{}, nil
}

// check returns a *condition.Problem if an older WebhookTenant has the same id.
func (r *TenantReconciler) check(ctx context.Context, t *v1alpha1.WebhookTenant) error {
	namesakes := TenantsWithID(ctx, r.Client, t.Namespace, string(t.Spec.ID))
	if i := slices.IndexFunc(namesakes, func(other v1alpha1.WebhookTenant) bool { return tenant.ByAge(&other, t) < 0 }); i >= 0 {
		return condition.Problemf(v1alpha1.ReasonDuplicateTenant, "WebhookTenant %q has the id %q too, and is older: delete one of them", namesakes[i].Name, t.Spec.ID)
	}
	return nil
}

// TenantsWithID returns those of a namespace from the cache. They must not be changed.
func TenantsWithID(ctx context.Context, cache client.Reader, namespace, id string) []v1alpha1.WebhookTenant {
	var list v1alpha1.WebhookTenantList
	_ = cache.List(ctx, &list, client.InNamespace(namespace), client.MatchingFields{tenantIndex: id}, client.UnsafeDisableDeepCopy) // A cache that is filled does not fail.
	return list.Items
}
