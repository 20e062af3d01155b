package controller

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/client-go/tools/events"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// APIKeyReconciler says whether an API key has expired.
type APIKeyReconciler struct {
	Client   client.Client
	Clock    clock.Clock
	Recorder events.EventRecorder

	timers *timers[ctrl.Request]
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookapikeys/status,verbs=patch

// SetupWithManager registers the reconciler.
func (r *APIKeyReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.timers = newTimers[ctrl.Request](r.Clock, nil)
	return ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.WebhookAPIKey{}).WatchesRawSource(r.timers).Complete(r)
}

// Reconcile implements reconcile.Reconciler.
func (r *APIKeyReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	r.timers.Set(req, time.Time{})
	var key v1alpha1.WebhookAPIKey
	if err := r.Client.Get(ctx, req.NamespacedName, &key); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	before, now := key.DeepCopy(), r.Clock.Now()
	set := condition.Setter{Conditions: &key.Status.Conditions, Generation: key.Generation, Now: now}
	if key.IsExpired(now) {
		set.Stalled(v1alpha1.ReasonExpired, "the key expired at "+key.Spec.ExpiresAt+": give its users a new one, or set a later spec.expiresAt")
	} else {
		set.Ready(v1alpha1.ReasonConfigured, "the key works")
		r.timers.Set(req, key.Expiry())
	}
	key.Status.ObservedGeneration = key.Generation
	if equality.Semantic.DeepEqual(before.Status, key.Status) {
		return ctrl.Result{}, nil
	}
	if err := r.Client.Status().Patch(ctx, &key, client.MergeFromWithOptions(before, client.MergeFromWithOptimisticLock{})); err != nil {
		return ctrl.Result{}, ignoreStale(err)
	}
	announceReady(r.Recorder, &key, before.Status.Conditions, key.Status.Conditions)
	return ctrl.Result{}, nil
}
