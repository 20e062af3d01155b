package integration

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = describeRecords("A background task", func() {
	const always = `{"since":"2020-01-01T00:00:00Z"}`
	var op *runningOperator
	var p *runningPortal
	var owner caller
	BeforeEach(func() {
		op = startOperator()
		configure("defaults: {retry: {maxAttempts: 1}}")
		p = startPortal(op)
		owner = p.owner()
	})
	// failMany gives an endpoint more failed messages than one step takes. Its receiver then works.
	failMany := func() (string, *receiver) {
		r := newReceiver(append(slices.Repeat([]http.HandlerFunc{status(400)}, 450), status(200))...)
		endpoint := owner.newEndpoint("acme", r.URL)
		inParallel(450, func(int) { owner.send("acme", "{}") })
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, `"fail":450`))
		return endpoint, r
	}
	// holdTasks lets a task take its first step and no other, as if its replica had died with the lease.
	holdTasks := func() (release func()) {
		execute(`CREATE FUNCTION outhook.hold() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.due_at = ''9000-01-01''; RETURN NEW; END'`)
		execute(`CREATE TRIGGER hold BEFORE UPDATE ON outhook.tasks FOR EACH ROW EXECUTE FUNCTION outhook.hold()`)
		return func() {
			execute(`DROP FUNCTION outhook.hold CASCADE`)
			execute(`UPDATE outhook.tasks SET due_at = now()`)
		}
	}

	It("goes on at another replica, and sends nothing twice although a step is taken again", func() {
		endpoint, r := failMany()
		release := holdTasks()
		task := owner.must("POST "+endpoint+"/recover", always, "Idempotency-Key", "a")
		Expect(task).To(answered(202, `"status":"running"`, `"messagesSent":200`))
		p.stop()
		Eventually(r.requests).Should(HaveLen(650))
		By("losing what the first step has saved")
		execute(`UPDATE outhook.tasks SET work = (work::jsonb - 'after')::json`)
		release()

		owner = owner.at(startPortal(op))
		Eventually(owner.get("/background-task/" + task.ID)).Should(answered(200, `"status":"finished"`, `"messagesSent":450`))
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, `"success":450`))
		Expect(owner.do("POST "+endpoint+"/recover", always, "Idempotency-Key", "a")).To(answered(202, task.ID, "finished"))
		idle()
		Expect(r.requests()).To(HaveLen(900))

		clk.Advance(8 * 24 * time.Hour)
		Eventually(number(`SELECT count(*) FROM outhook.tasks`)).Should(BeZero())
	})

	It("can be stopped, and an application can have only so many", func() {
		endpoint, r := failMany()
		release := holdTasks()
		task := owner.customer("acme", "{}").must("POST "+endpoint+"/bulk-replay", always)
		owner.customer("acme", "{}").must("POST /background-task/"+task.ID+"/stop", "")
		Expect(owner.do("GET /background-task?status=failed", "")).To(answered(200, task.ID, "stopped"))
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE queue IS NOT NULL`)).Should(BeZero())
		sent := len(r.requests())
		Expect(sent).To(BeNumerically("<=", 650))

		for range 25 {
			owner.must("POST "+endpoint+"/replay-missing", always)
		}
		Expect(owner.do("POST "+endpoint+"/replay-missing", always)).To(answered(429, "25 tasks"))
		owner.must("DELETE "+endpoint, "")
		release()
		Eventually(owner.get("/background-task?task=endpoint.replay&status=failed")).Should(And(answered(200, "deleted"), HaveField("Data", HaveLen(25))))
		Expect(r.requests()).To(HaveLen(sent))
	})

	It("replays nothing to a customer from before they were one", func() {
		owner.must("POST /app", `{"name":"Another","uid":"globex"}`)
		owner.send("globex", "{}")
		outhook("publish", "--type=order.created", "--tenant=acme", "--data={}")
		clk.Advance(time.Second)
		owner.must("POST /app", `{"name":"Acme","uid":"acme"}`)
		own, r := owner.send("acme", "{}"), newReceiver()
		endpoint, customer := owner.newEndpoint("acme", r.URL), owner.customer("acme", "{}")
		Expect(owner.must("GET /app/acme/msg", "").Data).To(HaveLen(2))
		Expect(customer.must("GET /app/acme/msg", "").Data).To(ConsistOf(HaveField("ID", own)))
		task := customer.must("POST "+endpoint+"/replay-missing", always)
		Eventually(customer.get("/background-task/" + task.ID)).Should(answered(200, "finished", `"messagesSent":1`))
		Eventually(r.ids).Should(ConsistOf(own))
	})

	It("erases all of one application's payloads, and none that come later", func() {
		owner.newEndpoint("acme", newReceiver().URL)
		owner.newEndpoint("globex", newReceiver().URL)
		inParallel(250, func(int) { owner.send("acme", `{"of":"before"}`) })
		other, release := owner.send("globex", `{"of":"globex"}`), holdTasks()
		task := owner.must("POST /app/acme/msg/expunge-all-contents", "")
		later := owner.send("acme", `{"of":"later"}`)
		release()
		Eventually(owner.get("/background-task/" + task.ID)).Should(answered(200, "finished", `"messagesPurged":250`))
		Expect(number(`SELECT count(*) FROM outhook.events WHERE data LIKE '%before%'`)()).To(BeZero())
		Expect(owner.must("GET /app/acme/msg/"+later, "").Payload).To(MatchJSON(`{"of":"later"}`))
		Expect(owner.must("GET /app/globex/msg/"+other, "").Payload).To(MatchJSON(`{"of":"globex"}`))
	})

	It("counts usage the same after the history has been pruned", func() {
		r := newReceiver()
		for _, app := range []string{"acme", "acme", "globex"} {
			owner.newEndpoint(app, r.URL)
		}
		for range 3 {
			owner.send("acme", "{}")
		}
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Succeeded'`)).Should(BeEquivalentTo(6))
		today := clk.Now().UTC().Truncate(24 * time.Hour)
		usage := func(day int) apiAnswer {
			return owner.do("POST /stats/usage/app", fmt.Sprintf(`{"since":%q,"until":%q}`, today.AddDate(0, 0, day).Format(time.RFC3339), today.AddDate(0, 0, day+1).Format(time.RFC3339)))
		}
		counted := answered(202, `[{"appId":"acme","appUid":"acme","messageDestinations":6},{"appId":"globex","appUid":"globex","messageDestinations":0}]`)
		Expect(usage(0)).To(counted)
		clk.Advance(40 * 24 * time.Hour)
		Eventually(number(`SELECT count(*) FROM outhook.deliveries`)).Should(BeZero())
		Expect(usage(0)).To(counted)
		Expect(usage(1).Body).NotTo(ContainSubstring(`"messageDestinations":6`))
		clk.Advance(65 * 24 * time.Hour)
		Eventually(number(`SELECT count(*) FROM outhook.usage`)).Should(BeZero())
		Expect(usage(0)).To(faulting("body.since", "100 days"))
	})
})

var _ = describeRecords("Operational webhooks", func() {
	var op *runningOperator
	var owner caller
	var vendor *receiver
	BeforeEach(func() {
		op, vendor = startOperator(), newReceiver()
		owner = startPortal(op).owner()
		owner.must("POST /operational-webhook/endpoint", `{"url":"`+vendor.URL+`"}`)
	})
	bodies := func() (all []string) {
		for _, request := range vendor.requests() {
			all = append(all, request.Body)
		}
		return all
	}

	It("tell of each change to an endpoint, although no operator ran at the time, and go to nobody else", func() {
		everything := newReceiver()
		await(subscribe("everything", everything.URL, with(`tenant: "*"`)), isReady())
		create(&v1alpha1.WebhookEventType{ObjectMeta: named("closed"), Spec: v1alpha1.WebhookEventTypeSpec{Type: "order.created"}})
		op.stop()
		endpoint := owner.newEndpoint("acme", everything.URL, `"uid":"main"`)
		owner.must("PATCH "+endpoint, `{"disabled":true}`)
		owner.must("PATCH "+endpoint, `{"disabled":false}`)
		owner.must("DELETE "+endpoint, "")
		startOperator()

		about := func(eventType, more string) OmegaMatcher {
			return MatchJSON(`{"type":"endpoint.` + eventType + `","data":{"appId":"acme","appUid":"acme","endpointId":"` + lastPart(endpoint) + `","endpointUid":"main"` + more + `}}`)
		}
		Eventually(bodies).Should(ConsistOf(
			about("created", ""), about("updated", ""), about("disabled", `,"trigger":"manual"`), about("updated", ""), about("enabled", ""), about("deleted", "")))
		Expect(everything.requests()).To(BeEmpty())
		Eventually(number(`SELECT count(*) FROM outhook.notices`)).Should(BeZero())

		Expect(owner.must("GET /app", "").Data).To(ConsistOf(HaveField("ID", "acme")))
		Expect(owner.do("GET /app/outhook:operational/endpoint", "")).To(answered(404))
		Expect(tryOuthook("", "publish", "--type=order.created", "--tenant=outhook:operational", "--data={}")).To(failsWith("cannot be published to"))
		Expect(owner.do("POST /operational-webhook/endpoint", `{"url":"`+vendor.URL+`","filterTypes":["order.created"]}`)).To(faulting("body.eventTypes"))
	})

	It("tell of a message that is failing, is given up and recovers, and of an endpoint that its failures disable", func() {
		configure("defaults: {retry: {schedule: [1s], maxAttempts: 5, jitterPercent: 0}}")
		r := newReceiver(append(slices.Repeat([]http.HandlerFunc{status(422)}, 5), status(200), status(410))...)
		endpoint := lastPart(owner.newEndpoint("acme", r.URL))
		message := owner.send("acme", "{}", `"eventId":"order-1"`)
		attempts := owner.get("/app/acme/attempt/msg/" + message)
		for i := range 5 {
			Eventually(attempts).Should(HaveField("Data", HaveLen(i+1)))
			clk.Advance(2 * time.Second)
		}
		owner.must("POST /app/acme/msg/"+message+"/endpoint/"+endpoint+"/resend", "")
		Eventually(attempts).Should(HaveField("Data", HaveLen(6)))
		about := func(eventType string, a item, code int) OmegaMatcher {
			return MatchJSON(fmt.Sprintf(`{"type":"message.attempt.%s","data":{"appId":"acme","appUid":"acme","endpointId":%q,"msgId":%q,"msgEventId":"order-1",
				"lastAttempt":{"id":%q,"responseStatusCode":%d,"timestamp":%q}}}`, eventType, endpoint, message, a.ID, code, a.Timestamp))
		}
		all := attempts().Data
		Eventually(bodies).Should(ConsistOf(ContainSubstring("endpoint.created"), about("failing", all[2], 422), about("exhausted", all[1], 422), about("recovered", all[0], 200)))

		owner.send("acme", "{}")
		Eventually(bodies).Should(ContainElement(And(ContainSubstring(`"endpoint.disabled"`), ContainSubstring(`"trigger":"automatic"`), ContainSubstring(`"failSince":"20`))))
	})
})
