package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
)

// CheckKey fails unless the operator can decrypt what this program encrypts.
func (s *Store) CheckKey() error {
	keys, err := s.Keyring.Keys()
	if err == nil && !slices.Contains(s.lastState().KeyIds, keys.IDs()[0]) {
		return errors.New("the operator lacks the first key of --encryption-key-file: give both the same keys, and let the operator run")
	}
	return err
}

// TakeOver has the operator read again which records are those of endpoints. They were those of WebhookSubscriptions with the same names.
func (s *Store) TakeOver(ctx context.Context) error { return s.slow.RaiseGeneration(ctx) }

// CopyDelivery gives an endpoint a record with the event, the status and the attempts of a whole delivery from elsewhere. If the
// endpoint has a record of that event, that only gets the request to retry. If the event's id is on record with other content, it fails with store.ErrConflict.
func (s *Store) CopyDelivery(ctx context.Context, e *customer.Endpoint, d *delivery.Delivery, createdAt time.Time) error {
	o, err := s.newOffer(store.Offer{Namespace: e.Namespace, Event: store.NewEvent(d.Event, createdAt), Keep: !d.IsTest()})
	if err != nil {
		return err
	}
	o.candidates = []candidate{{subscription: e.ID}}
	var conflict error
	var known []rowID
	err = s.slow.transact(ctx, func(tx *transaction) error {
		events, err := tx.insertEvents(ctx, []*offer{o}, createdAt)
		if err == nil && events[o.key] == nil {
			events, err = tx.findEvents(ctx, []*offer{o}, createdAt)
		}
		stored := events[o.key]
		switch {
		case err != nil:
			return err
		case stored == nil:
			return errOtherWriter
		case stored.digest != o.Digest():
			conflict = fmt.Errorf("%w: %.256q", store.ErrConflict, o.ID)
			return nil
		}
		if _, exists := stored.deliveries[e.ID]; exists {
			known = []rowID{{stored.id, e.ID}}
			return nil
		}
		return tx.insertCopy(ctx, stored, e, *d, createdAt, s.Clock.Now())
	})
	if request := d.Retry(); err == nil && known != nil && request != "" {
		_, err = s.editAll(ctx, known, func(d *delivery.Delivery) { d.RetryRequest = string(request) })
	}
	return cmp.Or(err, conflict)
}

func (tx *transaction) insertCopy(ctx context.Context, stored *storedEvent, e *customer.Endpoint, d delivery.Delivery, createdAt, now time.Time) error {
	d.Name, d.Subscription = delivery.Name(e.Name, event.Key(d.Event)), types.NamespacedName{Namespace: e.Namespace, Name: e.Name}
	d.Version, d.Status.Sequence, d.Status.ObservedGeneration, d.Generation = stored.version, 0, 1, 1
	if d.Status.Phase == "" {
		d.Status.Phase = v1alpha1.PhasePending
	}
	if stored.erasedBy != "" {
		d.Status = delivery.Erase(&d, now)
	}
	in := &insert{state: stateOf(&d, true, now), id: rowID{stored.id, e.ID}, delivery: &d, event: stored}
	if err := tx.insertDeliveries(ctx, []*insert{in}, 0, createdAt); err != nil {
		return err
	}
	return tx.writeAttempts(ctx, []*write{{id: in.id, before: &delivery.Delivery{}, next: &d}})
}
