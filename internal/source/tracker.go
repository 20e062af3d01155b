package source

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/client-go/dynamic"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/pkg/webhook"
)

const created, updated, deleted = "created", "updated", "deleted"

// lateStart is how long after its creation a source may first read without that being reported.
const lateStart = time.Minute

// A tracker knows the selected objects of a Kubernetes source as of one resourceVersion.
type tracker struct {
	*kubernetesReader
	runner  *Runner
	objects map[types.UID]tracked
	version string
	// caughtUp is when it was last known to have seen every change.
	caughtUp time.Time
	// listed is the checkpoint's list of objects. It is nil when that has to be made again.
	listed []string
	// partial says that objects came from a checkpoint whose list was full, so there may have been others.
	partial bool
}

type tracked struct {
	name string
	// version is empty if only the checkpoint tells of it.
	version string
	// last is kept only for a ResourceQuota or a filter that reads oldObject, and is nil if only the checkpoint tells of it.
	last *unstructured.Unstructured
}

// restore finds out how things stood at the checkpoint. Without one, the present is the start.
func (t *tracker) restore(ctx context.Context, objects dynamic.ResourceInterface) error {
	from := t.runner.State().Checkpoint
	options, now := metav1.ListOptions{}, t.runner.Clock.Now()
	resuming := from != nil && from.Kind == t.kind.GroupKind().String()
	t.caughtUp = now
	if resuming {
		options = metav1.ListOptions{ResourceVersion: from.ResourceVersion, ResourceVersionMatch: metav1.ResourceVersionMatchExact}
		t.version, t.caughtUp = from.ResourceVersion, from.Time.Time
	}
	src := t.runner.source
	if resuming {
		if err := checkCheckpoint(ctx, objects, from, src.UID); err != nil {
			t.recall(from)
			return err
		}
	}
	version, err := eachObject(ctx, objects, options, func(obj *unstructured.Unstructured) bool {
		// The operator may have been away since the source was made.
		if from == nil && src.Generation == 1 && obj.GetCreationTimestamp().After(src.CreationTimestamp.Time) {
			return t.change(ctx, created, obj)
		}
		t.remember(updated, trimmed(obj))
		return true
	})
	switch {
	case err == nil:
		if from == nil && request.IsRestored(src) {
			t.runner.reportGap(ctx, condition.Problemf(v1alpha1.ReasonPositionLost, "the source was restored without its checkpoint, so changes since the backup were not sent"))
		} else if from == nil && src.Generation == 1 && now.Sub(src.CreationTimestamp.Time) > lateStart {
			t.runner.reportGap(ctx, condition.Problemf(v1alpha1.ReasonHistoryExpired,
				"the source could not read before %s: objects that were created until then were sent, but no updates or deletions", now.UTC().Format(time.RFC3339)))
		}
		t.checkpoint(version)
	case isExpired(err) && !resuming:
		// There is nothing to catch up from, so the source starts again.
		return errors.New("the first list took too long")
	case isExpired(err):
		t.recall(from)
	}
	return err
}

// checkCheckpoint returns errOtherCluster if a checkpoint's version means nothing here.
func checkCheckpoint(ctx context.Context, objects dynamic.ResourceInterface, from *v1alpha1.Checkpoint, source types.UID) error {
	if from.SourceUID != "" && from.SourceUID != source {
		return errOtherCluster
	}
	return checkVersion(ctx, objects, from.ResourceVersion)
}

// recall takes the objects from a checkpoint, when the API server cannot list them as they then were.
func (t *tracker) recall(from *v1alpha1.Checkpoint) {
	t.partial = len(from.Objects) >= v1alpha1.MaxCheckpointObjects
	for _, entry := range from.Objects {
		name, uid, _ := strings.Cut(entry, "/")
		t.objects[types.UID(uid)] = tracked{name: name}
	}
}

// eachObject lists in pages, and returns the list's version. visit returns false when ctx has ended.
func eachObject(ctx context.Context, objects dynamic.ResourceInterface, options metav1.ListOptions, visit func(*unstructured.Unstructured) bool) (version string, err error) {
	for options.Limit = kube.PageSize; ; {
		page, err := objects.List(ctx, options)
		if err != nil {
			return "", err
		}
		for _, obj := range page.Items {
			if !visit(&obj) {
				return "", ctx.Err()
			}
		}
		if page.GetContinue() == "" {
			return page.GetResourceVersion(), nil
		}
		options = metav1.ListOptions{Limit: kube.PageSize, Continue: page.GetContinue()}
	}
}

// catchUp publishes the difference to the present, when the changes in between are no longer to be had.
// It lists twice, so as not to hold the objects: once for what is gone, and once for what has changed.
func (t *tracker) catchUp(ctx context.Context, objects dynamic.ResourceInterface, cause error) error {
	now, gone := t.runner.Clock.Now(), maps.Clone(t.objects)
	version, err := eachObject(ctx, objects, metav1.ListOptions{}, func(obj *unstructured.Unstructured) bool {
		delete(gone, obj.GetUID())
		return true
	})
	if err != nil {
		return err
	}
	// Versions that have gone back mean that etcd was restored, and anything may differ.
	restored := isForeign(cause) || isNewer(t.version, version)
	t.runner.reportGap(ctx, t.gap(restored))

	// Deletions go first: an object may have been made again under its name.
	for uid, known := range gone {
		obj := &unstructured.Unstructured{}
		obj.SetGroupVersionKind(t.kind)
		obj.SetNamespace(t.runner.key.Namespace)
		obj.SetName(known.name)
		obj.SetUID(uid)
		obj.SetResourceVersion(t.version)
		if !t.change(ctx, deleted, obj) {
			return ctx.Err()
		}
	}
	if _, err := eachObject(ctx, objects, metav1.ListOptions{}, func(obj *unstructured.Unstructured) bool {
		known, isKnown := t.objects[obj.GetUID()]
		action := updated
		if !isKnown && !obj.GetCreationTimestamp().Time.Before(t.caughtUp.Truncate(time.Second)) {
			action = created
		}
		switch {
		case isNewer(obj.GetResourceVersion(), version) && action != created:
			// It has changed since the first list, and the watch will tell.
		case known.version != obj.GetResourceVersion() && (restored || isNewer(obj.GetResourceVersion(), t.version)):
			return t.change(ctx, action, obj)
		default:
			t.remember(action, trimmed(obj))
		}
		return true
	}); err != nil {
		return err
	}
	t.caughtUp, t.partial = now, false
	t.checkpoint(version)
	return nil
}

func (t *tracker) gap(restored bool) *condition.Problem {
	effect := "so only the difference to the present was sent"
	if t.partial {
		effect += fmt.Sprintf(", with deletions only among the first %d objects by name", v1alpha1.MaxCheckpointObjects)
	}
	if restored {
		return condition.Problemf(v1alpha1.ReasonPositionLost, "%v, %s", errOtherCluster, effect)
	}
	return condition.Problemf(v1alpha1.ReasonHistoryExpired, "the API server no longer had every change since %s, %s", t.caughtUp.UTC().Format(time.RFC3339), effect)
}

func isNewer(version, than string) bool {
	order, err := resourceversion.CompareResourceVersion(version, than)
	return err != nil || order > 0
}

func (t *tracker) selects(obj *unstructured.Unstructured) bool {
	return t.selector.Matches(labels.Set(obj.GetLabels())) && !isOwnEvent(obj)
}

func trimmed(obj *unstructured.Unstructured) *unstructured.Unstructured {
	unstructured.RemoveNestedField(obj.Object, "metadata", "managedFields")
	unstructured.RemoveNestedField(obj.Object, "metadata", "annotations", corev1.LastAppliedConfigAnnotation)
	return obj
}

// change publishes one change, and returns false if ctx ended first.
func (t *tracker) change(ctx context.Context, action string, obj *unstructured.Unstructured) bool {
	before, known := t.objects[obj.GetUID()]
	obj = trimmed(obj)
	if !known && !t.selects(obj) {
		return true
	}
	if action == updated && countsOnlyDeliveries(before.last, obj) {
		t.remember(action, obj)
		return true
	}
	eventType := string(t.runner.source.Spec.TypePrefix) + strings.ToLower(t.kind.Kind) + "." + action
	wanted, err := t.wants(eventType, action, obj, before.last)
	var e webhook.Event
	if wanted {
		id := event.DerivedID(t.runner.key.Name, eventType, string(obj.GetUID()), obj.GetResourceVersion())
		e, err = event.FromObject(eventType, id, obj.Object)
	}
	if wanted && err == nil {
		err = t.runner.emit(ctx, e)
	}
	if errors.Is(err, errStopped) {
		return false
	} else if err != nil {
		t.runner.setAside(ctx, objectChange{action, obj}, err)
	}
	t.remember(action, obj)
	return true
}

func (t *tracker) wants(eventType, action string, obj, old *unstructured.Unstructured) (bool, error) {
	if t.filter == nil {
		return true, nil
	}
	var oldObject map[string]any
	if old != nil {
		oldObject = old.Object
	}
	wanted, err := t.filter.Matches(expression.ObjectInput(eventType, obj.Object, oldObject))
	switch {
	case err == nil:
		return wanted, nil
	case action == deleted && obj.GetCreationTimestamp().Time.IsZero():
		// Only its name is known. It is better to send the change than to miss it.
		return true, nil
	case old == nil && t.filter.Reads("oldObject"):
		// Such a filter is not after created objects. For the others, the old state was lost.
		return action != created, nil
	default:
		return false, redact.Errorf("the filter failed: %s", redact.Summary(err, "its error may quote the object, and is not shown"))
	}
}

func (t *tracker) remember(action string, obj *unstructured.Unstructured) {
	count := len(t.objects)
	if action == deleted || !t.selects(obj) {
		delete(t.objects, obj.GetUID())
	} else if t.filter != nil && t.filter.Reads("oldObject") || isQuota(obj) {
		t.objects[obj.GetUID()] = tracked{obj.GetName(), obj.GetResourceVersion(), obj}
	} else {
		t.objects[obj.GetUID()] = tracked{name: obj.GetName(), version: obj.GetResourceVersion()}
	}
	if len(t.objects) != count {
		t.listed = nil
	}
}

func (t *tracker) checkpoint(version string) {
	t.version = version
	if t.listed == nil {
		for uid, known := range t.objects {
			t.listed = append(t.listed, known.name+"/"+string(uid))
		}
		slices.Sort(t.listed)
		t.listed = t.listed[:min(len(t.listed), v1alpha1.MaxCheckpointObjects)]
	}
	t.runner.update(false, func(s *State) {
		s.Checkpoint = &v1alpha1.Checkpoint{
			Kind: t.kind.GroupKind().String(), SourceUID: t.runner.source.UID, ResourceVersion: version,
			Time: clock.Seconds(t.caughtUp), Objects: t.listed,
		}
	})
}

type objectChange struct {
	action string
	obj    *unstructured.Unstructured
}

func (c objectChange) String() string {
	return fmt.Sprintf("%s %s, %s at version %s", c.obj.GetKind(), c.obj.GetName(), c.action, c.obj.GetResourceVersion())
}
