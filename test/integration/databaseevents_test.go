package integration

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

// eventNames lists WebhookEvents with kubectl.
func eventNames(args ...string) []string {
	GinkgoHelper()
	return strings.Fields(kubectl(append([]string{"get", "whev", "-o=jsonpath={.items[*].metadata.name}"}, args...)...))
}

var _ = byEitherRoute("A namespace that keeps events", func() {
	var op *runningOperator
	var a app
	BeforeEach(func() {
		op = startOperator()
		a = newApp(op)
	})
	stored := number(`SELECT count(*) FROM outhook.events`)

	It("shows each to kubectl, whether or not anything has asked for it", func() {
		const data = `{"b": 1.0, "a": "<é>"}`
		Expect(a.post(`{"type":"early","id":"1","data":` + data + `}`)).To(accepted())
		subscribed("billing", newReceiver().URL, wanting("a"))
		Expect(a.publish("a", "2")).To(accepted("billing Created"))
		for _, tenant := range []string{"acme", "globex"} {
			Expect(a.post(`{"type":"a","id":"2","tenant":"` + tenant + `"}`)).To(accepted())
		}
		Expect(a.publish("other", "1")).To(refusedWith(409))

		all := eventNames()
		Expect(all).To(HaveExactElements(HavePrefix("evt_"), HavePrefix("evt_"), "2", "1"))
		Expect(eventNames("--chunk-size=1")).To(Equal(all))
		Expect(eventNames("--field-selector=spec.id=2")).To(Equal(all[:3]))
		Expect(eventNames("--field-selector=spec.id!=2")).To(Equal(all[3:]))
		Expect(eventNames("--field-selector=spec.tenant=acme,spec.type=a")).To(Equal(all[1:2]))
		Expect(eventNames("--field-selector=spec.type!=a")).To(Equal(all[3:]))
		Expect(eventNames("--field-selector=spec.type=a,spec.type=early")).To(BeEmpty())
		Expect(kubectl("get", "whev", "1", "-o=jsonpath={.spec.dataJSON}")).To(Equal(data))
		Expect(kubectl("get", "webhookevents")).To(MatchRegexp(`NAME +TYPE +TENANT +RECORDS +AGE\n.* globex +0 .*\n.*\n2 +a +1 `))
		// The API server fetches an APIService's description in the background.
		Eventually(tryKubectl, "2m").WithPolling(time.Second).WithArguments("", "explain", "whev.spec.deliverAt").Should(ContainSubstring("30 days"))
		Expect(tryKubectl("", "get", "whev", "3")).Error().To(failsWith("NotFound"))
		Expect(tryKubectl("", "get", "whev", "--field-selector=status.phase=Pending")).Error().To(failsWith("spec.tenant"))
		Expect(tryKubectl("", "delete", "whev", "1")).Error().To(failsWith("not supported"))
		Expect(tryKubectl("", "get", "whev", "--as=nobody")).Error().To(failsWith("Forbidden"))
	})

	DescribeTable("sends a customer nothing of a message that a full subscription to all tenants has refused", func(store func(*Spec)) {
		owner, r := startPortal(op).owner(), newReceiver()
		owner.newEndpoint("acme", r.URL)
		audit := subscribed("audit", newReceiver().URL, with(`tenant: "*", backlog: {limit: 1}`), suspended, store)
		first := owner.send("acme", "{}")
		await(audit, hasCondition("Limited", "True", "BacklogFull"))
		for range 3 {
			Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)).To(answered(429, "audit", "backlog.limit"))
		}
		Expect(stored()).To(BeEquivalentTo(1))
		Eventually(r.ids).Should(ConsistOf(first))
		Consistently(r.ids).Should(ConsistOf(first))
	}, Entry("in the database", inTheDatabase), Entry("in Kubernetes", inKubernetes))

	DescribeTable("keeps only the event that got the last place in a backlog, of many that come at once", func(store func(*Spec)) {
		r := newReceiver()
		subscribed("healthy", r.URL)
		audit := subscribed("audit", newReceiver().URL, with("backlog: {limit: 1}"), suspended, store)
		var accepted atomic.Int32
		inParallel(16, func(i int) {
			if a.publish("a", fmt.Sprint(i)).Code == 202 {
				accepted.Add(1)
			}
		})
		Expect(accepted.Load()).To(BeEquivalentTo(1))
		Expect(stored()).To(BeEquivalentTo(1))
		await(audit, HaveField("Status.Deliveries.Pending", BeEquivalentTo(1)))
		Eventually(r.requests).Should(HaveLen(1))
	}, Entry("in the database", inTheDatabase), Entry("in Kubernetes", inKubernetes))

	It("keeps a dead letter for one that records only failures, if its backlog fills up during the attempt", func() {
		failing := newReceiver(inPair(status(400), status(400))...)
		sub := subscribed("forgetful", failing.URL, waits("1h"), with("backlog: {limit: 1}, history: {record: Failures}"))
		inParallel(2, func(i int) { Expect(a.publish("a", fmt.Sprint(i))).To(accepted("forgetful Created")) })
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Retrying: 1, DeadLetter: 1}))
	})

	It("takes a large event for more subscriptions in Kubernetes than can be written at once", func() {
		op.stop()
		a, r := newApp(startOperator(flags("--limit-written-bytes=64Mi"))), newReceiver()
		inParallel(6, func(i int) { subscribed(fmt.Sprint("large-", i), r.URL, inKubernetes) })
		Expect(a.post(`{"type":"a","data":"` + strings.Repeat("x", 200_000) + `"}`)).To(HaveField("Code", 202))
		Eventually(r.requests).Should(HaveLen(6))
	})

	It("gives back the room that it had kept in Kubernetes for an event that the database refuses", func() {
		subscribed("audit", newReceiver().URL, with("backlog: {limit: 1}"), suspended, inKubernetes, wanting("b", "c"))
		subscribed("full", newReceiver().URL, with("backlog: {limit: 1}"), suspended, wanting("a", "b"))
		Expect(a.publish("a", "1")).To(accepted("full Created"))
		Expect(a.publish("b", "2")).To(And(refusedWith(429, `"full"`), gave()))
		Expect(a.publish("c", "3")).To(accepted("audit Created"))
	})

	It("sends an event at its deliverAt", func() {
		r := newReceiver()
		subscribed("billing", r.URL)
		Expect(a.publishFor("1", time.Hour)).To(accepted("billing Created"))
		await(deliveryOf("billing", "1"), inPhase("Pending"), notReady("Scheduled"))
		Expect(r.requests()).To(BeEmpty())
		clk.Advance(time.Hour + time.Second)
		Eventually(r.ids).Should(ConsistOf("1"))
	})

	It("gives an event to nobody while one backlog is full, and to everybody once with the try that is accepted", func() {
		r := newReceiver()
		full := subscribed("full", newReceiver().URL, suspended, with("backlog: {limit: 1}"))
		subscribed("skips", newReceiver().URL, suspended, with("backlog: {limit: 1, whenFull: Skip}"))
		subscribed("healthy", r.URL)
		subscribed("forgetful", r.URL, failuresOnly)
		Expect(a.publish("a", "1")).To(accepted("full Created", "skips Created", "healthy Created", "forgetful Delivered"))
		Expect(a.publish("a", "2")).To(And(refusedWith(429, `"full"`, "backlog.limit"), gave()))
		Expect(tryOuthook(`{"type":"a","id":"2"}`, "publish")).To(failsWith("backlog.limit"))

		By("having a source wait")
		broker := startNATS(&natsserver.Options{})
		broker.produce([]string{`{"type":"a","id":"3"}`})
		await(newSource("orders", broker.source("")), hasCondition("Paused", "True", "BacklogFull"))
		Expect(stored()).To(BeEquivalentTo(1))

		change(full, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(a.publish).WithArguments("a", "2").Should(accepted("full Created", "skips Skipped", "healthy Created", "forgetful Delivered"))
		Eventually(r.ids).Should(ConsistOf("1", "1", "2", "2", "3", "3"))
	})

	It("stores none of an event's records if one of them cannot be written", func(ctx SpecContext) {
		r := newReceiver()
		subscribed("billing", r.URL)
		subscribed("stock", r.URL)
		Expect(a.publish("a", "before")).To(HaveField("Code", 202))
		Expect(db.Exec(ctx, `ALTER TABLE outhook.deliveries ADD CONSTRAINT broken CHECK (type <> 'b' OR name NOT LIKE 'stock%')`)).To(Succeed())
		Expect(a.publish("b", "1")).To(And(refusedWith(503), gave()))
		Expect(stored()).To(BeEquivalentTo(1))
		Eventually(r.ids).Should(HaveExactElements("before", "before"))
		Consistently(r.ids).Should(HaveLen(2))
	})

	It("gives its own events to one listener while another has no room", func() {
		r := newReceiver()
		subscribed("full", newReceiver().URL, wanting("outhook.delivery.*"), suspended, with("backlog: {limit: 1}"))
		subscribed("alerts", r.URL, wanting("outhook.delivery.*"))
		subscribed("billing", newReceiver(status(400)).URL, attempts(1))
		a.publishMany("a", 3)
		Eventually(r.requests).Should(HaveLen(3))
	})

	It("remembers who has had an event that others keep refusing", func() {
		r := newReceiver()
		subscribed("unrecorded", r.URL, with("history: {record: Failures}"))
		op.stop()
		var refusing atomic.Bool
		refusing.Store(true)
		a = newApp(startOperator(intercepting(func(req *http.Request) error {
			if refusing.Load() && req.Method == http.MethodPost && strings.HasSuffix(req.URL.Path, "/webhookdeliveries") {
				return errors.New("the API server is away")
			}
			return nil
		})))
		subscribed("plain", newReceiver().URL, inKubernetes)
		Expect(a.publish("a", "1")).To(And(refusedWith(503), gave("unrecorded Delivered")))
		Expect(db.Exec(GinkgoT().Context(), `ALTER TABLE outhook.events RENAME digest TO gone`)).To(Succeed())
		Expect(a.publish("a", "1")).To(refusedWith(503, "the database cannot be used"))
		Expect(db.Exec(GinkgoT().Context(), `ALTER TABLE outhook.events RENAME gone TO digest`)).To(Succeed())
		refusing.Store(false)
		Expect(a.publish("a", "1")).To(accepted("plain Created", "unrecorded Duplicate"))
		Expect(r.requests()).To(HaveLen(1))
	})

	It("ends what a customer has no room for as dead letters, which are announced and can be sent again", func() {
		r, alerts := newReceiver(), newReceiver()
		subscribed("alerts", alerts.URL, wanting("outhook.delivery.*"))
		sub := subscribed("acme", r.URL, suspended, with("tenant: acme, backlog: {limit: 2}"))
		for i := range 5 {
			Expect(a.post(fmt.Sprintf(`{"type":"a","id":"%d","tenant":"acme"}`, i))).To(accepted("acme Created"))
		}
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Pending: 2, DeadLetter: 3}), hasCondition("Limited", "True", "BacklogFull"))
		Expect(deliveriesIn("DeadLetter")()).To(HaveEach(And(stalled("BacklogFull"), afterAttempts(0), notReady("BacklogFull", "backlog.limit is 2"))))
		Eventually(alerts.requests).Should(HaveLen(3))
		Expect(op.metrics()).To(MatchRegexp(`outhook_dead_letters_total{.*} 3`))

		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		outhook("retry", "--subscription=acme")
		Eventually(r.ids).Should(ConsistOf("0", "1", "2", "3", "4"))
	})

	DescribeTable("does with a customer's overflow what its subscription says", func(whenFull string, answer OmegaMatcher) {
		subscribed("acme", newReceiver().URL, suspended, with("tenant: acme, backlog: {limit: 1, whenFull: %s}", whenFull))
		Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(accepted("acme Created"))
		Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(answer)
		Expect(deliveries()).To(HaveLen(1))
	}, Entry(nil, "Skip", accepted("acme Skipped")), Entry(nil, "Reject", refusedWith(429)))

	It("refuses even a customer's event once the database has no room, but not a known one", func() {
		subscribed("acme", newReceiver().URL, suspended, with("tenant: acme"))
		const known = `{"type":"a","id":"1","tenant":"acme"}`
		Expect(a.post(known)).To(accepted("acme Created"))
		configure("limits: {databaseBytes: 1Ki}")
		Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(refusedWith(429, "the database is full"))
		Expect(a.publish("unwanted", "2")).To(refusedWith(429, "the database is full"))
		Expect(a.post(known)).To(accepted("acme Duplicate"))
	})

	It("erases all of a tenant's payloads in batches, and no other", func() {
		r := newReceiver(answer(400, "xyzzy"))
		subscribed("acme", r.URL, wanting("wanted"), with("tenant: acme"))
		subscribed("plain", newReceiver().URL, wanting("wanted"), with("tenant: acme"), inKubernetes)
		var events []string
		for i := range 450 {
			events = append(events, fmt.Sprintf(`{"type":%q,"tenant":"acme","subject":"xyzzy","data":"xyzzy"}`, map[bool]string{true: "wanted", false: "unwanted"}[i%150 == 0]))
		}
		Expect(a.post(array(append(events, `{"type":"a","tenant":"globex","data":"xyzzy"}`)...))).To(HaveField("Code", 202))
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(3))
		holding := number(`SELECT (SELECT count(*) FROM outhook.events e WHERE e::text LIKE '%xyzzy%') + (SELECT count(*) FROM outhook.records r WHERE r::text LIKE '%xyzzy%')`)

		Expect(tryOuthook("", "erase", "--all")).To(failsWith("--tenant ID --all"))
		Expect(outhook("erase", "--tenant=acme", "--all", "--dry-run")).To(ContainSubstring("450 events would be erased, and 3 WebhookDeliveries deleted"))
		Expect(holding()).To(BeEquivalentTo(454))
		Expect(outhook("erase", "--tenant=acme", "--all")).To(ContainSubstring("450 events are erased, and 3 WebhookDeliveries deleted"))
		Expect(holding()).To(BeEquivalentTo(1))
		Expect(deliveries()).To(HaveEach(And(inPhase("Failed"), stalled("Erased"))))
		Expect(webhookDeliveries()).To(BeEmpty())
		Expect(outhook("erase", "--tenant=acme", "--all")).To(ContainSubstring("0 events are erased"))
	})

	It("erases an event that has no record", func() {
		Expect(a.post(`{"type":"a","id":"1","data":"xyzzy"}`)).To(accepted())
		Expect(outhook("erase", "1")).To(ContainSubstring("event 1 is erased"))
		Expect(kubectl("get", "whev", "1", "-o=yaml")).To(And(ContainSubstring("outhook.dev/erased"), Not(ContainSubstring("xyzzy"))))
	})

	DescribeTable("finds a message by its eventId, whatever its tenant", func(store func(*Spec)) {
		owner := startPortal(op).owner()
		for _, tenant := range []string{"acme", "globex"} {
			owner.must("POST /app", `{"name":"a","uid":"`+tenant+`"}`)
			subscribed(tenant, newReceiver().URL, forTenant(tenant), store)
			owner.send(tenant, "{}", `"eventId":"order-123"`)
			owner.send(tenant, "{}", `"eventId":"order-124"`)
		}
		Expect(strings.Split(strings.TrimSpace(outhook("history", "--id=order-123")), "\n")).To(ConsistOf(HavePrefix("NAME"), HaveSuffix("acme"), HaveSuffix("globex")))
		Expect(eventNames("--field-selector=spec.id=order-123")).To(HaveLen(2))
		Expect(tryOuthook("", "erase", "order-123")).To(failsWith("several tenants"))
	}, Entry("in the database", inTheDatabase), Entry("in Kubernetes", inKubernetes))
})

var _ = byEitherRoute("A message that no endpoint has asked for", func() {
	It("is kept because the portal serves its namespace, and can be read and erased", func() {
		owner := startPortal(startOperator(keepingNothing)).owner()
		for _, app := range []string{"acme", "globex"} {
			owner.must("POST /app", `{"name":"A customer","uid":"`+app+`"}`)
		}
		message := "/msg/" + owner.send("acme", `{"total":250}`, `"eventId":"order-1"`)
		Expect(owner.do("GET /app/acme"+message, "")).To(answered(200, `{"total":250}`, `"eventId":"order-1"`))
		Expect(owner.do("GET /app/acme/msg/order-1", "")).To(answered(200))
		Expect(owner.do("GET /app/acme"+message+"/endpoint", "")).To(answered(200, `"data":[]`))
		Expect(owner.do("GET /app/globex"+message, "")).To(answered(404))
		Expect(owner.customer("acme", "{}").do("GET /app/acme"+message, "")).To(answered(200))
		Expect(owner.do("POST /app/acme/msg", `{"eventType":"order.created","eventId":"order-1","payload":{"total":250}}`)).To(answered(409))

		Expect(owner.do("DELETE /app/acme"+message+"/content", "")).To(answered(204))
		Expect(owner.do("GET /app/acme"+message, "")).To(answered(200, `{"expired":true}`))
	})
})

var _ = describeRecords("The progress of a recovery", func() {
	It("does not count as delivered what was erased, or delivered before", func() {
		r, code := switchable(200)
		owner := startPortal(startOperator()).owner()
		endpoint := owner.newEndpoint("acme", r.URL)
		owner.send("acme", "{}")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		code.Store(400)
		erased := owner.send("acme", "{}")
		owner.send("acme", "{}")
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(2))

		clk.Advance(2 * time.Second)
		progress := owner.get(endpoint + "/undelivered?deliveredSince=" + clk.Now().UTC().Format(time.RFC3339))
		owner.must("DELETE /app/acme/msg/"+erased+"/content", "")
		code.Store(200)
		owner.must("POST "+endpoint+"/recover", `{"since":"2020-01-01T00:00:00Z","retrying":true}`)
		Eventually(progress).Should(answered(200, `"waiting":0,"retrying":0,"failed":0,"delivered":1,`))
	})
})
