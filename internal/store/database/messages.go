package database

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
)

// ends returns the positions between which a Query's page lies.
func (q Query) ends() (after, before Position, err error) {
	after, before = Position{Micros: -1}, Position{Micros: never.UnixMicro()}
	if q.After == "" {
		return after, before, nil
	}
	from, err := ParsePosition(q.After)
	if q.OldestFirst {
		return from, before, err
	}
	return after, from, err
}

// ListMessages returns a tenant's events without their payloads, each as a record without a subscription or a status. Of the Query it
// uses Namespace, AnyType, Channel, Tag, the times of creation, and the page. keys, unless it is nil, lists the events to choose from.
//
// If AnyOf is not nil, an event must be one that the portal has taken, or have gone to one of those subscriptions.
func (s *Store) ListMessages(ctx context.Context, tenant string, keys []string, q Query) ([]Row, error) {
	namespace, _, err := s.register(q.Namespace, nil)
	after, before, badCursor := q.ends()
	if err := cmp.Or(err, badCursor); err != nil {
		return nil, err
	}
	events, err := s.slow.ListMessages(ctx, queries.ListMessagesParams{
		NamespaceID: namespace, Tenant: tenant, Keys: keys, Types: q.AnyType, Channel: q.Channel, Tag: q.Tag, Endpoints: q.AnyOf, Deletion: applicationDeleted,
		Since: timestamp(q.Since), Until: timestamp(cmp.Or(q.Until, never)), After: timestamp(after.time()), AfterID: after.Serial, Before: timestamp(before.time()), BeforeID: before.Serial,
		OldestFirst: q.OldestFirst, Size: int32(q.Limit),
	})
	rows := make([]Row, len(events))
	for i, e := range events {
		d := &v1alpha1.WebhookDelivery{TypeMeta: historyv1alpha1.RecordType, ObjectMeta: metav1.ObjectMeta{
			Namespace: q.Namespace, Name: e.Key, UID: rowID{event: e.ID}.uid(e.Key), CreationTimestamp: clock.Seconds(e.CreatedAt.Time),
		}}
		if err := json.Unmarshal(e.Attributes, &d.Spec.Event); err != nil {
			return nil, err
		}
		if e.ErasedBy != "" {
			metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.ErasedAnnotation, e.ErasedBy)
		}
		rows[i] = Row{WebhookDelivery: d, EventSize: int(e.Bytes), Position: positionAt(e.CreatedAt.Time, e.ID)}
	}
	return rows, err
}

// ListAttempts returns a record for each attempt that a subscription has made at a tenant's events. Its Position has the attempt's time and number.
// Of the Query it uses Namespace, AnyType, Channel, Tag, Delivered, StatusClass, the page, and the times, which are the attempts' own.
func (s *Store) ListAttempts(ctx context.Context, tenant, subscription string, q Query) ([]Row, error) {
	namespace, _, err := s.register(q.Namespace, nil)
	after, before, badCursor := q.ends()
	if err := cmp.Or(err, badCursor); err != nil {
		return nil, err
	}
	attempts, err := s.slow.ListAttempts(ctx, queries.ListAttemptsParams{
		NamespaceID: namespace, Tenant: tenant, Subscription: subscription, Types: q.AnyType, Channel: q.Channel, Tag: q.Tag, Delivered: q.Delivered, StatusClass: q.StatusClass,
		After: timestamp(after.time()), AfterID: after.Serial, AfterNumber: after.Number, Before: timestamp(before.time()), BeforeID: before.Serial, BeforeNumber: before.Number,
		Since: timestamp(q.Since), Until: timestamp(cmp.Or(q.Until, never)), OldestFirst: q.OldestFirst, Size: int32(q.Limit),
	})
	if err != nil {
		return nil, err
	}
	records, err := toRows(s.slow.ReadRecords(ctx, keysOf(column(attempts, func(a queries.ListAttemptsRow) rowID { return rowID{a.EventID, a.SubscriptionID} }))))
	var rows []Row
	for _, a := range attempts {
		// It may have been pruned in between.
		if i := slices.IndexFunc(records, func(r Row) bool { return idOf(r.UID).event == a.EventID }); i >= 0 {
			row := records[i]
			row.Position = Position{a.StartedAt.Time.UnixMicro(), a.EventID, a.Number}
			rows = append(rows, row)
		}
	}
	return rows, err
}

// NextEventID returns a Serial that is higher than that of each message so far.
func (s *Store) NextEventID(ctx context.Context) (int64, error) { return s.quick.NextEventID(ctx) }

// UsageLife is how long the deliveries that have been pruned are still counted.
const UsageLife = 100 * 24 * time.Hour

// A Usage is the number of deliveries to an application's endpoints.
type Usage = queries.CountUsageRow

// CountUsage returns that of a page of applications, which follow the one with the ID after. ids is nil for all of them.
func (s *Store) CountUsage(ctx context.Context, namespace string, ids []int64, since, until time.Time, after int64, size int32) ([]Usage, error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	return s.slow.CountUsage(ctx, queries.CountUsageParams{
		NamespaceID: id, Ids: ids, Operational: event.OperationalTenant, Since: timestamp(since), Until: timestamp(until), AfterID: after, Size: size,
	})
}
