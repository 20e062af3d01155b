package inventory

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

// Get returns a delivery's Record, or nil.
func (inv *Inventory) Get(key types.NamespacedName) *Record {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return inv.records[key]
}

// All returns the records as they are now, by subscription and class. Finished ones are oldest first.
func (inv *Inventory) All() iter.Seq[*Record] {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	snapshot := inv.index.Clone()
	return func(yield func(*Record) bool) { snapshot.Ascend(yield) }
}

// Unfinished returns a subscription's unfinished records.
func (inv *Inventory) Unfinished(sub types.NamespacedName) (records []*Record) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.index.AscendRange(&Record{Subscription: sub, Class: Untried}, &Record{Subscription: sub, Class: Succeeded}, func(r *Record) bool {
		records = append(records, r)
		return true
	})
	return records
}

// Head returns the record that is first in a subscription's FIFO line, or nil.
func (inv *Inventory) Head(sub types.NamespacedName) *Record {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	untried, tried := inv.first(sub, Untried), inv.first(sub, Tried)
	if untried == nil || tried != nil && tried.sequence < untried.sequence {
		return tried
	}
	return untried
}

// FirstScheduled returns the record that is to join a subscription's FIFO line next, or nil.
func (inv *Inventory) FirstScheduled(sub types.NamespacedName) *Record {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return inv.first(sub, Scheduled)
}

func (inv *Inventory) first(sub types.NamespacedName, class Class) (first *Record) {
	inv.index.AscendRange(&Record{Subscription: sub, Class: class}, &Record{Subscription: sub, Class: class + 1}, func(r *Record) bool {
		first = r
		return false
	})
	return first
}

// Overdue returns how long a subscription's longest-waiting delivery has been due for an attempt.
func (inv *Inventory) Overdue(sub types.NamespacedName) (longest time.Duration) {
	now := inv.clock.Now()
	for _, r := range inv.Unfinished(sub) {
		d := r.Unfinished
		if r.awaitsAnnouncement() {
			continue
		}
		due := cmp.Or(d.Status.NextRetryAt, d.Status.ClaimExpiresAt, &metav1.Time{Time: d.WaitingSince()})
		longest = max(longest, now.Sub(due.Time))
	}
	return longest
}

// Compare says how an event compares with the deliveries that have its id. Those that were applied by hand can differ among
// themselves, and then contradict no event.
func (inv *Inventory) Compare(namespace string, e webhook.Event) store.Match {
	key := eventKey{namespace, event.Key(e)}
	inv.mu.Lock()
	contents := inv.ids[key]
	inv.mu.Unlock()
	switch {
	case len(contents) == 0:
		return store.NotOnRecord
	case len(contents) == 1 && contents[0].digest != event.Digest(e.Type, e.Data):
		return store.OtherContent
	default:
		return store.SameContent
	}
}

// Counts returns a subscription's deliveries by phase.
func (inv *Inventory) Counts(sub types.NamespacedName) v1alpha1.DeliveryCounts {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return accountOf(inv.subscriptions, sub).counts
}

// Subscriptions returns those that have deliveries or recent writes, whether or not they exist.
func (inv *Inventory) Subscriptions() []types.NamespacedName {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return slices.Collect(maps.Keys(inv.subscriptions))
}

// NamespaceUsage is what a namespace uses of the limits.
type NamespaceUsage struct {
	Stored       Usage
	WrittenBytes int64
}

// Namespaces returns the usage of each namespace that has any.
func (inv *Inventory) Namespaces() map[string]NamespaceUsage {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.expire()
	usage := make(map[string]NamespaceUsage, len(inv.namespaces))
	for namespace, a := range inv.namespaces {
		usage[namespace] = NamespaceUsage{a.stored, a.written}
	}
	return usage
}
