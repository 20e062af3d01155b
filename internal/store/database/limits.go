package database

import (
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
)

// Limited implements store.Acceptor.
func (s *Store) Limited(sub *v1alpha1.WebhookSubscription, cfg *config.Config) *store.FullError {
	key := s.KeyOf(types.NamespacedName{Namespace: sub.Namespace, Name: sub.Name})
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.subscriptions[key]
	if e == nil {
		e = &entry{}
	}
	return s.admit(e, sub, cfg, usage{backlog: 1})
}

// admit needs the lock.
func (s *Store) admit(e *entry, sub *v1alpha1.WebhookSubscription, cfg *config.Config, wanted usage) *store.FullError {
	backlog := e.Counts.Backlog() - e.notMatched + e.unpolled.backlog + e.creating.backlog
	if full := store.CheckBacklog(backlog, cfg.BacklogLimit(sub)); full != nil && wanted.backlog > 0 {
		return full
	}
	// The event's own size is left out, so that whoever is refused also has the condition Limited.
	if free := s.free(cfg); e.weight() >= refuseFactor*free || backlog > 0 && failing(e, sub, cfg) && free+s.history < cfg.Limits.DatabaseBytes.Value()/healthyReserve {
		return store.Fullf(v1alpha1.ReasonStorageFull,
			"it has its full share of the database (limits.databaseBytes is %s): let its backlog drain, or raise the limit if the disk has the room", cfg.Limits.DatabaseBytes)
	}
	return nil
}

// failing reports whether a subscription's backlog is not going to drain soon.
func failing(e *entry, sub *v1alpha1.WebhookSubscription, cfg *config.Config) bool {
	return store.IsBlocked(sub, cfg) || store.IsDown(sub) || store.MostlyRetrying(e.Counts.Retrying, e.Counts.Backlog())
}

func (e *entry) weight() int64 { return e.bytes + e.unpolled.bytes + e.creating.bytes + e.siblings }

// free needs the lock.
func (s *Store) free(cfg *config.Config) int64 {
	return cfg.Limits.DatabaseBytes.Value() - s.bytes - s.unpolledBytes - s.creatingBytes
}

// reserveGrowth is reserve for a further attempt in a delivery's status. It returns nil if there is too little room.
func (s *Store) reserveGrowth(d *delivery.Delivery, cfg *config.Config, bytes int64) (release func(written bool)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entryOf(d)
	if e == nil || e.weight() >= briefFactor*s.free(cfg) {
		return nil
	}
	return s.hold(e, usage{bytes: bytes})
}

// reweigh needs the lock.
func (s *Store) reweigh() {
	shares, byID := make([]share, 0, len(s.subscriptions)), make(map[int32]*entry, len(s.subscriptions))
	for _, e := range s.subscriptions {
		shares, byID[e.id] = append(shares, e.share(s.Tenants)), e
	}
	scale := weigh(shares, s.bytes)
	s.history = 0
	for _, weighed := range shares {
		byID[weighed.id].siblings, s.history = weighed.siblings, s.history+int64(scale*float64(weighed.history))
	}
}

// reserve counts a new delivery against the limits. release says what became of it.
func (s *Store) reserve(e *entry, sub *v1alpha1.WebhookSubscription, cfg *config.Config, wanted usage) (release func(created bool), full *store.FullError) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if full := s.admit(e, sub, cfg, wanted); full != nil {
		return nil, full
	}
	return s.hold(e, wanted), nil
}

// hold needs the lock.
func (s *Store) hold(e *entry, wanted usage) (release func(created bool)) {
	e.creating.add(+1, wanted)
	s.creatingBytes += wanted.bytes
	return func(created bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		e.creating.add(-1, wanted)
		s.creatingBytes -= wanted.bytes
		if created {
			e.unpolled.add(+1, wanted)
			s.unpolledBytes += wanted.bytes
		}
	}
}
