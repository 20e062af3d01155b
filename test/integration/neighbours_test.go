package integration

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

// watching makes more namespaces, and returns them with the flags that have the operator watch them.
func watching(n int) (namespaces []string, edit func(*setup)) {
	var args []string
	for range n {
		namespaces = append(namespaces, newNamespace())
		args = append(args, "--watch-namespace="+namespaces[len(namespaces)-1])
	}
	return namespaces, flags(args...)
}

// within runs the helpers of this suite on another namespace.
func within(other string, do func()) {
	home := namespace
	namespace = other
	defer func() { namespace = home }()
	do()
}

var _ = inEitherStore("Bad neighbours", func() {
	inKubernetesOnly(func() {
		It("that answer 410 take neither a namespace's room nor its dead letters", func() {
			others, watch := watching(3)
			op := startOperator(watch, flags("--limit-deliveries=250", "--limit-deliveries-per-namespace=100", "--default-backlog-limit=25"))
			a, gone := newApp(op), newReceiver(status(410))
			subscribed("healthy", newReceiver().URL, wanting("a"))
			subscribed("picky", newReceiver(status(400)).URL, wanting("none"), attempts(1))
			deliverMany("picky", 10)
			Eventually(deliveriesIn("DeadLetter")).Should(HaveLen(10))

			for _, other := range others {
				within(other, func() {
					inParallel(5, func(i int) {
						name := fmt.Sprint("gone-", i)
						deliver(name)
						await(subscribe(name, gone.URL), notReady("Disabled"))
					})
					bad := newApp(op)
					for range 30 {
						Expect(bad.post(`{"type":"a"}`).Code).To(Equal(202))
					}
				})
			}
			// Many at once could fill the healthy subscription's own small backlog.
			for range 100 {
				Expect(a.post(`{"type":"a"}`)).To(accepted("healthy Created"))
			}
			Eventually(func() []Delivery { return deliveries() }).Should(And(HaveEach(HaveField("Status.CompletedAt", Not(BeNil()))), WithTransform(func(all []Delivery) int { return len(all) }, BeNumerically("<=", 25))))
			Expect(deliveriesIn("DeadLetter")()).To(HaveLen(10))
		})

		It("with a long history lose theirs before a namespace with a short one does", func() {
			others, watch := watching(1)
			startOperator(watch, flags("--limit-deliveries=30"))
			url := newReceiver().URL
			subscribe("billing", url)
			deliverMany("billing", 5)
			Eventually(deliveriesIn("Succeeded")).Should(HaveLen(5))
			clk.Advance(time.Minute)
			within(others[0], func() {
				subscribe("busy", url)
				for range 40 {
					await(deliver("busy"), inPhase("Succeeded"))
					clk.Advance(time.Second)
				}
				Eventually(deliveryNames).Should(HaveLen(22))
			})
			Expect(deliveries()).To(HaveLen(5))
		})
	})

	It("that hang, with a transform, leave a namespace with a responsive receiver its requests", func() {
		others, watch := watching(1)
		op := startOperator(watch)
		hanging, _ := hang()
		stuck := newReceiver(hanging)
		within(others[0], func() {
			for i := range 18 {
				name := fmt.Sprint("stuck-", i)
				subscribed(name, stuck.URL, timeout("3m"), with(`format: {transform: '{"a": data}'}`))
				deliverMany(name, 32)
			}
		})
		Eventually(stuck.requests).Should(HaveLen(18 * 32))
		r := newReceiver()
		subscribed("healthy", r.URL, with(`format: {transform: '{"a": data}'}`))
		Expect(newApp(op).post(`{"type":"a"}`)).To(accepted("healthy Created"))
		Eventually(r.requests).Should(HaveLen(1))
	})

	It("that hang in greater number than --max-requests leave it its requests too", func() {
		others, watch := watching(1)
		startOperator(watch, flags("--max-requests=16"))
		hanging, _ := hang()
		stuck := newReceiver(hanging)
		within(others[0], func() {
			inParallel(20, func(i int) {
				subscribe(fmt.Sprint("stuck-", i), stuck.URL, timeout("3m"))
				deliver(fmt.Sprint("stuck-", i))
			})
		})
		Eventually(stuck.requests).Should(HaveLen(14))
		subscribe("healthy", newReceiver().URL)
		deliverMany("healthy", 10)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(10))
		Expect(stuck.requests()).To(HaveLen(14))
	})

	It("that are slow are all asked at once", func() {
		const n = 40
		var arrived sync.WaitGroup
		arrived.Add(n)
		// None answers before all have their request. One that is asked late is recorded, and shows as Created.
		r := newReceiver(func(http.ResponseWriter, *http.Request) { arrived.Done(); arrived.Wait() })
		a := newApp(startOperator())
		var want []string
		for i := range n {
			want = append(want, subscribe(fmt.Sprint("s-", i), r.URL, failuresOnly).Name+" Delivered")
		}
		kubectl("wait", "--for=condition=Ready", "whsub", "--all")
		Expect(a.post(`{"type":"a"}`)).To(accepted(want...))
	})
})

var _ = inBothStores("A backlog", func() {
	It("ends at backlog.maxAge, which a retry by hand starts again", func() {
		a, ops := newApp(startOperator()), newReceiver()
		subscribed("ops", ops.URL, wanting("outhook.delivery.*"))
		subscribed("failing", newReceiver(status(503)).URL, waits("9d"), with("backlog: {maxAge: 2d}"))
		subscribed("waiting", ops.URL, suspended, with("backlog: {maxAge: 2d}"))
		subscribed("patient", ops.URL, suspended)
		a.publish("a", "1")
		failing, waiting := await(deliveryOf("failing", "1"), inPhase("Retrying")), await(deliveryOf("waiting", "1"), notReady("Suspended"))

		clk.Advance(47 * time.Hour)
		Consistently(deliveriesIn("DeadLetter")).Should(BeEmpty())
		clk.Advance(2 * time.Hour)
		await(failing, inPhase("DeadLetter"), stalled("Expired"), notReady("Expired", "backlog.maxAge", "2d"), afterAttempts(1))
		await(waiting, inPhase("DeadLetter"), stalled("Expired"), afterAttempts(0))
		Eventually(ops.requests).Should(And(HaveLen(2), HaveEach(HaveField("Body", ContainSubstring(`"eventId":"1"`)))))

		Expect(outhook("retry", "--reason=Expired")).To(HaveLen(len(failing.Name) + len(waiting.Name) + 2*len(" will be retried\n")))
		await(failing, inPhase("Retrying"), afterAttempts(2))
		await(waiting, notReady("Suspended"))
		Consistently(deliveriesIn("DeadLetter")).Should(BeEmpty())
		clk.Advance(100 * 24 * time.Hour)
		await(waiting, stalled("Expired"))
		Expect(latest(deliveryOf("patient", "1"))()).To(notReady("Suspended"))
	})

	It("ends after 14 days once its subscription is disabled", func() {
		startOperator()
		sub := subscribe("billing", newReceiver(status(410)).URL)
		deliver("billing")
		await(sub, notReady("Disabled"))
		d := await(deliver("billing"), notReady("Disabled"))
		clk.Advance(13 * 24 * time.Hour)
		Consistently(latest(d)).Should(inPhase("Pending"))
		clk.Advance(25 * time.Hour)
		await(d, inPhase("DeadLetter"), notReady("Expired", "14d"))
	})

	inKubernetesOnly(func() {
		It("that has its share of a limit does not grow by its attempts", func() {
			a := newApp(startOperator(flags("--limit-bytes-per-namespace=40Ki")))
			subscribed("billing", newReceiver(answer(400, strings.Repeat("x", 1000))).URL, waits("1m"), attempts(20))
			for range 8 {
				Expect(a.post(`{"type":"a"}`)).To(accepted("billing Created"))
			}
			for attempt := 1; attempt < 8; attempt++ {
				Eventually(deliveriesIn("Retrying")).Should(And(HaveLen(8), HaveEach(afterAttempts(attempt))))
				clk.Advance(2 * time.Minute)
			}
			excerpts := 0
			for _, d := range deliveries() {
				for _, attempt := range d.Status.Attempts {
					excerpts += len(attempt.ResponseExcerpt)
				}
			}
			Expect(8*2048 + excerpts).To(BeNumerically("<", 44<<10))
		})
	})
})

var _ = inEitherStore("An event that a filter cannot judge", func() {
	It("is not one with a long list", func() {
		a := newApp(startOperator())
		subscribed("billing", newReceiver().URL, filtering("data.items.exists(i, i == 1)"))
		Expect(a.post(`{"type":"a","data":{"items":[` + strings.Repeat("0,", 100_000) + `1]}}`)).To(accepted("billing Created"))
	})

	It("is kept unsent, found by its reason, and sent by a retry that names it or the reason", func() {
		a, r := newApp(startOperator()), newReceiver()
		sub := subscribed("billing", r.URL, filtering("data.total > 100"), with("ordering: FIFO"))
		Expect(a.publish("a", "1")).To(And(accepted(), HaveField("FilterFailed", ConsistOf(HaveField("Subscription", "billing")))))
		d := await(deliveryOf("billing", "1"), inPhase("Failed"), stalled("FilterFailed"), notReady("FilterFailed", "no such key: total"), afterAttempts(0))
		Expect(outhook("history", "--reason=FilterFailed")).To(ContainSubstring(d.Name))
		Expect(outhook("retry", "--subscription=billing")).To(BeEmpty())
		change(sub, func(s *Subscription) { s.Spec.Filter = "" })
		await(sub, HaveField("Status.ObservedGeneration", int64(2)))
		Expect(a.publish("a", "1")).To(accepted(), "it is no duplicate of something that was sent")
		Consistently(r.requests).Should(BeEmpty())

		Expect(outhook("retry", "--reason=FilterFailed")).To(ContainSubstring(d.Name))
		await(d, inPhase("Succeeded"), afterAttempts(1))
		Expect(r.ids()).To(ConsistOf("1"))
	})

	inKubernetesOnly(func() {
		It("is refused if it cannot be kept", func() {
			a := newApp(startOperator())
			subscribed("billing", newReceiver().URL, filtering("data.total > 100"), suspended, with("backlog: {limit: 1}"))
			Expect(a.post(`{"type":"a","data":{"total":250}}`)).To(accepted("billing Created"))
			Expect(a.publish("a", "1")).To(refusedWith(429, "backlog.limit"))
		})
	})

	It("stays within the history limits, and pushes no dead letter out", func() {
		a := newApp(startOperator())
		subscribed("billing", newReceiver(status(400)).URL, filtering("data.total > 100"), attempts(1), with("history: {failedLimit: 3}"))
		dead := await(deliver("billing"), inPhase("DeadLetter"))
		for i := range 6 {
			clk.Advance(time.Second)
			a.publish("a", fmt.Sprint(i))
			await(deliveryOf("billing", fmt.Sprint(i)), inPhase(v1alpha1.PhaseFailed))
		}
		Eventually(deliveryNames).Should(ConsistOf(dead.Name, deliveryOf("billing", "4").Name, deliveryOf("billing", "5").Name))
	})
})
