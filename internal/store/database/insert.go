package database

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// An eventKey is the unique key of an event.
type eventKey struct {
	namespace int32
	key       string
}

// A storedEvent is one that a transaction has inserted or locked.
type storedEvent struct {
	eventKey
	id              int64
	digest          uint64
	bytes           int32
	attributes      string
	time, deliverAt time.Time
	unused          bool
	erasedBy        string
	deliveredTo     []int32
	// If an offer has just brought it, insertedFor is that, and version is the first of its deliveries.
	insertedFor *offer
	version     int64
	// deliveries has those of the subscriptions that were asked about.
	deliveries map[int32]queries.DeliveriesOfEventsRow
}

// findEvents locks the offers' events that are on record.
//
// The lock also counts as a write, so the commit waits for a synchronous standby. That matters for an event whose
// publisher has stopped waiting: it is visible here, although the standby may lack it.
func (tx *transaction) findEvents(ctx context.Context, offers []*offer, _ time.Time) (map[eventKey]*storedEvent, error) {
	ids, err := tx.FindEventsByKey(ctx, queries.FindEventsByKeyParams{
		NamespaceIds: column(offers, func(o *offer) int32 { return o.key.namespace }), Keys: column(offers, func(o *offer) string { return o.key.key }),
	})
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	events, subscriptions := make(map[eventKey]*storedEvent, len(ids)), []int32{}
	for _, o := range offers {
		subscriptions = append(subscriptions, column(o.candidates, func(c candidate) int32 { return c.subscription })...)
	}
	locked, err := tx.lockEvents(ctx, ids, subscriptions)
	for _, e := range locked {
		events[e.eventKey] = e
	}
	return events, err
}

// insertEvents stores the offers' events that are new, and returns them.
func (tx *transaction) insertEvents(ctx context.Context, offers []*offer, now time.Time) (map[eventKey]*storedEvent, error) {
	events := make(map[eventKey]*storedEvent, len(offers))
	byKey := func(o *offer, key eventKey) int {
		return cmp.Or(cmp.Compare(o.key.namespace, key.namespace), cmp.Compare(o.key.key, key.key))
	}
	offers = slices.SortedStableFunc(slices.Values(offers), func(a, b *offer) int { return byKey(a, b.key) })
	offers = slices.CompactFunc(offers, func(a, b *offer) bool { return a.key == b.key })
	inserted, err := tx.InsertEvents(ctx, queries.InsertEventsParams{
		NamespaceIds:   column(offers, func(o *offer) int32 { return o.key.namespace }),
		Keys:           column(offers, func(o *offer) string { return o.key.key }),
		PublishedIds:   column(offers, func(o *offer) string { return o.ID }),
		PortalIds:      column(offers, func(o *offer) string { return event.PortalID(o.Extensions) }),
		Types:          column(offers, func(o *offer) string { return o.Type }),
		Tenants:        column(offers, func(o *offer) string { return o.Tenant }),
		CreatedAts:     column(offers, func(o *offer) pgtype.Timestamptz { return timestamp(o.AcceptedAt(now)) }),
		EraseAts:       column(offers, func(o *offer) pgtype.Timestamptz { return orNull(event.EraseAt(o.Extensions, o.AcceptedAt(now))) }),
		Channels:       column(offers, func(o *offer) string { return strings.Join(o.Channels, ",") }),
		Tags:           column(offers, func(o *offer) string { return strings.Join(event.Tags(o.Extensions), ",") }),
		AreMessages:    column(offers, func(o *offer) bool { return o.IsMessage }),
		Digests:        column(offers, func(o *offer) int64 { return int64(o.Digest()) }),
		Bytes:          column(offers, (*offer).size),
		Kept:           column(offers, func(o *offer) bool { return o.keep }),
		Unused:         column(offers, (*offer).isUnused),
		ApplicationIds: column(offers, func(o *offer) int64 { return o.Application }),
		Attributes:     column(offers, func(o *offer) string { return o.attributes }),
		Data:           column(offers, func(o *offer) string { return cmp.Or(string(o.Data), event.NoData) }),
	})
	for _, row := range inserted {
		i, _ := slices.BinarySearchFunc(offers, eventKey{row.NamespaceID, row.Key}, byKey)
		o := offers[i]
		events[o.key] = &storedEvent{
			eventKey: o.key, id: row.ID, digest: o.Digest(), bytes: o.size(), attributes: o.attributes, time: o.Time, deliverAt: o.DeliverAt,
			unused: o.isUnused(), insertedFor: o, version: row.Version, deliveries: map[int32]queries.DeliveriesOfEventsRow{},
		}
		tx.countEvent(+1, o.key.namespace, o.size(), o.isUnused())
	}
	return events, err
}

// lockEvents returns those that still exist, with their deliveries for some subscriptions, or with nil for all.
func (tx *transaction) lockEvents(ctx context.Context, ids []int64, subscriptions []int32) (map[int64]*storedEvent, error) {
	rows, err := tx.LockEvents(ctx, ids)
	if err != nil {
		return nil, err
	}
	events, locked := make(map[int64]*storedEvent, len(rows)), make([]int64, len(rows))
	for i, row := range rows {
		var attributes v1alpha1.Event
		if err := json.Unmarshal(row.Attributes, &attributes); err != nil {
			return nil, err
		}
		at, _ := event.ParseTime(attributes.Time)
		locked[i], events[row.ID] = row.ID, &storedEvent{
			eventKey: eventKey{row.NamespaceID, row.Key}, id: row.ID, digest: uint64(row.Digest), bytes: row.Bytes, attributes: string(row.Attributes),
			time: at, deliverAt: event.DeliverAt(attributes), unused: row.Unused, erasedBy: row.ErasedBy, deliveredTo: row.DeliveredTo,
			deliveries: map[int32]queries.DeliveriesOfEventsRow{},
		}
	}
	// Only a statement that starts after the lock is sure to see what the lock's last holder has added.
	deliveries, err := tx.DeliveriesOfEvents(ctx, queries.DeliveriesOfEventsParams{EventIds: locked, SubscriptionIds: subscriptions})
	for _, d := range deliveries {
		events[d.EventID].deliveries[d.SubscriptionID] = d
	}
	return events, err
}

// An insert is a new delivery on its way.
type insert struct {
	state
	id       rowID
	delivery *delivery.Delivery
	event    *storedEvent
}

// newDelivery makes the first version of a candidate, and notes that the event has it.
func (e *storedEvent) newDelivery(c candidate, now time.Time) *insert {
	d := delivery.New(c.Subscription, e.key, c.Event.Event, c.Notes, now)
	id := rowID{e.id, c.subscription}
	d.UID, d.Version, d.Event.DeliverAt = id.uid(d.Name), e.version, e.deliverAt
	start := delivery.Start{Subscription: c.Subscription, NoRoom: c.noRoom, Announce: c.Announce, Now: now}
	if c.Claim != nil {
		start.ClaimExpiry = c.Claim()
	}
	d.Status, d.FilterFailure = delivery.FirstStatus(d, start), ""

	in := &insert{state: stateOf(d, false, now), id: id, delivery: d, event: e}
	// A first attempt that is claimed here is not ordered, and cannot expire before its outcome is written.
	in.inLine = in.inLine && d.Status.Phase != v1alpha1.PhaseInFlight
	e.deliveries[c.subscription] = queries.DeliveriesOfEventsRow{Phase: in.phase, Reason: in.reason}
	return in
}

// insertDeliveries adds them to their lines, behind the WebhookDeliveries up to a resourceVersion. Those of events that were on
// record join in the order given.
func (tx *transaction) insertDeliveries(ctx context.Context, all []*insert, follows int64, now time.Time) error {
	if len(all) == 0 {
		return nil
	}
	if all[0].event.insertedFor == nil {
		versions, err := tx.NextVersions(ctx, int32(len(all)))
		if err != nil {
			return err
		}
		for i, in := range all {
			in.delivery.Version = versions[i]
		}
	}
	var used []int64
	for _, in := range all {
		tx.countDelivery(+1, in.counted(in.event.namespace, in.id.subscription, in.event.bytes))
		if e := in.event; e.unused {
			tx.countEvent(-1, e.namespace, e.bytes, true)
			tx.countEvent(+1, e.namespace, e.bytes, false)
			used, e.unused = append(used, e.id), false
		}
	}
	if len(used) > 0 {
		if err := tx.MarkEventsUsed(ctx, used); err != nil {
			return err
		}
	}
	return tx.InsertDeliveries(ctx, queries.InsertDeliveriesParams{
		EventIds:        column(all, func(in *insert) int64 { return in.id.event }),
		SubscriptionIds: column(all, func(in *insert) int32 { return in.id.subscription }),
		NamespaceIds:    column(all, func(in *insert) int32 { return in.event.namespace }),
		Versions:        column(all, func(in *insert) int64 { return in.delivery.Version }),
		CreatedAt:       timestamp(now),
		Bytes:           column(all, func(in *insert) int32 { return in.bytes }),
		EventBytes:      column(all, func(in *insert) int32 { return in.event.bytes }),
		Names:           column(all, func(in *insert) string { return in.delivery.Name }),
		Types:           column(all, func(in *insert) string { return in.delivery.Event.Type }),
		Tenants:         column(all, func(in *insert) string { return in.delivery.Event.Tenant }),
		Phases:          column(all, func(in *insert) string { return in.phase }),
		Reasons:         column(all, func(in *insert) string { return in.reason }),
		Queues:          column(all, func(in *insert) string { return queueNames[in.queue] }),
		DueAts:          column(all, func(in *insert) pgtype.Timestamptz { return orNull(in.dueAt) }),
		WaitingSinces:   column(all, func(in *insert) pgtype.Timestamptz { return orNull(in.waitingSince) }),
		InLine:          column(all, func(in *insert) bool { return in.inLine }),
		Follows:         follows,
		Histories:       column(all, func(in *insert) string { return historyNames[in.history] }),
		CompletedAts:    column(all, func(in *insert) pgtype.Timestamptz { return orNull(in.completedAt) }),
		Annotations:     column(all, func(in *insert) []byte { return in.annotations }),
		Statuses:        column(all, func(in *insert) []byte { return in.status }),
	})
}

// inserted spares this replica the wait for its next poll. A claim that it has just written can wait for that.
func (s *Store) inserted(all []*insert) {
	for _, in := range all {
		if in.queue != Queues && in.delivery.Status.Phase != v1alpha1.PhaseInFlight {
			s.notify(s.KeyOf(in.delivery.Subscription), in.change(in.inLine))
		}
	}
}
