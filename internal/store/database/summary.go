package database

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
)

// A Summary is the sums over a subscription's deliveries, as of the latest poll. The subscription may be gone.
type Summary struct {
	store.Key
	Counts v1alpha1.DeliveryCounts
	// Due has the earliest time in each queue, or zero.
	Due [Queues]time.Time
	// WaitingSince and Follows are set if its line has a head. WebhookDeliveries up to the sequence Follows go before that.
	WaitingSince *time.Time
	Follows      *int64

	id, namespaceID         int32
	notMatched, bytes       int64
	succeededTTL, failedTTL string
}

// An entry is a Summary, and what this replica has done since.
type entry struct {
	Summary
	// siblings is that of its share.
	siblings int64
	unpolled usage
	// creating is what is on its way to the database.
	creating usage
	backlog  backlog
}

// addBacklog changes the backlog by n deliveries. A poll may have seen one finish before this replica has noted that, and
// the backlog must not then go below zero.
func (e *entry) addBacklog(n int64) {
	e.unpolled.backlog = max(e.unpolled.backlog+n, -e.Counts.Backlog())
}

type usage struct{ backlog, bytes int64 }

func (u *usage) add(sign int64, other usage) {
	u.backlog, u.bytes = u.backlog+sign*other.backlog, u.bytes+sign*other.bytes
}

// A position is how far the polls have got.
type position struct{ revision, removals int64 }

// Poll brings the summaries up to date now.
func (s *Store) Poll(ctx context.Context) error {
	ctx, cancel, err := s.begin(ctx, timeout)
	defer cancel()
	if err != nil {
		return err
	}
	return failure(s.poll(ctx, false))
}

// poll reads the summaries that have changed, or all.
func (s *Store) poll(ctx context.Context, all bool) error {
	s.polling.Lock()
	defer s.polling.Unlock()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	// What has been written by now will be in the answer.
	included := map[*entry]usage{}
	s.mu.Lock()
	for _, e := range s.subscriptions {
		if e.unpolled != (usage{}) {
			included[e] = e.unpolled
		}
	}
	includedBytes := s.unpolledBytes
	s.mu.Unlock()

	var now position
	var oldestVersion, bytes int64
	batch := &pgx.Batch{}
	// A first attempt that is younger than the last poll will most likely be moved by its outcome, for half the cost.
	batch.Queue(`SELECT outhook.settle($2), outhook.fold() FROM outhook.state WHERE oldest_version <= $1`, schemaVersion, s.polledVersion)
	batch.Queue(`SELECT oldest_version, revision, removals, bytes, (SELECT last_value FROM outhook.versions) FROM outhook.state`).QueryRow(func(row pgx.Row) error {
		return row.Scan(&oldestVersion, &now.revision, &now.removals, &bytes, &s.polledVersion)
	})
	if err := s.db.Run(ctx, batch); err != nil {
		return err
	}
	if oldestVersion > schemaVersion {
		return pool.Unavailable("its schema is too new: it needs an operator that knows version %d, and this one knows %d. Upgrade the operator", oldestVersion, schemaVersion)
	}
	all = all || now.revision < s.seen.revision
	if all {
		s.reloads.Add(1)
	}
	var changed []Summary
	all = all || now.removals != s.seen.removals
	if all || now != s.seen {
		var err error
		if changed, err = s.readSummaries(ctx, all); err != nil {
			return err
		}
	}
	s.seen = now

	s.mu.Lock()
	s.bytes, s.unpolledBytes, s.loaded = bytes, s.unpolledBytes-includedBytes, true
	for e, u := range included {
		e.unpolled.add(-1, u)
	}
	changed = s.takeIn(changed, all)
	if len(changed) > 0 {
		s.reweigh()
	}
	s.mu.Unlock()
	for _, summary := range changed {
		s.notify(summary.Key, change{due: summary.Due, polled: true})
	}
	return nil
}

func (s *Store) readSummaries(ctx context.Context, all bool) ([]Summary, error) {
	rows, _ := s.db.Query(ctx, `
		SELECT s.id, s.namespace, n.uid, n.name, s.name, succeeded_ttl, failed_ttl,
			pending, in_flight, retrying, succeeded, failed, dead_letter, not_matched, bytes, due, waiting_since, follows
		FROM outhook.subscriptions s JOIN outhook.namespaces n ON n.id = s.namespace
		WHERE ($1 OR revision > $2) AND (n.name = ANY($3) OR coalesce(cardinality($3), 0) = 0)`, all, s.seen.revision, s.Namespaces)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (m Summary, err error) {
		var due []*time.Time
		c := &m.Counts
		err = row.Scan(&m.id, &m.namespaceID, (*string)(&m.NamespaceUID), &m.Namespace, &m.Name, &m.succeededTTL, &m.failedTTL,
			&c.Pending, &c.InFlight, &c.Retrying, &c.Succeeded, &c.Failed, &c.DeadLetter, &m.notMatched, &m.bytes, &due, &m.WaitingSince, &m.Follows)
		for queue, at := range due[:min(len(due), len(m.Due))] {
			if at != nil {
				m.Due[queue] = *at
			}
		}
		return m, err
	})
}

// takeIn returns the summaries, and an empty one for each that has gone from a complete list.
func (s *Store) takeIn(summaries []Summary, complete bool) []Summary {
	before := s.subscriptions
	if complete {
		s.subscriptions = make(map[store.Key]*entry, len(summaries))
	}
	for _, summary := range summaries {
		e := before[summary.Key]
		if e == nil {
			e = &entry{}
		}
		e.Summary, s.subscriptions[summary.Key] = summary, e
		e.addBacklog(0)
	}
	if complete {
		for key := range before {
			if s.subscriptions[key] == nil {
				summaries = append(summaries, Summary{Key: key})
			}
		}
	}
	return summaries
}

// ReplaceNamespace takes out a namespace's old version and puts in its new one. Either may be nil.
func (s *Store) ReplaceNamespace(before, after *metav1.PartialObjectMetadata) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if after != nil {
		s.namespaces[after.Name] = after.UID
	} else {
		delete(s.namespaces, before.Name)
	}
}

// KeyOf implements store.Counter. The UID is empty if the namespace does not exist.
func (s *Store) KeyOf(sub types.NamespacedName) store.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keyOf(sub)
}

// keyOf needs the lock.
func (s *Store) keyOf(sub types.NamespacedName) store.Key {
	return store.Key{NamespacedName: sub, NamespaceUID: s.namespaces[sub.Namespace]}
}

// entryOf returns that of a delivery's subscription, or nil. It needs the lock.
func (s *Store) entryOf(d *delivery.Delivery) *entry {
	return s.subscriptions[s.keyOf(d.Subscription)]
}

// entry returns that of a key and its Summary. It is nil if the database has none.
func (s *Store) entry(key store.Key) (*entry, Summary) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.subscriptions[key]; e != nil {
		return e, e.Summary
	}
	return nil, Summary{}
}

// Counts implements store.Counter.
func (s *Store) Counts(key store.Key) (_ v1alpha1.DeliveryCounts, found bool) {
	e, summary := s.entry(key)
	return summary.Counts, e != nil
}

// Keys implements store.Counter.
func (s *Store) Keys() []store.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.subscriptions))
}

// Summaries returns all of them, in no order.
func (s *Store) Summaries() []Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	summaries := make([]Summary, 0, len(s.subscriptions))
	for _, e := range s.subscriptions {
		summaries = append(summaries, e.Summary)
	}
	return summaries
}

// Loaded reports whether the summaries have been read since the start.
func (s *Store) Loaded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.loaded
}

// Unknown implements store.Counter.
func (s *Store) Unknown(sub *v1alpha1.WebhookSubscription) bool {
	return (sub.Status.Store == v1alpha1.StoreDatabase || sub.Status.RecordsWaiting) && !s.Loaded()
}

// namespaceUIDs returns the UID of a namespace, or for "" those of all that the operator watches.
func (s *Store) namespaceUIDs(namespace string) (uids []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, uid := range s.namespaces {
		if (name == namespace || namespace == "") && (len(s.Namespaces) == 0 || slices.Contains(s.Namespaces, name)) {
			uids = append(uids, string(uid))
		}
	}
	return uids
}

// Overdue implements store.Counter.
func (s *Store) Overdue(sub types.NamespacedName) (longest time.Duration) {
	_, summary := s.entry(s.KeyOf(sub))
	for _, due := range summary.Due {
		if !due.IsZero() {
			longest = max(longest, s.Clock.Now().Sub(due))
		}
	}
	return longest
}
