package view

import (
	"context"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/kube"
)

const index = "index"

// watched is a namespace's objects of one kind. They must not be changed.
type watched[T client.Object] struct {
	informer  toolscache.SharedIndexInformer
	namespace *Namespace
}

// A kind says what is kept of some objects.
type kind[T client.Object] struct {
	object T
	list   client.ObjectList
	// selector, unless it is empty, selects them by their fields.
	selector string
	// key is what they are found by. trim, if it is set, drops what is not needed of one.
	key  func(T) string
	trim func(T)
}

func newWatched[T client.Object](n *Namespace, k kind[T]) *watched[T] {
	informer := kube.NewInformer(kube.ListWatch(n.client, k.list, n.Name, k.selector), k.object, 0, toolscache.Indexers{index: func(obj any) ([]string, error) { return []string{k.key(obj.(T))}, nil }})

	// These fail only once an informer runs.
	_ = informer.SetTransform(func(obj any) (any, error) {
		if typed, is := obj.(T); is {
			typed.SetManagedFields(appliedMark(typed))
			if annotations := typed.GetAnnotations(); annotations[corev1.LastAppliedConfigAnnotation] != "" {
				annotations[corev1.LastAppliedConfigAnnotation] = ""
			}
			if k.trim != nil {
				k.trim(typed)
			}
		}
		return obj, nil
	})
	_ = informer.SetWatchErrorHandlerWithContext(func(ctx context.Context, r *toolscache.Reflector, err error) {
		if apierrors.IsForbidden(err) {
			n.stop(ErrNotBound)
			return
		}
		toolscache.DefaultWatchErrorHandler(ctx, r, err)
	})
	go informer.RunWithContext(n.running)
	return &watched[T]{informer, n}
}

// appliedMark returns as much of an object's managed fields as shows that it was applied on the server's side.
func appliedMark(obj client.Object) []metav1.ManagedFieldsEntry {
	if kube.IsApplied(metav1.ObjectMeta{ManagedFields: obj.GetManagedFields()}) {
		return []metav1.ManagedFieldsEntry{{Operation: metav1.ManagedFieldsOperationApply}}
	}
	return nil
}

// ready waits until all objects have been read.
func (w *watched[T]) ready(ctx context.Context) error {
	if w.informer.HasSynced() {
		return nil
	}
	if !until(ctx, syncTimeout, func() bool { return w.informer.HasSynced() || w.namespace.running.Err() != nil }) {
		return ErrLoading
	}
	return context.Cause(w.namespace.running)
}

// await lets the caller's next request find a write. A copy that has another UID counts as none.
func (w *watched[T]) await(ctx context.Context, obj T, done func(cached T) bool) {
	until(ctx, catchUpTimeout, func() bool {
		var cached T
		if stored, found, _ := w.informer.GetIndexer().Get(obj); found && stored.(T).GetUID() == obj.GetUID() {
			cached = stored.(T)
		}
		return done(cached)
	})
}

func (w *watched[T]) with(key string) []T {
	stored, _ := w.informer.GetIndexer().ByIndex(index, key) // The index exists.
	return typed[T](stored)
}

func (w *watched[T]) all() []T { return typed[T](w.informer.GetIndexer().List()) }

func typed[T any](stored []any) []T {
	objects := make([]T, len(stored))
	for i, obj := range stored {
		objects[i] = obj.(T)
	}
	return objects
}
