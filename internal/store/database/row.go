package database

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// A rowID is the primary key of a delivery.
type rowID struct {
	event        int64
	subscription int32
}

// uid has the shape of a UUID. It holds the subscription, and the last six bytes each of the name's hash and of the event.
func (id rowID) uid(nameHash int64) types.UID {
	var uid uuid.UUID
	binary.BigEndian.PutUint64(uid[8:], uint64(id.event))
	binary.BigEndian.PutUint64(uid[2:], uint64(nameHash))
	binary.BigEndian.PutUint32(uid[0:], uint32(id.subscription))
	return types.UID(uid.String())
}

// idOf reads the UID of a delivery that comes from this package.
func idOf(uid types.UID) rowID {
	subscription, _ := strconv.ParseInt(string(uid[:8]), 16, 32)
	event, _ := strconv.ParseInt(string(uid[24:]), 16, 64)
	return rowID{event, int32(subscription)}
}

// nameHash returns the first 16 of the 20 hexadecimal digits with which a delivery's name ends.
func nameHash(name string) int64 {
	if len(name) < 20 {
		return 0
	}
	hash, _ := strconv.ParseUint(name[len(name)-20:len(name)-4], 16, 64)
	return int64(hash)
}

// A Row is a delivery without its payload.
type Row struct {
	*v1alpha1.WebhookDelivery
	// Key is that of its subscription.
	Key store.Key
	// EventSize is about that of its payload.
	EventSize int
	createdAt time.Time
	serial    int64
}

// update makes the row a version that has just been written.
func (r Row) update(d *delivery.Delivery) {
	r.ResourceVersion, r.Annotations, r.Status = strconv.FormatInt(d.Version, 10), d.Annotations(), d.Status
}

// rowColumns and rowJoins complete a query about deliveries d for scanRow.
const (
	rowColumns = `d.event, d.subscription, d.version, d.serial, d.created_at, d.event_size, d.annotations, d.status, s.name, n.name, n.uid, e.unique_id, e.attributes, e.erased`
	rowJoins   = ` JOIN outhook.subscriptions s ON s.id = d.subscription JOIN outhook.namespaces n ON n.id = d.namespace JOIN outhook.events e ON e.id = d.event `
)

// scanRow reads rowColumns, and further ones into more.
func scanRow(row pgx.CollectableRow, more ...any) (Row, error) {
	d := &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Generation: 1}}
	r := Row{WebhookDelivery: d}
	var id rowID
	var version int64
	var annotations, status, attributes []byte
	var uniqueID, namespaceUID string
	var erased *string
	if err := row.Scan(append([]any{
		&id.event, &id.subscription, &version, &r.serial, &r.createdAt, &r.EventSize, &annotations, &status, &r.Key.Name, &d.Namespace, &namespaceUID, &uniqueID, &attributes, &erased,
	}, more...)...); err != nil {
		return r, err
	}
	r.Key.Namespace = d.Namespace
	r.Key.NamespaceUID, d.Spec.Subscription, d.Name = types.UID(namespaceUID), v1alpha1.ObjectName(r.Key.Name), delivery.Name(r.Key.Name, uniqueID)
	d.UID, d.ResourceVersion, d.CreationTimestamp = id.uid(nameHash(d.Name)), strconv.FormatInt(version, 10), clock.Seconds(r.createdAt)
	if err := errors.Join(json.Unmarshal(annotations, &d.Annotations), decodeStatus(status, &d.Status), json.Unmarshal(attributes, &d.Spec.Event)); err != nil {
		return r, fmt.Errorf("reading record %s: %w", d.Name, err)
	}
	if erased != nil {
		metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.ErasedAnnotation, *erased)
	}
	return r, nil
}

// settle makes the first attempts that are in flight visible to a query about deliveries.
func (s *Store) settle(ctx context.Context) error {
	_, err := s.db.Exec(ctx, `SELECT outhook.settle()`)
	return failure(err)
}

// rows runs a query that selects rowColumns.
func (s *Store) rows(ctx context.Context, query string, args ...any) ([]Row, error) {
	rows, _ := s.db.Query(ctx, query, args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (Row, error) { return scanRow(row) })
}

// A state is the columns that follow from a delivery's annotations and status.
type state struct {
	phase, reason, annotations string
	status                     []byte
	completedAt                pgtype.Timestamptz
	// The rest is its row in the backlog, if it is queued. In a line, a sequence of zero stands for the version that is being written.
	queued, inLine      bool
	queue               Queue
	dueAt, waitingSince time.Time
	sequence            int64
}

// stateOf takes newRequest for a write that brings a request to retry.
func stateOf(d *delivery.Delivery, newRequest bool, now time.Time) state {
	status := &d.Status
	st := state{phase: string(status.Phase), reason: condition.Reason(status.Conditions), status: encodeStatus(status)}
	notes := d.Notes
	// This one is stored with the event.
	notes.EraseRequest = ""
	annotations, _ := json.Marshal(notes.Annotations()) // It has only strings.
	st.annotations = string(annotations)
	requested := d.Retry() != ""
	if a := status.Announcement; status.Phase.Finished() && !requested && a != nil {
		st.queued, st.queue, st.dueAt, st.waitingSince = true, Timed, cmp.Or(a.RetryAt, &a.Time).Time, now
		return st
	}
	if status.Phase.Finished() && !requested {
		st.completedAt = pgtype.Timestamptz{Time: cmp.Or(status.CompletedAt, &d.CreatedAt).Time, Valid: true}
		return st
	}

	st.waitingSince, st.sequence = cmp.Or(status.RestartedAt, &d.CreatedAt).Time, status.Sequence
	if status.Phase.Finished() {
		st.waitingSince, st.sequence = now, 0
	}
	switch {
	case status.ClaimExpiresAt != nil:
		st.queue, st.dueAt = Timed, status.ClaimExpiresAt.Time
	case requested && (newRequest || status.Phase != v1alpha1.PhasePending):
		st.queue, st.dueAt = Requested, now
	case status.NextRetryAt != nil:
		st.queue, st.dueAt = Timed, status.NextRetryAt.Time
	case status.SubscriptionMissingSince != nil:
		st.queue, st.dueAt = Orphaned, status.SubscriptionMissingSince.Add(delivery.AbsenceWait)
	case d.IsTest():
		st.queue, st.dueAt = Test, now
	default:
		st.queue, st.dueAt = Ready, now
	}
	st.queued, st.inLine = true, !d.IsTest() && (st.reason != v1alpha1.ReasonNotMatched || requested)
	return st
}

// stateParams returns the first ten parameters of insert_deliveries and update_deliveries.
func (s *Store) stateParams(states []*state) []any {
	return []any{
		column(states, func(s *state) string { return s.phase }),
		column(states, func(s *state) string { return s.reason }),
		column(states, func(s *state) string { return s.annotations }),
		column(states, func(s *state) []byte { return s.status }),
		column(states, func(s *state) pgtype.Timestamptz { return s.completedAt }),
		column(states, func(s *state) pgtype.Int2 { return pgtype.Int2{Int16: int16(s.queue), Valid: s.queued} }),
		column(states, func(s *state) time.Time { return s.dueAt }),
		column(states, func(s *state) time.Time { return s.waitingSince }),
		column(states, func(s *state) pgtype.Int8 { return pgtype.Int8{Int64: s.sequence, Valid: s.inLine} }),
		s.KubernetesVersion(),
	}
}
