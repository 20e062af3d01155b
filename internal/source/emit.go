package source

import (
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// errStopped says that the source has stopped before an event was stored, and must not move past it.
var errStopped = errors.New("the source has stopped")

// emit publishes an event. While that cannot be stored it keeps trying, which pauses the source. It returns errStopped
// when ctx ends, and any other error if the event is to be set aside.
func (r *Runner) emit(ctx context.Context, e webhook.Event) error {
	for pause, first := 100*time.Millisecond, true; r.awaitNamespace(ctx); pause, first = min(2*pause, 2*time.Second), false {
		err := r.publish(ctx, e)
		if err == nil || publish.IsFinal(err) {
			return err
		}
		r.pause(first, err)
		if first {
			defer r.unpause()
		}
		clock.Sleep(ctx, pause)
	}
	return errStopped
}

// publish makes one try. That ends in good order even if the source is stopping, so that stopping causes no repeat.
func (r *Runner) publish(ctx context.Context, e webhook.Event) error {
	options := publish.Options{SkipFull: r.source.Spec.WhenFull == v1alpha1.SourceSkip}
	_, err := r.Publisher.Publish(context.WithoutCancel(ctx), r.key.Namespace, e, options)
	if err == nil {
		r.Metrics.SourceRead(r.key, "Published")
	}
	return err
}

// idIsTaken reports whether another event has this one's id. While it cannot find out, it pauses the source.
func (r *Runner) idIsTaken(ctx context.Context, e webhook.Event) bool {
	for first := true; r.awaitNamespace(ctx); first = false {
		taken, err := r.Publisher.Contradicts(ctx, r.key.Namespace, e)
		if err == nil {
			return taken
		}
		r.pause(first, err)
		if first {
			defer r.unpause()
		}
		clock.Sleep(ctx, time.Second)
	}
	return false
}

// setAside reports what gives no event. It has no record that could hold the details, so those are left out.
func (r *Runner) setAside(ctx context.Context, position fmt.Stringer, cause error) {
	message := endpoint.Secrets(r.secrets.Values).Clean(fmt.Sprintf("%s: %s", position, summaryOf(cause)), 1024)
	log.FromContext(ctx).Info("Set aside", "source", r.key, "message", message)
	r.Recorder.Eventf(r.source, nil, corev1.EventTypeWarning, "SetAside", "Read", "%s", message)
	r.Metrics.SourceRead(r.key, "SetAside")
	r.update(false, func(s *State) { s.SetAside, s.LastSetAside = s.SetAside+1, message })
}

func summaryOf(cause error) string { return redact.Summary(cause, "it cannot be read as an event") }

// refused counts an event that could not be stored, and returns why it waits.
func (r *Runner) refused(cause error) *condition.Problem {
	why := condition.Problemf(v1alpha1.ReasonAPIServerError, "events cannot be stored, and wait at their source")
	if full, isFull := errors.AsType[*store.FullError](cause); isFull {
		// The cause names each subscription that has no room.
		why = condition.Problemf(full.Reason, "events wait at their source: %v", cause)
	} else if problem, isProblem := errors.AsType[*condition.Problem](cause); isProblem {
		why = condition.Problemf(problem.Reason, "events wait at their source: %v", problem)
	}
	r.Metrics.SourceFailed(r.key, why.Reason)
	return why
}

func (r *Runner) pause(first bool, cause error) {
	why := r.refused(cause)
	r.update(false, func(s *State) {
		s.Refused = why
		if first {
			r.blocked++
		}
	})
}

func (r *Runner) unpause() {
	r.update(false, func(s *State) {
		r.blocked--
		if r.blocked == 0 {
			s.Refused = nil
		}
	})
}
