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

// While batches usually have busyBatch items or more, each waits for gatherTime, or until it is larger than usual.
const busyBatch, gatherTime = 4, time.Millisecond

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
	// usual is a moving average of the batches' sizes. To expect a little more lets it grow.
	for usual := 0.0; ; {
		select {
		case first := <-b.calls:
			if b.delay > 0 && len(b.calls) < maxBatchItems/2 {
				clock.Sleep(ctx, b.delay)
			}
			batch := b.gather(first, int(usual*1.1))
			b.commit(ctx, batch)
			usual += (float64(len(batch)) - usual) / 4
		case <-ctx.Done():
			return
		}
	}
}

// gather takes whatever is waiting, and gives the expected ones a moment to arrive. The callers of a large batch come back
// one by one, so without that the first would get a commit to itself, for which all the others wait.
func (b *batcher[T]) gather(first call[T], expected int) []call[T] {
	batch := []call[T]{first}
	var late <-chan time.Time
	if b.delay == 0 && expected >= busyBatch {
		late = time.After(gatherTime)
	}
	for size := first.size; len(batch) < maxBatchItems && size < maxBatchBytes; size += batch[len(batch)-1].size {
		if len(b.calls) == 0 && (late == nil || len(batch) > expected) {
			break
		}
		select {
		case next := <-b.calls:
			batch = append(batch, next)
		case <-late:
			return batch
		}
	}
	return batch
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
	if errors.Is(limited.Err(), context.DeadlineExceeded) && err != nil {
		// Those behind it have been waiting for the same database, and a batch of their own would double their wait.
		for range len(b.calls) {
			(<-b.calls).done(err)
		}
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
