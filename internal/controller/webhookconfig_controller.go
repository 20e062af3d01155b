package controller

import (
	"context"
	"errors"
	"fmt"

	"k8s.io/apimachinery/pkg/api/equality"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// ConfigReconciler shows the defaults and limits in force, and saves what has to outlast the WebhookConfig. Nothing waits
// for it: every replica reads the WebhookConfig itself.
type ConfigReconciler struct {
	Client   client.Client
	Notebook config.Notebook
	Store    *config.Store
	Flags    config.Config
	Clock    clock.Clock
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookconfigs,verbs=list;watch
// +kubebuilder:rbac:groups=outhook.dev,resources=webhookconfigs/status,verbs=update

// SetupWithManager registers the reconciler.
func (r *ConfigReconciler) SetupWithManager(mgr ctrl.Manager) error {
	return ctrl.NewControllerManagedBy(mgr).
		For(&v1alpha1.WebhookConfig{}, builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		// It may have been deleted while no replica led.
		WatchesRawSource(newTimers(r.Clock, func() []ctrl.Request {
			return []ctrl.Request{{NamespacedName: client.ObjectKey{Name: v1alpha1.ConfigName}}}
		})).
		Complete(r)
}

// Reconcile implements reconcile.Reconciler.
func (r *ConfigReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	var obj v1alpha1.WebhookConfig
	getErr := r.Client.Get(ctx, req.NamespacedName, &obj)
	message := "the configuration is in force"
	saveErr := r.Notebook.Save(ctx, config.MemoryNote, r.Store.Memory(ctx))
	if saveErr != nil {
		message += fmt.Sprintf(", but a restart would forget it while it is missing (%v)", saveErr)
	}
	if getErr != nil {
		return ctrl.Result{}, errors.Join(saveErr, client.IgnoreNotFound(getErr))
	}
	return ctrl.Result{}, errors.Join(saveErr, r.writeStatus(ctx, &obj, message))
}

func (r *ConfigReconciler) writeStatus(ctx context.Context, obj *v1alpha1.WebhookConfig, message string) error {
	before, inForce := obj.Status.DeepCopy(), r.Flags.With(obj.Spec)
	obj.Status.ObservedGeneration, obj.Status.Defaults, obj.Status.Limits = obj.Generation, inForce.OfDefaultStore(), inForce.Limits
	condition.Setter{Conditions: &obj.Status.Conditions, Generation: obj.Generation, Now: r.Clock.Now()}.Ready(v1alpha1.ReasonConfigured, message)
	if equality.Semantic.DeepEqual(before, &obj.Status) {
		return nil
	}
	// A conflict is retried: a change that leaves the generation alone brings no reconcile.
	return client.IgnoreNotFound(r.Client.Status().Update(ctx, obj))
}
