package publish

import (
	"sync"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// rivals makes events with one id and different content take turns on this replica, so that the later finds the earlier on
// record, whichever subscriptions each is for. Repeats of one event do not wait for each other.
type rivals struct {
	mu    sync.Mutex
	turns map[eventKey]*turn
}

type turn struct {
	event      webhook.Event
	publishers int
	over       chan struct{}
}

// enter waits until no rival of an event is being published.
func (r *rivals) enter(namespace string, e webhook.Event) (leave func()) {
	key := eventKey{namespace, event.Key(e)}
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.turns[key]
	for ; t != nil && event.Digest(t.event.Type, t.event.Data) != event.Digest(e.Type, e.Data); t = r.turns[key] {
		r.mu.Unlock()
		<-t.over
		r.mu.Lock()
	}
	if r.turns == nil {
		r.turns = map[eventKey]*turn{}
	}
	if t == nil {
		t = &turn{event: e, over: make(chan struct{})}
		r.turns[key] = t
	}
	t.publishers++
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if t.publishers--; t.publishers == 0 {
			delete(r.turns, key)
			close(t.over)
		}
	}
}
