package integration

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = inEitherStore("One bad subscription", func() {
	It("has at most maxInFlight requests open, and holds up no other", func() {
		startOperator()
		hanging, release := hang()
		slow := newReceiver(hanging)
		subscribe("slow", slow.URL, timeout("5m"))
		subscribe("healthy", newReceiver().URL)
		deliverMany("slow", 50)
		Eventually(slow.requests).Should(HaveLen(32))

		await(deliver("healthy"), inPhase("Succeeded"))
		Expect(slow.requests()).To(HaveLen(32))
		Expect(deliveriesIn("Pending")()).To(And(HaveLen(18), HaveEach(afterAttempts(0))))
		release()
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(51))
	})

	It("cannot take all of --max-requests", func() {
		startOperator(flags("--max-requests=8"))
		hanging, _ := hang()
		slow := newReceiver(hanging)
		for _, name := range []string{"slow-1", "slow-2"} {
			subscribe(name, slow.URL, timeout("5m"))
			deliverMany(name, 10)
		}
		Eventually(slow.requests).Should(HaveLen(6))
		subscribe("healthy", newReceiver().URL)
		await(deliver("healthy"), inPhase("Succeeded"))
		Expect(slow.requests()).To(HaveLen(6))
	})
})
