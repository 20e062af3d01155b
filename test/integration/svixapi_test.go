package integration

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = describeRecords("Svix's API", func() {
	var op *runningOperator
	var p *runningPortal
	var owner caller
	var r *receiver
	BeforeEach(func() {
		op = startOperator()
		p, r = startPortal(op, "--allowed-origin=https://App.example.com:443/"), newReceiver()
		owner = p.owner()
	})
	idsOf := func(a apiAnswer) (ids []string) {
		for _, listed := range a.Data {
			ids = append(ids, cmp.Or(listed.MsgID, listed.ID))
		}
		return ids
	}

	It("finds the namespace at the root by the key, the token or the ServiceAccount, and lets no copy of a key's hash draw it away", func() {
		owner.must("POST /app", `{"name":"Acme","uid":"acme"}`)
		apiKey("by-hand", "a-key-of-"+namespace, "Viewer")
		made, byHand := strings.TrimSpace(outhook("apikey", "create", "backend", "--role=viewer")), "a-key-of-"+namespace
		for _, token := range []string{owner.token, made, byHand, owner.customer("acme", "{}").token} {
			Expect(caller{p.url, "", token}.do("GET /app/acme/", "")).To(answered(200, "Acme"))
		}
		Expect(caller{p.url, "", "unknown"}.do("GET /app", "")).To(answered(401))
		Expect(http.Head(p.url + "/api/v1/health/ping")).To(HaveHTTPStatus(204))

		within(newNamespace(), func() {
			apiKey("made", made, "Editor")
			apiKey("by-hand", byHand, "Editor")
		})
		Eventually(caller{p.url, "", byHand}.get("/app/acme")).Should(answered(401, "several namespaces"))
		Expect(caller{p.url, "", made}.do("GET /app/acme", "")).To(answered(200))
	})

	It("says what was not found", func() {
		endpoint := owner.newEndpoint("acme", r.URL)
		message := owner.send("acme", "{}")
		for route, what := range map[string]string{
			"/app/globex": `application \"globex\"`, "/app/acme/endpoint/a": `endpoint \"a\"`, "/app/acme/msg/b": `message \"b\"`, "/event-type/c": `event type \"c\"`,
			"/app/acme/msg/" + message + "/attempt/d": `attempt \"d\"`, "/background-task/e": `task \"e\"`, endpoint + "/transformation": `operation GET \"/api/v1` + endpoint,
		} {
			Expect(owner.do("GET "+route, "")).To(answered(404, what))
		}
	})

	It("gives a message one time, and sends it to nobody new when it is repeated", func() {
		endpoint := owner.newEndpoint("acme", r.URL)
		clk.Advance(123456789 * time.Nanosecond)
		const body = `{"eventType":"order.created","eventId":"order-1","payload":{}}`
		first := owner.must("POST /app/acme/msg", body, "Idempotency-Key", "a")
		clk.Advance(time.Second)
		late := newReceiver()
		lateEndpoint := owner.newEndpoint("acme", late.URL)
		Expect(owner.must("POST /app/acme/msg", body, "Idempotency-Key", "a").Body).To(Equal(first.Body))
		Expect(owner.do("POST /app/acme/msg", body)).To(answered(409))
		Expect(owner.must("GET /app/acme/msg/order-1", "").Timestamp).To(Equal(first.Timestamp))
		for _, list := range []string{"/app/acme/msg", endpoint + "/msg"} {
			Expect(owner.must("GET "+list+"?after="+first.Timestamp, "").Data).To(ConsistOf(HaveField("Timestamp", first.Timestamp)))
			Expect(owner.must("GET "+list+"?before="+first.Timestamp, "").Data).To(BeEmpty())
		}
		Eventually(owner.get("/app/acme/attempt/endpoint/" + lastPart(endpoint) + "?after=" + first.Timestamp)).Should(HaveField("Data", HaveLen(1)))
		Expect(owner.must("GET "+lateEndpoint+"/msg", "").Data).To(BeEmpty())
	})

	It("sends a message to an endpoint that records only failures", func() {
		configure("defaults: {history: {record: Failures}}")
		owner.newEndpoint("acme", r.URL)
		sent := []string{owner.send("acme", "{}"), owner.send("acme", "{}", `"eventId":"order-1"`)}
		Eventually(r.ids).Should(ConsistOf(sent))
	})

	It("filters by each type, a tag and a channel, with full pages in both directions, and lists what no endpoint got", func() {
		endpoint := owner.newEndpoint("acme", r.URL, `"eventTypes":["a","b"]`)
		var all []string
		for i, eventType := range []string{"a", "b", "c", "a", "b"} {
			all = append(all, owner.must("POST /app/acme/msg", fmt.Sprintf(`{"eventType":%q,"payload":{},"tags":["n/%d","even#%t"],"channels":["x+%d"]}`, eventType, i, i%2 == 0, i)).ID)
		}
		slices.Reverse(all)
		list := func(query string) apiAnswer { GinkgoHelper(); return owner.must("GET /app/acme/msg?"+query, "") }
		for _, query := range []string{"event_types=b&event_types=c", "event_types=b,c", "event_types[0]=b&event_types[1]=c"} {
			Expect(idsOf(list(query))).To(Equal([]string{all[0], all[2], all[3]}), query)
		}
		Expect(idsOf(list("tag=even%23false"))).To(Equal([]string{all[1], all[3]}))
		Expect(idsOf(list("channel=x%2B2"))).To(Equal(all[2:3]))
		Expect(idsOf(owner.must("GET "+endpoint+"/msg?tag=even%23true", ""))).To(Equal([]string{all[0], all[4]}))
		Eventually(owner.get("/app/acme/attempt/endpoint/" + lastPart(endpoint) + "?tag=n/3")).Should(WithTransform(idsOf, Equal(all[1:2])))
		Expect(owner.do("GET /app/acme/msg?tag=a&tag=b", "")).To(faulting("query.tag", "twice"))
		Expect(idsOf(owner.customer("acme", "{}").must("GET /app/acme/msg", ""))).To(Equal(all))

		first := list("limit=2")
		second := list("limit=2&iterator=" + first.Iterator)
		third := list("limit=2&iterator=" + second.Iterator)
		Expect(slices.Concat(idsOf(first), idsOf(second), idsOf(third))).To(Equal(all))
		back := list("limit=3&iterator=" + third.PrevIterator)
		Expect(back).To(And(WithTransform(idsOf, Equal(all[1:4])), HaveField("Done", false)))
		Expect(list("iterator=" + first.PrevIterator)).To(And(HaveField("Data", BeEmpty()), HaveField("Done", true), HaveField("PrevIterator", first.PrevIterator)))
		newer := owner.send("acme", "{}")
		Expect(idsOf(list("iterator=" + first.PrevIterator))).To(ConsistOf(newer))

		for _, uid := range []string{"b", "c"} {
			owner.newEndpoint(uid, r.URL)
			owner.newEndpoint("acme", r.URL)
		}
		for _, route := range []string{"GET /app?limit=2", "GET /app?limit=2&order=descending", "GET /app/acme/endpoint?limit=2"} {
			first := owner.must(route, "")
			Expect(idsOf(owner.must(route+"&iterator="+owner.must(route+"&iterator="+first.Iterator, "").PrevIterator, ""))).To(Equal(idsOf(first)), route)
		}
	})

	It("orders and filters attempts by their own time, and keeps the URL of each, encrypted", func() {
		configure("defaults: {retry: {maxAttempts: 1}}")
		failing := newReceiver(status(400))
		endpoint := owner.newEndpoint("acme", failing.URL+"/T0K3N1")
		attempts := "/app/acme/attempt/endpoint/" + lastPart(endpoint)
		var sent []string
		for i := range 2 {
			sent = append(sent, owner.send("acme", fmt.Sprintf(`{"n":%d}`, i)))
			Eventually(owner.get(attempts)).Should(HaveField("Data", HaveLen(i+1)))
			clk.Advance(time.Minute)
		}
		owner.must("PATCH "+endpoint, `{"url":"`+r.URL+`/new"}`)
		owner.must("POST /app/acme/msg/"+sent[0]+"/endpoint/"+lastPart(endpoint)+"/resend", "")
		Eventually(owner.get(attempts)).Should(And(WithTransform(idsOf, Equal([]string{sent[0], sent[1], sent[0]})), HaveField("Data", HaveExactElements(
			HaveField("URL", r.URL+"/new"), HaveField("URL", failing.URL+"/T0K3N1"), HaveField("URL", failing.URL+"/T0K3N1")))))
		since := clk.Now().Add(-time.Second).UTC().Format(time.RFC3339)
		Expect(owner.do("GET "+attempts+"?with_msg=true&with_content=false&after="+since, "")).To(And(answered(200, `"payload":{"n":0}`), HaveField("Data", HaveLen(1))))
		Expect(owner.must("GET /app/acme/attempt/msg/"+sent[0]+"?before="+since, "").Data).To(ConsistOf(HaveField("StatusText", "fail")))
		Expect(owner.customer("acme", `{"readOnly":true}`).must("GET "+attempts, "").Body + dump()).NotTo(ContainSubstring("T0K3N1"))
	})

	It("holds a message until its deliverAt, and erases its payload in both stores when its retention ends", func() {
		owner.newEndpoint("acme", r.URL)
		declared := subscribe("declared", newReceiver().URL, with(`tenant: acme, history: {store: Kubernetes}`))
		await(declared, isReady())
		at := clk.Now().Add(30 * time.Minute).UTC().Format(time.RFC3339)
		brief := owner.send("acme", `{"card":"4242x"}`, `"deliverAt":"`+at+`"`, `"payloadRetentionHours":1`, `"payloadRetentionPeriod":90`, `"eventId":"order-1"`, `"tags":["eu"]`)
		kept := owner.send("acme", `{"n":2}`, `"payloadRetentionPeriod":90`)
		Eventually(r.ids).Should(ConsistOf(kept))
		Expect(owner.do("GET /app/acme/msg/"+brief, "")).To(answered(200, `"deliverAt":"`+at+`"`, "4242x"))
		clk.Advance(31 * time.Minute)
		Eventually(r.ids).Should(ConsistOf(kept, brief))
		Expect(webhookDeliveries()).To(HaveLen(2))

		clk.Advance(time.Hour)
		Eventually(owner.get("/app/acme/msg?tag=eu")).Should(answered(200, `"payload":{"expired":true}`, `"eventId":"order-1"`))
		Eventually(webhookDeliveries).Should(ConsistOf(HaveField("Spec.Event.ID", kept)))
		Expect(dump()).NotTo(ContainSubstring("4242x"))
		Expect(owner.do("GET /app/acme/msg/"+kept, "")).To(answered(200, `{"n":2}`))
		owner.must("DELETE /app/acme/msg/"+brief+"/content", "")
		Expect(dump()).NotTo(ContainSubstring("order-1"))

		tomorrow := clk.Now().Add(24 * time.Hour).UTC().Format(time.RFC3339)
		Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{},"payloadRetentionHours":1,"deliverAt":"`+tomorrow+`"}`)).To(faulting("body.deliverAt", "erased"))
	})

	It("changes a uid, and never gives a former one to another customer", func() {
		endpoint := owner.newEndpoint("acme", r.URL, `"uid":"main"`)
		owner.newEndpoint("acme", r.URL+"/other", `"uid":"other"`, `"disabled":true`)
		owner.must("POST /app", `{"name":"Globex","uid":"globex"}`)
		customer := owner.customer("acme", "{}")
		Expect(owner.do("PATCH /app/acme", `{"uid":"globex"}`)).To(answered(409))
		Expect(owner.do("PATCH /app/acme", `{"uid":"acme-2"}`)).To(answered(200, `"id":"acme","uid":"acme-2"`))
		sent := owner.send("acme-2", "{}")
		Eventually(r.ids).Should(ConsistOf(sent))
		Expect(customer.do("GET /app/acme-2/msg/"+sent, "")).To(answered(200))
		const newcomer = `{"name":"Another","uid":"acme"}`
		for route, body := range map[string]string{
			"POST /app": newcomer, "POST /app?get_if_exists=true": newcomer, "POST /auth/app-portal-access/acme": `{"application":` + newcomer + `}`,
			"POST /app/acme/msg": `{"eventType":"a","payload":{},"application":` + newcomer + `}`, "PATCH /app/globex": `{"uid":"acme"}`,
			"PUT /app/acme": newcomer,
		} {
			Expect(owner.do(route, body)).To(answered(409, "another application"), route)
		}
		owner.must("PATCH /app/acme-2", `{"uid":"acme-3"}`)
		Expect(owner.do("GET /app/acme-2", "")).To(answered(404))

		Expect(owner.do("PATCH "+endpoint, `{"uid":"other"}`)).To(answered(409))
		owner.must("PATCH "+endpoint, `{"uid":"first"}`)
		Expect([]int{owner.do("GET /app/acme/endpoint/first", "").Status, owner.do("GET /app/acme/endpoint/main", "").Status}).To(Equal([]int{200, 404}))
		Expect(owner.do("PATCH "+endpoint, `{"uid":null}`)).To(answered(200, `"uid":null`))
	})

	It("throttles each endpoint of an application that has no rate of its own", func() {
		fast := newReceiver()
		endpoint := owner.newEndpoint("acme", r.URL)
		owner.newEndpoint("acme", fast.URL, `"throttleRate":1000`)
		owner.send("acme", "{}")
		Eventually(r.requests).Should(HaveLen(1))
		Expect(owner.do("PATCH /app/acme", `{"throttleRate":1}`)).To(answered(200, `"throttleRate":1`))
		for range 5 {
			owner.send("acme", "{}")
		}
		Eventually(fast.requests).Should(HaveLen(6))
		Eventually(r.requests).Should(HaveLen(2))
		Expect(owner.do("GET "+endpoint+"/stats", "")).To(answered(200, `"pending":4`))
		Expect(owner.do("GET "+endpoint, "")).To(answered(200, `"throttleRate":null`))
		owner.must("PATCH /app/acme", `{"throttleRate":null}`)
		Eventually(r.requests).Should(HaveLen(6))
	})

	It("makes event types that only describe, keep their schemas as they were written, and show by feature flags", func() {
		owner.newEndpoint("acme", r.URL, `"eventTypes":["order.paid","order.created"]`)
		const schemas = `{"10":{"properties":{"id":{"maximum":18446744073709551615,"pattern":"^(?!\\.)[a-z\\u0020.]+$"}},"required":["id"],"items":[{}]},"9":{}}`
		Expect(owner.do("POST /event-type", `{"name":"order.created","description":"","featureFlags":["beta"],"schemas":`+schemas+`}`)).To(answered(201))
		Expect(owner.do("GET /event-type/order.created", "")).To(answered(200, `"schemas":`+schemas))
		owner.send("acme", `{}`)
		owner.must("POST /app/acme/msg", `{"eventType":"order.paid","payload":{}}`)
		Eventually(r.requests).Should(HaveLen(2))

		for flags, shown := range map[string]int{`{}`: 0, `{"featureFlags":["other"]}`: 0, `{"featureFlags":["other","beta"]}`: 1} {
			customer := owner.customer("acme", flags)
			Expect(customer.must("GET /event-type", "").Data).To(HaveLen(shown))
			Expect(customer.do("GET /catalog/order.created", "").Status).To(Equal([]int{404, 200}[shown]))
		}

		By("enforcing the latest schema once somebody says so")
		kubectl("patch", strings.TrimSpace(kubectl("get", "whet", "-o=name")), "--type=merge", `--patch={"spec":{"enforcement":"Enforce"}}`)
		sending := func(eventType, payload string) func() apiAnswer {
			return func() apiAnswer {
				return owner.do("POST /app/acme/msg", `{"eventType":"`+eventType+`","payload":`+payload+`}`)
			}
		}
		Eventually(sending("order.paid", "{}")).Should(faulting("body.eventType"))
		Expect(sending("order.created", `{"id":18446744073709551615}`)()).To(answered(202))
		Expect(sending("order.created", `{"id":18446744073709551616}`)()).To(faulting("body.payload"))
		Expect(sending("order.created", `{"id":".a"}`)()).To(faulting("body.payload"))
	})

	It("takes a URL as a customer pastes it, and shows its login to nobody", func() {
		echo := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			_, password, _ := req.BasicAuth()
			http.Error(w, "wrong: "+password, http.StatusBadRequest)
		})
		host := strings.TrimPrefix(echo.URL, "http://")
		endpoint := owner.newEndpoint("acme", " HTTP://ada:s3cr@t-pass@"+host+"/my hook?name=Müller#top ")
		shown := "http://***@" + host + "/my%20hook?name=M%C3%BCller"
		Expect(owner.must("GET "+endpoint, "").URL).To(Equal(shown))
		owner.must("PUT "+endpoint, `{"url":"`+strings.Replace(shown, "my", "our", 1)+`"}`)
		owner.send("acme", "{}")
		Expect(echo.first()).To(And(HaveField("URL", "/our%20hook?name=M%C3%BCller"),
			HaveField("Header", HaveKeyWithValue("Authorization", []string{"Basic " + base64.StdEncoding.EncodeToString([]byte("ada:s3cr@t-pass"))}))))
		attempts := owner.get("/app/acme/attempt/endpoint/" + lastPart(endpoint))
		Eventually(attempts).Should(answered(200, "wrong: [redacted]"))
		Expect(attempts().Body + kubectl("get", "whep", "-o=yaml") + dump() + string(op.logs.Contents())).NotTo(ContainSubstring("s3cr"))

		Expect(owner.do("PATCH "+endpoint, `{"url":"http://***@`+strings.TrimPrefix(r.URL, "http://")+`"}`)).To(faulting("body.url", "whole URL"))
		Expect(owner.do("PATCH "+endpoint, `{"url":"http://***:new@`+host+`"}`)).To(faulting("body.url", "whole URL"))
		Expect(owner.do("PATCH "+endpoint+"/headers", `{"headers":{"authorization":"Bearer a"}}`)).To(faulting("body.url", "Authorization"))
	})

	It("lets an allowed site's pages call it with a portal token, and with nothing else", func() {
		owner.newEndpoint("acme", r.URL)
		const site, allow = "https://app.example.com", "Access-Control-Allow-Origin"
		customer := owner.customer("acme", "{}").atRoot()
		preflight := customer.do("OPTIONS /app/acme/endpoint", "", "Origin", site, "Access-Control-Request-Headers", "authorization,svix-req-id")
		Expect([]string{preflight.Header.Get(allow), preflight.Header.Get("Access-Control-Allow-Headers")}).To(Equal([]string{site, "authorization,svix-req-id"}))
		Expect(customer.must("GET /app/acme/endpoint", "", "Origin", site).Header.Get(allow)).To(Equal(site))
		Expect(owner.do("GET /app/acme/endpoint", "", "Origin", site)).To(answered(403, "portal token"))
		for _, other := range []string{"https://app.example.com.evil.example", "http://app.example.com", "null"} {
			Expect(customer.do("OPTIONS /app/acme/endpoint", "", "Origin", other)).To(answered(403, "--allowed-origin"))
			Expect(customer.must("GET /app/acme/endpoint", "", "Origin", other).Header).NotTo(HaveKey(allow))
		}
	})
})
