package database

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/store"
)

// A Source is a way to read a backlog: what is due in a Queue, or one of those below.
type Source int

// The further sources.
const (
	// Expired reads the oldest deliveries, for backlog.maxAge.
	Expired = Source(Queues) + iota
	// Review reads those that are not due, once, because a change to the subscription may have made them so.
	Review
	// Sources is the number of sources.
	Sources
)

// AtOnce is a time that has come on any clock.
var AtOnce = time.Unix(1, 0)

const (
	// A page grows while the one before it was used up within fastPage, and otherwise shrinks.
	firstPage, largestPage = 8, 128
	fastPage               = time.Second
	reviewPage             = 64
	// sharedPages is how many pages a replica reads from one share, after another has claimed what it had read.
	sharedPages = 16
)

// A Feed decides when to read how much of a subscription's backlog. It holds a page or two of that at a time, so neither
// memory nor the number of queries grows with the backlog. Its zero value holds nothing.
type Feed struct {
	mu      sync.Mutex
	sources [Sources]source
	// held has each Item, by its event.
	held map[int64]*Item
	// down counts the attempts in a row that found the receiver down.
	down int
	// finishedAt is when the latest job ended. A Feed that is closed takes in nothing.
	finishedAt time.Time
	closed     bool
}

type source struct {
	// due is when there may be something to read, or zero.
	due time.Time
	// waiting counts the items that have not started.
	waiting int
	// page and readAt are the latest read.
	page   Page
	readAt time.Time
	// sharedLeft counts down from sharedPages.
	sharedLeft int
}

func (s *source) needsMore() bool { return s.waiting <= s.page.Size/2 }

// An Item is a delivery that has been read, until its job has ended.
type Item struct {
	waitingRow
	Source  Source
	started bool
	// passedOver marks the sources that were read while it ran. Its job may have put it into one of them.
	passedOver [Sources]bool
}

// Expect notes that a source may have something from a time on, and reports whether that is earlier than was known.
func (f *Feed) Expect(from Source, at time.Time) (earlier bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := &f.sources[from]
	earlier = !at.IsZero() && (s.due.IsZero() || at.Before(s.due))
	if earlier {
		s.due = at
	}
	return earlier
}

// ReadAt returns when to read from a source. It is zero if there is nothing to read, or no room until Start says so.
func (f *Feed) ReadAt(from Source) time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s := &f.sources[from]; s.needsMore() {
		return s.due
	}
	return time.Time{}
}

// NextPage returns what to read from a source now, or a size of zero. After a read, Expect says when to read again.
func (f *Feed) NextPage(from Source, now time.Time) (page Page) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := &f.sources[from]
	switch {
	case s.due.IsZero() || s.due.After(now) || !s.needsMore():
		return page
	case from == Review:
		page.Size = reviewPage
	case f.down >= delivery.DownAfter && from != Expired:
		// The breaker lets one through at a time, and either end may hold the very events that the receiver chokes on.
		page.Size, page.NewestFirst = 1, !s.page.NewestFirst && from != Source(Requested) && from != Source(Test)
	case now.Sub(s.readAt) < fastPage:
		page.Size = min(max(2*s.page.Size, firstPage), largestPage)
	default:
		page.Size = max(s.page.Size/2, firstPage)
	}
	if s.sharedLeft > 0 && page.Size == largestPage {
		page.Share, s.sharedLeft = s.page.Share, s.sharedLeft-1
	}
	s.due, s.page, s.readAt = time.Time{}, page, now
	for event, item := range f.held {
		if item.Source == from {
			page.Skip, item.passedOver[from] = append(page.Skip, event), item.started
		}
	}
	return page
}

// ShareIsEmpty makes the next page of a source come from all of it.
func (f *Feed) ShareIsEmpty(from Source) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sources[from].sharedLeft = 0
}

// Hold takes an item in, unless a job on its delivery has started. It returns the item that it replaces, if any.
func (f *Feed) Hold(item *Item) (replaced *Item, held bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	replaced = f.held[item.Event]
	if f.closed {
		return nil, false
	} else if replaced != nil && replaced.started {
		replaced.passedOver[item.Source] = true
		return nil, false
	} else if replaced != nil {
		f.sources[replaced.Source].waiting--
	} else if f.held == nil {
		f.held = map[int64]*Item{}
	}
	f.held[item.Event] = item
	f.sources[item.Source].waiting++
	return replaced, true
}

// Start reports whether an item is still held, so that its job may run, and whether to read more now.
func (f *Feed) Start(item *Item) (held, readMore bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.held[item.Event] != item {
		return false, false
	}
	s := &f.sources[item.Source]
	item.started = true
	s.waiting--
	return true, s.needsMore() && !s.due.IsZero()
}

// Finish lets go of an item whose job has ended, and reports whether the Feed needs another look.
func (f *Feed) Finish(item *Item, ending store.Ending, outcome dispatch.Outcome) (look bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.held, item.Event)
	f.finishedAt = time.Now()
	if len(f.held) == 0 {
		f.held = nil
	}
	if s := &f.sources[item.Source]; ending == store.Lost {
		s.page.Share, s.sharedLeft = 1+rand.IntN(Shares), sharedPages
	}
	for from := range Sources {
		if s := &f.sources[from]; item.passedOver[from] || from == item.Source && ending != store.Done {
			s.due, look = AtOnce, look || s.needsMore()
		}
	}
	switch outcome {
	case dispatch.Up, dispatch.Slow:
		f.down = 0
	case dispatch.Down, dispatch.Hung:
		f.down++
	}
	return look || f.down == delivery.DownAfter
}

// CloseIfIdle closes the Feed if it holds nothing, and no job has ended for some time. It reports whether it has.
func (f *Feed) CloseIfIdle(linger time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = len(f.held) == 0 && time.Since(f.finishedAt) >= linger
	return f.closed
}

// IsDown reports whether the receiver has failed so often that one delivery at a time is enough.
func (f *Feed) IsDown() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.down >= delivery.DownAfter
}

// Release lets go of the items that have not started, and returns them. They are read again.
func (f *Feed) Release() (released []*Item) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for event, item := range f.held {
		if !item.started {
			delete(f.held, event)
			f.sources[item.Source].waiting, f.sources[item.Source].due = 0, AtOnce
			released = append(released, item)
		}
	}
	return released
}
