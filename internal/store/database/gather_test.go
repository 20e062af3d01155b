package database

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
)

const commitTime = time.Millisecond

// notingBatcher returns one that notes the size of each batch, and takes commitTime for it. The test must run it.
func notingBatcher(t *testing.T, delay time.Duration) (_ *batcher[int], sizes *[]int) {
	sizes = new([]int)
	b := newBatcher(func(_ context.Context, items []*int) error {
		*sizes = append(*sizes, len(items))
		time.Sleep(commitTime)
		return nil
	}, delay)
	t.Cleanup(func() { <-b.stopped })
	return b, sizes
}

func TestThoseWhoComeDuringACommitShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, sizes := notingBatcher(t, 0)
		go b.run(t.Context())
		var burst sync.WaitGroup
		began := time.Now()
		for i := range 24 {
			burst.Go(func() {
				time.Sleep(time.Duration(i))
				_ = b.do(nil, 0)
			})
		}
		burst.Wait()
		g := NewWithT(t)
		g.Expect(*sizes).To(Equal([]int{1, 23}))
		g.Expect(time.Since(began)).To(Equal(2 * commitTime))
	})
}

func TestNoCallerWaitsLongerThanTheTimeoutForADatabaseThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, g := newBatcher(func(ctx context.Context, _ []*int) error { <-ctx.Done(); return ctx.Err() }, 0), NewWithT(t)
		go b.run(t.Context())
		t.Cleanup(func() { <-b.stopped })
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

func TestOutcomesWaitForTheirDelayHoweverManyTheyAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, sizes := notingBatcher(t, outcomeDelay)
		go b.run(t.Context())
		var written sync.WaitGroup
		for range 200 {
			written.Go(func() { _ = b.do(nil, 0) })
			time.Sleep(outcomeDelay / 21)
		}
		written.Wait()
		NewWithT(t).Expect((*sizes)[:len(*sizes)-1]).To(HaveEach(BeNumerically(">", 20)))
	})
}
