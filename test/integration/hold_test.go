package integration

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = inEitherStore("A receiver's Retry-After", func() {
	isHeld := HaveField("Status.HeldUntil", Not(BeNil()))

	DescribeTable("holds the whole subscription, on every replica and across a restart",
		func(code int) {
			leader := startOperator(elected)
			r, other := newReceiver(answer(code, "", "Retry-After", "59.5"), status(200)), newReceiver()
			sub := subscribed("billing", r.URL, waits("1s"), failuresOnly)
			subscribed("other", other.URL)
			follower := startOperator(elected)
			until := clk.Now().Add(59500 * time.Millisecond)

			Expect(newApp(follower).post(`{"type":"a"}`)).To(accepted("billing Created", "other Created"))
			await(sub, isHeld, isReady(), hasCondition("Delivering", "False", "HTTPError", "nothing is sent before"))
			Eventually(leader.metrics).Should(ContainSubstring(`outhook_held_seconds{namespace=%q,subscription="billing"} 60`, namespace))
			for _, op := range []*runningOperator{leader, follower} {
				Expect(newApp(op).post(`{"type":"a"}`)).To(accepted("billing Created", "other Created"))
			}
			kubectl("annotate", "whsub/billing", v1alpha1.TestAnnotation+"=1")
			kubectl("annotate", "whd", "--field-selector=spec.subscription=billing", v1alpha1.RetryAnnotation+"=1")
			await(sub, HaveField("Status.LastHandledTest", "1"))
			Eventually(other.requests).Should(HaveLen(3))

			leader.stop()
			follower.stop()
			Expect(other.requests()).To(HaveLen(3))
			startOperator()
			clk.Set(until.Add(-time.Millisecond))
			await(deliver("other"), inPhase("Succeeded"))
			Consistently(r.requests).Should(HaveLen(1))

			clk.Advance(time.Second)
			Eventually(r.requests).Should(HaveLen(5))
			await(sub, Not(isHeld), hasCondition("Delivering", "True", "Delivered"))
		},
		EntryDescription("with %d"), Entry(nil, 429), Entry(nil, 503),
	)

	It("holds the breaker's probes", func() {
		startOperator()
		r := newReceiver(status(500), status(500), status(500), status(500), answer(429, "", "Retry-After", "60"))
		subscribed("billing", r.URL, with("maxInFlight: 1"), waits("1h"))
		deliverMany("billing", 12)
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(5))
		clk.Advance(59 * time.Second)
		Consistently(r.requests).Should(HaveLen(5))
		clk.Advance(2 * time.Second)
		Eventually(r.requests).Should(HaveLen(6))
	})

	It("holds only its own delivery with another status", func() {
		startOperator()
		subscribed("billing", newReceiver(answer(409, "", "Retry-After", "60"), status(200)).URL)
		await(deliver("billing"), inPhase("Retrying"))
		await(deliver("billing"), inPhase("Succeeded"))
	})

	It("is shown by the plugin, and ends with a resume", func() {
		startOperator()
		sub := subscribed("billing", newReceiver(answer(429, "", "Retry-After", "86400"), status(200)).URL)
		deliver("billing")
		await(sub, isHeld)
		waiting := deliver("billing")
		Expect(outhook("status")).To(And(MatchRegexp(`billing +Held`), ContainSubstring("kubectl outhook resume billing")))
		Expect(tryOuthook("", "test", "billing")).To(failsWith("asked for a pause"))
		outhook("resume", "billing")
		await(waiting, inPhase("Succeeded"))
	})
})
