package inventory

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
)

// A candidate is a subscription that asks for room for one delivery.
type candidate struct {
	key          types.NamespacedName
	limits       v1alpha1.Limits
	backlogLimit int64
	// blocked says that it cannot send, down that its receiver keeps failing, and proven that it has ever succeeded.
	blocked, down, proven bool

	size int64
	test bool
	// early says that it is not about to be written.
	early bool
}

func newCandidate(sub *v1alpha1.WebhookSubscription, cfg *config.Config) candidate {
	return candidate{
		key:          types.NamespacedName{Namespace: sub.Namespace, Name: sub.Name},
		limits:       cfg.Limits,
		backlogLimit: int64(cmp.Or(sub.Spec.Backlog.Limit, cfg.Defaults.Backlog.Limit)),
		blocked:      store.BlockedBy(sub, cfg) != "",
		down:         store.IsDown(sub),
		proven:       sub.Status.LastSuccessAt != nil,
	}
}

// Limited returns the limit that would refuse a subscription another delivery like its last, or nil.
func (inv *Inventory) Limited(sub *v1alpha1.WebhookSubscription, cfg *config.Config) *store.FullError {
	c := newCandidate(sub, cfg)
	inv.mu.Lock()
	defer inv.mu.Unlock()
	c.size = max(accountOf(inv.subscriptions, c.key).lastSize, overhead)
	if full := inv.admit(c); full != nil && !full.Temporary {
		return full
	}
	return nil
}

// HasRoom reports whether the limits would admit a delivery of a payload for each of some subscriptions.
func (inv *Inventory) HasRoom(subs []*v1alpha1.WebhookSubscription, cfg *config.Config, data []byte) bool {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	for _, sub := range subs {
		c := newCandidate(sub, cfg)
		c.size = int64(overhead + attemptOverhead + escapedSize(string(data)))
		if inv.admit(c) != nil {
			return false
		}
		assumed := &reservation{subscription: c.key, size: c.size, deliveries: 1}
		inv.countReservation(assumed, +1)
		defer inv.countReservation(assumed, -1)
	}
	return true
}

// A limit is one of those on what is stored, as it applies to a candidate.
type limit struct {
	name string
	most int64
	// measure picks the deliveries or the bytes.
	measure func(Usage) int64
	// all is the account that it bounds. Failing backlogs are compared by the account of their owner.
	all, owner *account
}

// chargedTo returns a subscription's account without what is aside, such as what a deleted subscription of its name has left.
func (inv *Inventory) chargedTo(sub types.NamespacedName) account {
	a := accountOf(inv.subscriptions, sub)
	a.backlog = Usage{a.backlog.Deliveries - a.aside.Deliveries, a.backlog.Bytes - a.aside.Bytes}
	return a
}

// chargedToParty adds the backlogs and writes of the tenant's other subscriptions. To have many gives a tenant no larger share.
func (inv *Inventory) chargedToParty(sub types.NamespacedName) account {
	sum := inv.chargedTo(sub)
	for _, peer := range inv.Tenants.Peers(sub) {
		if peer != sub {
			a := inv.chargedTo(peer)
			sum.backlog = Usage{sum.backlog.Deliveries + a.backlog.Deliveries, sum.backlog.Bytes + a.backlog.Bytes}
			sum.written, sum.reserved = sum.written+a.written, sum.reserved+a.reserved
		}
	}
	return sum
}

func (inv *Inventory) admit(c candidate) *store.FullError {
	inv.expire()
	own, party, namespace := inv.chargedTo(c.key), inv.chargedToParty(c.key), accountOf(inv.namespaces, c.key.Namespace)
	if full := store.CheckBacklog(own.backlog.Deliveries, c.backlogLimit); full != nil && !c.test {
		return full
	}

	deliveries, bytes := func(u Usage) int64 { return u.Deliveries }, func(u Usage) int64 { return u.Bytes }
	name, most := inv.namespaceLimit(c.key.Namespace, c.limits)
	limits := [...]limit{
		{name, most, deliveries, &namespace, &party},
		{"limits.bytesPerNamespace", c.limits.BytesPerNamespace.Value(), bytes, &namespace, &party},
		{"limits.deliveries", int64(c.limits.Deliveries), deliveries, &inv.cluster, &namespace},
		{"limits.bytes", c.limits.Bytes.Value(), bytes, &inv.cluster, &namespace},
	}
	failing := !c.test && inv.isFailing(c, own)
	for _, l := range limits {
		if !l.hasShare(own, party, failing) {
			err := store.Fullf(v1alpha1.ReasonBacklogFull, "its backlog has its full share of a limit (%s is %d)", l.name, l.most)
			err.Temporary = !c.blocked && !c.down && own.counts.Retrying == 0 && inv.hasUntried(c.key) && inv.longestWait(c.key) < justCreated
			return err
		}
	}

	if !inv.mayWrite(c, createWeight) {
		return store.Fullf(v1alpha1.ReasonWriteBudgetSpent, "it has used its share of what may be written to etcd (limits.writtenBytes is %s in %s): "+
			"publish smaller or fewer events, set history.record to Failures, or raise the limit if etcd has the room",
			c.limits.WrittenBytes, inv.window.step*windowSteps)
	}

	if full := inv.checkUnseen(c, party); full != nil {
		return full
	}

	for _, l := range limits {
		if l.measure(l.all.stored.Plus(1, c.size)) > l.most {
			err := store.Fullf(v1alpha1.ReasonStorageFull, "there is no room for more deliveries (%s is %d)", l.name, l.most)
			err.Temporary = l.all.prunable > 0
			return err
		}
	}
	return nil
}

// checkUnseen bounds the writes that the watch has yet to show. If this replica's own are late, so are the other replicas', which
// it must not spend again.
func (inv *Inventory) checkUnseen(c candidate, party account) *store.FullError {
	if c.early || inv.cluster.reserved == 0 || party.reserved+writesPerStep*c.size <= c.limits.WrittenBytes.Value()/unseenFraction-inv.cluster.reserved {
		return nil
	}
	err := store.Fullf(v1alpha1.ReasonWriteBudgetSpent, "the API server is slow to confirm what has been written to it (limits.writtenBytes is %s): "+
		"publish more slowly", c.limits.WrittenBytes)
	err.Temporary = true
	return err
}

const (
	// keepingUp is the longest that a healthy subscription's deliveries wait for their first attempt.
	keepingUp = time.Minute
	// justCreated is the age up to which a backlog is a burst, whose outcomes are about to come.
	justCreated = 2 * time.Second
)

// isFailing reports whether a subscription's backlog cannot be expected to drain soon.
func (inv *Inventory) isFailing(c candidate, own account) bool {
	switch {
	case c.blocked, own.unannounced > 0 && accountOf(inv.namespaces, c.key.Namespace).unannounced >= store.FewRetries:
		return true
	case own.counts.Retrying >= store.FewRetries:
		return c.down || store.MostlyRetrying(own.counts.Retrying, own.backlog.Deliveries) || inv.longestWait(c.key) > keepingUp
	case !inv.hasUntried(c.key):
		// Without a new delivery it could not show that its receiver is back.
		return false
	default:
		return c.down || !c.proven && own.counts.Succeeded == 0 || inv.longestWait(c.key) > keepingUp
	}
}

func (inv *Inventory) hasUntried(sub types.NamespacedName) bool {
	return accountOf(inv.subscriptions, sub).creating > 0 || inv.first(sub, Untried) != nil
}

// longestWait returns the age of a subscription's oldest untried delivery.
func (inv *Inventory) longestWait(sub types.NamespacedName) time.Duration {
	if oldest := inv.first(sub, Untried); oldest != nil {
		return inv.clock.Now().Sub(oldest.Unfinished.WaitingSince())
	}
	return 0
}

// Backlogs cannot be pruned, so failing ones must not fill a limit. These are percentages of it.
const (
	// failingShare is open to any failing backlog.
	failingShare = 80
	// smallFailingShare is open to one that is smaller than what is left of it, so that a new outage is
	// bridged beside old ones. The rest is for healthy subscriptions and for history.
	smallFailingShare = 85
)

func (l limit) hasShare(own, party account, failing bool) bool {
	all := l.measure(l.all.backlog)
	if failing {
		return 100*all < failingShare*l.most || 100*(all+l.measure(l.owner.backlog)) < smallFailingShare*l.most
	}
	// A burst may take four times the room that is left: alone, four fifths.
	return own.backlog.Deliveries == 0 || l.measure(party.backlog) < 4*(l.most-all)
}

// OverShare reports whether backlogs have more bytes than failing ones may, in a namespace or the cluster.
// Retries can take them there, since each adds to a delivery's history.
func (inv *Inventory) OverShare(namespace string, limits v1alpha1.Limits) bool {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return 100*inv.cluster.backlog.Bytes > smallFailingShare*limits.Bytes.Value() ||
		100*accountOf(inv.namespaces, namespace).backlog.Bytes > smallFailingShare*limits.BytesPerNamespace.Value()
}

// unseenFraction is the part of the write budget that a replica may use ahead of its watch.
const unseenFraction = 40

// A write's weight says how early it is refused. Stored deliveries go on after new ones are refused.
const (
	updateWeight int64 = 1
	createWeight int64 = 2
	// failingWeight multiplies those for writes that will probably deliver nothing.
	failingWeight int64 = 64
)

// mayWrite shares the write budget out so that the heaviest writer is refused first. Alone, a subscription
// gets four fifths for new deliveries, or three fifths while it is failing. The last tenth is kept for light
// subscriptions, and half of that for light namespaces.
func (inv *Inventory) mayWrite(c candidate, weight int64) bool {
	inv.expire()
	most, all := c.limits.WrittenBytes.Value(), inv.cluster.written
	if !c.test && (c.blocked || c.down || inv.longestWait(c.key) > keepingUp) {
		if all < most*60/100 {
			return true
		}
		weight *= failingWeight
	}
	own := weight * (inv.chargedToParty(c.key).written + writesPerStep*c.size)
	namespace := weight * (accountOf(inv.namespaces, c.key.Namespace).written + writesPerStep*c.size)
	return all == 0 || own < 16*(most*90/100-all) || own < 2*(most*95/100-all) || namespace < 2*(most-all)
}
