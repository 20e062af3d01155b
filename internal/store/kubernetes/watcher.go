package kubernetes

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilnet "k8s.io/apimachinery/pkg/util/net"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/util/clock"
)

// A Watcher keeps a Store's Inventory up to date. It is no informer, because that would hold every payload
// while it lists, and would hand a new list over one change at a time, out of FIFO order.
type Watcher struct {
	store *Store
	// namespaces holds "" for all of them.
	namespaces []string
	listed     atomic.Int32
}

// NewWatcher returns a Watcher of some namespaces, or else of all.
func NewWatcher(s *Store, namespaces []string) *Watcher {
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	return &Watcher{store: s, namespaces: namespaces}
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries,verbs=list;watch

// Synced reports whether the Inventory has every delivery that existed at the start.
func (w *Watcher) Synced() bool { return int(w.listed.Load()) == len(w.namespaces) }

// Run lists and watches until ctx ends.
func (w *Watcher) Run(ctx context.Context) error {
	var running sync.WaitGroup
	for _, namespace := range w.namespaces {
		running.Go(func() { w.follow(ctx, namespace) })
	}
	running.Wait()
	return nil
}

func (w *Watcher) follow(ctx context.Context, namespace string) {
	const shortest, longest = 200 * time.Millisecond, 10 * time.Second
	version, first := "", true
	for pause := shortest; ; pause = min(2*pause, longest) {
		var err error
		if version == "" {
			version, err = w.list(ctx, namespace, first)
			if err == nil && first {
				first = false
				w.listed.Add(1)
			}
		}
		from := version
		if err == nil {
			version, err = w.watch(ctx, namespace, from)
		}
		if ctx.Err() != nil {
			return
		}
		// A busy API server ends a watch whenever that falls behind, and a pause would add to the lag.
		if version != from {
			pause = shortest
			if err == nil {
				continue
			}
		}
		// These only say that the API server is away or busy. After any other error, changes may be lost.
		passing := utilnet.IsConnectionRefused(err) || apierrors.IsTooManyRequests(err) || errors.Is(err, kube.ErrWatchCutShort) && pause < longest
		if err != nil && !passing {
			log.FromContext(ctx).Info("Could not follow deliveries, listing them again", "namespace", namespace, "error", err.Error())
			version = ""
		}
		clock.Sleep(ctx, wait.Jitter(pause, 0.2))
	}
}

// Each lists deliveries, holding one page of them at a time. It returns the list's version.
func Each(ctx context.Context, c client.Reader, visit func(*v1alpha1.WebhookDelivery), options ...client.ListOption) (version string, err error) {
	for next, more := "", true; more; more = next != "" {
		page, err := listPage(ctx, c, append(options, client.Limit(kube.PageSize), client.Continue(next)))
		if err != nil {
			return "", err
		}
		for i := range page.Items {
			visit(&page.Items[i])
		}
		next, version = page.Continue, page.ResourceVersion
	}
	return version, nil
}

// listPage gets the deliveries one by one if Kubernetes 1.32 cannot write them as a list. It admits data that is
// nested too deeply for that, with which anybody could keep the operator from starting.
func listPage(ctx context.Context, c client.Reader, options []client.ListOption) (page v1alpha1.WebhookDeliveryList, err error) {
	err = c.List(ctx, &page, options...)
	if err == nil || !strings.Contains(err.Error(), "exceeded max depth") {
		return page, err
	}
	var names metav1.PartialObjectMetadataList
	names.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind("WebhookDeliveryList"))
	if err := c.List(ctx, &names, options...); err != nil {
		return page, err
	}
	page = v1alpha1.WebhookDeliveryList{ListMeta: names.ListMeta}
	for _, name := range names.Items {
		var d v1alpha1.WebhookDelivery
		if err := c.Get(ctx, client.ObjectKeyFromObject(&name), &d); err == nil {
			page.Items = append(page.Items, d)
		} else if !apierrors.IsNotFound(err) {
			return page, err
		}
	}
	return page, nil
}

func (w *Watcher) list(ctx context.Context, namespace string, first bool) (version string, err error) {
	var records []*inventory.Record
	add := func(d *v1alpha1.WebhookDelivery) { records = append(records, inventory.NewRecord(d)) }
	if version, err = Each(ctx, w.store.Client, add, client.InNamespace(namespace)); err != nil {
		return "", err
	}
	w.store.noteVersion(version)
	for _, r := range w.store.Replace(namespace, records, !first) {
		w.store.changed(r)
	}
	return version, nil
}

// watch returns the version that it has reached.
func (w *Watcher) watch(ctx context.Context, namespace, version string) (string, error) {
	changes, err := w.store.Client.Watch(ctx, &v1alpha1.WebhookDeliveryList{}, client.InNamespace(namespace), &client.ListOptions{
		Raw: &metav1.ListOptions{ResourceVersion: version, AllowWatchBookmarks: true, TimeoutSeconds: new(int64(1800))},
	})
	if err != nil {
		return version, err
	}
	defer changes.Stop()
	started, from := time.Now(), version
	for change := range changes.ResultChan() {
		d, isDelivery := change.Object.(*v1alpha1.WebhookDelivery)
		if !isDelivery {
			return version, apierrors.FromObject(change.Object)
		}
		version = d.ResourceVersion
		w.store.noteVersion(version)
		switch change.Type {
		case watch.Added, watch.Modified:
			r := inventory.NewRecord(d)
			w.store.Put(r)
			w.store.changed(r)
		case watch.Deleted:
			if r := w.store.Get(client.ObjectKeyFromObject(d)); r != nil {
				w.store.Delete(r.Key)
				w.store.changed(r)
			}
		}
	}
	if version == from && time.Since(started) < kube.ShortWatch {
		return version, kube.ErrWatchCutShort
	}
	return version, nil
}
