package publish

import (
	"context"
	"errors"
	"sync"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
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
		t.publishers--
		if t.publishers == 0 {
			delete(r.turns, key)
			close(t.over)
		}
	}
}

// recall compares an event with what those stores know of its id that would not find every conflict when they accept it.
func (p *Publisher) recall(ctx context.Context, namespace string, e webhook.Event) (match store.Match) {
	for _, s := range p.Stores {
		if _, findsConflicts := s.(store.EventStore); !findsConflicts {
			matches, _ := s.Compare(ctx, namespace, e) // It answers from memory.
			match = max(match, matches[0])
		}
	}
	return match
}

// secureID creates one delivery ahead of the others, and returns the recipients that are still to get the event. Another
// replica may have other content under the same id just now. It starts with the same subscription, so the store lets only one go on.
func (f *fanOut) secureID(ctx context.Context, recipients []*recipient) (rest []*recipient) {
	if f.event.NewID || len(recipients) < 2 {
		return recipients
	}
	for i, s := range recipients {
		if stores := f.leaveToLeader || f.config.RecordsAll(s.WebhookSubscription); !stores || !s.gets() {
			rest = append(rest, s)
			continue
		}
		r := f.give(ctx, s)
		switch _, isFull := errors.AsType[*store.FullError](r.err); {
		case errors.Is(r.err, store.ErrConflict):
			return nil
		case !isFull && r.Outcome != webhook.Skipped:
			return append(rest, recipients[i+1:]...)
		}
	}
	return rest
}
