package operator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes"
)

// setupWatches keeps what every replica holds in memory up to date.
func (c *components) setupWatches(ctx context.Context, namespaces []string) error {
	deliveries := kubernetes.NewWatcher(c.kubernetes, namespaces)
	c.watches.checks = append(c.watches.checks, deliveries.Synced)
	return errors.Join(
		c.manager.Add(everyReplica(deliveries.Run)),
		watch(ctx, c.watches, &v1alpha1.WebhookSubscription{}, c.subscriptionChanged),
		watch(ctx, c.watches, &v1alpha1.WebhookEventType{}, func(before, after *v1alpha1.WebhookEventType) {
			c.settler.EventTypeChanged(before, after)
			c.publisher.Catalog.Replace(before, after)
		}),
		watch(ctx, c.watches, &v1alpha1.WebhookConfig{}, func(_, _ *v1alpha1.WebhookConfig) { c.configChanged(ctx) }),
		// Nothing is sent before the Secrets are known.
		watch(ctx, c.watches, &corev1.Secret{}, func(_, _ *corev1.Secret) {}),
		watch(ctx, c.watches, &corev1.ResourceQuota{}, func(before, after *corev1.ResourceQuota) {
			c.kubernetes.ReplaceQuota(before, after)
			c.kubernetes.TriggerPruning()
		}),
	)
}

func (c *components) backlogChanged(ctx context.Context, in store.Store, key store.Key) {
	c.health.Recount(ctx, key.NamespacedName)
	for _, deliveries := range c.deliveries {
		deliveries.Changed(in, key)
	}
}

func (c *components) reconcileBacklogs() {
	for _, deliveries := range c.deliveries {
		deliveries.ReconcileAll()
	}
}

// configChanged is also called when a WebhookConfig has been missing for so long that it is forgotten.
func (c *components) configChanged(ctx context.Context) {
	c.kubernetes.TriggerPruning()
	if until := c.configs.Memory(ctx).Until; until.After(c.clock.Now()) {
		c.clock.At(until, func() { c.configChanged(ctx) })
	}
}

func (c *components) subscriptionChanged(before, after *v1alpha1.WebhookSubscription) {
	defer c.kubernetes.ReplaceSubscription(before, after)
	key := client.ObjectKeyFromObject(cmp.Or(after, before))
	if after != nil && (before == nil || before.Spec.Customer() != after.Spec.Customer()) {
		c.tenants.Set(key, after.Spec.Customer())
		c.metrics.Forget(key)
		c.metrics.Track(key, after.Spec.Customer() != "")
	}
	c.settler.SubscriptionChanged(before, after, !c.publisher.Index.HasTakers(key.Namespace))
	c.publisher.ReplaceSubscription(before, after)
	if after == nil {
		c.tenants.Set(key, "")
		c.forget(key)
	}
}

// forget drops the connections, the lane and the series of a subscription or an endpoint.
func (c *components) forget(key types.NamespacedName) {
	c.resolver.Forget(key)
	c.dispatcher.Forget(key)
	c.metrics.Forget(key)
}

// watches knows whether each watch has seen all that existed at the start.
type watches struct {
	cache    cache.Cache
	checks   []toolscache.InformerSynced
	observed func(obj client.Object, deleted bool)
}

// watch calls changed with the old and the new version of each object of a kind. One may be nil.
func watch[T interface {
	client.Object
	comparable
}](ctx context.Context, w *watches, kind T, changed func(before, after T)) error {
	informer, err := w.cache.GetInformer(ctx, kind)
	if err != nil {
		return err
	}
	registration, err := informer.AddEventHandler(kube.Handler(func(before, after T) {
		changed(before, after)
		var none T
		w.observed(cmp.Or(after, before), after == none)
	}))
	if err == nil {
		w.checks = append(w.checks, registration.HasSynced)
	}
	return err
}

func (w *watches) synced() bool {
	return !slices.ContainsFunc(w.checks, func(synced toolscache.InformerSynced) bool { return !synced() })
}

// whenSynced returns a function that waits for the watches, and then calls run unless its context has ended.
func (w *watches) whenSynced(run func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		if wait.PollUntilContextCancel(ctx, 10*time.Millisecond, true, func(context.Context) (bool, error) { return w.synced(), nil }) != nil {
			return nil
		}
		return run(ctx)
	}
}
