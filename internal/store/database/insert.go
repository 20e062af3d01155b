package database

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// An insert is a new delivery on its way.
type insert struct {
	state
	event                   *storedEvent
	subscription, namespace int32
	eventType, tenant       string
	nameHash                int64
	createdAt               time.Time

	// These stay zero if it was not inserted.
	eventID, version int64
}

func byEvent(a, b *insert) int {
	return cmp.Or(cmp.Compare(a.namespace, b.namespace), strings.Compare(a.event.uniqueID, b.event.uniqueID))
}

// arrange puts a batch into the order in which every replica takes its locks.
func arrange(all []*insert) {
	slices.SortFunc(all, func(a, b *insert) int { return cmp.Or(byEvent(a, b), cmp.Compare(a.subscription, b.subscription)) })
	for _, in := range all {
		// A batch that was rolled back may have set it.
		in.version = 0
	}
}

// insertFirstAttempts inserts the claimed deliveries whose event is new. Of two publishers who give the same id, it takes one's.
func (s *Store) insertFirstAttempts(ctx context.Context, all []*insert) error {
	arrange(all)
	taken := append(make([]*insert, 0, len(all)), all[0])
	for _, in := range all[1:] {
		if last := taken[len(taken)-1]; byEvent(in, last) != 0 || in.event.digest == last.event.digest && in.event.attributes == last.event.attributes && in.subscription != last.subscription {
			taken = append(taken, in)
		}
	}
	return s.insert(ctx, taken, `SELECT * FROM outhook.insert_first_attempts($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)`, []any{
		column(taken, func(in *insert) string { return in.annotations }),
		column(taken, func(in *insert) []byte { return in.status }),
		column(taken, func(in *insert) time.Time { return in.dueAt }),
	})
}

// insertDeliveries inserts deliveries in any phase, also of events that are stored already.
func (s *Store) insertDeliveries(ctx context.Context, all []*insert) error {
	arrange(all)
	return s.insert(ctx, all, `SELECT * FROM outhook.insert_deliveries($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22)`,
		s.stateParams(column(all, func(in *insert) *state { return &in.state })))
}

// insert adds the parameters with which both statements end, and runs one.
func (s *Store) insert(ctx context.Context, sorted []*insert, statement string, params []any) error {
	payloads := make(pgtype.FlatArray[[]byte], len(sorted))
	for i, in := range sorted {
		if i == 0 || byEvent(in, sorted[i-1]) != 0 {
			payloads[i] = in.event.data
		}
	}
	var place, eventID, version int64
	rows, _ := s.db.Query(ctx, statement, append(params,
		column(sorted, func(in *insert) int32 { return in.subscription }),
		column(sorted, func(in *insert) string { return in.eventType }),
		column(sorted, func(in *insert) string { return in.tenant }),
		column(sorted, func(in *insert) int64 { return in.nameHash }),
		column(sorted, func(in *insert) time.Time { return in.createdAt }),
		column(sorted, func(in *insert) int32 { return int32(in.event.size()) }),
		column(sorted, func(in *insert) int32 { return in.namespace }),
		column(sorted, func(in *insert) string { return in.event.uniqueID }),
		column(sorted, func(in *insert) []byte { return in.event.publishedID }),
		column(sorted, func(in *insert) int64 { return in.event.digest }),
		column(sorted, func(in *insert) string { return in.event.attributes }),
		payloads,
	)...)
	_, err := pgx.ForEachRow(rows, []any{&place, &eventID, &version}, func() error {
		sorted[place-1].eventID, sorted[place-1].version = eventID, version
		return nil
	})
	return s.noteRefusal(err)
}
