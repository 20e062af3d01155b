package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/outhook/outhook/internal/util/clock"
)

// A batch is closed once it has this many items, or bytes of payload.
const maxBatchItems, maxBatchBytes = 1000, 8 << 20

// A batcher gathers whatever is waiting into one transaction, so that many callers share a commit.
type batcher[T any] struct {
	// execute fills in the items' results.
	execute func(context.Context, []*T) error
	delay   time.Duration
	calls   chan call[T]
	// stopped is closed when run has returned.
	stopped chan struct{}
}

type call[T any] struct {
	deadline time.Time
	item     *T
	size     int
	done     func(error)
}

// newBatcher returns a batcher that waits for delay after the first item of a batch.
func newBatcher[T any](execute func(context.Context, []*T) error, delay time.Duration) *batcher[T] {
	return &batcher[T]{execute: execute, delay: delay, calls: make(chan call[T], maxBatchItems), stopped: make(chan struct{})}
}

// do returns when the item's batch has been committed, or within about timeout. After an error the caller must leave the
// item alone, and it may still be committed.
func (b *batcher[T]) do(item *T, size int) error {
	result := make(chan error, 1)
	b.queue(item, size, func(err error) { result <- err })
	select {
	case err := <-result:
		return err
	case <-b.stopped:
		return context.Canceled
	}
}

// queue is do for a caller that does not wait. done must not block, and is not called once the batcher has stopped.
func (b *batcher[T]) queue(item *T, size int, done func(error)) {
	select {
	case b.calls <- call[T]{time.Now().Add(timeout), item, size, done}:
	case <-b.stopped:
	}
}

func (b *batcher[T]) run(ctx context.Context) {
	defer close(b.stopped)
	for {
		select {
		case first := <-b.calls:
			if b.delay > 0 && len(b.calls) < maxBatchItems/2 {
				clock.Sleep(ctx, b.delay)
			}
			batch := []call[T]{first}
			for size := first.size; len(b.calls) > 0 && len(batch) < maxBatchItems && size < maxBatchBytes; size += batch[len(batch)-1].size {
				batch = append(batch, <-b.calls)
			}
			b.commit(ctx, batch)
		case <-ctx.Done():
			return
		}
	}
}

// commit has one deadline for a batch, because a timer for each call would cost more than its share of the statement.
func (b *batcher[T]) commit(ctx context.Context, batch []call[T]) {
	items := make([]*T, len(batch))
	for i, c := range batch {
		items[i] = c.item
	}
	limited, cancel := context.WithDeadline(ctx, batch[len(batch)-1].deadline)
	defer cancel()
	err := b.execute(limited, items)
	if len(batch) > 1 && mayBeOneItem(err) {
		b.commit(ctx, batch[:len(batch)/2])
		b.commit(ctx, batch[len(batch)/2:])
		return
	}
	for _, c := range batch {
		c.done(err)
	}
}

// mayBeOneItem reports whether a batch might have worked without one of its items: the error is about a value, a
// constraint, a deadlock or a size.
func mayBeOneItem(err error) bool {
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	return isRefusal && slices.Contains([]string{"22", "23", "40", "54"}, refusal.Code[:min(len(refusal.Code), 2)])
}

// column returns one value of each item, as a parameter for unnest.
func column[T, V any](items []*T, value func(*T) V) pgtype.FlatArray[V] {
	values := make(pgtype.FlatArray[V], len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	return values
}
