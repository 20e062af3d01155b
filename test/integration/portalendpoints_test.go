package integration

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/pkg/webhook"
)

// ownObjects lists what a portal has made in the spec's namespace.
func ownObjects() []string {
	GinkgoHelper()
	return strings.Fields(kubectl("get", "wht,whsub,whet,secrets,leases", "-l=app.kubernetes.io/managed-by=outhook-portal", "-o=name"))
}

func customerRows() []int { return []int{rowsOf("applications"), rowsOf("endpoints")} }

var _ = describeRecords("The management API", func() {
	var op *runningOperator
	var p *runningPortal
	var owner caller
	var network *fakeNetwork
	BeforeEach(func() {
		network = new(fakeNetwork).point("inside.test", "10.0.0.7")
		op = startOperator(withNetwork(network))
		p = startPortal(op)
		owner = p.owner()
	})

	It("keeps customers in rows and event types in objects, whatever their ids, and takes them all away again", func() {
		long := strings.Repeat("Z.", 128)
		for _, id := range []string{"Acme_1", "acme-1", "_", long} {
			owner.newEndpoint(id, newReceiver().URL, `"uid":"`+id+`"`)
			Expect(owner.must("GET /app/"+id+"/endpoint/"+id, "").UID).To(Equal(id))
		}
		owner.must("POST /event-type", `{"name":"Order/Created:v1","description":""}`)
		owner.must("GET /event-type/Order%2FCreated:v1", "")
		Expect(customerRows()).To(Equal([]int{4, 4}))
		Expect(ownObjects()).To(ConsistOf(HavePrefix("webhookeventtype")))
		Expect(idsOf(owner.all("/app", 3))).To(Equal([]string{"Acme_1", "acme-1", "_", long}))
		Expect(idsOf(owner.all("/app?order=descending", 1))).To(Equal([]string{long, "_", "acme-1", "Acme_1"}))
		owner.must("PATCH /app/_/endpoint/_", `{"disabled":true}`)
		owner.must("DELETE /app/acme-1/endpoint/acme-1", "")
		Expect(idsOf(owner.all("/app?exclude_apps_with_no_endpoints=true", 2))).To(Equal([]string{"Acme_1", "_", long}))
		Expect(idsOf(owner.all("/app?exclude_apps_with_disabled_endpoints=true", 2))).To(Equal([]string{"Acme_1", "acme-1", long}))

		for _, id := range []string{"Acme_1", "acme-1", "_", long} {
			owner.must("DELETE /app/"+id+"/", "")
		}
		owner.must("DELETE /event-type/Order%2FCreated:v1?expunge=true", "")
		Expect(ownObjects()).To(BeEmpty())
		Expect(customerRows()).To(Equal([]int{0, 0}))
	})

	It("refuses what it would not act on, names the field, and leaves nothing behind", func() {
		endpoint := owner.newEndpoint("acme", newReceiver().URL)
		owner.must("POST /event-type", `{"name":"a","description":"","schemas":{"1":{"type":"object"}}}`)
		const url, message = `"url":"https://a.test",`, `"eventType":"a","payload":{},`
		for _, wrong := range []struct{ route, body, location string }{
			{"POST /app", `{}`, "body.name"}, {"POST /app", `{"name":"a","throttleRate":-5}`, "body.throttleRate"}, {"POST /app", `{"name":"a","uid":"a b"}`, "body.uid"},
			{"POST /app", `{"name":"a","uid":".."}`, "body.uid"}, {"POST /app", `{"name":"a","metadata":{"a":"` + strings.Repeat("x", 4096) + `"}}`, "body.metadata"},
			{"PATCH /app/acme", `{"uid":"a b"}`, "body.uid"}, {"PUT /app/new", `{"name":"a","uid":"other"}`, "body.uid"},
			{"GET /app?limit=251", "", "query.limit"}, {"GET /app?iterator=!", "", "query.iterator"}, {"GET /app/acme/msg?tag=a,b", "", "query.tag"},
			{"GET /app/acme/msg?iterator=eyJsIjoxLCJkIjoiLi4vYSJ9", "", "query.iterator"}, {"GET /app/acme/msg?after=today", "", "query.after"},

			{"POST /app/acme/endpoint", `{"url":"ftp://a.test"}`, "body.url"}, {"POST /app/acme/endpoint", `{"url":"https://me:pw@a test"}`, "body.url"},
			{"POST /app/acme/endpoint", `{"url":"/hook"}`, "body.url"}, {"POST /app/acme/endpoint", `{"url":"https://a.test:70000"}`, "body.url"},
			{"POST /app/acme/endpoint", `{` + url + `"secret":"whsec_c2hvcnQ="}`, "body.secret"}, {"POST /app/acme/endpoint", `{` + url + `"eventTypes":["a b"]}`, "body.eventTypes"},
			{"POST /app/acme/endpoint", `{` + url + `"eventTypes":[]}`, "body.eventTypes"}, {"POST /app/acme/endpoint", `{` + url + `"channels":["a b"]}`, "body.channels"},
			{"POST /app/acme/endpoint", `{` + url + `"version":65536}`, "body.version"}, {"POST /app/acme/endpoint", `{` + url + `"headers":{"Host":"a"}}`, "body.headers"},
			{"PATCH " + endpoint, `{"url":null}`, "body.url"}, {"PATCH " + endpoint, `{"uid":"a b"}`, "body.uid"}, {"PATCH " + endpoint, `{"throttleRate":0}`, "body.throttleRate"},
			{"PUT " + endpoint + "/headers", `{"headers":{"svix-id":"a"}}`, "body.headers"}, {"PUT " + endpoint + "/headers", `{"headers":{"A":"a\r\nB: b"}}`, "body.headers"},
			{"PUT " + endpoint + "/headers", `{"headers":{"A":"a","a":"b"}}`, "body.headers"},
			{"POST " + endpoint + "/secret/rotate", `{"gracePeriodSeconds":604801}`, "body.gracePeriodSeconds"}, {"POST " + endpoint + "/recover", `{}`, "body.since"},
			{"POST " + endpoint + "/send-example", `{"eventType":"b"}`, "body.eventType"}, {"POST " + endpoint + "/send-example", `{"eventType":"a"}`, "body.exampleIndex"},

			{"POST /app/acme/msg", `{"eventType":"a"}`, "body.payload"}, {"POST /app/acme/msg", `{` + message + `"transformationsParams":{"headers":{"A":"b"}}}`, "body.transformationsParams.headers"},
			{"POST /app/acme/msg", `{"eventType":"a b","payload":{}}`, "body.eventType"}, {"POST /app/acme/msg", `{"eventType":1,"payload":{}}`, "body.eventType"},
			{"POST /app/acme/msg", `{` + message + `"tags":["a,b"]}`, "body.tags"}, {"POST /app/acme/msg", `{` + message + `"deliverAt":"2999-01-01T00:00:00Z"}`, "body.deliverAt"},
			{"POST /app/acme/msg", `{` + message + `"payloadRetentionPeriod":91}`, "body.payloadRetentionPeriod"}, {"POST /app/acme/msg", `{` + message + `"tenant":"b"}`, "body.tenant"},
			{"POST /app/acme/msg", `{` + message + `"eventId":"a b"}`, "body.eventId"}, {"POST /app/acme/msg", `{` + message + `"channels":[""]}`, "body.channels"},

			{"POST /event-type", `{"name":"outhook.a","description":""}`, "body.name"}, {"PATCH /event-type/a", `{"featureFlags":[""]}`, "body.featureFlags"},
			{"PATCH /event-type/a", `{"schemas":{"1":{},"2":[]}}`, "body.schemas"}, {"PATCH /event-type/a", `{"schemas":{"1":{"type":"thing"}}}`, "body.schemas"},
			{"POST /auth/app-portal-access/acme", `{"capabilities":["ManageEndpoint"]}`, "body.capabilities"},
			{"POST /auth/app-portal-access/acme", `{"capabilities":["ViewBase","ManageAll"]}`, "body.capabilities"},
		} {
			Expect(owner.do(wrong.route, wrong.body)).To(And(faulting(wrong.location), HaveField("Body", Not(MatchRegexp("c2hvcnQ|pw@|spec\\.")))), "%s %s", wrong.route, wrong.body)
		}
		Expect(owner.do("POST /app", `{"name":`)).To(answered(400, `"code":"bad_request"`))
		Expect(owner.do("POST /app/acme/msg", `{"eventType":`)).To(answered(400))
		Expect(owner.do("POST /app", `{"name":"`+strings.Repeat("x", 70_000)+`"}`)).To(answered(413))
		Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{"a":"`+strings.Repeat("x", 256<<10)+`"}}`)).To(answered(413, "256 KiB"))
		Expect(owner.do("GET /app/acme/integration", "")).To(answered(404, "no operation GET"))
		Expect(owner.at(startPortal(op, "--allow-http-endpoints=false")).do("PATCH "+endpoint, `{"url":"http://a.test"}`)).To(faulting("body.url", "https://"))

		owner.must("POST /app/acme/msg", `{`+message+`"tags":[],"deliverAt":null,"eventId":null,"channels":null}`)
		Expect(customerRows()).To(Equal([]int{1, 1}))
		Expect(owner.must("GET "+endpoint+"/headers", "").Body).To(MatchJSON(`{"headers":{},"sensitive":[]}`))
	})

	It("refuses an address that the guard blocks, at once and without dialling it", func() {
		r := newReceiver()
		endpoint := owner.newEndpoint("acme", r.URL, `"description":"before"`)
		for _, url := range []string{"https://inside.test/hook", "https://169.254.169.254/", "https://[fd00::1]/"} {
			Expect(owner.do("POST /app/acme/endpoint", `{"url":"`+url+`"}`)).To(faulting("body.url", "public internet"))
			Expect(owner.do("PATCH "+endpoint, `{"url":"`+url+`","description":"after","headers":{"A":"after"}}`)).To(faulting("body.url", "public internet"))
		}
		Expect(rowsOf("endpoints")).To(Equal(1))
		Expect(owner.must("GET "+endpoint, "")).To(answered(200, r.URL, "before"))
		Expect(owner.must("GET "+endpoint+"/headers", "").Body).NotTo(ContainSubstring("after"))
		Expect(network.dials()).To(BeEmpty())
		owner.send("acme", "{}")
		Eventually(r.requests).Should(HaveLen(1))
	})

	It("changes an endpoint's URL and its headers in one write, or neither", func() {
		old, next := newReceiver(), newReceiver()
		endpoint := owner.newEndpoint("acme", old.URL, `"headers":{"Authorization":"old","X-Gone":"soon"}`)
		Expect(owner.do("PATCH "+endpoint, `{"url":"`+next.URL+`","headers":{"Host":"a"}}`)).To(faulting("body.headers"))
		owner.must("PATCH "+endpoint, `{"url":"`+next.URL+`","headers":{"Authorization":"new"},"deleteHeaders":["x-gone"]}`)
		Expect(kubectl("get", "whep", "-o=jsonpath={.items[0].metadata.generation}")).To(Equal("2"))
		owner.send("acme", "{}")
		Expect(next.first().Header).To(And(HaveKeyWithValue("Authorization", ConsistOf("new")), Not(HaveKey("X-Gone"))))
	})

	It("leaves an endpoint disabled when its new URL is refused", func() {
		endpoint := owner.newEndpoint("acme", newReceiver(status(410)).URL)
		owner.send("acme", "{}")
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"state":"disabled"`))
		Expect(owner.do("PATCH "+endpoint, `{"url":"https://inside.test/hook"}`)).To(faulting("body.url", "public internet"))
		Expect(owner.must("GET "+endpoint+"/overview", "")).To(answered(200, `"state":"disabled"`, "410 Gone"))
	})

	It("keeps a customer from what may be the owner's own server, until that is shared", func() {
		owner.must("POST /app", `{"name":"a","uid":"acme"}`)
		url := string(subscribed("inside", newReceiver(answer(400, "at ledger.go:12")).URL, forTenant("acme")).Spec.URL)
		Eventually(owner.get("/app/acme/endpoint/inside")).Should(answered(200, url))
		id, customer := owner.send("acme", "{}"), owner.customer("acme", "{}")
		Eventually(owner.get("/app/acme/attempt/msg/" + id)).Should(answered(200, "ledger.go", url))
		for _, path := range []string{"/endpoint", "/overview", "/attempt/msg/" + id, "/msg/" + id + "/endpoint", "/endpoint/inside/delivery/" + id} {
			Expect(customer.must("GET /app/acme"+path, "").Body).NotTo(MatchRegexp(`ledger|http://`), path)
		}
		resend := "POST /app/acme/msg/" + id + "/endpoint/inside/resend"
		Expect(customer.do(resend, "")).To(answered(409))
		Expect(customer.do("POST /app/acme/endpoint/inside/recover", `{"since":"2020-01-01T00:00:00Z"}`)).To(answered(409))

		kubectl("annotate", "whsub/inside", "portal.outhook.dev/shared=true")
		Eventually(customer.get("/app/acme/attempt/msg/" + id)).Should(answered(200, "ledger.go", url))
		customer.must(resend, "")
	})

	It("does a request with an Idempotency-Key once, also through another replica", func() {
		r, second := newReceiver(), owner.at(startPortal(op))
		twice := func(route, body string) apiAnswer {
			GinkgoHelper()
			first, repeat := owner.must(route, body, "Idempotency-Key", "one"), second.must(route, body, "Idempotency-Key", "one")
			Expect(repeat).To(And(HaveField("Status", first.Status), HaveField("ID", first.ID)), route)
			return first
		}
		app := "/app/" + twice("POST /app", `{"name":"a"}`).ID
		twice("POST /event-type", `{"name":"a","description":""}`)
		endpoint := app + "/endpoint/" + twice("POST "+app+"/endpoint", `{"url":"`+r.URL+`"}`).ID
		Expect(customerRows()).To(Equal([]int{1, 1}))

		old := owner.must("GET "+endpoint+"/secret", "").Key
		twice("POST "+endpoint+"/secret/rotate", "{}")
		twice("POST "+app+"/msg", `{"eventType":"a","payload":{}}`)
		message := twice("POST "+app+"/msg", `{"eventType":"a","payload":{},"eventId":"order.1"}`).ID
		Expect(owner.do("POST "+app+"/msg", `{"eventType":"a","payload":{},"eventId":"order.1"}`)).To(answered(409, "eventId"))
		Expect(owner.do("POST "+app+"/msg", `{"eventType":"a","payload":{"other":1}}`, "Idempotency-Key", "one")).To(answered(409))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))
		Expect(r.first()).To(verifiedBy(old))
		twice("POST "+app+"/msg/"+message+"/endpoint/"+lastPart(endpoint)+"/resend", "")
		twice("POST "+endpoint+"/send-example", `{"eventType":"outhook.test"}`)
		Eventually(r.requests).Should(HaveLen(4))
		Consistently(r.requests).Should(HaveLen(4))
	})

	It("gives a uid to one of those who race for it, with that one's key, and keeps to the limit on endpoints", func() {
		url, second := newReceiver().URL, owner.at(startPortal(op))
		owner.must("POST /app", `{"name":"a","uid":"acme"}`)
		var winner atomic.Value
		inParallel(6, func(i int) {
			key := webhook.GenerateKey()
			if answer := []caller{owner, second}[i%2].do("POST /app/acme/endpoint", `{"uid":"main","url":"`+url+`","secret":"`+key+`"}`); answer.Status == http.StatusCreated {
				Expect(winner.Swap(key)).To(BeNil())
			} else {
				Expect(answer).To(answered(409, "uid"))
			}
		})
		Expect(owner.must("GET /app/acme/endpoint/main/secret", "").Key).To(Equal(winner.Load()))
		Expect(rowsOf("endpoints")).To(Equal(1))

		Expect(apply("WebhookTenant", "acme", "id: acme, maxEndpoints: 3")).To(Succeed())
		customers := []caller{owner.customer("acme", "{}"), second.customer("acme", "{}")}
		for _, c := range customers {
			Eventually(c.get("/auth/session")).Should(answered(200, `"maxEndpoints":3`))
		}
		inParallel(12, func(i int) {
			Expect(customers[i%2].do("POST /app/acme/endpoint", `{"url":"`+url+`"}`)).To(Or(answered(201), answered(400, "may have 3 endpoints")))
		})
		Expect([]int{rowsOf("endpoints"), rowsOf("subscriptions")}).To(Equal([]int{3, 3}))
	})

	It("shows what git or a person manages, and changes none of it", func() {
		r := newReceiver()
		newTenant("acme", "acme")
		byHand := "/app/acme/endpoint/" + subscribed("by-hand", r.URL, forTenant("acme"), signed, with("headers: [{name: X-Plan, value: gold}]")).Name
		Expect(apply("WebhookEventType", "orders", "type: order.created")).To(Succeed())
		Eventually(owner.get("/event-type/order.created")).Should(answered(200))
		Eventually(owner.get(byHand)).Should(answered(200))
		owner.newEndpoint("acme", r.URL)
		generations := func() string { return kubectl("get", "wht,whsub,whet", "-o=jsonpath={..generation}{..annotations}") }
		before := generations()

		for route, body := range map[string]string{
			"PATCH %s": `{"url":"https://a.test"}`, "PUT %s": `{"url":"https://a.test"}`, "DELETE %s": "", "GET %s/secret": "", "POST %s/secret/rotate": "{}",
			"PUT %s/headers": `{"headers":{}}`, "POST %s/send-example": `{"eventType":"outhook.test"}`,
		} {
			Expect(owner.do(fmt.Sprintf(route, byHand), body)).To(answered(409, "managed outside"), route)
		}
		for route, body := range map[string]string{
			"PATCH /app/acme": `{"name":"a"}`, "PUT /app/acme": `{"name":"a"}`, "DELETE /app/acme": "",
			"PATCH /event-type/order.created": "{}", "PUT /event-type/order.created": `{"description":""}`, "DELETE /event-type/order.created?expunge=true": "",
		} {
			Expect(owner.do(route, body)).To(answered(409, "managed outside"), route)
		}
		Expect(owner.must("GET "+byHand+"/headers", "").Body).NotTo(ContainSubstring("gold"))
		customer := owner.customer("acme", "{}")
		Expect(customer.must("GET /app/acme/endpoint", "").Data).To(HaveLen(2))
		customer.must("POST /auth/logout", "")
		Expect(customer.do("GET /app/acme", "")).To(answered(401))
		Expect(generations()).To(Equal(before))
	})

	It("rotates a key with a grace period that ends by itself", func() {
		r := newReceiver()
		endpoint := owner.newEndpoint("acme", r.URL, `"secret":"`+signingKey+`"`)
		sent := func() received {
			id := owner.send("acme", "{}")
			Eventually(r.ids).Should(ContainElement(id))
			return r.requests()[len(r.requests())-1]
		}
		owner.must("POST "+endpoint+"/secret/rotate", `{"gracePeriodSeconds":60}`)
		second := owner.must("GET "+endpoint+"/secret", "").Key
		clk.Advance(59 * time.Second)
		Expect(sent()).To(And(verifiedBy(signingKey), verifiedBy(second)))
		clk.Advance(time.Second)
		Expect(sent()).To(And(Not(verifiedBy(signingKey)), verifiedBy(second)))

		owner.must("POST "+endpoint+"/secret/rotate", `{"key":"`+webhook.GenerateEd25519Key()+`","gracePeriodSeconds":0}`)
		Expect(owner.must("GET "+endpoint+"/secret", "").Key).To(HavePrefix("whpk_"))
		Expect(sent().Header.Get("Svix-Signature")).To(And(HavePrefix("v1a,"), Not(ContainSubstring("v1,"))))
	})

	It("ends a grace period early if it is given the present key again", func() {
		r, next := newReceiver(), webhook.GenerateKey()
		endpoint := owner.newEndpoint("acme", r.URL, `"secret":"`+signingKey+`"`)
		owner.must("POST "+endpoint+"/secret/rotate", `{"key":"`+next+`"}`)
		owner.must("POST "+endpoint+"/secret/rotate", `{"key":"`+next+`","gracePeriodSeconds":0}`)
		owner.send("acme", "{}")
		Expect(r.first()).To(And(verifiedBy(next), Not(verifiedBy(signingKey))))
	})

	It("refuses two spellings of a field that differ", func() {
		endpoint := owner.newEndpoint("acme", newReceiver().URL, `"eventTypes":["a"],"filterTypes":["a"]`)
		Expect(owner.do("PATCH "+endpoint, `{"eventTypes":null,"filterTypes":["b"]}`)).To(faulting("body.filterTypes"))
		Expect(owner.do("PUT "+endpoint, `{"url":"https://a.test","throttleRate":1,"rateLimit":2}`)).To(faulting("body.rateLimit"))
	})

	It("leaves a delivery that was applied alone, and an application that has a declared subscription", func() {
		owner.newEndpoint("acme", newReceiver().URL)
		subscribed("declared", newReceiver(status(400)).URL, forTenant("acme"))
		must(plane.Kubectl(context.Background(), "{apiVersion: outhook.dev/v1alpha1, kind: WebhookDelivery, metadata: {name: applied}, "+
			"spec: {subscription: declared, event: {type: a, id: applied, tenant: acme}}}", "apply", "--server-side", "-f-", "--namespace="+namespace))
		Eventually(owner.do).WithArguments("POST /app/acme/msg/applied/endpoint/declared/resend", "").Should(answered(409, "managed outside"))
		Expect(owner.do("DELETE /app/acme", "")).To(answered(409))
		Expect(owner.must("GET /app/acme/endpoint", "").Data).To(HaveLen(2))
	})

	It("enables an endpoint that the operator has disabled", func() {
		r := newReceiver(status(410), status(200))
		endpoint := owner.newEndpoint("acme", r.URL)
		owner.send("acme", "{}")
		Eventually(owner.get(endpoint)).Should(HaveField("Disabled", true))
		owner.send("acme", `"held"`)
		Expect(owner.must("PATCH "+endpoint, `{"disabled":false}`).Disabled).To(BeFalse())
		Expect(owner.must("GET "+endpoint, "").Disabled).To(BeFalse())
		Eventually(ticking(r.requests)).Should(HaveExactElements(HaveField("Body", "{}"), HaveField("Body", `"held"`)))
	})
})
