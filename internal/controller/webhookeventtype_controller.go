package controller

import (
	"context"

	"k8s.io/client-go/tools/events"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// EventTypeReconciler says whether an event type's schema and example are sound.
type EventTypeReconciler struct {
	Client   client.Client
	Clock    clock.Clock
	Recorder events.EventRecorder
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookeventtypes,verbs=list;watch
// +kubebuilder:rbac:groups=outhook.dev,resources=webhookeventtypes/status,verbs=patch

// SetupWithManager registers the reconciler.
func (r *EventTypeReconciler) SetupWithManager(mgr ctrl.Manager) error {
	return ctrl.NewControllerManagedBy(mgr).For(&v1alpha1.WebhookEventType{}).Complete(r)
}

// Reconcile implements reconcile.Reconciler.
func (r *EventTypeReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	var eventType v1alpha1.WebhookEventType
	if err := r.Client.Get(ctx, req.NamespacedName, &eventType); err != nil || eventType.Status.ObservedGeneration == eventType.Generation {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	before := eventType.DeepCopy()
	if err := setReady(&eventType.Status.Conditions, eventType.Generation, r.Clock.Now(), checkEventType(&eventType)); err != nil {
		return ctrl.Result{}, err
	}
	eventType.Status.ObservedGeneration = eventType.Generation
	if err := r.Client.Status().Patch(ctx, &eventType, client.MergeFromWithOptions(before, client.MergeFromWithOptimisticLock{})); err != nil {
		return ctrl.Result{}, ignoreStale(err)
	}
	announceReady(r.Recorder, &eventType, before.Status.Conditions, eventType.Status.Conditions)
	return ctrl.Result{}, nil
}

func checkEventType(eventType *v1alpha1.WebhookEventType) error {
	schema, err := catalog.Compile(eventType)
	if err != nil && !eventType.Enforces() {
		return condition.Problemf(v1alpha1.ReasonInvalidSchema, "the schema is not valid: %v", err)
	} else if err != nil {
		return condition.Problemf(v1alpha1.ReasonInvalidSchema, "events of this type are refused until spec.schema is corrected: %v", err)
	}
	if example := eventType.Spec.Example; example != nil {
		if err := schema.Validate(example.Raw); err != nil {
			return condition.Problemf(v1alpha1.ReasonInvalidExample, "spec.example fails spec.schema: %v", err)
		}
	}
	return nil
}
