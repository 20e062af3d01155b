package database

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
)

func TestGather(t *testing.T) {
	const soon = gatherTime / 10
	for name, c := range map[string]struct {
		expected, others int
		after            time.Duration
		size             int
		takes            time.Duration
	}{
		"does not wait while there is little to do":      {expected: busyBatch - 1, others: 5, after: soon, size: 1},
		"waits until it has more than it expects":        {expected: busyBatch, others: busyBatch, after: soon, size: busyBatch + 1, takes: soon},
		"goes on with those that have come in time":      {expected: 20, others: 5, after: soon, size: 6, takes: gatherTime},
		"leaves those that come late for the next batch": {expected: 20, others: 5, after: 2 * gatherTime, size: 1, takes: gatherTime},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b, began, g := newBatcher[int](nil, 0), time.Now(), NewWithT(t)
				defer time.AfterFunc(c.after, func() {
					for range c.others {
						b.queue(nil, 0, nil)
					}
				}).Stop()
				g.Expect(b.gather(call[int]{}, c.expected)).To(HaveLen(c.size))
				g.Expect(time.Since(began)).To(Equal(c.takes))
			})
		})
	}
}

func TestNoCallerWaitsLongerThanTheTimeoutForADatabaseThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, g := newBatcher(func(ctx context.Context, _ []*int) error { <-ctx.Done(); return ctx.Err() }, 0), NewWithT(t)
		go b.run(t.Context())
		var calling sync.WaitGroup
		for i := range 40 {
			calling.Go(func() {
				time.Sleep(timeout * time.Duration(i) / 13)
				began := time.Now()
				g.Expect(b.do(nil, 0)).To(MatchError(context.DeadlineExceeded))
				g.Expect(time.Since(began)).To(BeNumerically("<=", timeout))
			})
		}
		calling.Wait()
	})
}

func TestCallersThatComeBackOneByOneShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, turns = 32, 50
		var sizes []int
		b := newBatcher(func(_ context.Context, items []*int) error {
			sizes = append(sizes, len(items))
			time.Sleep(gatherTime)
			return nil
		}, 0)
		go b.run(t.Context())
		var calling sync.WaitGroup
		for i := range callers {
			calling.Go(func() {
				for range turns {
					time.Sleep(gatherTime * time.Duration(1+i) / (2 * callers))
					_ = b.do(nil, 0)
				}
			})
		}
		calling.Wait()
		// The usual size takes a while to grow.
		NewWithT(t).Expect(sizes[turns-10 : turns]).To(HaveEach(callers))
	})
}
