package source

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// settlePoll is how often a source looks whether its namespace is ready for it.
const settlePoll = 200 * time.Millisecond

// A Settler knows which namespaces may be in the middle of a sync. That applies objects in any order, and an event
// that is read before its subscription or its type has come would reach nobody.
type Settler struct {
	Clock clock.Clock
	// Time is how long the rest of a sync is waited for.
	Time time.Duration

	mu sync.RWMutex
	// changes holds the latest of each namespace, unless that has settled.
	changes map[string]change
}

type change struct {
	what    string
	settles time.Time
}

// EventTypeChanged takes an object's old and new version. Either may be nil.
func (s *Settler) EventTypeChanged(before, after *v1alpha1.WebhookEventType) {
	const what = "the catalogue has just changed"
	if before == nil {
		s.note(after.Namespace, change{what, s.settlesAfterCreation(after)})
	} else if after == nil || after.UID != before.UID || after.Generation != before.Generation {
		s.note(before.Namespace, change{what, s.Clock.Now().Add(s.Time)})
	}
}

// SubscriptionChanged is the same for a subscription. first says that its namespace has had none. Other new ones
// are no reason to wait, nor are tenants whose subscriptions a program deletes: with thousands of those, a source would never run.
func (s *Settler) SubscriptionChanged(before, after *v1alpha1.WebhookSubscription, first bool) {
	if before == nil && first {
		s.note(after.Namespace, change{"the namespace has just got its first subscription", s.settlesAfterCreation(after)})
	} else if after == nil && (before.Spec.Customer() == "" || kube.IsApplied(before.ObjectMeta)) {
		s.note(before.Namespace, change{"a subscription has just been deleted", s.Clock.Now().Add(s.Time)})
	}
}

// sourceSettles returns when a source that is being started may publish. previous may be nil.
func (s *Settler) sourceSettles(src *v1alpha1.WebhookSource, previous *Runner) time.Time {
	switch {
	case previous != nil && previous.Runs(src):
		return previous.settles
	case previous != nil, src.Generation > 1 && src.Status.ObservedGeneration != src.Generation:
		return s.Clock.Now().Add(s.Time)
	default:
		return s.settlesAfterCreation(src)
	}
}

// settlesAfterCreation goes by the API server's stamp, so that a restart is no reason to wait. That has whole seconds.
func (s *Settler) settlesAfterCreation(obj metav1.Object) time.Time {
	now := s.Clock.Now()
	return now.Add(min(obj.GetCreationTimestamp().Add(time.Second).Sub(now), 0) + s.Time)
}

func (s *Settler) note(namespace string, c change) {
	now := s.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.settles.After(now) || c.settles.Before(s.changes[namespace].settles) {
		return
	}
	if s.changes == nil {
		s.changes = map[string]change{}
	}
	maps.DeleteFunc(s.changes, func(_ string, earlier change) bool { return !earlier.settles.After(now) })
	s.changes[namespace] = c
}

func (s *Settler) latest(namespace string) change {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.changes[namespace]
}

// waitsFor returns what keeps the source from publishing in its namespace, or nil.
func (r *Runner) waitsFor() *condition.Problem {
	if !r.Publisher.Index.HasTakers(r.key.Namespace) && !r.Publisher.Stores.Serves(r.key.Namespace) {
		return condition.Problemf(v1alpha1.ReasonNoSubscription, "events wait at their source until the namespace has a WebhookSubscription that could get them")
	}
	for _, c := range []change{r.Settler.latest(r.key.Namespace), {"the source has just been applied", r.settles}} {
		if c.settles.After(r.Clock.Now()) {
			return condition.Problemf(v1alpha1.ReasonSettling, "%s, so events wait at their source for %s, in case more objects are being applied", c.what, r.Settler.Time)
		}
	}
	return nil
}

// awaitNamespace returns when the source may publish, or false when ctx has ended.
func (r *Runner) awaitNamespace(ctx context.Context) bool {
	for ctx.Err() == nil && r.waitsFor() != nil {
		clock.Sleep(ctx, settlePoll)
	}
	return ctx.Err() == nil
}

// showWaiting keeps State.Waiting up to date until ctx ends. The leader has to show it even if it has no event in hand.
func (r *Runner) showWaiting(ctx context.Context) {
	for none := (&condition.Problem{}); ctx.Err() == nil; clock.Sleep(ctx, settlePoll) {
		if why := r.waitsFor(); *cmp.Or(why, none) != *cmp.Or(r.State().Waiting, none) {
			r.update(true, func(s *State) { s.Waiting = why })
			if why != nil {
				r.Metrics.SourceFailed(r.key, why.Reason)
			}
		}
	}
}
