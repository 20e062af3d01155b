package database

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
)

// Near limits.databaseBytes the largest histories lose their oldest records, and once backlogs fill half of it, only small ones may grow.
const (
	// pruneAbove is that nearness, in percent. The rest is for what arrives between two sweeps.
	pruneAbove = 90
	// A backlog is small if this many of its size would fit into what all backlogs have left.
	smallBacklogs = 100
)

// deliveryEstimate is about the size of a delivery with its first attempt.
const deliveryEstimate = 1300

// usage is what a subscription's backlog has.
type usage struct{ backlog, bytes int64 }

func (u *usage) add(sign int64, other usage) {
	u.backlog, u.bytes = u.backlog+sign*other.backlog, u.bytes+sign*other.bytes
}

// backlogSize needs the lock.
func (e *entry) backlogSize() usage {
	size := usage{e.Counts.Backlog() - e.notMatched, e.backlogBytes}
	size.add(+1, e.unpolled)
	size.add(+1, e.creating)
	return size
}

// measured returns the entry that has the size of a subscription's or an endpoint's backlog. It needs the lock.
func (s *Store) measured(sub types.NamespacedName) *entry {
	if e := s.subscriptions[s.keyOf(sub)]; e != nil {
		return e
	}
	if l := s.inMemory(sub); l != nil {
		return l.entry
	}
	return &entry{}
}

// Limited implements store.Acceptor.
func (s *Store) Limited(sub *v1alpha1.WebhookSubscription, cfg *config.Config) *store.FullError {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.checkBacklog(s.measured(client.ObjectKeyFromObject(sub)), sub, cfg), s.checkRoom(cfg))
}

// Reserve implements store.Acceptor. It only looks: AcceptAll itself reserves the room for all that it stores together.
func (s *Store) Reserve(ctx context.Context, n store.New) (cancel func(), full *store.FullError) {
	return func() {}, s.Limited(n.Subscription, s.Config(ctx))
}

// reserveAttempt reports whether there is room for a delivery to keep a further attempt whole. If so, it counts that until the next
// poll, since a whole backlog can fail between two.
func (s *Store) reserveAttempt(d *delivery.Delivery, result delivery.Result, cfg *config.Config) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.checkRoom(cfg) != nil || s.checkShare(s.measured(d.Subscription), cfg) != nil {
		return false
	}
	s.unpolledBytes += int64(attemptOverhead + len(result.Message) + len(result.Detail) + len(result.Excerpt))
	return true
}

// checkRoom needs the lock, as the other checks do. They leave the new event's own size out, so that whoever is refused also has the condition Limited.
func (s *Store) checkRoom(cfg *config.Config) *store.FullError {
	if s.state.Bytes+s.unpolledBytes+s.creatingBytes < cfg.Limits.DatabaseBytes.Value() {
		return nil
	}
	return store.Fullf(v1alpha1.ReasonStorageFull, "the database is full (limits.databaseBytes is %s): raise the limit if the disk has the room", cfg.Limits.DatabaseBytes)
}

func (s *Store) checkShare(e *entry, cfg *config.Config) *store.FullError {
	// A payload counts for each backlog that has it, but is stored only once.
	limit, backlogs := cfg.Limits.DatabaseBytes.Value(), min(s.state.BacklogBytes, s.state.Bytes)+s.unpolledBytes+s.creatingBytes
	if own := e.backlogSize(); backlogs < limit/2 || own.backlog == 0 || own.bytes <= (limit-backlogs)/smallBacklogs {
		return nil
	}
	return store.Fullf(v1alpha1.ReasonStorageFull,
		"backlogs fill half of the database (limits.databaseBytes is %s): let its backlog drain, or raise the limit if the disk has the room", cfg.Limits.DatabaseBytes)
}

func (s *Store) checkBacklog(e *entry, sub *v1alpha1.WebhookSubscription, cfg *config.Config) *store.FullError {
	return cmp.Or(store.CheckBacklog(e.backlogSize().backlog, cfg.BacklogLimit(sub)), s.checkShare(e, cfg))
}

// reserve notes in an offer what there is no room for, and counts the rest against the limits. release says what became of it.
func (s *Store) reserve(o *offer, cfg *config.Config) (release func(store.Receipt)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	noRoom, waiting := s.checkRoom(cfg), make([]usage, len(o.candidates))
	if noRoom != nil && o.keep {
		o.refusal = noRoom
	}
	for i := range o.candidates {
		c, full := &o.candidates[i], noRoom
		// A test goes ahead of the backlog, and what a filter has failed on is not sent.
		if o.Type != v1alpha1.EventTest && c.Notes.FilterFailure == "" {
			full, waiting[i] = cmp.Or(full, s.checkBacklog(c.entry, c.Subscription, cfg)), usage{1, int64(o.size() + deliveryEstimate)}
		}
		if full == nil {
			continue
		}
		c.noRoom, c.fallback, waiting[i] = full, c.FallbackFor(full), usage{}
		if c.fallback == store.Refuse || c.fallback == store.DeadLetter && noRoom != nil {
			c.noRoom, c.fallback = fmt.Errorf("subscription %q: %w", c.Subscription.Name, full), store.Refuse
			o.refusal = cmp.Or(o.refusal, c.noRoom)
		}
	}
	if o.refusal != nil {
		return func(store.Receipt) {}
	}

	bytes := int64(o.size()) + int64(len(o.candidates))*deliveryEstimate
	s.creatingBytes += bytes
	for i, c := range o.candidates {
		c.entry.creating.add(+1, waiting[i])
	}
	return func(receipt store.Receipt) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.creatingBytes -= bytes
		if receipt.Deliveries != nil && !receipt.Known {
			s.unpolledBytes += bytes
		}
		for i, c := range o.candidates {
			c.entry.creating.add(-1, waiting[i])
			if receipt.Deliveries != nil && receipt.Deliveries[i].Created != nil {
				c.entry.unpolled.add(+1, waiting[i])
			}
		}
	}
}

// levelFor returns the size to which the largest of some histories have to be cut, for all together to lose so many bytes.
func levelFor(sizes []int64, excess int64) int64 {
	slices.Sort(sizes)
	slices.Reverse(sizes)
	var sum int64
	for i, size := range sizes {
		sum += size
		level := (sum - excess) / int64(i+1)
		if i+1 == len(sizes) || level >= sizes[i+1] {
			return max(level, 0)
		}
	}
	return 0
}
