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
func notingBatcher(t *testing.T, p pace) (_ *batcher[int], sizes *[]int) {
	sizes = new([]int)
	b := newBatcher(func(_ context.Context, items []*int) error {
		*sizes = append(*sizes, len(items))
		time.Sleep(commitTime)
		return nil
	}, p)
	t.Cleanup(func() { <-b.stopped })
	return b, sizes
}

func TestAfterACommit(t *testing.T) {
	patience := eventPace.patience
	for name, c := range map[string]struct {
		callers, returning int
		after              time.Duration
		// answered is when those who return have their answer.
		answered time.Duration
	}{
		"a few callers are not waited for":          {callers: busyCallers - 1, returning: 1, after: patience / 5, answered: patience/5 + commitTime},
		"many are waited for until all are back":    {callers: busyCallers, returning: busyCallers, after: patience / 5, answered: patience/5 + commitTime},
		"it goes on with those who came in time":    {callers: 20, returning: 5, after: patience / 5, answered: patience + commitTime},
		"one who comes late does not wait for more": {callers: 20, returning: 1, after: 2 * patience, answered: 2*patience + commitTime},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b, _ := notingBatcher(t, eventPace)
				b.streak, b.answeredAt = busyCommits, time.Now()
				var waiting sync.WaitGroup
				queue := func(n int) {
					waiting.Add(n)
					for range n {
						b.queue(nil, 0, func(error) { waiting.Done() })
					}
				}
				queue(c.callers)
				go b.run(t.Context())
				waiting.Wait()
				began := time.Now()

				time.Sleep(c.after)
				queue(c.returning)
				waiting.Wait()
				NewWithT(t).Expect(time.Since(began)).To(Equal(c.answered))
			})
		})
	}
}

func TestBurstsOnAnIdleBatcherWaitForNothingButTheirCommits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := notingBatcher(t, eventPace)
		go b.run(t.Context())
		for range 2 * busyCommits {
			var burst sync.WaitGroup
			began := time.Now()
			for i := range 3 * busyCallers {
				burst.Go(func() {
					// The first has a commit to itself.
					time.Sleep(time.Duration(i))
					_ = b.do(nil, 0)
				})
			}
			burst.Wait()
			NewWithT(t).Expect(time.Since(began)).To(Equal(2 * commitTime))
			time.Sleep(eventPace.patience)
		}
	})
}

func TestNoCallerWaitsLongerThanTheTimeoutForADatabaseThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, g := newBatcher(func(ctx context.Context, _ []*int) error { <-ctx.Done(); return ctx.Err() }, eventPace), NewWithT(t)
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

func TestCallersThatComeBackOneByOneShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, turns = 32, 50
		b, sizes := notingBatcher(t, eventPace)
		go b.run(t.Context())
		var calling sync.WaitGroup
		for i := range callers {
			calling.Go(func() {
				for range turns {
					time.Sleep(eventPace.patience * time.Duration(1+i) / (2 * callers))
					_ = b.do(nil, 0)
				}
			})
		}
		calling.Wait()
		NewWithT(t).Expect((*sizes)[10 : turns-10]).To(HaveEach(callers))
	})
}

func TestOutcomesWaitForTheirDelayHoweverManyTheyAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, sizes := notingBatcher(t, outcomePace)
		go b.run(t.Context())
		var written sync.WaitGroup
		for range 200 {
			written.Add(1)
			b.queue(nil, 0, func(error) { written.Done() })
			time.Sleep(outcomePace.delay / 21)
		}
		written.Wait()
		NewWithT(t).Expect((*sizes)[:len(*sizes)-1]).To(HaveEach(BeNumerically(">", 20)))
	})
}
