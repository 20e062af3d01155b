package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

// emit publishes an event, or sets it aside with the error of reading it. It returns true once the
// source may move past it. While the event cannot be stored it keeps trying, which pauses the source,
// and it returns false only when ctx ends.
func (r *Runner) emit(ctx context.Context, position fmt.Stringer, e webhook.Event, err error) bool {
	for pause, first := 100*time.Millisecond, true; err == nil; pause, first = min(2*pause, 2*time.Second), false {
		if ctx.Err() != nil {
			return false
		}
		// A publish that has begun ends in good order, so that stopping causes no repeat.
		_, refusal := r.Publisher.Publish(context.WithoutCancel(ctx), r.key.Namespace, e, publish.Options{SkipFull: r.whenFull() == v1alpha1.SourceSkip})
		if refusal == nil {
			r.Metrics.SourceRead(r.key, "Published")
			return true
		}
		if publish.IsFinal(refusal) {
			err = refusal
			break
		}
		r.pause(first, refusal)
		if first {
			defer r.unpause()
		}
		clock.Sleep(ctx, pause)
	}
	r.setAside(ctx, position, err)
	return true
}

// idIsTaken reports whether another event has this one's id. While it cannot find out, it pauses the source.
func (r *Runner) idIsTaken(ctx context.Context, e webhook.Event) bool {
	for first := true; ; first = false {
		taken, err := r.Publisher.Contradicts(r.key.Namespace, e)
		if err == nil || ctx.Err() != nil {
			return taken
		}
		if r.pause(first, err); first {
			defer r.unpause()
		}
		clock.Sleep(ctx, time.Second)
	}
}

// whenFull pauses a broker by default, which holds its messages. The API server soon forgets its changes, so
// to pause there would lose them for every subscription.
func (r *Runner) whenFull() v1alpha1.SourceWhenFull {
	if r.source.Spec.Kubernetes != nil {
		return cmp.Or(r.source.Spec.WhenFull, v1alpha1.SourceSkip)
	}
	return cmp.Or(r.source.Spec.WhenFull, v1alpha1.SourcePause)
}

func (r *Runner) setAside(ctx context.Context, position fmt.Stringer, cause error) {
	message := endpoint.Secrets(r.secrets.Values).Clean(fmt.Sprintf("%s: %v", position, cause), 1024)
	log.FromContext(ctx).Info("Set aside", "source", r.key, "message", message)
	r.Recorder.Eventf(r.source, nil, corev1.EventTypeWarning, "SetAside", "Read", "%s", message)
	r.Metrics.SourceRead(r.key, "SetAside")
	r.update(false, func(s *State) { s.SetAside, s.LastSetAside = s.SetAside+1, message })
}

func (r *Runner) pause(first bool, cause error) {
	why := condition.Problemf(v1alpha1.ReasonAPIServerError, "events cannot be stored, and wait at their source")
	if full, isFull := errors.AsType[*inventory.FullError](cause); isFull {
		// The cause names each subscription that has no room.
		why = condition.Problemf(full.Reason, "events wait at their source: %v", cause)
	} else if problem, isProblem := errors.AsType[*condition.Problem](cause); isProblem {
		why = condition.Problemf(problem.Reason, "events wait at their source: %v", problem)
	}
	r.Metrics.SourceFailed(r.key, why.Reason)
	r.update(false, func(s *State) {
		if s.Paused = why; first {
			r.blocked++
		}
	})
}

func (r *Runner) unpause() {
	r.update(false, func(s *State) {
		if r.blocked--; r.blocked == 0 {
			s.Paused = nil
		}
	})
}
