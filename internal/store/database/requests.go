package database

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/clock"
)

// SetRetry sets the request to retry some records, or removes it if that is empty. Finished ones join the back of their
// line in the order given. It returns the new versions of those that still exist.
func (s *Store) SetRetry(ctx context.Context, rows []Row, request string) ([]Row, error) {
	return s.editAll(ctx, rows, func(n *delivery.Notes) { n.RetryRequest = request })
}

// Erase removes the payload, subject and extensions of some records' events, and whatever may quote them in any record of
// those events. Their ids stay known. If this fails half way the events are not sent again, and another call completes it.
func (s *Store) Erase(ctx context.Context, rows []Row, request string) (erased []Row, err error) {
	ctx, cancel, err := s.begin(ctx, listTimeout)
	defer cancel()
	if err != nil {
		return nil, err
	}
	wanted, done := map[types.UID]bool{}, map[int64]bool{}
	for _, row := range rows {
		wanted[row.UID] = true
	}
	for _, row := range rows {
		if id := idOf(row.UID).event; !done[id] {
			done[id] = true
			all, err := s.eraseEvent(ctx, id, row.Spec.Event, request)
			if err != nil {
				return nil, failure(err)
			}
			if all, err = s.editAll(ctx, all, func(*delivery.Notes) {}); err != nil {
				return nil, err
			}
			erased = append(erased, slices.DeleteFunc(all, func(r Row) bool { return !wanted[r.UID] })...)
		}
	}
	return erased, nil
}

// eraseEvent returns all the event's records.
func (s *Store) eraseEvent(ctx context.Context, id int64, e v1alpha1.Event, request string) ([]Row, error) {
	attributes, _ := json.Marshal(v1alpha1.Event{Type: e.Type, ID: e.ID, Tenant: e.Tenant, Channels: e.Channels, Source: e.Source, Time: e.Time}) // It has only strings.
	batch := &pgx.Batch{}
	// This lock waits for deliveries that are being added, and keeps later ones out.
	batch.Queue(`SELECT FROM outhook.events WHERE id = $1 FOR UPDATE`, id)
	batch.Queue(`UPDATE outhook.events SET data = NULL, attributes = $2, erased = $3 WHERE id = $1 AND erased IS NULL`, id, string(attributes), request)
	if err := errors.Join(s.db.Run(ctx, batch), s.settle(ctx)); err != nil {
		return nil, err
	}
	return s.rows(ctx, `SELECT `+rowColumns+` FROM outhook.deliveries d`+rowJoins+`WHERE d.event = $1`, id)
}

// editAll changes the latest versions of some records, in one transaction unless others are changing them too.
func (s *Store) editAll(ctx context.Context, rows []Row, change func(*delivery.Notes)) ([]Row, error) {
	ctx, cancel, err := s.begin(ctx, listTimeout)
	defer cancel()
	if err != nil {
		return nil, err
	}
	rows, left := slices.Clone(rows), make([]*Row, len(rows))
	for i := range rows {
		left[i] = &rows[i]
	}
	for pause := time.Millisecond; len(left) > 0; pause *= 2 {
		writes := make([]*write, len(left))
		for i, row := range left {
			d := delivery.From(row.WebhookDelivery)
			writes[i] = s.newWrite(d, s.edited(d, change), true)
		}
		if err := s.writeAll(ctx, writes); err != nil {
			return nil, failure(err)
		}
		var stale []*Row
		for i, row := range left {
			if writes[i].version != 0 {
				row.update(s.written(writes[i]))
				continue
			}
			row.WebhookDelivery, err = s.reread(ctx, writes[i].before)
			if err == nil {
				stale = append(stale, row)
			} else if !apierrors.IsNotFound(err) {
				return nil, err
			}
		}
		left = stale
		if len(left) > 0 && !clock.Sleep(ctx, pause) {
			return nil, failure(ctx.Err())
		}
	}
	return slices.DeleteFunc(rows, func(r Row) bool { return r.WebhookDelivery == nil }), nil
}

// edited returns a changed copy of a delivery. That of an erased event is erased too.
func (s *Store) edited(d *delivery.Delivery, change func(*delivery.Notes)) *delivery.Delivery {
	next := *d
	change(&next.Notes)
	if d.IsErased() {
		next.Status = delivery.Erase(&next, s.Clock.Now())
	}
	if !next.Status.Phase.Finished() {
		// A new version must not move it to the back of its line.
		next.Status.Sequence = d.Sequence()
	}
	return &next
}
