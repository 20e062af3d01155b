package database

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// A Summary is the sums over a subscription's deliveries, as of the latest poll. The subscription may be gone.
type Summary struct {
	store.Key
	ID     int32
	Counts v1alpha1.DeliveryCounts
	// Due has the earliest time in each queue, or zero.
	Due [Queues]time.Time
	// WaitingSince and Follows are set if its line has a head. WebhookDeliveries up to the sequence Follows go before that.
	WaitingSince *time.Time
	Follows      *int64

	row queries.Subscription
	// endpointVersion is zero unless it is an endpoint's, and that exists.
	endpointVersion int64
	// oldest has the earliest time in each history, or zero.
	oldest     [histories]time.Time
	notMatched int64
	// These count a payload in full, though it may be shared.
	backlogBytes, historyBytes int64
}

// An entry is a Summary, and what this replica has done since.
type entry struct {
	Summary
	unpolled usage
	// creating is what is on its way to the database.
	creating usage
	backlog  backlog
	// visit is set for an endpoint's.
	visit *visit
}

// addBacklog changes the backlog by n deliveries. A poll may have seen one finish before this replica has noted that, and
// the backlog must not then go below zero.
func (e *entry) addBacklog(n int64) {
	e.unpolled.backlog = max(e.unpolled.backlog+n, -e.Counts.Backlog())
}

// ReplaceNamespace takes out a namespace's old version and puts in its new one. Either may be nil.
func (s *Store) ReplaceNamespace(before, after *metav1.PartialObjectMetadata) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if after != nil {
		s.present[after.Name] = after.UID
	} else {
		delete(s.present, before.Name)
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
	return store.Key{NamespacedName: sub, NamespaceUID: s.present[sub.Namespace]}
}

// isPresent reports whether a row is that of a namespace which exists. It needs the lock.
func (s *Store) isPresent(n queries.Namespace) bool { return string(s.present[n.Name]) == n.UID }

// namespaceID returns that of a namespace's row, or zero. It needs the lock.
func (s *Store) namespaceID(name string) int32 {
	if i := slices.IndexFunc(s.namespaces[name], s.isPresent); i >= 0 {
		return s.namespaces[name][i].ID
	}
	return 0
}

// namespaceRows returns all of them, in no order.
func (s *Store) namespaceRows() []queries.Namespace {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Concat(slices.Collect(maps.Values(s.namespaces))...)
}

// Serves implements store.EventStore.
func (s *Store) Serves(namespace string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.namespaces[namespace], func(n queries.Namespace) bool { return n.Served && s.isPresent(n) })
}

// Served returns the names of those namespaces.
func (s *Store) Served() []string {
	s.mu.Lock()
	names := slices.Collect(maps.Keys(s.namespaces))
	s.mu.Unlock()
	return slices.DeleteFunc(names, func(name string) bool { return !s.Serves(name) })
}

// servedNamespaces returns the ids of those that have had an application. present leaves out those that have been deleted.
func (s *Store) servedNamespaces(present bool) (ids []int32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, namesakes := range s.namespaces {
		for _, n := range namesakes {
			if n.Served && (!present || s.isPresent(n)) {
				ids = append(ids, n.ID)
			}
		}
	}
	return ids
}

// RecordsByNamespace counts the records of each namespace, and those that deleted ones of a name have left.
func (s *Store) RecordsByNamespace() (present, left map[string]int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	present, left = map[string]int64{}, map[string]int64{}
	for name, namesakes := range s.namespaces {
		for _, n := range namesakes {
			if s.isPresent(n) {
				present[name] += n.Records
			} else {
				left[name] += n.Records
			}
		}
	}
	return present, left
}

// HasStranded reports whether an earlier namespace of a name has left events.
func (s *Store) HasStranded(namespace string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.namespaces[namespace], func(n queries.Namespace) bool { return !s.isPresent(n) && n.EventBytes > 0 })
}

// entry returns that of a key and its Summary. It is nil if the database has none.
func (s *Store) entry(key store.Key) (*entry, Summary) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.worked(key); e != nil {
		return e, e.Summary
	}
	return nil, Summary{}
}

// worked returns the entry of a backlog on which this replica works, or nil. It needs the lock.
func (s *Store) worked(key store.Key) *entry { return cmp.Or(s.visits[key], s.subscriptions[key]) }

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

// Summaries returns those of all declared subscriptions, in no order.
func (s *Store) Summaries() []Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	summaries := make([]Summary, 0, len(s.subscriptions))
	for _, e := range s.subscriptions {
		summaries = append(summaries, e.Summary)
	}
	return summaries
}

func (s *Store) lastState() queries.ReadStateRow {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// Loaded reports whether the summaries have been read since the start.
func (s *Store) Loaded() bool { return s.lastState().Snapshot != "" }

// Unknown implements store.Counter.
func (s *Store) Unknown(sub *v1alpha1.WebhookSubscription) bool {
	return (sub.Status.Store == v1alpha1.StoreDatabase || sub.Status.RecordsWaiting) && !s.Loaded()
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

// warningLife is how long a subscription says that its history was pruned early.
const warningLife = 24 * time.Hour

// Warnings implements store.Counter.
func (s *Store) Warnings(sub *v1alpha1.WebhookSubscription) (warnings []store.Warning) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var stranded int64
	var pruned string
	recently := s.Clock.Now().Add(-warningLife)
	for _, n := range s.namespaces[sub.Namespace] {
		e := s.subscriptions[store.Key{NamespacedName: client.ObjectKeyFromObject(sub), NamespaceUID: types.UID(n.UID)}]
		switch present := s.isPresent(n); {
		case !present && e != nil:
			stranded += e.Counts.Backlog() + e.Counts.Failed
		case present && e != nil && e.row.PrunedEarlyAt.Time.After(recently):
			pruned = "its oldest records"
		case present && n.PrunedEarlyAt.Time.After(recently) && sub.Spec.Customer() == "":
			pruned = "the namespace's oldest kept events"
		}
	}
	if stranded > 0 {
		warnings = append(warnings, store.Warning{Type: v1alpha1.ConditionStranded, Reason: v1alpha1.ReasonNamespaceReplaced, Message: fmt.Sprintf(
			"%d undelivered records belong to an earlier namespace of this name. To get them back, a cluster administrator runs: kubectl outhook database adopt -n %s", stranded, sub.Namespace)})
	}
	if pruned != "" {
		warnings = append(warnings, store.Warning{Type: v1alpha1.ConditionPrunedEarly, Reason: v1alpha1.ReasonStorageFull,
			Message: pruned + " were deleted before their TTL: raise limits.databaseBytes if the disk has the room, or shorten history.succeededTTL"})
	}
	return warnings
}
