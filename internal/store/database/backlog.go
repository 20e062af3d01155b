package database

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
)

// A Queue is a part of a subscription's backlog. Each is read by itself, so that a million deliveries in one
// hide nothing in another. The numbers are stored.
type Queue int16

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
	// Orphaned holds those that no subscription asks for, until they fail.
	Orphaned
	// Queues is the number of queues.
	Queues
)

// A waitingRow is a delivery in the backlog.
type waitingRow struct {
	*delivery.Delivery
	// Key is that of its backlog, and EventSize about that of its payload.
	Key       store.Key
	EventSize int
	place
	// Event tells it from the subscription's other deliveries.
	Event int64
	// InLine says that it has a place in its subscription's line, and Head that this is the first. It goes after
	// WebhookDeliveries up to the sequence Follows.
	InLine, Head bool
	Follows      int64
}

// A place is where a delivery stands in the backlog.
type place struct {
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

// Shares is the number of parts into which Page.Share divides a queue.
const Shares = 8

// due returns deliveries of a queue that are due. If those do not fill the page, next is when another one is, or zero.
func (s *Store) due(ctx context.Context, of Summary, queue Queue, now time.Time, page Page) (due []waitingRow, next time.Time, err error) {
	order := ""
	if page.NewestFirst {
		order = " DESC"
	}
	due, err = s.waiting(ctx, of, page, `version > 0 AND queue = $4 AND due_at <= $5 AND ($6 = 0 OR abs(hashint8(event) % `+strconv.Itoa(Shares)+`) + 1 = $6)`,
		`due_at`+order+`, b.version`+order, queue, now, page.Share)
	if err != nil || len(due) == page.Size {
		return due, time.Time{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var at *time.Time
	if err := s.db.QueryRow(ctx, `SELECT min(due_at) FROM outhook.backlog WHERE subscription = $1 AND version > 0 AND queue = $2 AND due_at > $3`, of.id, queue, now).Scan(&at); err != nil || at == nil {
		return due, time.Time{}, failure(err)
	}
	return due, *at, nil
}

// line returns the first deliveries of a subscription's line, whatever their queue.
func (s *Store) line(ctx context.Context, of Summary, page Page) ([]waitingRow, error) {
	return s.waiting(ctx, of, page, `sequence IS NOT NULL`, `sequence`)
}

// following returns the deliveries that follow a place in its queue, due or not.
func (s *Store) following(ctx context.Context, of Summary, after place, page Page) ([]waitingRow, error) {
	return s.waiting(ctx, of, page, `version > 0 AND queue = $4 AND (due_at, version) > ($5, $6)`, `due_at, b.version`, after.Queue, after.DueAt, after.version)
}

func (s *Store) waiting(ctx context.Context, of Summary, page Page, where, order string, args ...any) ([]waitingRow, error) {
	ctx, cancel, err := s.begin(ctx, timeout)
	defer cancel()
	if err != nil {
		return nil, err
	}
	rows, _ := s.db.Query(ctx, `
		SELECT r.*, queue, due_at, follows, sequence IS NOT NULL,
			coalesce(sequence = (SELECT min(sequence) FROM outhook.backlog WHERE subscription = $1), false)
		FROM (SELECT * FROM outhook.backlog b WHERE subscription = $1 AND event <> ALL ($2) AND `+where+` ORDER BY `+order+` LIMIT $3) b,
		LATERAL (SELECT `+rowColumns+` FROM outhook.deliveries d`+rowJoins+`WHERE (d.event, d.subscription) = (b.event, b.subscription) LIMIT 1) r
		ORDER BY `+order, append([]any{of.id, append([]int64{}, page.Skip...), page.Size}, args...)...)
	found, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (w waitingRow, err error) {
		r, err := scanRow(row, &w.Queue, &w.DueAt, &w.Follows, &w.InLine, &w.Head)
		if err == nil {
			w.Delivery, w.Key, w.EventSize = delivery.Whole(r.WebhookDelivery), r.Key, r.EventSize
			w.Event, w.version = idOf(r.UID).event, w.Version
		}
		return w, err
	})
	return found, failure(err)
}
