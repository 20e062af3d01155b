package database

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/store"
)

// A task is a record as it was read.
type task struct {
	store   *Store
	backlog *backlog
	item    *Item
}

// Start implements store.Task.
func (t task) Start() bool {
	held, readMore := t.backlog.Start(t.item)
	if readMore {
		t.store.Changed(t.item.Key)
	}
	return held
}

// Plan implements store.Task.
func (t task) Plan(o store.Outlook) store.Plan {
	item := t.item
	p := o.Plan(store.Waiting{
		Delivery: item.Delivery, Size: item.EventSize, InLine: item.Place != 0, Head: item.Head, Place: store.Place{Sequence: item.Follows, Behind: true},
	})
	switch {
	case item.Source == Expired && !p.Status.Phase.Finished():
		p.Step = delivery.Step{}
	case item.Source == Source(Requested) && p.Action == delivery.Wait && item.Status.Phase == v1alpha1.PhasePending:
		// To write it again moves it to the queue in which it has to wait.
		p.Step = delivery.Step{Action: delivery.Write, Status: item.Status}
	}
	return p
}

// Finish implements store.Task.
func (t task) Finish(ending store.Ending, outcome dispatch.Outcome) {
	look := t.backlog.Finish(t.item, ending, outcome)
	if look {
		t.store.Changed(t.item.Key)
	}
}

// A change is what has happened to a subscription's records.
type change struct {
	// due has, for each queue, a time from which there may be work in it, or zero.
	due [Queues]time.Time
	// created says that it is only a new delivery, and polled that the subscription has a new Summary.
	created, polled bool
}

func (st *state) change(created bool) change {
	c := change{created: created}
	if st.queue != Queues {
		c.due[st.queue] = st.dueAt
	}
	return c
}

// notify passes a change on, if it may have brought work.
func (s *Store) notify(key store.Key, c change) {
	wake := c.polled
	if e, _ := s.entry(key); e != nil {
		wake = e.backlog.changed(c) || wake
	}
	if wake {
		s.Changed(key)
	}
}

// changed takes in a change, and reports whether there may be work sooner than was known.
func (b *backlog) changed(c change) (sooner bool) {
	if c.polled {
		b.polled.Store(true)
	}
	if b.fifo.Load() {
		// Any change may have moved the head.
		c.due[Ready] = AtOnce
		if c.created && b.hasHead.Load() {
			c.due[Ready] = time.Time{}
		}
	}
	for queue, at := range c.due {
		sooner = b.Expect(Source(queue), at) || sooner
	}
	return sooner
}
