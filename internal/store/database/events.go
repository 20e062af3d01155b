package database

import (
	"cmp"
	"context"
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
)

// An EventRow is an event without its payload.
type EventRow struct {
	*historyv1alpha1.WebhookEvent
	// Size is about that of its payload.
	Size int
	// Position is its place in a list.
	Position Position
	id       int64
}

// only returns the one value that a Match allows, or nil for any. It reports false if the Match contradicts itself.
func (m Match) only() (_ *string, possible bool) {
	if len(m.Is) == 0 {
		return nil, true
	}
	return &m.Is[0], m.Matches(m.Is[0])
}

// ListEvents returns events without their payloads, newest first. Of the Query it uses the namespaces, Name, EventID, Type,
// Tenant, the times of creation, After and Limit.
func (s *Store) ListEvents(ctx context.Context, q Query) ([]EventRow, error) {
	key, keyPossible := q.Name.only()
	eventType, typePossible := q.Type.only()
	tenant, tenantPossible := q.Tenant.only()
	sc, err := s.scopeOf(ctx, q)
	if err != nil || !keyPossible || !typePossible || !tenantPossible {
		return nil, err
	}
	params := queries.ListEventsParams{
		NamespaceIds: sc.namespaces, Ids: sc.events, NotIds: sc.notEvents, Since: timestamp(q.Since), Until: timestamp(cmp.Or(q.Until, never)), Size: int32(q.Limit),
		Key: key, NotKeys: q.Name.IsNot, Type: eventType, NotTypes: q.Type.IsNot, Tenant: tenant, NotTenants: q.Tenant.IsNot,
	}
	if q.After != "" {
		from, err := ParsePosition(q.After)
		if err != nil {
			return nil, err
		}
		params.Until.Time, params.BeforeID = from.time(), from.Serial
	}
	rows, err := s.slow.ListEvents(ctx, params)
	events := make([]EventRow, len(rows))
	for i, r := range rows {
		e := &historyv1alpha1.WebhookEvent{
			TypeMeta: historyv1alpha1.EventType, ObjectMeta: metav1.ObjectMeta{Namespace: r.Namespace, Name: r.Key, CreationTimestamp: clock.Seconds(r.CreatedAt.Time)},
			Status: historyv1alpha1.WebhookEventStatus{Records: r.Records},
		}
		if err := json.Unmarshal(r.Attributes, &e.Spec); err != nil {
			return nil, err
		}
		if r.ErasedBy != "" {
			metav1.SetMetaDataAnnotation(&e.ObjectMeta, v1alpha1.ErasedAnnotation, r.ErasedBy)
		}
		events[i] = EventRow{e, int(r.Bytes), positionAt(r.CreatedAt.Time, r.ID), r.ID}
	}
	return events, err
}

// AddEventData gives events their payloads.
func (s *Store) AddEventData(ctx context.Context, events []EventRow) error {
	data, err := readData(ctx, s.slow.Queries, column(events, func(e EventRow) int64 { return e.id }))
	for _, e := range events {
		e.Spec.DataJSON = data[e.id]
	}
	return err
}
