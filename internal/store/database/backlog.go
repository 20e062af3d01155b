package database

import (
	"context"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// A Queue is a part of a subscription's backlog. Each is read by itself, so that a million deliveries in one hide nothing in another.
type Queue int

// The queues.
const (
	// Ready holds Pending deliveries.
	Ready Queue = iota
	// Timed holds those that wait for a retry, for their claim to expire, or to be announced.
	Timed
	// Requested holds those that somebody has just asked to retry.
	Requested
	// Test holds Pending test events.
	Test
	// Scheduled holds those that wait for their event's deliverAt.
	Scheduled
	// Orphaned holds those that no subscription asks for, until they fail.
	Orphaned
	// Queues is the number of queues. It also stands for none.
	Queues
)

// queueNames are what the column queue holds.
var queueNames = [Queues + 1]string{"Ready", "Timed", "Requested", "Test", "Scheduled", "Orphaned", ""}

// A waitingRow is a delivery in the backlog.
type waitingRow struct {
	*delivery.Delivery
	// Key is that of its backlog, and EventSize about that of its payload.
	Key       store.Key
	EventSize int
	position
	// Event tells it from the subscription's other deliveries.
	Event int64
	// Place is that in its subscription's line, or zero, and Head says that it is the first. It goes after
	// WebhookDeliveries up to the sequence Follows.
	Place, Follows int64
	Head           bool
}

// A position is where a delivery stands in the backlog.
type position struct {
	Queue   Queue
	DueAt   time.Time
	version int64
}

// A Page says how many deliveries to read, and which ones the reader has already.
type Page struct {
	Size int
	Skip []int64
	// Share, from 1 to Shares, reads only one part, so that replicas seldom read the same. Zero reads all.
	Share int
	// NewestFirst reads from the other end.
	NewestFirst bool
}

// Shares is the number of parts into which the statement ReadQueue divides a queue.
const Shares = 8

// due returns deliveries of a queue that are due. If those do not fill the page, next is when another one is, or zero.
func (s *Store) due(ctx context.Context, of Summary, queue Queue, now time.Time, page Page) (due []waitingRow, next time.Time, err error) {
	due, err = s.following(ctx, of, position{Queue: queue}, now, page)
	if err != nil || len(due) == page.Size {
		return due, time.Time{}, err
	}
	at, err := s.quick.NextDue(ctx, queries.NextDueParams{SubscriptionID: of.ID, Queue: queueNames[queue], After: timestamp(now)})
	return due, at.Time, err
}

// following returns the deliveries that follow a position in its queue, and are due by a time.
func (s *Store) following(ctx context.Context, of Summary, after position, dueBy time.Time, page Page) ([]waitingRow, error) {
	return waitingRows(s.quick.ReadQueue(ctx, queries.ReadQueueParams{
		SubscriptionID: of.ID, Queue: queueNames[after.Queue], After: timestamp(after.DueAt), AfterVersion: after.version, DueBy: timestamp(dueBy),
		Skip: page.Skip, Share: int32(page.Share), NewestFirst: page.NewestFirst, Size: int32(page.Size),
	}))
}

// line returns the first deliveries of a subscription's line, whatever their queue.
func (s *Store) line(ctx context.Context, of Summary, page Page) ([]waitingRow, error) {
	return waitingRows(s.quick.ReadLine(ctx, queries.ReadLineParams{SubscriptionID: of.ID, Skip: page.Skip, Size: int32(page.Size)}))
}

// markHead finds out whether one of some deliveries is the head of its line.
func (s *Store) markHead(ctx context.Context, of Summary, rows []waitingRow) error {
	if !slices.ContainsFunc(rows, func(row waitingRow) bool { return row.Place != 0 && !row.Head }) {
		return nil
	}
	first, err := s.quick.FirstPlace(ctx, of.ID)
	for i := range rows {
		rows[i].Head = rows[i].Place != 0 && rows[i].Place == first
	}
	return err
}

func waitingRows(records []queries.Record, err error) ([]waitingRow, error) {
	rows, err := toRows(records, err)
	waiting := make([]waitingRow, len(rows))
	for i, row := range rows {
		r := records[i]
		waiting[i] = waitingRow{
			Delivery: delivery.Whole(row.WebhookDelivery), Key: row.Key, EventSize: row.EventSize, Event: r.EventID,
			position: position{Queue(slices.Index(queueNames[:], ptr.Deref(r.Queue, ""))), r.DueAt.Time, r.Version},
			Place:    ptr.Deref(r.Place, 0), Follows: ptr.Deref(r.Follows, 0),
		}
	}
	return waiting, err
}
