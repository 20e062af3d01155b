package source

import (
	"context"
	"errors"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/dynamic"

	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/util/clock"
)

// maxCutShort is how many watches in a row may end at once before that is reported.
const maxCutShort = 3

// errOtherCluster says that the source's version is not in this cluster's past.
var errOtherCluster = errors.New("the checkpoint is from another cluster, or from before a restore")

// follow publishes every change since the checkpoint, and then each as it comes.
func (t *tracker) follow(ctx context.Context, objects dynamic.ResourceInterface) error {
	err := t.restore(ctx, objects)
	for err == nil || isExpired(err) {
		if err != nil {
			err = t.catchUp(ctx, objects, err)
		} else if err = t.watch(ctx, objects); err == nil {
			err = checkVersion(ctx, objects, t.version)
		}
		if !clock.Sleep(ctx, 100*time.Millisecond) {
			return ctx.Err()
		}
	}
	return err
}

// isExpired reports whether the API server no longer has the changes since a version, or never had.
func isExpired(err error) bool {
	return apierrors.IsResourceExpired(err) || apierrors.IsGone(err) || isForeign(err)
}

func isForeign(err error) bool {
	return errors.Is(err, errOtherCluster) || apierrors.HasStatusCause(err, metav1.CauseTypeResourceVersionTooLarge)
}

// checkVersion returns errOtherCluster for a version in the future. A watch would wait for it in silence, and
// what a list answers differs between releases of Kubernetes.
func checkVersion(ctx context.Context, objects dynamic.ResourceInterface, version string) error {
	list, err := objects.List(ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	if order, err := resourceversion.CompareResourceVersion(version, list.GetResourceVersion()); err == nil && order > 0 {
		return errOtherCluster
	}
	return nil
}

func (t *tracker) watch(ctx context.Context, objects dynamic.ResourceInterface) error {
	watcher, err := objects.Watch(ctx, metav1.ListOptions{ResourceVersion: t.version, AllowWatchBookmarks: true, TimeoutSeconds: new(int64(600))})
	if err != nil {
		return err
	}
	defer watcher.Stop()
	started, from := time.Now(), t.version
	if t.cutShort < maxCutShort {
		t.runner.connected()
	} else {
		defer time.AfterFunc(kube.ShortWatch, t.runner.connected).Stop()
	}

	if err := t.receive(ctx, objects, watcher); err != nil {
		return err
	}
	t.cutShort++
	if t.version != from || time.Since(started) >= kube.ShortWatch {
		t.cutShort = 0
	}
	if t.cutShort >= maxCutShort {
		return kube.ErrWatchCutShort
	}
	return nil
}

// quietPeriod is longer than the API server leaves between bookmarks, and than a dead connection goes unnoticed.
const quietPeriod = 90 * time.Second

// receive publishes changes until the watch ends.
//
// Some kinds, such as Event, have no bookmarks, and the version of their last change would soon be too old to
// watch from. So a list's version is taken over once the watch has stayed open and quiet after it.
func (t *tracker) receive(ctx context.Context, objects dynamic.ResourceInterface, watcher watch.Interface) error {
	var listed string
	var listedAt time.Time
	for {
		quiet := make(chan struct{})
		stop := t.runner.Clock.At(t.runner.Clock.Now().Add(quietPeriod), func() { close(quiet) })
		select {
		case change, open := <-watcher.ResultChan():
			stop()
			if !open {
				return nil
			}
			if err := t.handle(ctx, change); err != nil {
				return err
			}
			listed = ""
		case <-quiet:
			if listed != "" {
				t.caughtUp = listedAt
				t.checkpoint(listed)
			}
			listed, listedAt = "", t.runner.Clock.Now()
			if list, err := objects.List(ctx, metav1.ListOptions{Limit: 1}); err == nil && isNewer(list.GetResourceVersion(), t.version) {
				listed = list.GetResourceVersion()
			}
		}
	}
}

func (t *tracker) handle(ctx context.Context, change watch.Event) error {
	obj, isObject := change.Object.(*unstructured.Unstructured)
	switch {
	case change.Type == watch.Error || !isObject:
		return apierrors.FromObject(change.Object)
	case change.Type == watch.Bookmark:
		t.caughtUp = t.runner.Clock.Now()
	case !t.change(ctx, actions[change.Type], obj):
		return ctx.Err()
	}
	t.checkpoint(obj.GetResourceVersion())
	return nil
}

var actions = map[watch.EventType]string{watch.Added: created, watch.Modified: updated, watch.Deleted: deleted}
