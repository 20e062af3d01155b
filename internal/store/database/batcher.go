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

// A batcher is busy once it has had busyCallers or more during each of busyCommits in a row. One event for many subscriptions,
// or one request with many events, is over sooner, and nobody would come back from it.
const busyCallers, busyCommits = 8, 4

// A pace says how long a batcher waits for more items.
type pace struct {
	// delay is how long each batch waits after its first item.
	delay time.Duration
	// patience is how long a busy batcher waits for its callers to come back. They do so one by one, so without it the
	// first few would get a commit to themselves, for which all the others wait.
	patience time.Duration
}

// A batcher gathers whatever is waiting into one transaction, so that many callers share a commit.
type batcher[T any] struct {
	pace
	// execute fills in the items' results.
	execute func(context.Context, []*T) error
	calls   chan call[T]
	// stopped is closed when run has returned.
	stopped chan struct{}

	// These belong to run. streak counts the commits that make it busy, and answeredAt is the end of the latest.
	streak     int
	answeredAt time.Time
}

type call[T any] struct {
	deadline time.Time
	item     *T
	size     int
	done     func(error)
	err      error
}

func newBatcher[T any](execute func(context.Context, []*T) error, p pace) *batcher[T] {
	return &batcher[T]{pace: p, execute: execute, calls: make(chan call[T], maxBatchItems), stopped: make(chan struct{})}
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
	case b.calls <- call[T]{deadline: time.Now().Add(timeout), item: item, size: size, done: done}:
	case <-b.stopped:
	}
}

func (b *batcher[T]) run(ctx context.Context) {
	defer close(b.stopped)
	for {
		select {
		case first := <-b.calls:
			if time.Since(b.answeredAt) >= b.patience {
				b.streak = 0
			}
			if b.delay > 0 && len(b.calls) < maxBatchItems/2 {
				clock.Sleep(ctx, b.delay)
			}
			for batch := b.gather(0, first); len(batch) > 0 && ctx.Err() == nil; {
				b.commit(ctx, batch)
				batch = b.answer(batch)
			}
		case <-ctx.Done():
			return
		}
	}
}

// answer gives the callers of a batch their results. If the batcher is busy, it returns the next batch.
func (b *batcher[T]) answer(batch []call[T]) (next []call[T]) {
	if last := batch[len(batch)-1]; last.err != nil && !time.Now().Before(last.deadline) {
		// Those behind it have been waiting for the same database, and a batch of their own would double their wait.
		for range len(b.calls) {
			(<-b.calls).done(last.err)
		}
	}
	callers := len(batch) + len(b.calls)
	b.streak, b.answeredAt = b.streak+1, time.Now()
	if callers < busyCallers {
		b.streak = 0
	}
	for _, c := range batch {
		c.done(c.err)
	}
	if b.streak < busyCommits {
		return nil
	}
	return b.gather(callers)
}

// gather adds whatever is waiting to a batch. Within the batcher's patience, it waits until that has the expected size.
func (b *batcher[T]) gather(expected int, batch ...call[T]) []call[T] {
	batch, size := slices.Grow(batch, max(expected, len(b.calls))), 0
	for _, c := range batch {
		size += c.size
	}
	var late <-chan time.Time
	if expected > 0 {
		late = time.After(b.patience)
	}
	for len(batch) < maxBatchItems && size < maxBatchBytes && (len(batch) < expected || len(b.calls) > 0) {
		select {
		case next := <-b.calls:
			batch, size = append(batch, next), size+next.size
		case <-late:
			expected = 0
		}
	}
	return batch
}

// commit sets each call's error. It has one deadline for a batch, because a timer for each call would cost more than its share of the statement.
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
	for i := range batch {
		batch[i].err = err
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
