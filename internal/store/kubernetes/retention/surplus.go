// Package retention decides which finished deliveries are deleted. It only looks at records.
package retention

import (
	"iter"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/tenant"
)

// MaxBatch is the most records that are deleted before the limits are looked at again.
const MaxBatch = 256

// Rules say what is kept.
type Rules struct {
	// Policy returns the rules for one subscription, which may be gone.
	Policy func(sub types.NamespacedName) Policy
	// Namespace returns the most that one may store.
	Namespace func(namespace string) inventory.Usage
	Cluster   inventory.Usage
	// Tenants may be nil.
	Tenants *tenant.Directory
}

// pruneOrder is the order in which a subscription's or a namespace's records give way.
var pruneOrder = [...]inventory.Class{inventory.Succeeded, inventory.FilterFailed, inventory.Restored, inventory.Failed}

// A holder is the cluster, a namespace, a party or a subscription, without the records that have been chosen. A party is a
// tenant, or a subscription that has none.
type holder struct {
	parent *holder
	parts  []*holder
	// backlog is the part of used that is unfinished.
	used, backlog inventory.Usage
	// prunable counts its records of each class.
	prunable [inventory.Kept]int
	// records is set for a subscription. Those of each class are oldest first.
	records [inventory.Kept][]*inventory.Record
	key     types.NamespacedName
}

// A sweep gathers the records to delete.
type sweep struct {
	now, nextExpiry time.Time
	chosen          []*inventory.Record
	outdated        []*inventory.Record
	durations       map[v1alpha1.Duration]time.Duration
}

// A Plan is what the pruner has to do.
type Plan struct {
	// Surplus is to be deleted.
	Surplus []*inventory.Record
	// Outdated are to be told their subscription's TTLs. The newest record of each class speaks for the others once that is missing.
	Outdated []*inventory.Record
	// NextExpiry is when to plan again at the latest.
	NextExpiry time.Time
}

// Sweep plans for records that are in the Inventory's order. To make room it chooses at most MaxBatch for each limit, and
// leaves the rest to the next call.
func Sweep(records iter.Seq[*inventory.Record], rules Rules, now time.Time) Plan {
	s := sweep{now: now, nextExpiry: now.Add(time.Hour), durations: map[v1alpha1.Duration]time.Duration{}}
	cluster := group(records, rules.Tenants)
	for _, namespace := range cluster.parts {
		for _, party := range namespace.parts {
			for _, sub := range party.parts {
				s.applyPolicy(sub, rules.Policy(sub.key))
			}
		}
		s.makeRoom(namespace, pruneThreshold(rules.Namespace(namespace.key.Namespace), namespace.backlog), func(func(*holder) int64) *holder { return namespace })
	}
	s.makeRoom(cluster, pruneThreshold(rules.Cluster, cluster.backlog), func(weigh func(*holder) int64) *holder {
		return heaviest(cluster.parts, weigh, func(h *holder) bool { return h.prunable != [inventory.Kept]int{} })
	})
	return Plan{s.chosen, s.outdated, s.nextExpiry}
}

func group(records iter.Seq[*inventory.Record], tenants *tenant.Directory) *holder {
	cluster, parties := &holder{}, map[string]*holder{}
	var namespace, sub *holder
	for r := range records {
		if namespace == nil || namespace.key.Namespace != r.Subscription.Namespace {
			namespace = cluster.newPart(r.Subscription)
			clear(parties)
		}
		if sub == nil || sub.key != r.Subscription {
			party := tenants.Party(r.Subscription)
			if parties[party] == nil {
				parties[party] = namespace.newPart(r.Subscription)
			}
			sub = parties[party].newPart(r.Subscription)
		}
		sub.count(r, +1)
		if isPrunable(r) {
			sub.records[r.Class] = append(sub.records[r.Class], r)
		}
	}
	return cluster
}

func isPrunable(r *inventory.Record) bool { return r.Unfinished == nil && r.Class != inventory.Kept }

func (h *holder) newPart(key types.NamespacedName) *holder {
	part := &holder{parent: h, key: key}
	h.parts = append(h.parts, part)
	return part
}

func (h *holder) count(r *inventory.Record, n int) {
	for ; h != nil; h = h.parent {
		h.used = h.used.Plus(int64(n), r.Size)
		if isPrunable(r) {
			h.prunable[r.Class] += n
		} else if r.Unfinished != nil {
			h.backlog = h.backlog.Plus(int64(n), r.Size)
		}
	}
}

func (s *sweep) choose(sub *holder, r *inventory.Record) {
	s.chosen = append(s.chosen, r)
	sub.count(r, -1)
}

func (s *sweep) chooseOldest(sub *holder, class inventory.Class) {
	s.choose(sub, sub.records[class][0])
	sub.records[class] = sub.records[class][1:]
}

// pruneThreshold returns the usage above which history gives way, so that publishers seldom meet a
// limit: a tenth below it, and with room for a large event. History may always keep half of what backlogs leave.
func pruneThreshold(limit, backlog inventory.Usage) inventory.Usage {
	return inventory.Usage{
		Deliveries: max(limit.Deliveries*9/10, (limit.Deliveries+backlog.Deliveries)/2),
		Bytes:      limit.Bytes - max(min(limit.Bytes/10, (limit.Bytes-backlog.Bytes)/2), min(limit.Bytes/2, 2*event.MaxDataSize)),
	}
}

// makeRoom chooses records until h is down to a threshold. They come from the namespace that pick names:
// by pruneOrder, and each from the heaviest party and subscription that has one.
func (s *sweep) makeRoom(h *holder, threshold inventory.Usage, pick func(weigh func(*holder) int64) *holder) {
	for range MaxBatch {
		weigh := func(h *holder) int64 { return h.used.Bytes }
		if h.used.Deliveries > threshold.Deliveries {
			weigh = func(h *holder) int64 { return h.used.Deliveries }
		} else if h.used.Bytes <= threshold.Bytes {
			return
		}
		if namespace := pick(weigh); namespace == nil || !s.evictFrom(namespace, weigh) {
			return
		}
	}
}

func (s *sweep) evictFrom(namespace *holder, weigh func(*holder) int64) (found bool) {
	for _, class := range pruneOrder {
		if namespace.prunable[class] > 0 {
			hasOne := func(h *holder) bool { return h.prunable[class] > 0 }
			s.chooseOldest(heaviest(heaviest(namespace.parts, weigh, hasOne).parts, weigh, hasOne), class)
			return true
		}
	}
	return false
}

func heaviest(holders []*holder, weigh func(*holder) int64, eligible func(*holder) bool) (found *holder) {
	for _, h := range holders {
		if eligible(h) && (found == nil || weigh(h) > weigh(found)) {
			found = h
		}
	}
	return found
}
