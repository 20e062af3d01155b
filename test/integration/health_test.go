package integration

import (
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

// switchable answers with whatever code holds.
func switchable(initial int32) (*receiver, *atomic.Int32) {
	code := new(atomic.Int32)
	code.Store(initial)
	return newReceiver(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(int(code.Load())) }), code
}

func annotate(obj client.Object, name, value string) {
	GinkgoHelper()
	change(obj, func(obj client.Object) { obj.SetAnnotations(map[string]string{name: value}) })
}

// countingWrites counts the operator's writes to paths that hold a word.
func countingWrites(word string, count *atomic.Int32) func(*setup) {
	return intercepting(func(req *http.Request) error {
		if req.Method != http.MethodGet && strings.Contains(req.URL.Path, word) {
			count.Add(1)
		}
		return nil
	})
}

// eventTypes returns the types of the events that a receiver has got.
func (r *receiver) eventTypes() (all []string) {
	for _, e := range r.events() {
		all = append(all, e.Type)
	}
	return all
}

var _ = inEitherStore("A receiver's health", func() {
	It("shows in Delivering and in counters, and leaves Ready alone", func() {
		startOperator()
		r, code := switchable(503)
		sub := subscribe("billing", r.URL)
		deliverMany("billing", 3)
		await(sub, isReady(), hasCondition("Delivering", "False", "HTTPError", "503"), HaveField("Status", And(
			HaveField("ConsecutiveFailures", int64(3)), HaveField("LastError", ContainSubstring("503")), HaveField("Deliveries.Retrying", int64(3)))))
		Expect(outhook("status")).To(MatchRegexp(`billing +Failing +3 +0 +- +.*503(?s:.*)3 attempts in a row.*kubectl outhook test billing`))

		code.Store(200)
		clk.Advance(2 * time.Minute)
		await(sub, hasCondition("Delivering", "True", "Delivered"), HaveField("Status", And(
			HaveField("ConsecutiveFailures", BeZero()), HaveField("FailingSince", BeNil()), HaveField("LastSuccessAt", Not(BeNil())),
			HaveField("Deliveries", v1alpha1.DeliveryCounts{Succeeded: 3}))))
	})

	It("is written in batches, and once more at shutdown", func() {
		var writes atomic.Int32
		op := startOperator(countingWrites("webhooksubscriptions", &writes), func(s *setup) { s.StatusInterval = time.Hour })
		sub := subscribed("billing", newReceiver(status(400)).URL)
		writes.Store(0)
		deliverMany("billing", 30)
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(30))
		op.stop()
		Expect(latest(sub)()).To(HaveField("Status.ConsecutiveFailures", int64(30)))
		Expect(writes.Load()).To(BeEquivalentTo(1))
	})

	It("when dead, draws single probes and no writes, and the backlog flows once one succeeds", func() {
		r, code := switchable(503)
		subscribe("billing", r.URL, waits("1d"), with("maxInFlight: 8"))
		deliverMany("billing", 200)
		var writes atomic.Int32
		startOperator(countingWrites("webhookdeliveries", &writes))
		Eventually(r.requests).Should(WithTransform(func(all []received) int { return len(all) }, BeNumerically(">=", 5)))
		Eventually(deliveriesIn("InFlight")).Should(BeEmpty())
		settled := func() int {
			Eventually(func() int { return len(deliveriesIn("Retrying")()) - len(r.requests()) }).Should(BeZero())
			n := len(r.requests())
			Consistently(r.requests).Should(HaveLen(n))
			return n
		}
		opened := settled()
		Expect(opened).To(BeNumerically("<=", 8+4))

		for probes := 1; probes <= 3; probes++ {
			clk.Advance(30 * time.Second)
			Eventually(r.requests).Should(HaveLen(opened + probes))
			Expect(settled()).To(Equal(opened + probes))
		}
		if !inDatabase {
			Expect(writes.Load()).To(BeEquivalentTo(2 * (opened + 3)))
		}

		code.Store(200)
		clk.Advance(30 * time.Second)
		Eventually(deliveriesIn("Succeeded")).Should(And(HaveLen(200-opened-3), HaveEach(afterAttempts(1))))
	})

	It("is spared by rateLimit, on retries too, and waiting costs no attempt", func() {
		startOperator()
		r := newReceiver(status(500), status(200))
		subscribe("billing", r.URL, waits("0s"), with("rateLimit: {perSecond: 2}"))
		deliverMany("billing", 3)
		for sent := 1; sent <= 4; sent++ {
			Eventually(r.requests).Should(HaveLen(sent))
			Consistently(r.requests).Should(HaveLen(sent))
			clk.Advance(500 * time.Millisecond)
		}
		Eventually(deliveriesIn("Succeeded")).Should(ConsistOf(afterAttempts(1), afterAttempts(1), afterAttempts(2)))
	})

	It("disables on 410, keeps events meanwhile, sends them after a resume, and announces both", func() {
		a, ops := newApp(startOperator()), newReceiver()
		subscribed("ops", ops.URL, wanting("outhook.subscription.*"))
		r, code := switchable(410)
		sub := subscribe("billing", r.URL, with("backlog: {limit: 1}"))
		await(deliver("billing"), inPhase("Failed"))
		await(sub, notReady("Disabled", "410", "kubectl outhook resume billing"), stalled("Disabled"), HaveField("Status.Deliveries.Failed", int64(1)))
		Expect(ops.first().Body).To(And(ContainSubstring("outhook.subscription.disabled"), ContainSubstring(`"subscription":"billing"`)))

		Eventually(func() reply { return a.post(`{"type":"a","id":"kept"}`) }).Should(accepted("billing Created"))
		if inDatabase {
			Expect(a.publish("a", "more")).To(accepted("billing Created"))
			await(deliveryOf("billing", "more"), stalled("BacklogFull"))
		} else {
			Expect(a.publish("a", "more")).To(accepted("billing Skipped"))
		}
		kept := await(&Delivery{ObjectMeta: named(delivery.Name("billing", "kept"))}, notReady("Disabled"), afterAttempts(0))

		code.Store(200)
		Expect(outhook("resume", "billing")).To(Equal("billing is resumed\n"))
		await(kept, inPhase("Succeeded"))
		Eventually(ops.eventTypes).Should(Equal([]string{"outhook.subscription.disabled", "outhook.subscription.recovered"}))
	})

	DescribeTable("disables by its rule, until the destination changes",
		func(rule string, failures int) {
			startOperator()
			sub := subscribe("billing", newReceiver(status(500)).URL, waits("24h"), attempts(100), with("%s", rule))
			d := deliver("billing")
			for attempt := 1; attempt < failures; attempt++ {
				await(sub, isReady(), HaveField("Status.ConsecutiveFailures", int64(attempt)))
				retryNow(d, attempt)
			}
			await(sub, notReady("Disabled", "500"))
			retryNow(d, failures)
			await(d, notReady("Disabled"), afterAttempts(failures))

			change(sub, func(s *Subscription) { s.Spec.Description = "not the destination" })
			await(sub, notReady("Disabled"), HaveField("Status.ObservedGeneration", int64(2)))
			change(sub, func(s *Subscription) { s.Spec.URL = v1alpha1.HTTPURL(newReceiver().URL) })
			await(d, inPhase("Succeeded"))
		},
		Entry("of 120 hours by default", "", 6),
		Entry("of failures in a row", "autoDisable: {consecutiveFailures: 3}", 3),
	)

	It("announces a dead letter, but not the dead letter of that announcement", func() {
		startOperator()
		ops := newReceiver(status(500))
		subscribed("ops", ops.URL, wanting("outhook.*"), attempts(1))
		subscribed("all", newReceiver(status(500)).URL, attempts(1))
		d := deliver("all")
		Eventually(deliveriesIn("DeadLetter")).Should(HaveLen(2))
		Consistently(deliveryNames).Should(HaveLen(2))
		Expect(ops.first().Body).To(And(ContainSubstring(`"type":"outhook.delivery.dead_lettered"`), ContainSubstring(`"delivery":%q`, d.Name)))
	})
})
