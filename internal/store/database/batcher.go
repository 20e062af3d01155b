package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/util/clock"
)

// A batch is closed once it has this many items, or bytes to write.
const maxBatchItems, maxBatchBytes = 1000, 8 << 20

// A batcher gathers whatever is waiting into one transaction, so that many callers share a commit.
type batcher[T any] struct {
	// execute fills in the items' results.
	execute func(context.Context, []*T) error
	// delay is how long each batch waits after its first item.
	delay time.Duration
	calls chan *call[T]
	// stopped is closed when run has returned.
	stopped chan struct{}
}

type call[T any] struct {
	deadline time.Time
	item     *T
	size     int
	result   chan error
}

func newBatcher[T any](execute func(context.Context, []*T) error, delay time.Duration) *batcher[T] {
	return &batcher[T]{execute: execute, delay: delay, calls: make(chan *call[T], maxBatchItems), stopped: make(chan struct{})}
}

// do returns when the item's batch has been committed, or within about timeout. After an error the caller must leave the
// item alone, and it may still be committed.
func (b *batcher[T]) do(item *T, size int) error {
	c := &call[T]{deadline: time.Now().Add(timeout), item: item, size: size, result: make(chan error, 1)}
	select {
	case b.calls <- c:
	case <-b.stopped:
	}
	select {
	case err := <-c.result:
		return err
	case <-b.stopped:
		return pool.Unavailable("the operator is stopping")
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
			b.commit(ctx, b.gather(first))
		case <-ctx.Done():
			return
		}
	}
}

// gather returns a call and whatever is waiting behind it.
func (b *batcher[T]) gather(first *call[T]) []*call[T] {
	batch, size := []*call[T]{first}, first.size
	for len(b.calls) > 0 && len(batch) < maxBatchItems && size < maxBatchBytes {
		next := <-b.calls
		batch, size = append(batch, next), size+next.size
	}
	return batch
}

// commit runs a batch, and answers its callers.
func (b *batcher[T]) commit(ctx context.Context, batch []*call[T]) {
	deadline := batch[len(batch)-1].deadline
	limited, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	err := b.execute(limited, column(batch, func(c *call[T]) *T { return c.item }))
	if len(batch) > 1 && mayBeOneItem(err) {
		b.commit(ctx, batch[:len(batch)/2])
		b.commit(ctx, batch[len(batch)/2:])
		return
	}
	if err != nil && !time.Now().Before(deadline) {
		// Those behind it have been waiting for the same database, and a batch of their own would double their wait.
		for range len(b.calls) {
			(<-b.calls).result <- err
		}
	}
	for _, c := range batch {
		c.result <- err
	}
}

// mayBeOneItem reports whether a batch might have worked without one of its items: the error is about a value, a
// constraint, a deadlock or a size.
func mayBeOneItem(err error) bool {
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	return isRefusal && slices.Contains([]string{"22", "23", "40", "54"}, refusal.Code[:min(len(refusal.Code), 2)])
}

// column returns one value of each item, as a parameter for unnest.
func column[T, V any](items []T, value func(T) V) []V {
	values := make([]V, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	return values
}
