package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
)

// AnnouncementReconciler publishes the announcements in subscriptions' statuses, and takes them out. It runs on the leader.
type AnnouncementReconciler struct {
	Client    client.Client
	Publisher *publish.Publisher
	// Synced reports whether the Publisher knows every subscription.
	Synced func() bool
}

// SetupWithManager registers the reconciler.
func (r *AnnouncementReconciler) SetupWithManager(mgr ctrl.Manager) error {
	return ctrl.NewControllerManagedBy(mgr).
		Named("announcement").
		For(&v1alpha1.WebhookSubscription{}, builder.WithPredicates(predicate.NewPredicateFuncs(func(sub client.Object) bool {
			return len(sub.(*v1alpha1.WebhookSubscription).Status.Announcements) > 0
		}))).
		WithOptions(controller.Options{
			MaxConcurrentReconciles: 8, RateLimiter: workqueue.NewTypedItemExponentialFailureRateLimiter[ctrl.Request](errorPause, time.Minute),
		}).
		Complete(r)
}

// Reconcile implements reconcile.Reconciler. It publishes the oldest, and its write brings it back for the next.
func (r *AnnouncementReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	if !r.Synced() {
		return ctrl.Result{RequeueAfter: syncPause}, nil
	}
	var sub v1alpha1.WebhookSubscription
	if err := r.Client.Get(ctx, req.NamespacedName, &sub); err != nil || len(sub.Status.Announcements) == 0 {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	oldest := sub.Status.Announcements[0]
	if err := r.Publisher.PublishOwn(ctx, sub.Namespace, own.AboutSubscription(&sub, oldest)); err != nil {
		return ctrl.Result{}, fmt.Errorf("publishing %s: %w", oldest.Type, err)
	}
	sub.Status.Announcements = sub.Status.Announcements[1:]
	return ctrl.Result{}, ignoreStale(r.Client.Status().Update(ctx, &sub))
}

// AnnounceEndpoints does the same for customers' endpoints, and publishes the operational webhooks about them, until ctx ends.
func (r *AnnouncementReconciler) AnnounceEndpoints(ctx context.Context, db *database.Store) error {
	logging := rate.Sometimes{Interval: time.Minute}
	for ctx.Err() == nil {
		endpoints, err := db.AnnouncingEndpoints(ctx)
		published := map[types.NamespacedName]string{}
		for _, e := range endpoints {
			oldest := e.Status.Announcements[0]
			ownErr := r.Publisher.PublishOwn(ctx, e.Namespace, own.AboutSubscription(e.WebhookSubscription, oldest))
			if ownErr == nil {
				published[client.ObjectKeyFromObject(e)] = oldest.ID
			}
			err = cmp.Or(err, ownErr)
		}
		if len(published) > 0 {
			err = errors.Join(err, db.EditHealth(ctx, slices.Collect(maps.Keys(published)), func(sub *v1alpha1.WebhookSubscription) {
				sub.Status.Announcements = slices.DeleteFunc(sub.Status.Announcements, func(a v1alpha1.Announcement) bool { return a.ID == published[client.ObjectKeyFromObject(sub)] })
			}))
		}
		notices, noticeErr := db.PublishNotices(ctx, r.Publisher.PublishOwn)
		err = errors.Join(err, noticeErr)
		if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrAway) {
			logging.Do(func() { log.FromContext(ctx).Error(err, "Could not publish an endpoint's announcement, trying again") })
		}
		if len(published)+notices == 0 || err != nil {
			clock.Sleep(ctx, db.PollInterval)
		}
	}
	return nil
}
