package dispatch

import (
	"container/list"
	"time"
)

// FastAnswer is the longest that a publisher is kept waiting, for a slot or for an answer. A receiver that takes
// longer is slow.
const FastAnswer = 500 * time.Millisecond

// A Slot is the right to make one attempt outside the queue. It must be released.
type Slot struct {
	// Fast says that the receiver has been answering within FastAnswer, and its breaker is closed.
	Fast bool

	dispatcher *Dispatcher
	lane       *lane
	name       string
}

// A caller waits for a Slot.
type caller struct {
	name    string
	size    int
	granted chan *Slot
	// place is nil once it has been answered.
	place *list.Element
}

// Acquire returns a Slot, or nil if the attempt should be left to the queue. While the receiver is
// fast it waits up to FastAnswer for one: a publisher that is slowed down costs less than a backlog.
func (d *Dispatcher) Acquire(key Key, limits Limits, name string, size int) *Slot {
	d.mu.Lock()
	l := d.lane(key, limits)
	now := d.clock.Now()
	free := !l.waiting() && l.hasRoom() && d.pool.hasShare(l, now) && !l.nextStart(now).After(now)
	if d.draining || free || !l.fast() || l.heldUntil.After(now) {
		defer d.mu.Unlock()
		defer d.startJobs(l)
		if d.draining || !free {
			return nil
		}
		return d.grant(l, name, size, now)
	}
	c := &caller{name: name, size: size, granted: make(chan *Slot, 1)}
	c.place = l.callers.PushBack(c)
	d.startJobs(l)
	d.mu.Unlock()

	timer := time.NewTimer(FastAnswer)
	defer timer.Stop()
	select {
	case slot := <-c.granted:
		return slot
	case <-timer.C:
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if c.place == nil {
		return <-c.granted
	}
	l.callers.Remove(c.place)
	l.slow = true
	d.startJobs(l)
	return nil
}

// grantToCaller gives the longest-waiting caller its Slot.
func (d *Dispatcher) grantToCaller(l *lane, now time.Time) {
	c := l.callers.Remove(l.callers.Front()).(*caller)
	c.place = nil
	c.granted <- d.grant(l, c.name, c.size, now)
}

func (d *Dispatcher) grant(l *lane, name string, size int, now time.Time) *Slot {
	if l.running[name] != nil || l.queued[name] != nil {
		return nil
	}
	slot := &Slot{Fast: l.fast(), dispatcher: d, lane: l, name: name}
	d.start(l, name, size, now)
	return slot
}

// MarkSlow says that the Slot's request has had no answer within FastAnswer.
func (s *Slot) MarkSlow() {
	s.dispatcher.mu.Lock()
	defer s.dispatcher.mu.Unlock()
	s.lane.slow = true
}

// Release frees the Slot.
func (s *Slot) Release(outcome Outcome) { s.dispatcher.finish(s.lane, s.name, outcome) }
