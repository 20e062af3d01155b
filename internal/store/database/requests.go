package database

import (
	"context"
	"encoding/json"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// SetRetry sets the request to retry some records, or removes it if that is empty. Finished ones join the back of their
// line in the order given. One that has been delivered since it was read gets no request. It returns the new versions of those that still exist.
func (s *Store) SetRetry(ctx context.Context, rows []Row, request string) ([]Row, error) {
	seen := make(map[types.UID]v1alpha1.WebhookDeliveryStatus, len(rows))
	for _, row := range rows {
		seen[row.UID] = row.Status
	}
	return s.editRows(ctx, rows, func(d *delivery.Delivery) {
		if request == "" || !delivery.DeliveredSince(seen[d.UID], d.Status) {
			d.RetryRequest = request
		}
	})
}

// WithdrawRetry takes a request back from those of some records at which it has had no attempt yet.
func (s *Store) WithdrawRetry(ctx context.Context, rows []Row, request string) error {
	_, err := s.editRows(ctx, rows, func(d *delivery.Delivery) {
		if string(d.Retry()) == request {
			delivery.Withdraw(d, s.Clock.Now())
		}
	})
	return err
}

func (s *Store) editRows(ctx context.Context, rows []Row, change func(*delivery.Delivery)) ([]Row, error) {
	return s.editAll(ctx, column(rows, func(r Row) rowID { return idOf(r.UID) }), change)
}

// editAll is edit in a transaction of its own.
func (s *Store) editAll(ctx context.Context, ids []rowID, change func(*delivery.Delivery)) ([]Row, error) {
	return s.change(ctx, ids, func(tx *transaction) ([]*write, error) { return s.edit(ctx, tx, ids, change) })
}

// Erase removes the payload, subject and extensions of some records' events, and whatever may quote them in any record of
// those events. Their ids stay known. It returns the new versions of the given records.
func (s *Store) Erase(ctx context.Context, rows []Row, request string) ([]Row, error) {
	ids := column(rows, func(r Row) rowID { return idOf(r.UID) })
	return s.change(ctx, ids, func(tx *transaction) ([]*write, error) {
		return s.erase(ctx, tx, column(ids, func(id rowID) int64 { return id.event }), request)
	})
}

// EraseEvents is Erase for events, whether or not they have records.
func (s *Store) EraseEvents(ctx context.Context, events []EventRow, request string) error {
	_, err := s.change(ctx, nil, func(tx *transaction) ([]*write, error) {
		return s.erase(ctx, tx, column(events, func(e EventRow) int64 { return e.id }), request)
	})
	return err
}

// EraseAnswer removes what a record keeps of the answer to one of its attempts.
func (s *Store) EraseAnswer(ctx context.Context, row Row, number int32) error {
	_, err := s.editRows(ctx, []Row{row}, func(d *delivery.Delivery) { d.Status = delivery.EraseAnswer(d, number) })
	return err
}

// change calls f in a transaction, and returns some records as they are at its end.
func (s *Store) change(ctx context.Context, ids []rowID, f func(*transaction) ([]*write, error)) (rows []Row, err error) {
	var writes []*write
	err = s.slow.transact(ctx, func(tx *transaction) (err error) {
		writes, err = f(tx)
		if err == nil {
			rows, err = tx.readRows(ctx, ids)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, w := range writes {
		s.written(w)
	}
	return rows, nil
}

// readRows returns those that exist, in the order given.
func (tx *transaction) readRows(ctx context.Context, ids []rowID) ([]Row, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	order := make(map[rowID]int, len(ids))
	for i, id := range ids {
		order[id] = i
	}
	records, err := tx.ReadRecords(ctx, keysOf(ids))
	slices.SortFunc(records, func(a, b queries.Record) int {
		return order[rowID{a.EventID, a.SubscriptionID}] - order[rowID{b.EventID, b.SubscriptionID}]
	})
	return toRows(records, err)
}

func (s *Store) erase(ctx context.Context, tx *transaction, ids []int64, request string) ([]*write, error) {
	events, err := tx.lockEvents(ctx, ids, nil)
	if err != nil {
		return nil, err
	}
	// At the end of its retention, a message keeps its eventId and its tags.
	erased, records := queries.EraseEventsParams{Request: request, OnlyData: request == retentionEnded}, []rowID{}
	for _, e := range events {
		for subscription := range e.deliveries {
			records = append(records, rowID{e.id, subscription})
		}
		if e.erasedBy != "" && (e.erasedBy != retentionEnded || erased.OnlyData) {
			continue
		}
		var attributes v1alpha1.Event
		if err := json.Unmarshal([]byte(e.attributes), &attributes); err != nil {
			return nil, err
		}
		if !erased.OnlyData {
			attributes.Subject, attributes.Extensions = "", nil
		}
		rest, _ := json.Marshal(attributes) // It has only strings.
		bytes := int32(eventOverhead + len(rest))
		erased.Ids, erased.Attributes, erased.Bytes = append(erased.Ids, e.id), append(erased.Attributes, string(rest)), append(erased.Bytes, bytes)
		tx.countEvent(-1, e.namespace, e.bytes, e.unused)
		tx.countEvent(+1, e.namespace, bytes, e.unused)
	}
	if err := tx.EraseEvents(ctx, erased); err != nil {
		return nil, err
	}
	return s.edit(ctx, tx, records, func(*delivery.Delivery) {})
}

// edit changes the latest versions of some deliveries, in the order given. Those of an erased event are erased too.
func (s *Store) edit(ctx context.Context, tx *transaction, ids []rowID, change func(*delivery.Delivery)) ([]*write, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	if err := tx.LockDeliveries(ctx, queries.LockDeliveriesParams(keysOf(ids))); err != nil {
		return nil, err
	}
	rows, err := tx.readRows(ctx, ids)
	if err != nil {
		return nil, err
	}
	writes, now := make([]*write, len(rows)), s.Clock.Now()
	for i, row := range rows {
		d := delivery.From(row.WebhookDelivery)
		next := *d
		change(&next)
		if d.IsErased() {
			next.Status = delivery.Erase(&next, now)
		}
		if !next.Status.Phase.Finished() {
			// A new version must not move it to the back of its line.
			next.Status.Sequence = d.Sequence()
		}
		writes[i] = &write{state: stateOf(&next, true, now), id: idOf(d.UID), before: d, next: &next}
	}
	return writes, tx.writeAll(ctx, writes, s.KubernetesVersion(), now)
}
