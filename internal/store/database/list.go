package database

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// Phases lists every phase.
var Phases = []v1alpha1.Phase{
	v1alpha1.PhasePending, v1alpha1.PhaseInFlight, v1alpha1.PhaseRetrying, v1alpha1.PhaseSucceeded, v1alpha1.PhaseFailed, v1alpha1.PhaseDeadLetter,
}

// A Match is a condition on a text. Its zero value matches any.
type Match struct{ Is, IsNot []string }

// Matches reports whether a value meets the condition.
func (m Match) Matches(value string) bool {
	return !slices.ContainsFunc(m.Is, func(wanted string) bool { return wanted != value }) && !slices.Contains(m.IsNot, value)
}

// A Query selects a page of records.
type Query struct {
	// Namespace is empty for all.
	Namespace                                           string
	Namespaces, Name, Subscription, Phase, Type, Tenant Match
	// AnyOf, unless it is empty, lists the subscriptions to choose from.
	AnyOf []string
	// AnyType, unless it is nil, lists the types to choose from. Channel and Tag, unless they are empty, are among the event's.
	AnyType      []string
	Channel, Tag string
	// Delivered and StatusClass, such as 400, are nil for any attempt. Of a record, StatusClass asks about the latest.
	Delivered   *bool
	StatusClass *int32
	// EventID is the id as it was published, or the eventId of a portal's message, and EventKey the event.Key.
	EventID  Match
	EventKey string
	// OnePerEvent keeps only one of the records that an event has for the selected subscriptions.
	OnePerEvent bool
	// Reason is in lower case. Held maps a reason to the subscriptions whose Pending deliveries wait for it, though their rows do not say so.
	Reason Match
	Held   map[string][]Summary

	// Failing is true or false. Only endpoints have it.
	Failing Match
	// NotExamples leaves out the examples that were sent as tests.
	NotExamples bool

	// CompletedSince, unless it is zero, selects the records that have finished since then.
	CompletedSince time.Time
	// Requested, unless it is empty, is the request for a retry that a record must have.
	Requested string
	// NotRequested leaves out the records that have this request for a retry, and those that are erased and so can take none.
	NotRequested string

	TypePrefix   string
	Since, Until time.Time
	OldestFirst  bool
	// After is the Position of the last record on the page before, or empty.
	After string
	Limit int
}

// Get returns a record without its payload.
func (s *Store) Get(ctx context.Context, namespace, name string) (Row, error) {
	rows, err := s.List(ctx, Query{Namespace: namespace, Name: Match{Is: []string{name}}, Limit: 1})
	if err == nil && len(rows) == 0 {
		err = apierrors.NewNotFound(resource, name)
	}
	if err != nil {
		return Row{}, err
	}
	return rows[0], nil
}

// List returns records without their payloads, newest first. It reads one page from each range of an index that can
// hold any, so its time does not depend on how many records there are.
func (s *Store) List(ctx context.Context, q Query) ([]Row, error) {
	f, err := s.newFilter(ctx, q)
	if err != nil {
		return nil, err
	}
	order := ` ORDER BY created_at DESC, serial DESC`
	if q.OldestFirst {
		order = ` ORDER BY created_at, serial`
	}
	page := order + ` LIMIT ` + f.param(q.Limit)
	statement := `SELECT records.* FROM outhook.records JOIN (
			SELECT event_id, subscription_id FROM ` + f.from(`event_id, subscription_id, created_at, serial`, page) + page + `
		) page USING (event_id, subscription_id)` + order
	rows, err := s.slow.Query(ctx, statement, f.args...)
	if err != nil {
		return nil, err
	}
	found, err := toRows(pgx.CollectRows(rows, pgx.RowToStructByPos[queries.Record]))
	return found, err
}

// AddData gives records their payloads.
func (s *Store) AddData(ctx context.Context, rows []Row) error {
	events := column(rows, func(r Row) int64 { return idOf(r.UID).event })
	data, err := readData(ctx, s.slow.Queries, events)
	for i, r := range rows {
		r.Spec.Event.DataJSON = data[events[i]]
	}
	return err
}

func readData(ctx context.Context, q *queries.Queries, events []int64) (map[int64]string, error) {
	if len(events) == 0 {
		return nil, nil
	}
	rows, err := q.ReadData(ctx, events)
	data := make(map[int64]string, len(rows))
	for _, row := range rows {
		data[row.ID] = row.Data
	}
	return data, err
}
