// Package inventory is the operator's view of the deliveries in etcd: a record of each, what they take
// up, and whether there is room for more.
package inventory

import (
	"cmp"
	"strings"
	"sync"
	"time"

	"github.com/google/btree"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
)

// An Inventory holds one Record for each delivery, and running totals over them.
type Inventory struct {
	// Tenants may be nil.
	Tenants *tenant.Directory
	clock   clock.Clock

	mu      sync.Mutex
	records map[types.NamespacedName]*Record
	// index holds the same records, in the order of inOrder.
	index *btree.BTreeG[*Record]
	// ids counts the records and reservations that have an event id, by their content.
	ids map[eventKey][]content

	cluster       account
	namespaces    map[string]*account
	subscriptions map[types.NamespacedName]*account

	reservations map[types.NamespacedName]*reservation
	window       window
	// quotas maps a namespace and the name of a ResourceQuota to the deliveries that it allows.
	quotas map[string]map[string]int64
}

// Usage is what deliveries take up.
type Usage struct{ Deliveries, Bytes int64 }

// Plus returns the usage with n more deliveries of a size. n may be negative.
func (u Usage) Plus(n, size int64) Usage { return Usage{u.Deliveries + n, u.Bytes + n*size} }

// An account holds the totals of a subscription, a namespace or the cluster.
type account struct {
	totals
	// lastSize is the size of the delivery that was written last.
	lastSize int64
}

// totals are all zero when nothing is left of an account.
type totals struct {
	counts v1alpha1.DeliveryCounts
	// stored and backlog include the deliveries that are being created.
	stored, backlog Usage
	// aside is the part of the backlog that its subscription is not charged for.
	aside              Usage
	creating, prunable int64
	// unannounced counts the dead letters that are kept until they have been announced.
	unannounced int64
	// written is the bytes written within the window, and those of writes that are sure to follow.
	written int64
	// reserved is the part of that which the watch has yet to show.
	reserved int64
}

type eventKey struct{ namespace, id string }

type content struct {
	digest     uint64
	deliveries int64
}

// New returns an empty Inventory. Writes count for the length of compactionWindow.
func New(c clock.Clock, compactionWindow time.Duration) *Inventory {
	return &Inventory{
		clock: c, records: map[types.NamespacedName]*Record{}, index: btree.NewG(32, inOrder), ids: map[eventKey][]content{},
		namespaces: map[string]*account{}, subscriptions: map[types.NamespacedName]*account{},
		reservations: map[types.NamespacedName]*reservation{}, window: newWindow(compactionWindow), quotas: map[string]map[string]int64{},
	}
}

// inOrder sorts records by subscription and class. Within a class, unfinished ones are in the order of
// their line, and finished ones oldest first.
func inOrder(a, b *Record) bool {
	if a.Subscription != b.Subscription {
		return cmp.Or(strings.Compare(a.Subscription.Namespace, b.Subscription.Namespace), strings.Compare(a.Subscription.Name, b.Subscription.Name)) < 0
	}
	// A record without a name comes first in its class, and is where a search starts.
	if a.Class == b.Class && (a.Key.Name == "") != (b.Key.Name == "") {
		return a.Key.Name == ""
	}
	return cmp.Or(cmp.Compare(a.Class, b.Class), a.CompletedAt.Compare(b.CompletedAt), a.deliverAt.Compare(b.deliverAt),
		cmp.Compare(a.sequence, b.sequence), strings.Compare(a.Key.Name, b.Key.Name)) < 0
}

// Put takes in a version of a delivery that has just been written.
func (inv *Inventory) Put(r *Record) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.put(r)
	inv.noteWrite(r.Subscription, r.Size, inv.clock.Now())
}

// Delete takes out a delivery, whatever version of it the Inventory has.
func (inv *Inventory) Delete(key types.NamespacedName) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.delete(key)
}

// Replace makes a list the records of a namespace, or of all for "". It returns those that it has taken in or
// out. missedWrites says that the changes happened since the Inventory last looked, and so count as writes.
func (inv *Inventory) Replace(namespace string, list []*Record, missedWrites bool) (changed []*Record) {
	listed := make(map[types.NamespacedName]bool, len(list))
	inv.mu.Lock()
	defer inv.mu.Unlock()
	for _, r := range list {
		listed[r.Key] = true
		if known := inv.records[r.Key]; known != nil && known.ResourceVersion == r.ResourceVersion {
			continue
		} else if known != nil && known.Subscription != r.Subscription {
			changed = append(changed, known)
		}
		inv.put(r)
		changed = append(changed, r)
		if missedWrites {
			inv.noteWrite(r.Subscription, r.Size, inv.clock.Now())
		}
	}
	for key, r := range inv.records {
		if !listed[key] && (namespace == "" || namespace == key.Namespace) {
			inv.delete(key)
			changed = append(changed, r)
		}
	}
	return changed
}

func (inv *Inventory) put(r *Record) {
	inv.delete(r.Key)
	inv.records[r.Key] = r
	inv.index.ReplaceOrInsert(r)
	inv.count(r, +1)
	inv.subscriptions[r.Subscription].lastSize = r.Size
}

func (inv *Inventory) delete(key types.NamespacedName) {
	inv.release(key)
	if r := inv.records[key]; r != nil {
		delete(inv.records, key)
		inv.index.Delete(r)
		inv.count(r, -1)
	}
}

// count adds a record to the totals for n = 1, and takes it out for n = -1.
func (inv *Inventory) count(r *Record, n int64) {
	inv.countID(r.Key.Namespace, r.identity, n)
	inv.updateTotals(r.Subscription, func(t *totals) {
		*t.counts.Of(r.Phase) += n
		t.stored = t.stored.Plus(n, r.Size)
		if r.Unfinished != nil {
			t.backlog = t.backlog.Plus(n, r.Size)
		} else if r.Class != Kept {
			t.prunable += n
		}
		if r.awaitsAnnouncement() {
			t.unannounced += n
		} else if r.Class == Aside {
			t.aside = t.aside.Plus(n, r.Size)
		}
		if r.Phase == v1alpha1.PhaseInFlight {
			// Its outcome is yet to be written.
			t.written += n * r.Size
		}
	})
}

// updateTotals makes one change to the accounts of a subscription, its namespace and the cluster.
func (inv *Inventory) updateTotals(sub types.NamespacedName, change func(*totals)) {
	change(&inv.cluster.totals)
	updateAccount(inv.namespaces, sub.Namespace, change)
	updateAccount(inv.subscriptions, sub, change)
}

func updateAccount[K comparable](accounts map[K]*account, key K, change func(*totals)) {
	if accounts[key] == nil {
		accounts[key] = &account{}
	}
	change(&accounts[key].totals)
	if accounts[key].totals == (totals{}) {
		delete(accounts, key)
	}
}

// accountOf returns a copy of an account, which is empty if there is none.
func accountOf[K comparable](accounts map[K]*account, key K) account {
	if a := accounts[key]; a != nil {
		return *a
	}
	return account{}
}

func (inv *Inventory) countID(namespace string, id identity, n int64) {
	if id.eventID == "" {
		return
	}
	// There is more than one content only where deliveries that were applied by hand share an id.
	key := eventKey{namespace, id.eventID}
	var contents []content
	own := content{id.digest, n}
	for _, c := range inv.ids[key] {
		if c.digest == own.digest {
			own.deliveries += c.deliveries
		} else {
			contents = append(contents, c)
		}
	}
	if own.deliveries > 0 {
		contents = append(contents, own)
	}
	inv.ids[key] = contents
	if len(contents) == 0 {
		delete(inv.ids, key)
	}
}
