package inventory

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
)

// reservationLife ends a reservation whose write the watch never shows.
const reservationLife = time.Minute

// writesPerStep is what a create or a claim leads to: itself, and the status that follows.
const writesPerStep = 2

// A reservation counts a write from before it is made until the watch shows it.
type reservation struct {
	subscription types.NamespacedName
	size         int64
	// deliveries is 1 for a create, and otherwise 0.
	deliveries int64
	// identity is set for a create, so that a repeat of its event is known at once.
	identity
	// early says that the write has not had its turn yet.
	early   bool
	expires time.Time
}

// ReserveCreate counts a delivery that is about to be created, or returns a *store.FullError. cancel is for
// when it was not created after all.
func (inv *Inventory) ReserveCreate(d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, cfg *config.Config) (cancel func(), err error) {
	return inv.reserveCreate(d, newCandidate(sub, cfg))
}

// ReserveEarly keeps room for a later ReserveCreate. That then waits only for the API server to confirm earlier writes.
func (inv *Inventory) ReserveEarly(d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, cfg *config.Config) (cancel func(), err error) {
	c := newCandidate(sub, cfg)
	c.early = true
	return inv.reserveCreate(d, c)
}

func (inv *Inventory) reserveCreate(d *v1alpha1.WebhookDelivery, c candidate) (cancel func(), err error) {
	key, id := types.NamespacedName{Namespace: d.Namespace, Name: d.Name}, identityOf(d.Spec.Event)
	c.size, c.test = sizeOf(d), d.Spec.Event.Type == v1alpha1.EventTest
	inv.mu.Lock()
	defer inv.mu.Unlock()
	var full *store.FullError
	switch earlier := inv.reservations[key]; {
	case earlier != nil && earlier.early && !c.early:
		full = inv.checkUnseen(c, inv.chargedToParty(c.key))
	case earlier != nil || inv.records[key] != nil:
		// This very delivery is there or is being created, and only one create can succeed.
		return func() {}, nil
	default:
		full = inv.admit(c)
	}
	if full != nil {
		return nil, full
	}
	inv.release(key)
	return inv.reserve(key, &reservation{subscription: c.key, size: c.size, deliveries: 1, identity: id, early: c.early}), nil
}

// MayUpdate reports whether the write budget has room for the next step of an unfinished delivery. Its
// subscription is empty if it is gone.
func (inv *Inventory) MayUpdate(r *Record, sub *v1alpha1.WebhookSubscription, cfg *config.Config) bool {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	return inv.mayUpdate(r, sub, cfg)
}

func (inv *Inventory) mayUpdate(r *Record, sub *v1alpha1.WebhookSubscription, cfg *config.Config) bool {
	c := newCandidate(sub, cfg)
	c.key, c.size, c.test = r.Subscription, r.Size, r.Unfinished.IsTest()
	return inv.mayWrite(c, updateWeight)
}

// ReserveUpdate counts the next step of a stored delivery, unless the write budget has no room for it.
func (inv *Inventory) ReserveUpdate(r *Record, sub *v1alpha1.WebhookSubscription, cfg *config.Config) (cancel func(), reserved bool) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	if inv.records[r.Key] != r {
		// The API server will refuse the write.
		return func() {}, true
	}
	inv.release(r.Key)
	if !inv.mayUpdate(r, sub, cfg) {
		return nil, false
	}
	return inv.reserve(r.Key, &reservation{subscription: r.Subscription, size: r.Size}), true
}

func (inv *Inventory) reserve(key types.NamespacedName, r *reservation) (cancel func()) {
	r.expires = inv.clock.Now().Add(reservationLife)
	inv.reservations[key] = r
	inv.countReservation(r, +1)
	return func() {
		inv.mu.Lock()
		defer inv.mu.Unlock()
		if inv.reservations[key] == r {
			inv.release(key)
		}
	}
}

func (inv *Inventory) release(key types.NamespacedName) {
	if r := inv.reservations[key]; r != nil {
		delete(inv.reservations, key)
		inv.countReservation(r, -1)
	}
}

func (inv *Inventory) countReservation(r *reservation, n int64) {
	inv.countID(r.subscription.Namespace, r.identity, n)
	inv.updateTotals(r.subscription, func(t *totals) {
		t.stored, t.backlog = t.stored.Plus(n*r.deliveries, r.size), t.backlog.Plus(n*r.deliveries, r.size)
		t.creating += n * r.deliveries
		t.written += n * writesPerStep * r.size
		if !r.early {
			t.reserved += n * writesPerStep * r.size
		}
	})
}
