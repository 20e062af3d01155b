package database

import (
	"cmp"
	"slices"

	"github.com/outhook/outhook/internal/tenant"
)

// Near limits.databaseBytes, a subscription is judged by how many times the free room it weighs. So the heaviest
// gives way first.
const (
	// pruneFactor is where its history is pruned early: alone, at about three quarters of the limit.
	pruneFactor = 4
	// briefFactor is where its unfinished deliveries stop growing with each attempt.
	briefFactor = 6
	// refuseFactor is where its new events are refused: alone, at nine tenths.
	refuseFactor = 9
	// The pruner also keeps one part in historyReserve of all history free, for what arrives between its sweeps.
	historyReserve = 20
	// Backlogs that fill up one after the other would leave less each time. So one part in healthyReserve is closed to failing ones.
	healthyReserve = 20
)

// A share is what a subscription takes up.
type share struct {
	id, namespace int32
	tenant        string
	// history is the part of bytes that may be pruned.
	bytes, history int64
	// siblings is what the others of its namespace add to its weight. No party adds more than its own party's bytes, so a hundred
	// large subscriptions weigh as one, and a small one beside a large one stays light.
	siblings int64
}

// A party is a tenant, or a subscription that has none.
type party struct {
	namespace, subscription int32
	tenant                  string
}

func (s share) party() party {
	if s.tenant != "" {
		return party{namespace: s.namespace, tenant: s.tenant}
	}
	return party{namespace: s.namespace, subscription: s.id}
}

func (s share) weight() int64 { return s.bytes + s.siblings }

// weigh sets each share's siblings. A shared payload is in the bytes of each subscription that has it, and only once
// in total. weigh returns the ratio of the two.
func weigh(shares []share, total int64) (scale float64) {
	var sum int64
	sizes := map[party]int64{}
	for _, s := range shares {
		sum += s.bytes
		sizes[s.party()] += s.bytes
	}
	larger, smaller := map[int32]int64{}, map[int32]int64{}
	type sized struct {
		party
		bytes int64
	}
	ascending := make([]sized, 0, len(sizes))
	for p, bytes := range sizes {
		larger[p.namespace]++
		ascending = append(ascending, sized{p, bytes})
	}
	slices.SortFunc(ascending, func(a, b sized) int { return cmp.Compare(a.bytes, b.bytes) })
	capped := make(map[party]int64, len(sizes))
	for _, p := range ascending {
		capped[p.party] = smaller[p.namespace] + larger[p.namespace]*p.bytes
		smaller[p.namespace] += p.bytes
		larger[p.namespace]--
	}
	scale = min(float64(total)/float64(max(sum, 1)), 1)
	for i, s := range shares {
		shares[i].siblings = max(int64(scale*float64(capped[s.party()]))-s.bytes, 0)
	}
	return scale
}

// excess returns how many bytes of history each subscription has to give up.
func excess(shares []share, total, limit int64) map[int32]int64 {
	scale, room := weigh(shares, total), limit-total
	for _, s := range shares {
		room -= int64(scale * float64(s.history) / historyReserve)
	}
	slices.SortFunc(shares, func(a, b share) int { return cmp.Compare(b.weight(), a.weight()) })
	over, freedIn := map[int32]int64{}, map[int32]int64{}
	for _, s := range shares {
		// Each byte that it gives up also adds one to the room.
		if bytes := min((s.weight()-freedIn[s.namespace]-pruneFactor*room)/(pruneFactor+1), s.history); bytes > 0 {
			freed := int64(scale * float64(bytes))
			over[s.id], room, freedIn[s.namespace] = bytes, room+freed, freedIn[s.namespace]+freed
		}
	}
	return over
}

// share takes a subscription's records to be all of one size.
func (s Summary) share(tenants *tenant.Directory) share {
	finished := s.Counts.Succeeded + s.Counts.Failed + s.Counts.DeadLetter
	return share{id: s.id, namespace: s.namespaceID, tenant: tenants.Of(s.NamespacedName), bytes: s.bytes, history: s.bytes / max(finished+s.Counts.Backlog(), 1) * finished}
}
