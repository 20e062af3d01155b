package retention

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
)

// A Policy says how many of a subscription's finished deliveries are kept, and for how long.
type Policy struct {
	// History has every field set. It has the defaults if the subscription is gone.
	v1alpha1.History
	// Current is the subscription, and is empty if that is gone.
	Current v1alpha1.SubscriptionRecord
	// Deleted is the last subscription of this name that the operator saw being deleted.
	Deleted v1alpha1.SubscriptionRecord
	// Awaited says that it has not been gone for long. It may come back, so its own settings still stand.
	Awaited bool
}

func (s *sweep) applyPolicy(sub *holder, policy Policy) {
	for _, class := range pruneOrder {
		if len(sub.records[class]) > 0 {
			s.expire(sub, class, policy)
		}
	}
	if policy.Awaited {
		// Its own limits have been applied, and nothing is added meanwhile.
		return
	}
	for sub.prunable[inventory.Succeeded] > int(*policy.SucceededLimit) {
		s.chooseOldest(sub, inventory.Succeeded)
	}
	// What a filter could not judge never pushes a real failure out.
	for _, class := range []inventory.Class{inventory.FilterFailed, inventory.Failed} {
		for sub.prunable[class] > 0 && sub.prunable[inventory.FilterFailed]+sub.prunable[inventory.Failed] > int(*policy.FailedLimit) {
			s.chooseOldest(sub, class)
		}
	}
}

// expire chooses the records of a class that are past the TTL in force, or past a shorter one that their own subscription had before it was deleted.
func (s *sweep) expire(sub *holder, class inventory.Class, policy Policy) {
	records := sub.records[class]
	newest, last := records[len(records)-1], policy.lastSettings(records)
	inForce := policy.FailedTTL
	if class == inventory.Succeeded {
		inForce = policy.SucceededTTL
	}
	if policy.Awaited {
		inForce = cmp.Or(ownTTL(cmp.Or(policy.Deleted, newest.Origin), class), inForce)
	}

	sub.records[class] = records[:0]
	for _, r := range records {
		ttl := min(s.duration(inForce), s.duration(cmp.Or(ownTTL(last[r.Origin.UID], class), inForce)))
		expires := r.CompletedAt.Add(ttl)
		if !expires.After(s.now) {
			s.choose(sub, r)
			continue
		}
		sub.records[class] = append(sub.records[class], r)
		if expires.Before(s.nextExpiry) {
			s.nextExpiry = expires
		}
		if current := policy.Current; r == newest && current.UID != "" && r.Origin.UID == current.UID && ownTTL(r.Origin, class) != ownTTL(current, class) {
			s.outdated = append(s.outdated, r)
		}
	}
}

// lastSettings returns what is last known of each subscription that has left some of the records, and is gone.
func (p Policy) lastSettings(records []*inventory.Record) map[types.UID]v1alpha1.SubscriptionRecord {
	last := map[types.UID]v1alpha1.SubscriptionRecord{}
	for _, r := range records {
		if r.Origin.UID != p.Current.UID {
			last[r.Origin.UID] = r.Origin
		}
	}
	if p.Deleted.UID != "" {
		last[p.Deleted.UID] = p.Deleted
	}
	if p.Current.UID == "" {
		// Those that remember no subscription were its too.
		last[""] = p.Deleted
	}
	return last
}

func ownTTL(of v1alpha1.SubscriptionRecord, class inventory.Class) v1alpha1.Duration {
	if class == inventory.Succeeded {
		return v1alpha1.Duration(of.SucceededTTL)
	}
	return v1alpha1.Duration(of.FailedTTL)
}

func (s *sweep) duration(text v1alpha1.Duration) time.Duration {
	value, parsed := s.durations[text]
	if !parsed {
		value = text.Value()
		s.durations[text] = value
	}
	return value
}
