package controller

import (
	"context"
	"errors"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/source"
	"github.com/outhook/outhook/internal/util/condition"
)

var errPostponed = errors.New("the checkpoint is written later")

// writeStatus returns errPostponed if there is only progress to tell, and its limiter has no room.
func (r *SourceReconciler) writeStatus(ctx context.Context, c client.StatusClient, src *v1alpha1.WebhookSource, state source.State, progress *rate.Limiter) error {
	before, now := src.Status.DeepCopy(), r.Services.Clock.Now()
	if state.SetAside > 0 {
		src.Status.SetAside, src.Status.LastSetAside = src.Status.SetAside+state.SetAside, state.LastSetAside
	}
	set := condition.Setter{Conditions: &src.Status.Conditions, Generation: src.Generation, Now: now}
	if until := gapEnd(src); state.Gap != nil || !until.IsZero() && !now.Before(until) {
		// A new gap gets a new time.
		set.Remove(v1alpha1.ConditionGap)
	}
	if state.Gap != nil {
		set.Set(v1alpha1.ConditionGap, metav1.ConditionTrue, state.Gap.Reason, state.Gap.Message)
	}
	if r.leads() && state.Checked {
		if err := setReady(&src.Status.Conditions, src.Generation, now, state.Problem); err != nil {
			return err
		}
		if why := state.Paused(); why != nil {
			set.Set(v1alpha1.ConditionPaused, metav1.ConditionTrue, why.Reason, why.Message)
		} else {
			set.Remove(v1alpha1.ConditionPaused)
		}
		src.Status.ObservedGeneration, src.Status.Checkpoint = src.Generation, state.Checkpoint.DeepCopy()
		src.Status.Consumer = state.Consumer.DeepCopy()
	}
	if equality.Semantic.DeepEqual(before, &src.Status) {
		return nil
	}
	// A write may overdraw the limiter, so that small ones cannot keep a large one out.
	if equality.Semantic.DeepEqual(before.Conditions, src.Status.Conditions) && progress.TokensAt(now) < 0 {
		return errPostponed
	}
	progress.ReserveN(now, statusSize(src))
	if err := c.Status().Update(ctx, src); err != nil {
		return err
	}
	announceReady(r.Services.Recorder, src, before.Conditions, src.Status.Conditions)
	return nil
}

// gapShown is how long the condition Gap stays.
const gapShown = 24 * time.Hour

// gapEnd returns when a source's condition Gap is to be removed, or zero if it has none.
func gapEnd(src *v1alpha1.WebhookSource) time.Time {
	if gap := meta.FindStatusCondition(src.Status.Conditions, v1alpha1.ConditionGap); gap != nil {
		return gap.LastTransitionTime.Add(gapShown)
	}
	return time.Time{}
}

// statusSize estimates what a write of a source adds to etcd.
func statusSize(src *v1alpha1.WebhookSource) int {
	size := 2 << 10
	if checkpoint := src.Status.Checkpoint; checkpoint != nil {
		for _, entry := range checkpoint.Objects {
			size += len(entry)
		}
	}
	return size
}
