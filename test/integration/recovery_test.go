package integration

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/util/condition"
)

// ticking returns a function for Eventually that moves the clock on a little before it looks.
func ticking[T any](look func() T) func() T {
	return func() T {
		clk.Advance(100 * time.Millisecond)
		return look()
	}
}

var _ = inBothStores("Retries that wait for days", func() {
	It("become due after a new URL, ten a second, also for a new leader", func() {
		op := startOperator()
		sub := subscribe("billing", newReceiver(status(400)).URL, waits("3d"))
		deliverMany("billing", 6)
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(6))
		r := newReceiver()
		change(sub, func(s *Subscription) { s.Spec.URL = v1alpha1.HTTPURL(r.URL) })
		await(sub, HaveField("Status.ObservedGeneration", int64(2)))
		op.stop()

		startOperator()
		Eventually(func() []received {
			if len(r.requests()) == 0 {
				clk.Advance(100 * time.Millisecond)
			}
			return r.requests()
		}).WithPolling(time.Second).ShouldNot(BeEmpty())
		for sent := 1; sent < 6; sent++ {
			Consistently(r.requests).Should(HaveLen(sent))
			clk.Advance(100 * time.Millisecond)
			Eventually(r.requests).Should(HaveLen(sent + 1))
		}
		Eventually(deliveriesIn("Succeeded")).Should(And(HaveLen(6), HaveEach(HaveField("Status.Attempts", ContainElement(HaveField("TriggeredBy", "resume"))))))
	})

	DescribeTable("free a FIFO line",
		func(mend func(sub *Subscription)) {
			a := newApp(startOperator())
			r, code := switchable(503)
			sub := subscribed("billing", r.URL, waits("3d"), with("ordering: FIFO"))
			a.publish("a", "head")
			a.publish("a", "next")
			await(sub, HaveField("Status.Deliveries.Retrying", int64(1)))
			code.Store(200)
			mend(sub)
			Eventually(ticking(func() *Delivery { return must(latest(deliveryOf("billing", "next"))()) })).Should(inPhase("Succeeded"))
			Expect(r.ids()[len(r.ids())-2:]).To(Equal([]string{"head", "next"}))
		},
		Entry("after a resume", func(*Subscription) { outhook("resume", "billing") }),
		Entry("after a test that succeeds", func(*Subscription) { outhook("test", "billing") }),
		Entry("after a suspension ends", func(sub *Subscription) {
			change(sub, func(s *Subscription) { s.Spec.Suspend = true })
			await(sub, HaveField("Status.ObservedGeneration", int64(2)))
			change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		}),
	)

	It("become due after a resume though the receiver's name is slow to look up", func() {
		network := new(fakeNetwork).point("slow.test", "127.0.0.1")
		startOperator(func(s *setup) {
			s.Network = egress.Network{Dial: network.dial, Lookup: func(ctx context.Context, host string) ([]netip.Addr, error) {
				time.Sleep(200 * time.Millisecond) // A slow resolver.
				return network.lookup(ctx, host)
			}}
		})
		sub := subscribe("billing", newReceiver(status(503), status(200)).at("slow.test"), waits("3d"))
		await(deliver("billing"), inPhase("Retrying"))
		annotate(sub, v1alpha1.ResumeAnnotation, "1")
		deliverMany("billing", 5)
		Eventually(ticking(deliveriesIn("Succeeded"))).Should(HaveLen(6))
	})

	It("come early after an outage even if a resume came too soon", func() {
		startOperator()
		r, code := switchable(503)
		sub := subscribe("billing", r.URL, waits("3d"))
		deliverMany("billing", 3)
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(3))
		outhook("resume", "billing")
		Eventually(ticking(deliveriesIn("Retrying"))).Should(And(HaveLen(3), HaveEach(afterAttempts(2))))
		deliverMany("billing", 2)
		Eventually(ticking(func() *Subscription { return must(latest(sub)()) })).Should(HaveField("Status.ConsecutiveFailures", BeNumerically(">=", 5)))
		code.Store(200)
		deliver("billing")
		Eventually(ticking(deliveriesIn("Succeeded"))).Should(HaveLen(6))
	})

	It("do not come early for a version that was restored from another cluster", func(ctx SpecContext) {
		startOperator()
		r := newReceiver(status(422))
		sub := subscribed("billing", r.URL, waits("3d"))
		Expect(plane.Client.Status().Patch(ctx, sub, client.RawPatch(types.MergePatchType, []byte(`{"status":{"resumedVersion":999999999999}}`)))).To(Succeed())
		await(deliver("billing"), inPhase("Retrying"))
		Consistently(ticking(r.requests), time.Second).Should(HaveLen(1))
	})

	It("become due after a recovery, but for those that the receiver found fault with", func() {
		startOperator()
		r, code := switchable(422)
		sub := subscribe("billing", r.URL, waits("3d"))
		faulty := await(deliver("billing"), inPhase("Retrying"))
		code.Store(503)
		deliverMany("billing", 5)
		await(sub, HaveField("Status.ConsecutiveFailures", int64(6)))

		code.Store(200)
		deliver("billing")
		Eventually(ticking(deliveriesIn("Succeeded"))).Should(HaveLen(6))
		Consistently(ticking(deliveriesIn("Retrying"))).Should(ConsistOf(And(HaveField("Name", faulty.Name), afterAttempts(1))))
	})

	It("are not used up by recoveries when they themselves bring the receiver down", func() {
		a := newApp(startOperator())
		r := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			if strings.HasPrefix(req.Header.Get("webhook-id"), "poison") {
				w.WriteHeader(http.StatusInternalServerError)
			}
		})
		sub := subscribed("billing", r.URL, waits("3d"), attempts(2))
		for i := range 5 {
			a.publish("a", fmt.Sprint("poison-", i))
		}
		for round := range 2 {
			Eventually(ticking(func() *Subscription { return must(latest(sub)()) })).Should(HaveField("Status.ConsecutiveFailures", int64(5)))
			a.publish("a", fmt.Sprint("good-", round))
			Eventually(ticking(deliveriesIn("Succeeded"))).Should(HaveLen(round + 1))
			Eventually(ticking(deliveriesIn("Retrying"))).Should(And(HaveLen(5), HaveEach(afterAttempts(2))))
		}
		Consistently(ticking(deliveriesIn("Retrying")), time.Second).Should(And(HaveLen(5), HaveEach(afterAttempts(2))))
	})
})

var _ = inEitherStore("autoDisable.failingFor", func() {
	staysEnabled := func(sub *Subscription, failures int) {
		GinkgoHelper()
		Expect(await(sub, HaveField("Status.ConsecutiveFailures", int64(failures)))).To(HaveField("Status.DisabledAt", BeNil()))
	}

	It("spares a receiver that finds fault with one event", func() {
		startOperator()
		sub := subscribe("billing", newReceiver(status(422)).URL)
		d := deliver("billing")
		for attempt := 1; attempt < 10; attempt++ {
			staysEnabled(sub, attempt)
			retryNow(d, attempt)
		}
		await(d, inPhase("DeadLetter"))
		staysEnabled(sub, 10)
	})

	It("spares one that fails tests, and one event days later", func() {
		startOperator()
		sub := subscribed("billing", newReceiver(status(503)).URL)
		for range 3 {
			Expect(tryOuthook("", "test", "billing")).To(failsWith("the test failed"))
		}
		staysEnabled(sub, 3)
		clk.Advance(6 * 24 * time.Hour)
		deliver("billing")
		staysEnabled(sub, 4)
	})

	It("spares one that fails twice, days apart", func() {
		startOperator()
		sub := subscribe("billing", newReceiver(status(503)).URL, attempts(1))
		for failures := 1; failures <= 2; failures++ {
			deliver("billing")
			staysEnabled(sub, failures)
			clk.Advance(6 * 24 * time.Hour)
		}
	})

	It("does not count the days for which all sending was suspended", func() {
		startOperator()
		sub := subscribe("billing", newReceiver(status(503)).URL, attempts(1))
		deliverMany("billing", 2)
		staysEnabled(sub, 2)
		configure("suspend: true")
		await(sub, HaveField("Status.Suspended", true))
		clk.Advance(6 * 24 * time.Hour)
		configure("")
		await(sub, HaveField("Status.Suspended", false))
		deliver("billing")
		staysEnabled(sub, 3)
	})

	It("leaves consecutiveFailures to count every failure", func() {
		startOperator()
		sub := subscribe("billing", newReceiver(status(422)).URL, with("autoDisable: {consecutiveFailures: 3}"))
		deliverMany("billing", 3)
		await(sub, notReady("Disabled", "3 attempts in a row"))
	})
})

var _ = inBothStores("A subscription that is deleted", func() {
	It("and made again gets only the waiting events that it would have matched", func() {
		op, old, r := startOperator(), newReceiver(), newReceiver()
		a := newApp(op)
		sub := subscribed("hooks", old.URL, suspended)
		a.publish("payroll.paid", "salary")
		a.post(`{"type":"newsletter.sent","id":"private","data":{"public":false}}`)
		a.post(`{"type":"newsletter.sent","id":"public","data":{"public":true}}`)
		annotate(await(deliveryOf("hooks", "salary"), notReady("Suspended")), v1alpha1.RetryAnnotation, "meant for the old one")
		op.stop()
		remove(sub)
		sub = subscribe("hooks", r.URL, wanting("newsletter.*"), filtering("data.public"), with("ordering: FIFO, backlog: {limit: 2}"))

		a = newApp(startOperator())
		salary := await(deliveryOf("hooks", "salary"), inPhase("Pending"), notReady("NotMatched", "made again", "kubectl outhook retry"))
		private := await(deliveryOf("hooks", "private"), notReady("NotMatched"))
		await(deliveryOf("hooks", "public"), inPhase("Succeeded"))
		Eventually(a.post).WithArguments(`{"type":"newsletter.sent","id":"new","data":{"public":true}}`).Should(accepted("hooks Created"))
		Eventually(r.ids).Should(Equal([]string{"public", "new"}))

		By("taking one over once it asks for it")
		change(sub, func(s *Subscription) { s.Spec.Filter = "" })
		await(private, inPhase("Succeeded"))

		By("failing the other after a day, until somebody names it")
		clk.Advance(25 * time.Hour)
		await(salary, inPhase("Failed"), stalled("NotMatched"))
		Expect(outhook("retry", "--subscription=hooks")).To(BeEmpty())
		Expect(r.ids()).To(Equal([]string{"public", "new", "private"}))
		outhook("retry", salary.Name)
		await(salary, inPhase("Succeeded"))
		Expect(old.requests()).To(BeEmpty())
	})

	inKubernetesOnly(func() {
		It("and made again has room, though its namesake's deliveries are held", func() {
			a, r := newApp(startOperator(flags("--limit-deliveries-per-namespace=20"))), newReceiver()
			old := subscribed("hooks", r.URL, suspended)
			Eventually(a.post).WithArguments(`{"type":"payroll.paid"}`).Should(refusedWith(429))
			remove(old)
			subscribed("hooks", r.URL, wanting("newsletter.*"))
			Eventually(func() []Delivery { return deliveries() }).Should(HaveEach(notReady("NotMatched")))
			for range 10 {
				Expect(a.post(`{"type":"newsletter.sent"}`)).To(accepted("hooks Created"))
			}
		})

		It("and made again is not sent what is stored as NotMatched without a UID, though it gets what was applied before it", func(ctx SpecContext) {
			held, byHand, r := deliver("hooks"), deliver("hooks"), newReceiver()
			held.Status = delivery.Held(delivery.From(held), condition.Problemf("NotMatched", "it was meant for a namesake"))
			Expect(plane.Client.Status().Update(ctx, held)).To(Succeed())
			subscribe("hooks", r.URL, wanting("newsletter.*"))
			startOperator()
			await(held, notReady("NotMatched", "made again"))
			await(byHand, inPhase("Succeeded"))
			Expect(r.requests()).To(HaveLen(1))
		})
	})

	It("leaves its short TTLs on its deliveries, also across a restart", func() {
		op := startOperator()
		a := newApp(op)
		sub := subscribed("billing", newReceiver(status(200), status(400)).URL, attempts(1), with("history: {succeededTTL: 10s, failedTTL: 10s}"))
		await(deliver("billing"), inPhase("Succeeded"))
		await(deliver("billing"), inPhase("DeadLetter"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = true })
		await(sub, HaveField("Status.ObservedGeneration", int64(2)))
		a.publish("a", "waiting")
		waiting := await(deliveryOf("billing", "waiting"), notReady("Suspended"))
		op.stop()
		remove(sub)

		startOperator()
		await(waiting, notReady("SubscriptionNotFound"))
		clk.Advance(11 * time.Second)
		Eventually(deliveryNames).Should(ConsistOf(waiting.Name))
		clk.Advance(24 * time.Hour)
		await(waiting, inPhase("Failed"))
		clk.Advance(11 * time.Second)
		Eventually(deliveryNames).Should(BeEmpty())
	})

	It("leaves no metric behind, even for a request that ends later", func() {
		op := startOperator()
		hanging, release := hang()
		r := newReceiver(hanging)
		sub := subscribe("billing", r.URL, timeout("1m"))
		d := deliver("billing")
		r.first()
		remove(sub)
		Eventually(op.metrics).ShouldNot(ContainSubstring("billing"))
		release()
		await(d, inPhase("Succeeded"))
		Expect(op.metrics()).NotTo(ContainSubstring("billing"))
	})
})

var _ = It("A stale pattern is reported, and the subscription's other types are still sent", func() {
	a, r := newApp(startOperator()), newReceiver()
	sub := subscribed("billing", r.URL, wanting("order.created", "order.retired"))
	Expect(apply("WebhookEventType", "order-created", "type: order.created")).To(Succeed())
	await(sub, notReady("UnknownEventType", `"order.retired"`))
	Expect(a.publish("order.created", "1")).To(accepted("billing Created"))
	await(deliveryOf("billing", "1"), inPhase("Succeeded"))
	await(deliver("billing"), inPhase("Succeeded"))
	Expect(tryOuthook("", "test", "billing")).To(Succeed())
})
