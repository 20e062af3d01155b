package dispatch_test

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/test/fakeclock"
	"github.com/outhook/outhook/test/property"
)

// A bench holds jobs that run until they are let go.
type bench struct {
	*dispatch.Dispatcher
	mu      sync.Mutex
	running map[string]chan dispatch.Outcome
	started []string
	clock   *fakeclock.Clock
}

func newBench(maxRequests int) *bench {
	c := fakeclock.New(time.Now())
	return &bench{Dispatcher: dispatch.New(maxRequests, c), clock: c, running: map[string]chan dispatch.Outcome{}}
}

func lane(name string) dispatch.Key {
	return dispatch.Key{Subscription: types.NamespacedName{Name: name}}
}

// submit queues jobs named like "a1", whose first letter is their lane. Each ! in a name raises its urgency.
func (b *bench) submit(limits dispatch.Limits, names ...string) {
	for _, name := range names {
		b.Submit(lane(name[:1]), limits, dispatch.Job{Name: name, Urgency: dispatch.Urgency(strings.Count(name, "!")), Run: func() dispatch.Outcome {
			done := make(chan dispatch.Outcome)
			b.mu.Lock()
			b.running[name], b.started = done, append(b.started, name)
			b.mu.Unlock()
			return <-done
		}})
	}
}

func (b *bench) history() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.started)
}

func (b *bench) inFlight() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.running))
}

func (b *bench) finish(name string) {
	GinkgoHelper()
	b.end(name, dispatch.Up)
}

func (b *bench) end(name string, outcome dispatch.Outcome) {
	GinkgoHelper()
	Eventually(b.inFlight).Should(ContainElement(name))
	b.mu.Lock()
	defer b.mu.Unlock()
	b.running[name] <- outcome
	delete(b.running, name)
}

var _ = Describe("A Dispatcher", func() {
	one, many := dispatch.Limits{MaxInFlight: 1}, dispatch.Limits{MaxInFlight: 100}

	It("runs a lane in order, and a waiting job once", func() {
		b := newBench(10)
		b.submit(one, "a1", "a2", "a3", "a2")
		b.finish("a1")
		b.finish("a2")
		b.finish("a3")
		Consistently(b.history).Should(Equal([]string{"a1", "a2", "a3"}))
	})

	It("runs a job again that was submitted while it ran, but not beside itself", func() {
		b := newBench(10)
		b.submit(many, "a1", "a1")
		Eventually(b.history).Should(HaveLen(1))
		Consistently(b.history).Should(HaveLen(1))
		b.finish("a1")
		Eventually(b.history).Should(HaveLen(2))
	})

	It("leaves room for other lanes, and hands a freed slot to the one that has none", func() {
		b := newBench(4)
		b.submit(many, "a1", "a2", "a3", "b1", "b2", "c1", "d1")
		Eventually(b.inFlight).Should(ConsistOf("a1", "a2", "b1", "c1"))
		b.finish("a1")
		Eventually(b.inFlight).Should(ConsistOf("a2", "b1", "c1", "d1"))
	})

	It("gives the lanes of a tenant one share between them", func() {
		b, acme := newBench(16), dispatch.Limits{MaxInFlight: 100, Tenant: "acme"}
		for _, name := range []string{"a", "b", "c"} {
			b.submit(acme, name+"1", name+"2", name+"3", name+"4")
		}
		b.submit(dispatch.Limits{MaxInFlight: 100, Tenant: "globex"}, "g1", "g2", "g3", "g4", "g5")
		Eventually(b.inFlight).Should(ConsistOf("a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4", "g1", "g2", "g3", "g4"))
		Consistently(b.inFlight).Should(HaveLen(12))
		b.finish("a1")
		b.finish("a2")
		b.finish("a3")
		Eventually(b.inFlight).Should(ContainElement("c1"))
	})

	It("runs every job in the end, within the limits", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			limit := rapid.IntRange(1, 6).Draw(t, "maxRequests")
			lanes := rapid.SliceOf(rapid.SampledFrom([]string{"a", "b", "c", "d"})).Draw(t, "lanes")
			d := dispatch.New(limit, clock.Real{})
			var running, done, over atomic.Int32
			for i, name := range lanes {
				d.Submit(lane(name), dispatch.Limits{MaxInFlight: 3}, dispatch.Job{Name: strconv.Itoa(i), Run: func() dispatch.Outcome {
					if int(running.Add(1)) > limit {
						over.Add(1)
					}
					runtime.Gosched()
					running.Add(-1)
					done.Add(1)
					return dispatch.Up
				}})
			}
			NewWithT(t).Eventually(done.Load, "10s", "1ms").Should(BeEquivalentTo(len(lanes)))
			NewWithT(t).Expect(over.Load()).To(BeZero())
		})
	})

	It("spaces jobs out by the rate limit, urgent ones too, and saves nothing up", func() {
		b, limits := newBench(100), dispatch.Limits{MaxInFlight: 100, PerSecond: 4}
		b.submit(limits, "a1", "a2", "a3!", "a4")
		b.clock.Advance(249 * time.Millisecond)
		Eventually(b.history).Should(HaveLen(1))
		Consistently(b.history).Should(HaveLen(1))
		b.clock.Advance(time.Millisecond)
		Eventually(b.history).Should(Equal([]string{"a1", "a3!"}))
		b.clock.Advance(time.Hour)
		Eventually(b.history).Should(HaveLen(3))
		Consistently(b.history).Should(HaveLen(3))
	})

	It("gives no turn to a job that was cancelled", func() {
		b := newBench(100)
		b.submit(dispatch.Limits{MaxInFlight: 100, PerSecond: 1}, "a1", "a2", "a3")
		b.Cancel(lane("a"), "a2")
		b.clock.Advance(time.Second)
		Eventually(b.history).Should(ConsistOf("a1", "a3"))
	})

	It("shares out the bytes in flight as it does the requests", func() {
		b := newBench(100)
		b.submit(dispatch.Limits{MaxInFlight: 100, Padding: 24 << 20}, "a1", "a2", "a3", "b1", "b2")
		Eventually(b.inFlight).Should(ConsistOf("a1", "a2", "b1"))
		Consistently(b.inFlight).Should(HaveLen(3))
	})

	Describe("beside a hundred lanes that hang", func() {
		var b *bench
		// start submits a job that never ends, and returns a channel that gets a value when it runs.
		start := func(namespace, name, job string, size int) chan string {
			running := make(chan string, 1)
			release := make(chan struct{})
			DeferCleanup(func() { close(release) })
			key := dispatch.Key{Subscription: types.NamespacedName{Namespace: namespace, Name: name}}
			b.Submit(key, many, dispatch.Job{Name: job, Size: size, Run: func() dispatch.Outcome {
				running <- job
				<-release
				return dispatch.Hung
			}})
			return running
		}
		hang := func(namespaces, size int) {
			for i := range 100 {
				for job := range 32 {
					start(strconv.Itoa(i%namespaces), strconv.Itoa(i), strconv.Itoa(job), size)
				}
			}
		}

		DescribeTable("lets a new namespace, and a lane that is known to answer, send",
			func(maxRequests, namespaces, size int) {
				b = newBench(maxRequests)
				b.submit(many, "a1")
				b.finish("a1")
				hang(namespaces, size)
				Eventually(start("new", "x", "first", size)).Should(HaveLen(1))
				b.submit(many, "a2", "a3", "a4")
				Eventually(b.inFlight).Should(HaveLen(3))
			},
			Entry("when they use up the requests", 256, 3, 1),
			Entry("when they use up the bytes", 4096, 3, 250_000),
			Entry("when each has its own namespace", 1024, 100, 1),
		)
	})

	It("frees the padding of a job whose body is small", func() {
		b := newBench(100)
		b.submit(dispatch.Limits{MaxInFlight: 100, Padding: 24 << 20}, "a1", "a2", "a3")
		Eventually(b.inFlight).Should(ConsistOf("a1", "a2"))
		b.Resize(lane("a"), "a1", 100)
		Eventually(b.inFlight).Should(ConsistOf("a1", "a2", "a3"))
	})

	It("paces early jobs, and no others", func() {
		b, started := newBench(100), make(chan struct{}, 3)
		for _, name := range []string{"e1", "e2", "e3"} {
			b.Submit(lane("a"), many, dispatch.Job{Name: name, Urgency: dispatch.Early, Run: func() dispatch.Outcome {
				started <- struct{}{}
				return dispatch.Up
			}})
		}
		b.submit(many, "a1", "a2")
		Eventually(b.inFlight).Should(HaveLen(2))
		Expect(b.Acquire(lane("a"), many, "caller", 0)).NotTo(BeNil())
		for n := range 3 {
			Consistently(started).Should(HaveLen(n))
			b.clock.Advance(time.Second / dispatch.EarlyPerSecond)
			Eventually(started).Should(HaveLen(n + 1))
		}
	})

	It("gives a caller a slot within the same limits, or none", func() {
		b := newBench(100)
		first := b.Acquire(lane("a"), one, "first", 0)
		Expect(first.Fast).To(BeTrue())
		b.submit(one, "a1")
		Expect(b.Acquire(lane("a"), one, "impatient", 0)).To(BeNil())
		first.Release(dispatch.Up)
		b.finish("a1")
		Expect(b.Acquire(lane("a"), one, "next", 0)).To(HaveField("Fast", true))
	})

	Describe("whose receiver is down", func() {
		var b *bench
		BeforeEach(func() {
			b = newBench(100)
			b.submit(one, "a1", "a2", "a3", "a4", "a5", "a6", "a7", "a8", "a9")
			for i := range 5 {
				b.end(fmt.Sprint("a", i+1), dispatch.Down)
			}
			Consistently(b.inFlight).Should(BeEmpty())
			b.submit(many, "a9")
		})

		It("probes with one job after a growing pause, and lets all go when one succeeds", func() {
			b.clock.Advance(2 * time.Second)
			b.end("a9", dispatch.Down)
			Consistently(b.inFlight).Should(BeEmpty())
			b.clock.Advance(3 * time.Second)
			Consistently(b.inFlight).Should(BeEmpty())
			b.clock.Advance(time.Second)
			b.end("a6", dispatch.Up)
			Eventually(b.inFlight).Should(ConsistOf("a7", "a8"))
		})

		It("probes at once with one of a batch of urgent jobs, and with every test", func() {
			b.submit(many, "ax!", "ay!")
			b.end("ax!", dispatch.Down)
			Consistently(b.inFlight).Should(BeEmpty())
			b.submit(many, "az!!")
			Eventually(b.inFlight).Should(ConsistOf("az!!"))
		})

		It("starts afresh in a new epoch", func() {
			b.submit(dispatch.Limits{MaxInFlight: 100, Epoch: 1}, "a9")
			Eventually(b.inFlight).Should(HaveLen(4))
		})

		It("starts with a probe in a new epoch whose receiver is known to be down", func() {
			b.submit(dispatch.Limits{MaxInFlight: 100, Epoch: 1, Down: true}, "b1", "b2", "b3")
			Eventually(b.inFlight).Should(ConsistOf("b1"))
			Consistently(b.inFlight).Should(ConsistOf("b1"))
			b.finish("b1")
			Eventually(b.inFlight).Should(ConsistOf("b2", "b3"))
		})
	})

	It("drains by waiting for what runs, and starting nothing more", func(ctx SpecContext) {
		b := newBench(10)
		b.submit(one, "a1", "a2")
		expired, cancel := context.WithCancel(ctx)
		cancel()
		Expect(b.Drain(expired)).To(MatchError(context.Canceled))
		b.finish("a1")
		Expect(b.Drain(ctx)).To(Succeed())
		Expect(b.history()).To(ConsistOf("a1"))
	})
})
