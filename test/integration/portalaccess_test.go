package integration

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"html"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/rest"

	"github.com/outhook/outhook/test/cluster"
)

// An expectation is a request that an operation accepts, and the least of these callers that may make it.
type expectation struct {
	body string
	who  int
}

const (
	anybody = iota
	readOnlyToken
	fullToken
	apiKeyOnly
)

// expectations has every operation. The spec below fails for one that is missing.
var expectations = map[string]expectation{
	"health.get": {"", anybody}, "health.ping": {"", anybody},
	"application.list": {"", apiKeyOnly}, "application.create": {`{"name":"a"}`, apiKeyOnly}, "application.get": {"", readOnlyToken},
	"application.upsert": {`{"name":"a"}`, apiKeyOnly}, "application.patch": {`{"name":"a"}`, apiKeyOnly}, "application.delete": {"", apiKeyOnly},

	"endpoint.list": {"", readOnlyToken}, "endpoint.get": {"", readOnlyToken}, "endpoint.getHeaders": {"", readOnlyToken}, "endpoint.getStats": {"", readOnlyToken},
	"endpoint.create": {`{"url":"URL"}`, fullToken}, "endpoint.upsert": {`{"url":"URL"}`, fullToken}, "endpoint.patch": {`{"description":"a"}`, fullToken},
	"endpoint.delete": {"", fullToken}, "endpoint.getSecret": {"", fullToken}, "endpoint.rotateSecret": {"{}", fullToken},
	"endpoint.setHeaders": {`{"headers":{"A":"b"}}`, fullToken}, "endpoint.patchHeaders": {`{"headers":{"A":"c"}}`, fullToken},
	"endpoint.recover": {`{"since":"2020-01-01T00:00:00Z"}`, fullToken}, "endpoint.sendExample": {`{"eventType":"outhook.test"}`, fullToken},
	"endpoint.replayMissing": {`{"since":"2020-01-01T00:00:00Z"}`, fullToken}, "endpoint.bulkReplay": {`{"since":"2020-01-01T00:00:00Z"}`, fullToken},

	"operationalWebhookEndpoint.list": {"", apiKeyOnly}, "operationalWebhookEndpoint.get": {"", apiKeyOnly}, "operationalWebhookEndpoint.delete": {"", apiKeyOnly},
	"operationalWebhookEndpoint.create": {`{"url":"URL"}`, apiKeyOnly}, "operationalWebhookEndpoint.upsert": {`{"url":"URL"}`, apiKeyOnly},
	"operationalWebhookEndpoint.getSecret": {"", apiKeyOnly}, "operationalWebhookEndpoint.rotateSecret": {"{}", apiKeyOnly},
	"operationalWebhookEndpoint.getHeaders": {"", apiKeyOnly}, "operationalWebhookEndpoint.setHeaders": {`{"headers":{"A":"b"}}`, apiKeyOnly},

	"backgroundTask.list": {"", apiKeyOnly}, "backgroundTask.get": {"", readOnlyToken}, "portal.stopTask": {"", fullToken},
	"statistics.aggregateAppStats": {`{"since":"2999-01-01T00:00:00Z","until":"2999-02-01T00:00:00Z"}`, apiKeyOnly},
	"import.application":           {`{"name":"a"}`, apiKeyOnly}, "import.operationalEndpoints": {"{}", apiKeyOnly},

	"message.expungeAllContents": {"", apiKeyOnly}, "messageAttempt.expungeContent": {"", apiKeyOnly},
	"message.create": {`{"eventType":"order.created","payload":{}}`, apiKeyOnly}, "message.expungeContent": {"", apiKeyOnly},
	"message.list": {"", readOnlyToken}, "message.get": {"", readOnlyToken},
	"messageAttempt.listByEndpoint": {"", readOnlyToken}, "messageAttempt.listByMsg": {"", readOnlyToken}, "messageAttempt.get": {"", readOnlyToken},
	"messageAttempt.listAttemptedMessages": {"", readOnlyToken}, "messageAttempt.listAttemptedDestinations": {"", readOnlyToken},
	"messageAttempt.resend": {"", fullToken},

	"eventType.list": {"", readOnlyToken}, "eventType.get": {"", readOnlyToken}, "eventType.create": {`{"name":"b","description":""}`, apiKeyOnly},
	"eventType.upsert": {`{"description":""}`, apiKeyOnly}, "eventType.patch": {"{}", apiKeyOnly}, "eventType.delete": {"", apiKeyOnly},

	"authentication.appPortalAccess": {"{}", apiKeyOnly}, "authentication.dashboardAccess": {"", apiKeyOnly},
	"authentication.expireAll": {"{}", apiKeyOnly}, "authentication.logout": {"", readOnlyToken},

	"portal.getSession": {"", readOnlyToken}, "portal.listOverviews": {"", readOnlyToken}, "portal.getOverview": {"", readOnlyToken},
	"portal.countOutcomes": {"", readOnlyToken}, "portal.listDeliveries": {"", readOnlyToken}, "portal.getDelivery": {"", readOnlyToken},
	"portal.countUndelivered": {"", readOnlyToken},
	"portal.resend":           {`{"attemptCount":1,"outcome":"failed"}`, fullToken}, "portal.listMessages": {"", readOnlyToken}, "portal.getMessage": {"", readOnlyToken},
	"portal.getCatalogEntry": {"", readOnlyToken},
}

// routes returns the route of each operation, from the description that the portal makes of its own table.
func (p *runningPortal) routes() map[string]string {
	GinkgoHelper()
	resp, err := http.Get(p.url + "/openapi.json")
	Expect(err).NotTo(HaveOccurred())
	defer resp.Body.Close()
	var description struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	Expect(json.NewDecoder(resp.Body).Decode(&description)).To(Succeed())
	routes := map[string]string{}
	for path, methods := range description.Paths {
		for method, operation := range methods {
			routes[operation.OperationID] = strings.ToUpper(method) + " " + strings.TrimPrefix(path, "/api/v1")
		}
	}
	return routes
}

// An estate is the ids of what one application has, by their names in a route.
type estate map[string]string

func newEstate(owner caller, app, url string) estate {
	GinkgoHelper()
	endpoint := owner.newEndpoint(app, url+"/"+app, `"description":"of `+app+`"`, `"headers":{"X-Of":"`+app+`"}`)
	message := owner.send(app, `{"of":"`+app+`"}`)
	attempts := owner.get("/app/" + app + "/attempt/msg/" + message)
	Eventually(attempts).Should(HaveField("Data", ConsistOf(HaveField("StatusText", "fail"))))
	task := owner.must("POST "+endpoint+"/recover", `{"since":"2999-01-01T00:00:00Z"}`).ID
	return estate{"{app_id}": app, "{endpoint_id}": lastPart(endpoint), "{msg_id}": message, "{attempt_id}": attempts().Data[0].ID, "{task_id}": task}
}

// fill returns a route with the estate's ids, and then with each mix of those and the other's.
func (e estate) fill(route string, other estate) []string {
	routes := []string{strings.ReplaceAll(route, "{event_type_name}", "order.created")}
	for name := range e {
		if !strings.Contains(route, name) {
			continue
		}
		for i, partial := range slices.Clone(routes) {
			routes = append(routes, strings.Replace(partial, name, other[name], 1))
			routes[i] = strings.Replace(partial, name, e[name], 1)
		}
	}
	return routes
}

var _ = describeRecords("Every route of the management API", func() {
	It("keeps tenants and namespaces apart, and gives each token only what it is for", func() {
		others, alsoWatching := watching(1)
		op := startOperator(alsoWatching)
		configure("defaults: {retry: {maxAttempts: 1}}")
		p, mine, theirs := startPortal(op), newReceiver(status(400)), newReceiver(status(400))
		owner := p.owner()
		owner.must("POST /event-type", `{"name":"order.created","description":""}`)
		acme, globex := newEstate(owner, "acme", mine.URL), newEstate(owner, "globex", theirs.URL)
		var neighbour caller
		var namesake estate
		within(others[0], func() {
			neighbour = p.owner()
			namesake = newEstate(neighbour, "acme", theirs.URL)
		})
		specsOfGlobex := func() string {
			return kubectl("get", "whep", "--field-selector=spec.tenant=globex", "-o=jsonpath={..spec}{..generation}") +
				owner.must("GET /app/globex/endpoint/"+globex["{endpoint_id}"]+"/secret", "").Key + owner.must("GET /app/globex/msg", "").Body
		}
		before, routes := specsOfGlobex(), p.routes()
		Expect(slices.Collect(maps.Keys(routes))).To(ConsistOf(slices.Collect(maps.Keys(expectations))))

		full, readOnly := owner.customer("acme", "{}"), owner.customer("acme", `{"readOnly":true}`)
		apiKey("editor", "a-key-of-this-namespace", "Editor")
		for id, route := range routes {
			want := expectations[id]
			body, filled := strings.ReplaceAll(want.body, "URL", mine.URL), acme.fill(route, globex)
			for _, mixed := range filled[1:] {
				callers := []caller{full, readOnly}
				if strings.Contains(mixed, "/acme/") {
					callers = append(callers, owner)
				}
				for _, c := range callers {
					answer := c.do(mixed, body)
					if id == "endpoint.upsert" && answer.Status == http.StatusCreated {
						// The id is unknown here, so it has become the uid of a new endpoint of acme's.
						c.must("DELETE /app/acme/endpoint/"+answer.ID, "")
						continue
					}
					Expect(answer.Status).To(BeElementOf(403, 404), "%s: %s", mixed, answer.Body)
				}
			}
			if want.who == anybody {
				continue
			}
			// Only so many unknown keys are checked in a second.
			clk.Advance(time.Second)
			for _, token := range []string{"", "garbage", full.token[:len(full.token)-4], full.token, owner.token, "a-key-of-this-namespace"} {
				answer := caller{p.url, neighbour.namespace, token}.do(namesake.fill(route, acme)[0], body)
				Expect(answer.Status).To(BeElementOf(401, 403), "%s: %s", route, answer.Body)
			}
			for _, foreign := range (estate{"{app_id}": "acme"}).fill(route, nil) {
				if filled := namesake.fill(foreign, nil)[0]; filled != foreign && !strings.HasSuffix(id, "ndpoint.upsert") {
					Expect(owner.do(filled, body)).To(answered(404), "the ids of another namespace: %s", filled)
				}
			}
			for level, c := range map[int]caller{readOnlyToken: readOnly, fullToken: full} {
				if level < want.who {
					Expect(c.do(filled[0], body)).To(answered(403), route)
				}
			}
		}
		Expect(specsOfGlobex()).To(Equal(before))
		Expect(theirs.requests()).To(HaveLen(2))
		Expect(mine.requests()).To(HaveLen(1))

		By("letting the same requests through for the ids that are the caller's")
		owner.must("PUT /operational-webhook/endpoint/own", `{"url":"`+mine.URL+`"}`)
		last := []string{"message.expungeContent", "message.expungeAllContents", "operationalWebhookEndpoint.delete", "eventType.delete", "endpoint.delete", "authentication.logout", "authentication.expireAll", "application.delete"}
		for _, id := range slices.SortedFunc(maps.Keys(routes), func(a, b string) int {
			return cmp.Or(slices.Index(last, a)-slices.Index(last, b), strings.Compare(a, b))
		}) {
			want := expectations[id]
			c := []caller{{p.url, namespace, ""}, readOnly, full, owner}[want.who]
			route := strings.Replace(routes[id], "/import/app/{app_id}", "/import/app/app_imported", 1)
			route = strings.Replace(route, "/operational-webhook/endpoint/{endpoint_id}", "/operational-webhook/endpoint/own", 1)
			answer := c.must(acme.fill(route, globex)[0], strings.ReplaceAll(want.body, "URL", mine.URL))
			if want.who != apiKeyOnly {
				Expect(answer.Body).NotTo(ContainSubstring("globex"), id)
			}
		}
	})
})

var _ = describeRecords("A portal token", func() {
	var op *runningOperator
	var p *runningPortal
	var owner caller
	var endpoint string
	BeforeEach(func() {
		op = startOperator()
		p = startPortal(op)
		owner = p.owner()
		endpoint = owner.newEndpoint("acme", newReceiver().URL, `"headers":{"X-Plan":"gold","Authorization":"Bearer hunter2"}`)
	})

	It("stops working on every replica once it is revoked, and leaves the others alone", func() {
		second := startPortal(op)
		works := func(c caller) bool {
			here, there := c.do("GET /app/acme", "").Status, c.at(second).do("GET /app/acme", "").Status
			Expect(here).To(And(Equal(there), BeElementOf(200, 401)))
			return here == 200
		}
		owner.newEndpoint("globex", newReceiver().URL)
		leaving, ada, grace, globex := owner.customer("acme", "{}"), owner.customer("acme", `{"sessionId":"ada"}`), owner.customer("acme", `{"sessionId":"grace"}`), owner.customer("globex", "")
		leaving.must("POST /auth/logout", "")
		Expect([]bool{works(leaving), works(ada), works(grace)}).To(Equal([]bool{false, true, true}))
		owner.must("POST /auth/app/acme/expire-all", `{"sessionIds":["ada"]}`)
		Expect([]bool{works(ada), works(grace), works(owner.customer("acme", `{"sessionId":"ada"}`))}).To(Equal([]bool{false, true, true}))

		owner.at(second).must("POST /auth/app/acme/expire-all", `{"expiry":60}`)
		later := owner.customer("acme", `{"expiry":120}`)
		Expect(works(grace)).To(BeTrue())
		clk.Advance(time.Minute)
		Expect([]bool{works(grace), works(later)}).To(Equal([]bool{false, true}))
		clk.Advance(time.Minute)
		Expect(works(later)).To(BeFalse())
		globex.must("GET /app/globex", "")

		By("not outliving its tenant")
		old := owner.customer("acme", "{}")
		owner.must("DELETE /app/acme", "")
		owner.newEndpoint("acme", newReceiver().URL)
		Expect(works(old)).To(BeFalse())
		Expect(string(p.logs.Contents()) + dump()).NotTo(Or(ContainSubstring(ada.token[60:]), MatchRegexp(`\bada\b`)))
	})

	It("is refused by a replica that cannot ask whether it was revoked", func() {
		way := must(cluster.NewForwarder(db.Address()))
		DeferCleanup(way.Close)
		second := startPortal(op, "--database-url-file="+tempFile(db.Via(way.Address())))
		c := owner.customer("acme", "{}").at(second)
		c.must("GET "+endpoint, "")
		way.Reset()
		Expect(c.do("GET "+endpoint, "")).To(And(answered(503), HaveField("Body", Not(ContainSubstring("database")))))
		Expect(second.logs.Contents()).To(ContainSubstring("the database cannot be used"))
	})

	It("cannot be forged, and ends with its key", func() {
		keyFile := tempFile(strings.Repeat("k", 32) + "\n")
		own := owner.at(startPortal(op, "--session-key-file="+keyFile))
		c := own.customer("acme", `{"readOnly":true}`)
		parts := strings.Split(c.token, ".")
		encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
		stronger := encode(strings.Replace(string(must(base64.RawURLEncoding.DecodeString(parts[1]))), `"ViewBase"`, `"ViewBase","ManageEndpoint"`, 1))
		for _, forged := range []string{parts[0] + "." + stronger + "." + parts[2], "portal_" + encode(`{"alg":"none"}`) + "." + stronger + ".", owner.customer("acme", "").token} {
			Expect(caller{c.server, namespace, forged}.do("GET /app/acme", "")).To(answered(401, "authentication_failed"))
		}
		Expect(app{op.url, namespace, c.token}.post(`{"type":"a","tenant":"acme"}`)).To(refusedWith(401))

		c.must("GET /app/acme", "")
		Expect(os.WriteFile(keyFile, []byte("too short"), 0o600)).To(Succeed())
		Expect(c.do("GET /app/acme", "")).To(answered(401))
		Expect(own.do("POST /auth/app-portal-access/acme", "{}")).To(answered(501, "--session-key-file"))
	})

	It("sees keys and the values of headers only with the capability for that", func() {
		owner.must("PATCH /app/acme", `{"metadata":{"risk":"high"}}`)
		readOnly, seeing := owner.customer("acme", `{"readOnly":true}`), owner.customer("acme", `{"capabilities":["ViewBase","ViewEndpointSecret"]}`)
		Expect(readOnly.must("GET "+endpoint+"/headers", "").Body).To(MatchJSON(`{"headers":{},"sensitive":["Authorization","X-Plan"]}`))
		Expect(seeing.must("GET "+endpoint+"/headers", "").Body).To(MatchJSON(`{"headers":{"X-Plan":"gold"},"sensitive":["Authorization"]}`))
		Expect(seeing.must("GET "+endpoint+"/secret", "").Key).To(HavePrefix("whsec_"))
		Expect(seeing.do("POST "+endpoint+"/secret/rotate", "{}")).To(answered(403))
		Expect(seeing.must("GET /app/acme", "").Body).NotTo(ContainSubstring("risk"))
		Expect(kubectl("get", "whep", "-o=yaml")).NotTo(MatchRegexp("gold|hunter2|whsec_"))
	})

	It("sees the credentials in a URL only with the capability to see keys, and so does an API key", func() {
		// The first answer is stored before its secret is part of the URL, and the second repeats a URL that is then replaced.
		r := newReceiver(answer(404, "hunter2 is wrong"), func(w http.ResponseWriter, req *http.Request) {
			http.Error(w, "cannot POST "+html.EscapeString(req.RequestURI), http.StatusNotFound)
		})
		initech := newEstate(owner, "initech", r.URL)
		endpoint, whole := "/app/initech/endpoint/"+initech["{endpoint_id}"], r.URL+"/hooks/T0PSECRET?v=2&code=hunter2"
		owner.must("PATCH "+endpoint, `{"url":"`+r.URL+`/hoooks?code=mistyped"}`)
		Eventually(owner.get("/app/initech/attempt/msg/" + owner.send("initech", "{}"))).Should(HaveField("Data", ContainElement(HaveField("Response", HavePrefix("cannot POST /hoooks?[redacted]")))))
		Expect(owner.must("PATCH "+endpoint, `{"url":"`+whole+`"}`).URL).To(Equal(whole))
		attempts := "/app/initech/attempt/msg/" + initech["{msg_id}"]
		Expect(owner.must("GET "+attempts, "").Data).To(ContainElement(HaveField("Response", "hunter2 is wrong")))

		apiKey("viewer", "viewer", "Viewer")
		for _, c := range []caller{owner.customer("initech", `{"readOnly":true}`), {p.url, namespace, "viewer"}} {
			for _, route := range p.routes() {
				if strings.HasPrefix(route, "GET ") {
					Expect(c.do(initech.fill(route, nil)[0], "").Body).NotTo(MatchRegexp("T0PSECRET|hunter2|mistyped"), route)
				}
			}
			Expect(c.must("GET "+endpoint, "").URL).To(Equal(r.URL + "/hooks/***?***"))
			Expect(c.must("GET "+attempts, "").Data).To(ContainElement(HaveField("Response", "[redacted] is wrong")))
		}
		Expect(owner.customer("initech", `{"capabilities":["ViewBase","ViewEndpointSecret"]}`).must("GET "+endpoint, "").URL).To(Equal(whole))
		Expect(owner.do("PUT "+endpoint, `{"url":"`+r.URL+`/hooks/***?***"}`)).To(faulting("body.url", "whole URL"))
	})

	It("cannot set a tenant, a proxy or TLS options, or name a Secret", func() {
		c := owner.customer("acme", "{}")
		for name, value := range map[string]string{
			"tenant": `"globex"`, "transport": `{"proxyURL":"http://a.test"}`, "signing": `{"secretRef":{"name":"a"}}`, "urlFrom": `{"name":"a","key":"b"}`, "URL": `"https://a.test"`,
		} {
			Expect(c.do("POST /app/acme/endpoint", `{"url":"https://a.test","`+name+`":`+value+`}`)).To(faulting("body." + name))
			Expect(c.do("PATCH "+endpoint, `{"`+name+`":`+value+`}`)).To(faulting("body." + name))
		}
		Expect(c.do("PUT "+endpoint+"/headers", `{"headers":{"A":{"valueFrom":{"name":"a","key":"b"}}}}`)).To(faulting("body.headers.A"))
		Expect(c.do("PATCH "+endpoint, `{"eventTypes":["outhook.*"]}`)).To(faulting("body.eventTypes"))
	})

	It("that is revoked or read-only cannot use up its tenant's changes", func() {
		limited := owner.at(startPortal(op, "--portal-token-requests-per-second=10"))
		endpoint := owner.newEndpoint("acme", newReceiver().URL)
		revoked, readOnly := limited.customer("acme", "{}"), limited.customer("acme", `{"readOnly":true}`)
		revoked.must("POST /auth/logout", "")
		for range 35 {
			Expect(revoked.do("PATCH "+endpoint, "{}")).To(answered(401))
			Expect(readOnly.do("PATCH "+endpoint, "{}")).To(answered(403))
		}
		limited.customer("acme", "{}").must("PATCH "+endpoint, "{}")
	})

	It("has a rate of its own, and shares that of changes with its tenant's other tokens", func() {
		limited := owner.at(startPortal(op, "--portal-token-requests-per-second=1"))
		first, second := limited.customer("acme", "{}"), limited.customer("acme", "{}")
		for range 3 {
			first.must("PATCH "+endpoint, "{}")
		}
		Expect(second.do("PATCH "+endpoint, "{}")).To(answered(429, "6 changes a minute"))
		first.must("GET "+endpoint, "")
		first.must("GET "+endpoint, "")
		Expect(first.do("GET "+endpoint, "")).To(And(answered(429, "rate_limited", "1 requests a second"), HaveField("Header", HaveKey("Retry-After"))))
		second.must("POST /auth/logout", "")
		clk.Advance(time.Second)
		first.must("GET "+endpoint, "")
	})
})

var _ = describeRecords("An API key", func() {
	var op *runningOperator
	BeforeEach(func() { op = startOperator() })

	It("does only what its owner may do to Outhook's kinds, and only for its audience", func(ctx SpecContext) {
		p := startPortal(op)
		owner := p.owner()
		endpoint := owner.newEndpoint("acme", newReceiver().URL, `"headers":{"X-Plan":"gold"}`)
		create(&corev1.ServiceAccount{ObjectMeta: named("viewer")})
		kubectl("create", "rolebinding", "viewer", "--clusterrole=outhook-viewer", "--serviceaccount="+namespace+":viewer")
		viewer, publisher := caller{p.url, namespace, must(plane.Token(ctx, namespace, "viewer", "outhook"))}, caller{p.url, namespace, publisherToken()}

		Expect(viewer.must("GET "+endpoint+"/headers", "").Body).NotTo(ContainSubstring("gold"))
		Expect(viewer.do("GET "+endpoint+"/secret", "")).To(answered(403, "may not update webhooksubscriptions"))
		Expect(viewer.do("POST /auth/app-portal-access/acme", "{}")).To(answered(403))
		viewer.customer("acme", `{"readOnly":true}`).must("GET "+endpoint, "")
		publisher.send("acme", "{}")
		Expect(publisher.do("GET /app/acme/msg", "")).To(answered(403))
		Expect(publisher.do("POST /app/new/msg", `{"eventType":"a","payload":{},"application":{"name":"a","uid":"new"}}`)).To(answered(403, "create webhooktenants"))
		Expect(caller{p.url, namespace, must(plane.Token(ctx, namespace, "backend"))}.do("GET /app", "")).To(answered(401, "not for audience", "--audience outhook"))

		By("saying what is missing where the portal has no rights")
		namespace = newNamespace()
		Expect(caller{p.url, namespace, publisherToken()}.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)).To(answered(403, "outhook-portal is not bound"))
	})

	It("gets 503, and no URL with a part missing, while it cannot be found out whether it may see keys", func() {
		var away atomic.Bool
		endpoint := startPortal(op).owner().newEndpoint("acme", newReceiver().URL+"?code=secret")
		p := startPortalWith(op, func(config *rest.Config) {
			intercepting(func(req *http.Request) error {
				if away.Load() && strings.HasSuffix(req.URL.Path, "reviews") {
					return errors.New("away")
				}
				return nil
			})(&setup{rest: config})
		})
		owner := caller{p.url, namespace, must(plane.Token(GinkgoT().Context(), namespace, "backend", "outhook"))}
		// This has the right to read endpoints remembered, and not the one to see keys.
		Expect(owner.do("GET /app/acme/endpoint/none", "")).To(answered(404))
		away.Store(true)
		Expect(owner.do("GET "+endpoint, "")).To(answered(503))
		away.Store(false)
		Expect(owner.must("GET "+endpoint, "").URL).To(HaveSuffix("?code=secret"))
	})

	It("gets no refusal for the repeat of a message that is stored, however often it comes", func() {
		owner, r := startPortal(op, "--api-key-requests-per-second=1").owner(), newReceiver()
		owner.newEndpoint("acme", r.URL)
		for range 10 {
			Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`, "Idempotency-Key", "1")).To(answered(202))
		}
		Eventually(r.ids).Should(HaveLen(1))
	})

	It("has its rates, and its successor gets past a flood of made-up keys", func(ctx SpecContext) {
		p := startPortal(op, "--api-key-requests-per-second=1", "--messages-per-second=1")
		owner := p.owner()
		owner.must("POST /app", `{"name":"a","uid":"acme"}`)
		for range 4 {
			owner.must("GET /app", "")
		}
		Expect(owner.do("GET /app", "")).To(answered(429, "besides its messages"))
		for range 5 {
			owner.send("acme", "{}")
		}
		Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)).To(answered(429, "1 messages a second"))

		madeUp := func() apiAnswer {
			return caller{p.url, namespace, strings.Split(owner.token, ".")[0] + ".e30.c2ln"}.do("GET /app", "")
		}
		Expect(madeUp()).To(answered(401))
		Eventually(madeUp).WithPolling(0).Should(answered(503, "too many unknown API keys"))
		caller{p.url, namespace, must(plane.Token(ctx, namespace, "backend", "outhook"))}.must("GET /app", "")
	})
})
