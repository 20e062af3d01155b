// Package controller holds a reconciler for each kind. They read objects, call the packages that do the work,
// and write status. Start with DeliveryReconciler.
package controller

import (
	"context"
	"errors"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/source"
	"github.com/outhook/outhook/internal/subscription"
)

// secretIndex finds the objects that refer to a Secret.
const secretIndex = "secret"

// tenantIndex finds the subscriptions and the WebhookTenants with a tenant's id.
const tenantIndex = "tenant"

// CacheOptions says what the manager keeps in memory: of the Secrets, only labelled ones. Deliveries
// are in the inventory instead.
func CacheOptions(namespaces []string) cache.Options {
	options := cache.Options{
		NewInformer:      kube.NewInformer,
		DefaultTransform: cache.TransformStripManagedFields(),
		ByObject: map[client.Object]cache.ByObject{
			&corev1.Secret{}: {Label: labels.SelectorFromSet(labels.Set{v1alpha1.SecretLabel: "true"})},
		},
	}
	if len(namespaces) > 0 {
		options.NewInformer = func(lw toolscache.ListerWatcher, kind runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
			if _, isSecret := kind.(*corev1.Secret); isSecret {
				lw = emptyIfForbidden(lw)
			}
			return kube.NewInformer(lw, kind, resync, indexers)
		}
		options.DefaultNamespaces = map[string]cache.Config{}
		for _, namespace := range namespaces {
			options.DefaultNamespaces[namespace] = cache.Config{}
		}
	}
	return options
}

// emptyIfForbidden lets the operator start though a watched namespace has been deleted, and with it the Role
// for its Secrets. Subscriptions there then wait for their Secrets, and the informer keeps trying.
func emptyIfForbidden(lw toolscache.ListerWatcher) toolscache.ListerWatcher {
	secrets := toolscache.ToListerWatcherWithContext(lw)
	return &toolscache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			list, err := secrets.ListWithContext(ctx, options)
			if apierrors.IsForbidden(err) {
				log.FromContext(ctx).Error(err, "Could not read a watched namespace's Secrets, going on without them")
				return &corev1.SecretList{}, nil
			}
			return list, err
		},
		WatchFuncWithContext: secrets.WatchWithContext,
	}
}

// SetupIndexes adds the indexes that the reconcilers use.
func SetupIndexes(ctx context.Context, indexer client.FieldIndexer) error {
	return errors.Join(
		indexer.IndexField(ctx, &v1alpha1.WebhookSubscription{}, secretIndex, func(obj client.Object) []string {
			return subscription.SecretNames(obj.(*v1alpha1.WebhookSubscription))
		}),
		indexer.IndexField(ctx, &v1alpha1.WebhookSource{}, secretIndex, func(obj client.Object) []string {
			return source.SecretNames(obj.(*v1alpha1.WebhookSource))
		}),
		indexer.IndexField(ctx, &v1alpha1.WebhookSubscription{}, tenantIndex, tenantIDs),
		indexer.IndexField(ctx, &v1alpha1.WebhookTenant{}, tenantIndex, tenantIDs),
	)
}

// tenantIDs returns the id of a WebhookTenant, or of the tenant whose subscription an object is, or nil.
func tenantIDs(obj client.Object) []string {
	if t, isTenant := obj.(*v1alpha1.WebhookTenant); isTenant {
		return []string{string(t.Spec.ID)}
	} else if id := obj.(*v1alpha1.WebhookSubscription).Spec.Customer(); id != "" {
		return []string{id}
	}
	return nil
}

func ofSameTenant(obj client.Object) []client.ListOption {
	return []client.ListOption{client.InNamespace(obj.GetNamespace()), client.MatchingFields{tenantIndex: strings.Join(tenantIDs(obj), "")}}
}

// requestsFor lists objects from the cache, and returns a request for each.
func requestsFor(ctx context.Context, c client.Reader, list client.ObjectList, opts ...client.ListOption) []reconcile.Request {
	var requests []reconcile.Request
	err := c.List(ctx, list, append(opts, client.UnsafeDisableDeepCopy)...)
	if err == nil {
		err = meta.EachListItem(list, func(obj runtime.Object) error {
			requests = append(requests, reconcile.Request{NamespacedName: client.ObjectKeyFromObject(obj.(client.Object))})
			return nil
		})
	}
	if err != nil && ctx.Err() == nil {
		log.FromContext(ctx).Error(err, "Could not list from the cache")
	}
	return requests
}

func subscriptionsUsing(ctx context.Context, c client.Reader, secret client.Object) []reconcile.Request {
	return requestsFor(ctx, c, &v1alpha1.WebhookSubscriptionList{},
		client.InNamespace(secret.GetNamespace()), client.MatchingFields{secretIndex: secret.GetName()})
}
