package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = describeRecords("An endpoint's outcomes", func() {
	It("are those of its deliveries, in each period", func() {
		op := startOperator()
		configure("defaults: {retry: {schedule: [3h], clientErrors: Fail}}")
		owner, r := startPortal(op).owner(), newReceiver(status(200), status(400), status(503), status(200), status(400), status(200), status(400))
		endpoint := owner.newEndpoint("acme", r.URL)
		owner.newEndpoint("acme", newReceiver().URL)
		since := clk.Now().Truncate(time.Second).Add(-4 * time.Second)
		var last string
		for i := range 7 {
			clk.Advance(1300 * time.Millisecond)
			last = owner.send("acme", "{}")
			Eventually(r.requests).Should(HaveLen(i + 1))
		}
		Eventually(deliveriesIn("InFlight")).Should(BeEmpty())
		owner.must("PATCH "+endpoint, `{"disabled":true}`)
		owner.must("POST /app/acme/msg/"+last+"/endpoint/"+lastPart(endpoint)+"/resend", "")
		owner.send("acme", "{}")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(3 + 8))

		type outcomes struct{ Delivered, Waiting, Retrying, Failed int }
		const periods, width = 100, 2 * time.Second
		Eventually(deliveriesIn("Pending")).Should(HaveLen(2))
		want := make([]outcomes, periods)
		for _, d := range deliveries() {
			switch n := &want[d.CreationTimestamp.Sub(since)/width]; {
			case string(d.Spec.Subscription) != lastPart(endpoint):
			case d.Status.Phase == "Pending":
				n.Waiting++
			case d.Status.Phase == "Succeeded":
				n.Delivered++
			case d.Status.Phase == "Retrying":
				n.Retrying++
			default:
				n.Failed++
			}
		}
		count := func(query string) []outcomes {
			var page struct{ Data []outcomes }
			Expect(json.Unmarshal([]byte(owner.must("GET "+endpoint+"/outcomes"+query, "").Body), &page)).To(Succeed())
			return page.Data
		}
		stamp := func(t time.Time) string { return url.QueryEscape(t.Format(time.RFC3339)) }
		Eventually(count).WithArguments("").Should(Equal([]outcomes{{Delivered: 3, Waiting: 2, Retrying: 1, Failed: 2}}))
		Expect(owner.must("GET "+endpoint+"/undelivered", "")).To(answered(200, `"waiting":2,"retrying":1,"failed":2`))
		Expect(count(fmt.Sprintf("?periods=%d&since=%s&until=%s", periods, stamp(since), stamp(since.Add(periods*width))))).To(Equal(want))
		Expect(owner.do("GET "+endpoint+"/outcomes?periods=2", "")).To(faulting("query.until"))
		for outcome, n := range map[string]int{"delivered": 3, "waiting": 2, "retrying": 1, "failed": 2} {
			listed := owner.must("GET /app/acme/delivery?outcome="+outcome+"&endpoint_id="+lastPart(endpoint), "")
			Expect(listed.Data).To(HaveLen(n))
			Expect(strings.Count(listed.Body, `"outcome":"`+outcome)).To(Equal(n))
		}
		other := owner.newEndpoint("globex", r.URL)
		Expect(owner.do("GET /app/acme/delivery?endpoint_id="+lastPart(other), "")).To(answered(404))
	})
})

var _ = describeRecords("A recovery", func() {
	It("leaves tests, examples and erased messages out, and when it is cut short goes on where it stopped", func() {
		op := startOperator()
		configure("defaults: {retry: {clientErrors: Fail}}")
		// One step takes 200 records.
		const messages = 202
		owner, r := startPortal(op).owner(), newReceiver(status(400))
		owner.must("POST /event-type", `{"name":"order.created","description":"","schemas":{"1":{"examples":[{"total":1}]}}}`)
		endpoint := owner.newEndpoint("acme", r.URL)
		Expect(owner.must("GET "+endpoint+"/undelivered", "").Body).NotTo(ContainSubstring("oldest"))
		owner.must("POST "+endpoint+"/send-example", `{"eventType":"outhook.test"}`)
		owner.must("POST "+endpoint+"/send-example", `{"eventType":"order.created"}`)
		inParallel(messages, func(int) { owner.send("acme", "{}") })
		erased := owner.send("acme", "{}")
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, fmt.Sprint(`"fail":`, messages+3)))
		owner.must("DELETE /app/acme/msg/"+erased+"/content", "")
		Expect(owner.must("GET "+endpoint+"/undelivered", "")).To(answered(200, fmt.Sprint(`"waiting":0,"retrying":0,"failed":`, messages), `"oldest":"20`))
		owner.must("PATCH "+endpoint, `{"disabled":true}`)

		again := func() apiAnswer {
			return owner.do("POST "+endpoint+"/recover", `{"since":"2020-01-01T00:00:00Z"}`, "Idempotency-Key", "one")
		}
		last := must(number(`SELECT event_id FROM outhook.deliveries ORDER BY created_at DESC, serial DESC OFFSET 1 LIMIT 1`)())
		Expect(db.Exec(context.Background(), fmt.Sprintf(`ALTER TABLE outhook.deliveries ADD CONSTRAINT broken CHECK (event_id <> %d) NOT VALID`, last))).To(Succeed())
		Expect(again()).To(answered(202, `"running"`, `"messages":200`))
		Eventually(number(`SELECT max(tries) FROM outhook.tasks`)).Should(BeNumerically(">=", 2))
		Expect(again()).To(answered(202, `"running"`, `"messages":200`))
		Expect(db.Exec(context.Background(), `ALTER TABLE outhook.deliveries DROP CONSTRAINT broken`)).To(Succeed())
		Eventually(again).Should(answered(202, `"finished"`, `"messages":202`))
		Expect(owner.must("GET "+endpoint+"/undelivered", "")).To(answered(200, fmt.Sprintf(`"waiting":%d,"retrying":0,"failed":0`, messages)))
		owner.must("PATCH "+endpoint, `{"disabled":false}`)
		Eventually(r.requests).Should(HaveLen(3 + 2*messages))
	})
})
