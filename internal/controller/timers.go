package controller

import (
	"context"
	"sync"

	"k8s.io/client-go/util/workqueue"

	"github.com/outhook/outhook/internal/util/clock"
)

// timers is a source that reconciles an object at a time. RequeueAfter cannot replace it: that goes by the real clock, and a
// delayed request cannot be withdrawn.
type timers[K comparable] struct {
	*clock.Timers[K]
	// atStart, if set, returns what is reconciled when the controller starts.
	atStart func() []K

	mu    sync.Mutex
	queue workqueue.TypedRateLimitingInterface[K]
}

func newTimers[K comparable](c clock.Clock, atStart func() []K) *timers[K] {
	t := &timers[K]{atStart: atStart}
	t.Timers = clock.NewTimers(c, func(key K) { t.enqueue(key) })
	return t
}

// Start implements source.TypedSource.
func (t *timers[K]) Start(_ context.Context, q workqueue.TypedRateLimitingInterface[K]) error {
	t.mu.Lock()
	t.queue = q
	t.mu.Unlock()
	if t.atStart != nil {
		t.enqueue(t.atStart()...)
	}
	return nil
}

func (t *timers[K]) String() string { return "timers" }

// enqueue reconciles objects now. Before the controller has started it does nothing, since the start
// reconciles every object.
func (t *timers[K]) enqueue(keys ...K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 0; t.queue != nil && i < len(keys); i++ {
		t.queue.Add(keys[i])
	}
}
