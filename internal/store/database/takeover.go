package database

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// TakeOver has the operator treat some endpoints' records as those of endpoints. They were those of WebhookSubscriptions with the same names.
func (s *Store) TakeOver(ctx context.Context, endpoints []*customer.Endpoint) error {
	return s.slow.transact(ctx, func(tx *transaction) error {
		ids := column(endpoints, func(e *customer.Endpoint) int32 { return e.ID })
		if err := tx.WakeAfresh(ctx, queries.WakeAfreshParams{Ids: ids, Now: timestamp(AtOnce)}); err != nil {
			return err
		}
		return tx.RaiseGeneration(ctx)
	})
}

// CopyDelivery gives an endpoint a record with the event, the status and the attempts of a whole delivery from elsewhere. It does
// nothing if the endpoint has a record of that event. If the event's id is on record with other content, it fails with store.ErrConflict.
func (s *Store) CopyDelivery(ctx context.Context, e *customer.Endpoint, d *delivery.Delivery, createdAt time.Time) error {
	o, err := s.newOffer(store.Offer{Namespace: e.Namespace, Event: store.NewEvent(d.Event, createdAt), Keep: !d.IsTest()})
	if err != nil {
		return err
	}
	o.candidates = []candidate{{subscription: e.ID}}
	var conflict error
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
			return nil
		}
		return tx.insertCopy(ctx, stored, e, *d, createdAt, s.Clock.Now())
	})
	return cmp.Or(err, conflict)
}

func (tx *transaction) insertCopy(ctx context.Context, stored *storedEvent, e *customer.Endpoint, d delivery.Delivery, createdAt, now time.Time) error {
	d.Name, d.Subscription = delivery.Name(e.Name, event.Key(d.Event)), types.NamespacedName{Namespace: e.Namespace, Name: e.Name}
	d.Version, d.Status.Sequence, d.Status.ObservedGeneration, d.Generation = stored.version, 0, 1, 1
	if d.Status.Phase == "" {
		d.Status.Phase = v1alpha1.PhasePending
	}
	if stored.erased {
		d.Status = delivery.Erase(&d, now)
	}
	in := &insert{state: stateOf(&d, true, now), id: rowID{stored.id, e.ID}, delivery: &d, event: stored}
	if err := tx.insertDeliveries(ctx, []*insert{in}, 0, createdAt); err != nil {
		return err
	}
	return tx.writeAttempts(ctx, []*write{{id: in.id, before: &delivery.Delivery{}, next: &d}})
}
