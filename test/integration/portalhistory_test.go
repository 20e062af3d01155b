package integration

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// all follows a list to its end, a few items at a time.
func (c caller) all(path string, limit int) (items []item) {
	GinkgoHelper()
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	for page := (apiAnswer{}); !page.Done; {
		page = c.must(fmt.Sprintf("GET %s%slimit=%d&iterator=%s", path, separator, limit, url.QueryEscape(page.Iterator)), "")
		Expect(len(page.Data)).To(BeNumerically("<=", limit))
		items = append(items, page.Data...)
	}
	return items
}

func idsOf(items []item) (ids []string) {
	for _, i := range items {
		ids = append(ids, i.ID)
	}
	return ids
}

var _ = describeRecords("The management API's history", func() {
	var op *runningOperator
	var owner caller
	BeforeEach(func() {
		op = startOperator()
		configure("defaults: {retry: {maxAttempts: 1}}")
		owner = startPortal(op).owner()
	})

	It("has each message and each attempt once, whatever the size of a page", func() {
		good, bad := owner.newEndpoint("acme", newReceiver().URL), owner.newEndpoint("acme", newReceiver(answer(400, "no <b>way</b>")).URL)
		var sent []string
		for i := range 7 {
			clk.Advance(time.Millisecond)
			sent = append(sent, owner.send("acme", fmt.Sprintf(`{"n": %d.0}`, i), fmt.Sprintf(`"channels":["c%d"]`, i%2)))
		}
		Eventually(owner.get(bad + "/stats")).Should(answered(200, `"success":0,"pending":0,"sending":0,"fail":7`))
		Eventually(owner.get(good + "/stats")).Should(answered(200, `"success":7,"pending":0,"sending":0,"fail":0`))
		Expect(owner.must("POST "+bad+"/recover", `{"since":"2020-01-01T00:00:00Z"}`)).To(answered(202, `"messages":7`))
		attempts := "/app/acme/attempt/endpoint/" + lastPart(bad)
		Eventually(owner.get(attempts + "?status=2")).Should(HaveField("Data", HaveLen(14)))

		whole := owner.all(attempts, 250)
		Expect(whole).To(HaveEach(HaveField("Response", "no <b>way</b>")))
		Expect(idsOf(owner.all("/app/acme/msg", 250))).To(ConsistOf(sent))
		for _, limit := range []int{1, 3, 7} {
			Expect(owner.all("/app/acme/msg", limit)).To(Equal(owner.all("/app/acme/msg", 250)))
			Expect(owner.all(attempts, limit)).To(Equal(whole))
			Expect(idsOf(owner.all("/app/acme/msg?channel=c1", limit))).To(ConsistOf(sent[1], sent[3], sent[5]))
		}
		Expect(owner.all("/app/acme/attempt/msg/"+sent[0], 1)).To(HaveLen(3))
		Expect(owner.all(attempts+"?status_code_class=500", 5)).To(BeEmpty())
		Expect(owner.all(good+"/msg?status=2", 5)).To(BeEmpty())
		Expect(owner.all("/app/acme/msg?event_types=a,b", 5)).To(BeEmpty())
		Expect(owner.all("/app/acme/msg?before=2020-01-01T00:00:00Z", 5)).To(BeEmpty())
		Expect(owner.must("GET "+bad+"/stats?since=2020-01-01T00:00:00Z&until=2021-01-01T00:00:00Z", "")).To(answered(200, `"fail":0`))
		Expect(owner.must("GET /app/acme/msg/"+sent[2], "").Payload).To(BeEquivalentTo(`{"n":2.0}`))
	})

	It("shows a customer nothing of the owner's own subscriptions, and says in plain words why there was no answer", func() {
		endpoint := owner.newEndpoint("acme", "https://unknown.test/hook", `"eventTypes":["order.created"]`)
		subscribed("audit", newReceiver(answer(400, "internal")).URL, forTenant("*"))
		Expect(newApp(op).post(`{"type":"fraud.scored","id":"secret","tenant":"acme","data":{"score":9}}`)).To(accepted("audit Created"))
		Expect(newApp(op).post(`{"type":"order.created","id":"order-1","tenant":"acme"}`)).To(accepted("audit Created", lastPart(endpoint)+" Created"))
		Eventually(deliveriesIn("DeadLetter")).Should(HaveLen(3))

		customer := owner.customer("acme", "{}")
		Expect(idsOf(customer.all("/app/acme/msg", 50))).To(ConsistOf("order-1"))
		Eventually(customer.get("/app/acme/attempt/msg/order-1")).Should(HaveField("Data", ConsistOf(HaveField("Response", "The endpoint's host name could not be found."))))
		for _, route := range []string{"GET /app/acme/msg/secret", "GET /app/acme/endpoint/audit", "POST /app/acme/msg/order-1/endpoint/audit/resend"} {
			Expect(customer.do(route, "")).To(answered(404), route)
		}

		By("erasing those too")
		owner.must("DELETE /app/acme/msg/secret/content", "")
		Expect(kubectl("get", "whd", "-o=yaml")).NotTo(ContainSubstring(`"score"`))
	})

	It("ends a page of large payloads early", func() {
		owner.newEndpoint("acme", newReceiver().URL)
		for range 18 {
			owner.send("acme", `"`+strings.Repeat("x", 255<<10)+`"`)
		}
		Eventually(owner.get("/app/acme/msg?with_content=false")).Should(HaveField("Data", HaveLen(18)))
		Expect(owner.must("GET /app/acme/msg", "")).To(And(HaveField("Data", HaveLen(17)), HaveField("Done", false)))
		Expect(owner.all("/app/acme/msg", 50)).To(HaveLen(18))
	})
})

var _ = It("The management API's history spans both stores", withDatabase, func() {
	owner := startPortal(startOperator()).owner()
	stays := owner.newEndpoint("acme", newReceiver().URL, `"channels":["both"]`)
	moved := "/app/acme/endpoint/" + subscribed("declared", newReceiver().URL, forTenant("acme")).Name
	var sent []string
	for _, store := range []string{"Kubernetes", "Database", "Kubernetes"} {
		sub := &Subscription{ObjectMeta: named(lastPart(moved))}
		kubectl("patch", "whsub", sub.Name, "--type=merge", `-p={"spec":{"history":{"store":"`+store+`"}}}`)
		catchUp(must(latest(sub)()), false)
		sent = append(sent, owner.send("acme", "{}"), owner.send("acme", "{}", `"channels":["both"]`))
	}
	Eventually(owner.get(moved + "/stats")).Should(answered(200, `"success":6`))
	Eventually(owner.get(stays + "/stats")).Should(answered(200, `"success":3`))
	Expect([]int{len(webhookDeliveries()), len(records())}).To(Equal([]int{4, 5}))
	for limit := range slices.Values([]int{1, 4, 50}) {
		Expect(idsOf(owner.all("/app/acme/msg", limit))).To(ConsistOf(sent))
		Expect(idsOf(owner.all(moved+"/msg", limit))).To(ConsistOf(sent))
	}
	Expect(owner.all("/app/acme/msg/"+sent[1]+"/endpoint", 1)).To(HaveLen(2))

	By("resending and erasing in both")
	owner.must("POST /app/acme/msg/"+sent[1]+"/endpoint/declared/resend", "")
	Eventually(owner.get("/app/acme/attempt/msg/" + sent[1])).Should(HaveField("Data", And(HaveLen(3), HaveEach(HaveField("StatusText", "success")))))
	owner.must("DELETE /app/acme/msg/"+sent[1]+"/content", "")
	Expect(webhookDeliveries()).To(HaveLen(3))
	Expect(owner.do("GET /app/acme/msg/"+sent[1], "")).To(answered(200, `{"expired":true}`))
})
