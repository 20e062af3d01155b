package integration

import (
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
)

var _ = byEitherRoute("A replay", func() {
	var op *runningOperator
	var a app
	var r *receiver
	BeforeEach(func() {
		op, r = startOperator(), newReceiver()
		a = newApp(op)
	})
	replay := func(args ...string) string {
		GinkgoHelper()
		return outhook(append([]string{"replay", "--subscription=billing"}, args...)...)
	}
	// publishInOrder returns the ids.
	publishInOrder := func(n int) (ids []string) {
		for i := range n {
			// The order of their ids is not that of their times.
			ids = append(ids, fmt.Sprint(n-i))
			Expect(a.publish([]string{"a", "b"}[i/2%2], ids[i])).To(HaveField("Code", 202))
		}
		return ids
	}

	It("sends what matches today's types, channels, filter and tenant, and nothing twice", func() {
		for id, members := range map[string]string{
			"wanted":        `"type":"a","tenant":"acme","channels":["eu"],"data":{"n":1.0}`,
			"other-type":    `"type":"b","tenant":"acme","channels":["eu"],"data":{"n":1}`,
			"other-channel": `"type":"a","tenant":"acme","channels":["us"],"data":{"n":1}`,
			"filtered":      `"type":"a","tenant":"acme","channels":["eu"],"data":{"n":0}`,
			"unjudged":      `"type":"a","tenant":"acme","channels":["eu"],"data":{}`,
			"erased":        `"type":"a","tenant":"acme","channels":["eu"],"data":{"n":1}`,
			"other-tenant":  `"type":"a","tenant":"globex","channels":["eu"],"data":{"n":1}`,
			"no-tenant":     `"type":"a","channels":["eu"],"data":{"n":1}`,
		} {
			Expect(a.post(`{"id":"` + id + `",` + members + `}`)).To(accepted())
		}
		outhook("erase", "erased")
		subscribed("billing", r.URL, wanting("a"), filtering("data.n > 0"), with("tenant: acme, channels: [eu]"))
		Expect(replay("--since=1h")).To(ContainSubstring("Finished: 6 of 6 kept events are checked, and 2 queued"))
		Eventually(deliveries).Should(ConsistOf(inPhase("Succeeded"), stalled("FilterFailed")))
		Expect(r.ids()).To(ConsistOf("wanted"))
		Expect(r.first().Body).To(ContainSubstring(`{"n":1.0}`))

		Expect(replay("--since=1h")).To(ContainSubstring("and 0 queued"))
		Expect(replay("--since=1h", "--all")).To(ContainSubstring("and 1 queued"))
		Eventually(r.ids).Should(ConsistOf("wanted", "wanted"))
	})

	It("keeps to its time, and leaves out tests and what the subscription got in Kubernetes", func() {
		sub := subscribed("billing", r.URL, wanting("a"), inKubernetes)
		subscribed("other", newReceiver().URL, wanting("none"))
		Expect(tryOuthook("", "replay", "--subscription=billing", "--since=1h")).To(failsWith("history.store is not Database"))
		Expect(a.publish("b", "too-early")).To(accepted())
		clk.Advance(time.Minute)
		since := clk.Now().Format(time.RFC3339Nano)
		Expect(a.publish("a", "had")).To(accepted("billing Created"))
		Expect(a.publish("b", "missed")).To(accepted())
		outhook("test", "other")
		clk.Advance(time.Second)
		Expect(a.publish("b", "too-late")).To(accepted())
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Succeeded")))

		change(sub, func(s *Subscription) {
			s.Spec.History.Store, s.Spec.Events = "", append(s.Spec.Events, "*", "outhook.*")
		})
		Expect(replay("--since="+since, "--until="+clk.Now().Format(time.RFC3339Nano))).To(ContainSubstring("2 of 2 kept events are checked, and 1 queued"))
		Eventually(r.ids).Should(ConsistOf("had", "missed"))
	})

	It("leaves out a success whose record has been pruned, but not a failure", func() {
		failing := newReceiver(status(400))
		subscribed("billing", r.URL, with("history: {succeededLimit: 0}"))
		subscribed("failing", failing.URL, attempts(1), with("history: {failedTTL: 1m}"))
		Expect(a.publish("a", "1")).To(accepted("billing Created", "failing Created"))
		Eventually(deliveries).Should(ConsistOf(inPhase("DeadLetter")))
		clk.Advance(2 * time.Minute)
		Eventually(deliveries).Should(BeEmpty())
		Expect(db.Number(GinkgoT().Context(), `SELECT (SELECT sum(bytes) FROM outhook.events) - event_bytes + abs(event_bytes - unused_bytes) FROM outhook.namespaces`)).To(BeZero())

		Expect(replay("--since=1h")).To(ContainSubstring("1 of 1 kept events are checked, and 0 queued"))
		Expect(outhook("replay", "--subscription=failing", "--since=1h")).To(ContainSubstring("and 1 queued"))
		Expect(replay("--since=1h", "--all")).To(ContainSubstring("and 1 queued"))
		Eventually(r.ids).Should(ConsistOf("1", "1"))
	})

	It("keeps a FIFO line's order, also among events that it has had and others", func() {
		sub := subscribed("billing", r.URL, wanting("a"), with("ordering: FIFO"))
		ids := publishInOrder(12)
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(6)))
		change(sub, func(s *Subscription) { s.Spec.Events = nil })
		Expect(replay("--since=1h", "--all")).To(ContainSubstring("12 queued"))
		Eventually(r.ids).Should(HaveLen(18))
		Expect(r.ids()[6:]).To(Equal(ids))
	})

	Describe("that has to wait for the backlog", func() {
		var sub *Subscription
		var ids []string
		BeforeEach(func() {
			ids = publishInOrder(20)
			sub = subscribed("billing", r.URL, suspended, with("ordering: FIFO, backlog: {limit: 10}"))
			session := start(outhookCommand("replay", "--subscription=billing", "--since=1h"))
			Eventually(session.Err).Should(gbytes.Say("Running: 5 of 20 kept events are checked, and 5 queued; the subscription's backlog has to shrink"))
			Eventually(session.Kill()).Should(gexec.Exit())
		})

		It("leaves room for new events, and goes on after a restart", func() {
			Expect(tryOuthook("", "replay", "--subscription=billing", "--since=2h")).To(failsWith("running already", "--stop"))
			Expect(a.publish("a", "new")).To(accepted("billing Created"))
			op.stop()
			change(sub, func(s *Subscription) { s.Spec.Suspend = false })
			startOperator()
			Expect(replay()).To(ContainSubstring("Finished: 20 of 20"))
			Eventually(r.ids).Should(Equal(append(append(ids[:5:5], "new"), ids[5:]...)))
		})

		It("says why it cannot go on", func() {
			change(sub, func(s *Subscription) { s.Spec.Filter = "data." })
			Expect(replay("--wait=false")).To(ContainSubstring("filter is not valid"))
			remove(sub)
			Expect(replay("--wait=false")).To(ContainSubstring("does not exist"))
		})

		It("can be stopped, and started again", func() {
			Expect(replay("--stop")).To(ContainSubstring("Stopped: 5 of 20"))
			change(sub, func(s *Subscription) { s.Spec.Suspend = false })
			Eventually(r.ids).Should(Equal(ids[:5]))
			Consistently(r.ids).Should(HaveLen(5))
			Expect(replay("--since=1h")).To(ContainSubstring("and 15 queued"))
			Eventually(r.ids).Should(Equal(ids))
		})
	})

	It("says what is wrong with a request", func() {
		subscribed("billing", r.URL)
		Expect(tryOuthook("", "replay", "--subscription=billing")).To(failsWith("has had no replay"))
		Expect(tryOuthook("", "replay", "--subscription=billing", "--all")).To(failsWith("need --since"))
		Expect(tryOuthook("", "replay", "--subscription=billing", "--since=1h", "--until=2h")).To(failsWith("before until"))
		Expect(tryOuthook("", "replay", "--subscription=missing", "--since=1h")).To(failsWith("does not exist"))
		Expect(tryOuthook("", "replay", "--subscription=billing", "--since=1h", "--as=nobody")).To(failsWith("forbidden"))
		Expect(replay("--since=1h")).To(ContainSubstring("Finished: 0 of 0"))
	})
})
