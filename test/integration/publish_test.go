package integration

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
)

var _ = inBothStores("Publishing", func() {
	const order = `{"type":"order.created","id":"evt_1","time":"2026-01-15T10:30:00.5Z","data":{"z":1.0,"a":12345678901234567890123,"h":"<é&>","total":250}}`
	const sent = `{"id":"evt_1","type":"order.created","timestamp":"2026-01-15T10:30:00.5Z","data":{"z":1.0,"a":12345678901234567890123,"h":"<é&>","total":250}}`

	It("reaches exactly the matching subscriptions of its namespace, with the publisher's bytes", func() {
		r, home, elsewhere := newReceiver(), namespace, newNamespace()
		a := newApp(startOperator(flags("--watch-namespace=" + elsewhere)))
		namespace = elsewhere
		subscribed("foreign", r.URL+"/foreign")
		namespace = home
		for name, edit := range map[string]func(*Spec){
			"all": wanting(), "exact": wanting("order.created", "order.*"), "prefix": wanting("ord*"), "big": filtering(`type == "order.created" && data.total > 100`),
			"other": wanting("user.*", "order.created.v2", "order"), "small": filtering("data.total < 99.5"),
		} {
			subscribed(name, r.URL+"/"+name, edit, signed)
		}

		Expect(a.post(order)).To(And(HaveField("ID", "evt_1"), accepted("all Created", "big Created", "exact Created", "prefix Created")))
		Eventually(r.requests).Should(ConsistOf(HaveField("URL", "/all"), HaveField("URL", "/big"), HaveField("URL", "/exact"), HaveField("URL", "/prefix")))
		Expect(r.requests()).To(HaveEach(And(HaveField("Body", sent), verifiedBy(signingKey))))
		Expect(deliveries()).To(HaveLen(4))
	})

	It("gives each subscription one delivery when an id is published again, also at the same time", func() {
		a := newApp(startOperator())
		r := newReceiver()
		subscribed("one", r.URL, wanting("a"))
		subscribed("two", r.URL, wanting("a"))
		subscribed("three", r.URL, wanting("b"))
		inParallel(8, func(int) { Expect(a.post(`{"type":"a","id":"x","data":[1]}`).Code).To(Equal(202)) })
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))

		clk.Advance(time.Hour)
		Expect(a.post(`{"type":"a","id":"x","data":[ 1 ]}`)).To(accepted("one Duplicate", "two Duplicate"))
		for _, other := range []string{`"type":"a","data":[2]`, `"type":"b","data":[1]`, `"type":"a","data":[1],"time":"2020-01-01T00:00:00Z"`} {
			Expect(a.post(`{"id":"x",` + other + `}`)).To(refusedWith(409, "other content"))
		}
		Expect(deliveries()).To(HaveLen(2))
		Expect(r.requests()).To(HaveLen(2))
	})

	inKubernetesOnly(func() {
		It("completes a fan-out that failed half-way", func() {
			var creates atomic.Int32
			a := newApp(startOperator(intercepting(func(req *http.Request) error {
				if req.Method == http.MethodPost && strings.HasSuffix(req.URL.Path, "/webhookdeliveries") && creates.Add(1) == 2 {
					return syscall.ECONNREFUSED
				}
				return nil
			})))
			r := newReceiver()
			for _, name := range []string{"one", "two", "three"} {
				subscribed(name, r.URL+"/"+name)
			}
			half := a.post(`{"type":"a"}`)
			Expect(half).To(And(refusedWith(503, "connection refused"), HaveField("Deliveries", HaveLen(2))))

			Expect(a.post(`{"type":"a","id":"` + half.ID + `"}`).Deliveries).To(ConsistOf(
				HaveField("Outcome", webhook.Duplicate), HaveField("Outcome", webhook.Duplicate), HaveField("Outcome", webhook.Created)))
			Eventually(deliveriesIn("Succeeded")).Should(HaveLen(3))
			Expect(r.requests()).To(ConsistOf(HaveField("URL", "/one"), HaveField("URL", "/two"), HaveField("URL", "/three")))
		})

		It("needs a token for audience outhook whose owner may publish in that namespace", func(ctx SpecContext) {
			elsewhere := newNamespace()
			a := newApp(startOperator(flags("--watch-namespace=" + elsewhere)))
			subscribed("billing", newReceiver().URL)
			account := kubectl("get", "serviceaccounts", "-o=jsonpath={.items[0].metadata.name}")

			Expect(app{a.url, namespace, ""}.post(order)).To(refusedWith(401, "no bearer token"))
			for _, token := range []string{"made-up", must(plane.Token(ctx, namespace, account)), must(plane.Token(ctx, namespace, account, "other"))} {
				Expect(app{a.url, namespace, token}.post(order)).To(refusedWith(401, `audience "outhook"`))
			}
			Expect(app{a.url, elsewhere, a.token}.post(order)).To(refusedWith(403, account, elsewhere))
			Expect(deliveries()).To(BeEmpty())

			Expect(a.post(order)).To(accepted("billing Created"))
			kubectl("delete", "rolebinding", account)
			Expect(a.post(order)).To(accepted("billing Duplicate"), "the verdict is cached")
			clk.Advance(30 * time.Second)
			Expect(a.post(order)).To(refusedWith(403))
		})

		It("says when a namespace or a route does not exist", func(ctx SpecContext) {
			op := startOperator(flags("--watch-namespace=missing"))
			create(&corev1.ServiceAccount{ObjectMeta: named("everywhere")})
			kubectl("create", "clusterrolebinding", namespace, "--clusterrole=outhook-publisher", "--serviceaccount="+namespace+":everywhere")
			token := must(plane.Token(ctx, namespace, "everywhere", "outhook"))
			Expect(app{op.url, namespace, token}.post(order)).To(accepted())
			Expect(app{op.url, "missing", token}.post(order)).To(refusedWith(404, "does not exist"))
			Expect(app{op.url, "default", token}.post(order)).To(refusedWith(404, "does not watch"))
			Expect(app{op.url, "a/b", token}.post(order)).To(refusedWith(404, "no such route"))
			Expect(send(must(http.NewRequest(http.MethodGet, op.url+"/v1/namespaces/a/events", nil)))).To(refusedWith(405))
		})
	})

	It("takes every way of saving an event, and every mode of a CloudEvent, as the same event", func() {
		a, r := newApp(startOperator()), newReceiver()
		subscribed("billing", r.URL)
		_, data, _ := strings.Cut(strings.TrimSuffix(order, "}"), `"data":`)
		pretty := strings.ReplaceAll(order, `,"`, ",\r\n  \"") + "\r\n"
		Expect(a.post(utf16LE(pretty))).To(accepted("billing Created"))
		Expect(r.first().Body).To(Equal(sent))

		for _, variant := range [][]string{
			{order}, {"\ufeff" + order}, {pretty},
			{order, "Content-Type", "Application/JSON; charset=UTF-8"},
			{strings.Replace(order, "10:30:00.5Z", "12:30:00.500+02:00", 1)},
		} {
			Expect(a.post(variant[0], variant[1:]...)).To(accepted("billing Duplicate"), "%q", variant)
		}

		Expect(a.post(`{"source":"/shop",` + order[1:])).To(accepted("billing Created"))
		for _, variant := range [][]string{
			{`{"specversion":"1.0","source":"/shop","subject":"x",` + order[1:], "Content-Type", "application/cloudevents+json; charset=utf-8"},
			{data, "ce-specversion", "1.0", "ce-source", "/shop", "ce-id", "evt_1", "ce-type", "order.created", "ce-time", "2026-01-15T10:30:00.5Z"},
		} {
			Expect(a.post(variant[0], variant[1:]...)).To(accepted("billing Duplicate"), "%q", variant)
		}
	})

	It("refuses bad input whole, naming the cause", func() {
		a := newApp(startOperator())
		subscribed("billing", newReceiver().URL)
		withData := func(data string) string { return `{"type":"a","data":` + data + "}" }
		text := func(size int) string { return `"` + strings.Repeat("x", size-2) + `"` }
		nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

		Expect(a.post("")).To(refusedWith(400, "invalid JSON"))
		Expect(a.post("{\"type\":\"a\",\n \"payload\":1}")).To(refusedWith(400, `unknown member "payload"`, "line 2, column 2"))
		Expect(a.post(withData("\"caf\xe9\""))).To(refusedWith(400, "invalid UTF-8 at line 1, column 24"))
		Expect(a.post(withData(nested(65)))).To(refusedWith(400, "limit of 64"))
		Expect(a.post(withData(text(256<<10 + 1)))).To(refusedWith(413, "262145 bytes", "256 KiB"))
		Expect(send(a.request(io.MultiReader(strings.NewReader(withData(text(600 << 10))))))).To(refusedWith(413, "256 KiB"))
		Expect(a.post(withData(`"` + strings.Repeat("<", 200_001) + `"`))).To(refusedWith(413, "200000"))
		Expect(a.post(order, "Content-Type", "application/x-www-form-urlencoded")).To(refusedWith(415, "application/json"))
		Expect(a.post(order, "Content-Type", "application/json; charset=latin1")).To(refusedWith(415, "UTF-8"))
		Expect(a.post(`{"type":"outhook.test"}`)).To(refusedWith(422, "operator's own"))
		Expect(deliveries()).To(BeEmpty())

		Expect(a.post(withData(nested(64)))).To(accepted("billing Created"))
		largest := `"` + strings.Repeat("<", 200_000) + strings.Repeat(`\"`, (256<<10-200_002)/2) + `"`
		Expect(a.post(withData(largest))).To(accepted("billing Created"))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))
	})

	inKubernetesOnly(func() {
		It("refuses a huge body unread, and a body that stalls", func() {
			a := newApp(startOperator())
			for length, want := range map[int64]OmegaMatcher{1 << 40: refusedWith(413, "256 KiB"), 100: refusedWith(408, "10s")} {
				never, writer := io.Pipe()
				DeferCleanup(writer.Close)
				req := a.request(never)
				req.ContentLength = length
				Expect(send(req)).To(want)
			}
		})
	})

	It("counts a filter's errors on its subscription, which does not get the event", func() {
		op := startOperator()
		a, url := newApp(op), newReceiver().URL
		sub := subscribed("picky", url, filtering("data.total > 100"))
		subscribed("easy", url)
		await(subscribe("broken", url, filtering("data.total >"), wanting("none")), notReady("InvalidFilter", "line 1, column 13"))

		for range 3 {
			Expect(a.post(`{"type":"a","data":{}}`)).To(accepted("easy Created"))
		}
		await(sub, isReady(), HaveField("Status.FilterErrors", int64(3)), HaveField("Status.LastFilterError", ContainSubstring("no such key: total")))
		Expect(op.metrics()).To(ContainSubstring(`outhook_filter_errors_total{namespace=%q,subscription="picky"} 3`, namespace))
	})

	inKubernetesOnly(func() {
		It("is served by a replica that does not lead, over TLS with a certificate that reloads", func(ctx SpecContext) {
			first, second, dir := newAuthority(), newAuthority(), GinkgoT().TempDir()
			install := func(ca *authority) {
				cert, key := ca.issue()
				Expect(os.WriteFile(filepath.Join(dir, "tls.key"), []byte(key), 0o600)).To(Succeed())
				Expect(os.WriteFile(filepath.Join(dir, "tls.crt"), []byte(cert), 0o600)).To(Succeed())
			}
			install(first)
			startOperator(elected)
			r := newReceiver()
			subscribed("billing", r.URL)
			a := newApp(startOperator(elected, flags("--publish-cert-dir="+dir)))
			a.url = strings.Replace(a.url, "http:", "https:", 1)
			post := func(ca *authority) (*http.Response, error) {
				transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.pool}, DisableKeepAlives: true}
				return transport.RoundTrip(a.request(strings.NewReader(order)).WithContext(ctx))
			}
			Eventually(post).WithArguments(first).Should(HaveHTTPStatus(202))
			Expect(r.first().Body).To(Equal(sent))
			install(second)
			Eventually(post).WithArguments(second).Should(HaveHTTPStatus(202))
		})
	})
})

var _ = Describe("The catalogue", func() {
	It("decides which types and data can be published and subscribed to", func() {
		a, url := newApp(startOperator()), newReceiver().URL
		subscribed("orders", url, wanting("order.*", "outhook.*"))
		typo := subscribed("typo", url, wanting("oder.*"))
		kubectl("apply", "-f", plane.Path("config/samples/eventtype.yaml"))
		kubectl("wait", "--for=condition=Ready", "whet", "--all")
		Expect(kubectl("get", "webhookeventtypes")).To(MatchRegexp(`order.created +True +A customer`))
		await(typo, notReady("UnknownEventType", `"oder.*"`), notStalled())

		Expect(a.post(`{"type":"order.paid"}`)).To(refusedWith(422, "not in the catalogue"))
		Expect(a.post(`{"type":"order.created","data":{"total":-1}}`)).To(refusedWith(422, "order-created", "missing property 'id'", "/total"))
		Expect(a.post(`{"type":"order.created","data":{"id":"1","total":1e999999999}}`)).To(refusedWith(422, "1000 digits"))
		Expect(a.post(`{"type":"order.created","data":{"id":"1","total":1}}`)).To(accepted("orders Created"))

		kubectl("delete", "whet", "--all")
		await(typo, isReady())
		Expect(a.post(`{"type":"order.paid"}`)).To(accepted("orders Created"))
	})

	It("gives up on a schema whose references multiply", func() {
		a := newApp(startOperator())
		defs := "d40: {type: string}"
		for i := range 40 {
			defs += fmt.Sprintf(", d%d: {allOf: [{$ref: '#/$defs/d%d'}, {$ref: '#/$defs/d%[2]d'}]}", i, i+1)
		}
		Expect(apply("WebhookEventType", "bomb", "type: bomb, example: {a: [1]}, schema: {additionalProperties: {items: {$ref: '#/$defs/d0'}}, $defs: {"+defs+"}}")).To(Succeed())
		await(&v1alpha1.WebhookEventType{ObjectMeta: named("bomb")}, notReady("InvalidExample", "200000 steps"))
		Expect(a.post(`{"type":"bomb","data":{"a":["x"]}}`)).To(refusedWith(422, "200000 steps"))
		Expect(a.post(`{"type":"bomb"}`)).To(accepted())
	})

	It("says what is wrong with an entry, and never loads a reference", func() {
		a, remote := newApp(startOperator()), newReceiver(answer(200, "{}"))
		for name, want := range map[string][]string{
			"remote":  {"schema: {$ref: '" + remote.URL + "'}", "InvalidSchema", "never loaded"},
			"file":    {"schema: {$ref: 'file://" + plane.Path("PROJECT") + "'}", "InvalidSchema", "never loaded"},
			"typo":    {"schema: {type: objekt}", "InvalidSchema", "/type"},
			"example": {"schema: {type: string}, example: 7", "InvalidExample", "want string"},
		} {
			Expect(apply("WebhookEventType", name, "type: "+name+", "+want[0])).To(Succeed())
			await(&v1alpha1.WebhookEventType{ObjectMeta: named(name)}, notReady(want[1], want[2]), stalled(want[1]))
		}
		Expect(a.post(`{"type":"remote"}`)).To(refusedWith(422, "invalid schema"))
		Expect(remote.opened.Load()).To(BeZero())
	})
})

var _ = It("A replica that is behind waits for the subscription that an event's header names", func() {
	leader := startOperator(elected)
	follower := newApp(startOperator(elected, around(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		resp, err := next.RoundTrip(req)
		if err == nil && req.URL.Query().Get("watch") == "true" && strings.HasSuffix(req.URL.Path, "/webhooksubscriptions") {
			resp.Body = lagging(resp.Body, time.Second)
		}
		return resp, err
	})))
	post := func(a app, version string) *http.Response {
		resp, err := http.DefaultClient.Do(a.request(strings.NewReader(`{"type":"a"}`), "Outhook-After-Version", version))
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(resp.Body.Close)
		return resp
	}
	sub := &Subscription{ObjectMeta: named("new"), Spec: Spec{URL: "https://a.test", Suspend: true}}
	Expect(plane.Client.Create(context.Background(), sub)).To(Succeed())
	Expect(post(follower, sub.ResourceVersion)).To(HaveHTTPBody(ContainSubstring(`"subscription":"new"`)))
	follower.url = leader.url
	Expect(post(follower, "999999999999")).To(And(HaveHTTPBody(ContainSubstring("has not seen the latest change")), HaveHTTPStatus(503)))
})
