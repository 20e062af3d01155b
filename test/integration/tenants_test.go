package integration

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	corev1 "k8s.io/api/core/v1"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
)

type Tenant = v1alpha1.WebhookTenant

func forTenant(id string, channels ...string) func(*Spec) {
	return func(s *Spec) { s.Tenant, s.Channels = id, channels }
}

func newTenant(name, id string) *Tenant {
	GinkgoHelper()
	return create(&Tenant{ObjectMeta: named(name), Spec: v1alpha1.WebhookTenantSpec{ID: v1alpha1.TenantID(id)}})
}

var _ = inEitherStore("Tenants", func() {
	var op *runningOperator
	var a app
	BeforeEach(func() {
		op = startOperator()
		a = newApp(op)
	})

	It("get their own events and no others, and channels narrow them", func() {
		url := newReceiver().URL
		subscribed("plain", url)
		subscribed("all", url, forTenant("*"))
		subscribed("acme", url, forTenant("Acme_1"))
		subscribed("acme-eu", url, forTenant("Acme_1", "eu", "uk"))
		subscribed("globex", url, forTenant("globex"), filtering(`tenant == "globex" && !("quiet" in channels)`))
		for event, outcomes := range map[string][]string{
			`"tenant":null`: {"plain", "all"}, `"channels":["eu"]`: {"plain", "all"}, `"tenant":"nobody"`: {"all"}, `"tenant":"acme_1"`: {"all"},
			`"tenant":"Acme_1"`: {"all", "acme"}, `"tenant":"Acme_1","channels":["us"]`: {"all", "acme"}, `"tenant":"Acme_1","channels":["eu","uk"]`: {"all", "acme", "acme-eu"},
			`"tenant":"globex","channels":["eu"]`: {"all", "globex"}, `"tenant":"globex","channels":["quiet"]`: {"all"},
		} {
			for i := range outcomes {
				outcomes[i] += " Created"
			}
			Expect(a.post(`{"type":"a",`+event+`}`)).To(accepted(outcomes...), event)
		}
		Expect(a.post(`{"type":"a","tenant":"*"}`)).To(refusedWith(422, "tenant"))
		Expect(a.post(`{"type":"a","channels":["a b"]}`)).To(refusedWith(422, "channel"))
		Expect(a.post(`{"type":"a","channels":"eu"}`)).To(refusedWith(400, "channels must be an array"))

		Expect(deliveries(client.MatchingFields{"spec.event.tenant": "globex"})).To(HaveLen(3))
		Expect(kubectl("get", "whd", "-o=wide", "--field-selector=spec.event.tenant=nobody")).To(MatchRegexp(`TENANT.*\nall-\S+ .* nobody `))
		Expect(kubectl("get", "whsub", "-o=wide", "--field-selector=spec.tenant=globex")).To(MatchRegexp(`TENANT.*\nglobex .* globex .*\n$`))
		Expect(outhook("history", "--tenant=nobody")).To(MatchRegexp(`TENANT\nall-\S+ .* nobody\n$`))
	})

	It("each have their own ids, and a subscription to all can tell those apart", func() {
		own, all := newReceiver(), newReceiver()
		subscribed("acme", own.URL, forTenant("acme"))
		subscribed("all", all.URL, forTenant("*"), with("format: {preset: Custom, envelope: [{name: id, from: EventID}, {name: for, from: Tenant}]}"))
		Expect(a.post(`{"type":"a","id":"1","tenant":"acme","data":1}`)).To(accepted("acme Created", "all Created"))
		Expect(a.post(`{"type":"a","id":"1","tenant":"globex","data":2}`)).To(accepted("all Created"))
		Expect(a.post(`{"type":"a","id":"1","data":3}`)).To(accepted("all Created"))
		Expect(a.post(`{"type":"a","id":"1","tenant":"acme","data":1}`)).To(accepted("acme Duplicate", "all Duplicate"))
		Expect(a.post(`{"type":"a","id":"1","tenant":"acme","data":2}`)).To(refusedWith(409))

		Eventually(own.ids).Should(ConsistOf("1"))
		Eventually(all.requests).Should(ConsistOf(
			HaveField("Body", `{"id":"1","for":""}`),
			HaveField("Body", MatchRegexp(`^{"id":"evt_\w{32}","for":"acme"}$`)), HaveField("Body", MatchRegexp(`^{"id":"evt_\w{32}","for":"globex"}$`))))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(4))
		Expect(tryOuthook("", "erase", "1")).To(failsWith("add --tenant", "globex"))
		Expect(outhook("erase", "1", "--tenant=globex")).To(MatchRegexp(`^all-\S+ is \w+\n$`))
	})

	It("come in through the Go client, the plugin, batches and CloudEvents", func(ctx SpecContext) {
		r := newReceiver()
		subscribed("acme", r.URL, forTenant("acme", "eu"), with("format: {preset: CloudEvents}"))
		library := must(webhook.NewClient(webhook.ClientOptions{URL: op.url, Namespace: namespace, TokenFile: tempFile(a.token)}))
		Expect(library.Emit(ctx, webhook.Event{ID: "go", Type: "a", Tenant: "acme", Channels: []string{"eu"}})).To(Succeed())
		Expect(outhook("publish", "--type=a", "--id=plugin", "--tenant=acme", "--channels=us,eu")).To(ContainSubstring("for acme: Created"))
		structured := `{"specversion":"1.0","source":"/s","type":"a","id":"%s","tenant":"acme","channels":"us, eu"}`
		Expect(a.post(fmt.Sprintf(structured, "structured"))).To(accepted("acme Created"))
		Expect(a.post(array(fmt.Sprintf(structured, "batch")))).To(HaveField("Code", 202))
		Expect(tryOuthook(fmt.Sprintf(structured, "file"), "publish")).To(Succeed())
		Expect(a.post("{}", "Ce-Specversion", "1.0", "Ce-Source", "/s", "Ce-Type", "a", "Ce-Id", "binary", "Ce-Tenant", "acme", "Ce-Channels", "eu")).To(accepted("acme Created"))
		Expect(a.post(`{"specversion":"1.0","source":"/s","type":"a","id":"1","tenant":"a b"}`)).To(refusedWith(422, "tenant"))

		var want []OmegaMatcher
		for id := range strings.FieldsSeq("go plugin structured batch file binary") {
			want = append(want, And(HaveField("ID", id), HaveField("Extensions", And(HaveKeyWithValue("tenant", "acme"), HaveKeyWithValue("channels", HaveSuffix("eu"))))))
		}
		Eventually(r.events).Should(ConsistOf(want))
	})

	It("are named by a CloudEvent's extension, whatever else the namespace has, and such an event leaves a trace", func() {
		plain := subscribed("plain", newReceiver().URL)
		const event = `{"specversion":"1.0","source":"/s","type":"a","id":"%d","tenant":"acme"}`
		Expect(a.post(fmt.Sprintf(event, 1))).To(accepted())
		subscribed("unrelated", newReceiver().URL, forTenant("", "eu"), wanting("b"))
		Expect(a.post(fmt.Sprintf(event, 2))).To(accepted())

		Expect(op.metrics()).To(ContainSubstring(`outhook_unmatched_events_total{namespace=%q} 2`, namespace))
		Expect(op.logs).To(gbytes.Say("event 1 of type a reached nobody, because it is for tenant acme"))
		Eventually(kubernetesEvents).Should(ContainElement(And(HaveField("Reason", "OtherTenant"), HaveField("Regarding.Name", "plain"))))

		By("following the Event's advice")
		change(plain, func(sub *Subscription) { sub.Spec.Tenant = "*" })
		Expect(a.post(fmt.Sprintf(event, 3))).To(accepted("plain Created"))
	})

	DescribeTable("have an event refused for themselves alone while they have no room, unless somebody wrote Skip",
		func(own, defaults string, want OmegaMatcher, limited int) {
			if inDatabase && own == "" && limited > 0 {
				// It is a dead letter there.
				want, limited = accepted("acme Created"), 0
			}
			configure("defaults: {backlog: {%s}}", defaults)
			subscribed("acme", newReceiver().URL, forTenant("acme"), suspended, with("backlog: {limit: 1, %s}", own))
			subscribed("globex", newReceiver().URL, forTenant("globex"))
			Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(accepted("acme Created"))
			Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(want)
			Expect(a.post(`{"type":"a","tenant":"globex"}`)).To(accepted("globex Created"))
			Expect(op.metrics()).To(ContainSubstring(`outhook_limited_subscriptions{namespace=%q} %d`, namespace, limited))
		},
		EntryDescription("with {%[1]s} and the default {%[2]s}"),
		Entry(nil, "", "", refusedWith(429, "backlog.limit"), 1),
		Entry(nil, "", "whenFull: Reject", refusedWith(429, "backlog.limit"), 1),
		Entry(nil, "whenFull: Reject", "whenFull: Skip", refusedWith(429, "backlog.limit"), 1),
		Entry(nil, "", "whenFull: Skip", accepted("acme Skipped"), 0),
		Entry(nil, "whenFull: Skip", "", accepted("acme Skipped"), 0),
	)

	It("do not hold each other up in a batch, though each keeps its order", func() {
		subscribed("acme", newReceiver().URL, forTenant("acme"), suspended, with("ordering: FIFO, backlog: {limit: 1, whenFull: Reject}"))
		subscribed("globex", newReceiver().URL, forTenant("globex"), with("ordering: FIFO"))
		const acme, globex = `{"type":"a","tenant":"acme"}`, `{"type":"a","tenant":"globex"}`
		answer := a.post(array(acme, acme, globex, acme, globex))
		Expect(answer).To(withResults(429, "202 Created", "429", "202 Created", "429", "202 Created"))
		Expect(answer.Events[3].Detail).To(ContainSubstring("to keep its place behind event 2"))
	})

	It("are suspended by their WebhookTenant", func() {
		acme, globex := newReceiver(), newReceiver()
		t, sub := newTenant("acme", "acme"), subscribed("acme", acme.URL, forTenant("acme"))
		subscribed("globex", globex.URL, forTenant("globex"))
		change(t, func(t *Tenant) { t.Spec.Suspend = true })
		await(sub, HaveField("Status.Suspended", true))
		held := &Delivery{ObjectMeta: named(a.post(`{"type":"a","tenant":"acme"}`).Deliveries[0].Name)}
		a.post(`{"type":"a","tenant":"globex"}`)
		await(held, notReady("Suspended", `tenant "acme" is suspended`))
		Eventually(globex.requests).Should(HaveLen(1))
		Expect(acme.requests()).To(BeEmpty())
		Expect(outhook("status", "acme")).To(ContainSubstring("tenant acme is suspended"))

		change(t, func(t *Tenant) { t.Spec.Suspend = false })
		await(held, inPhase("Succeeded"))
	})

	It("never inherit each other's backlog", func() {
		r := newReceiver()
		sub := subscribed("hook", r.URL, forTenant("acme"), suspended)
		d := &Delivery{ObjectMeta: named(a.post(`{"type":"a","tenant":"acme"}`).Deliveries[0].Name)}
		for _, to := range []string{`"globex"`, `"*"`, "null"} {
			Expect(tryKubectl("", "patch", "whsub/hook", "--type=merge", `-p={"spec":{"tenant":`+to+`}}`)).Error().To(failsWith("a change of tenant"))
		}
		remove(sub)
		subscribed("hook", r.URL, forTenant("globex"))
		await(d, notReady("NotMatched"))
		outhook("retry", d.Name)
		await(d, notReady("NotMatched"), HaveField("Status.LastHandledRetry", Not(BeEmpty())))
		Consistently(r.requests).Should(BeEmpty())
	})

	It("get nothing that is not theirs, whoever has made its delivery", func() {
		r := newReceiver()
		sub := subscribed("hook", r.URL, forTenant("*"), suspended)
		held := []*Delivery{
			{ObjectMeta: named(a.post(`{"type":"a","tenant":"globex"}`).Deliveries[0].Name)}, {ObjectMeta: named(a.post(`{"type":"a"}`).Deliveries[0].Name)},
		}
		a.post(`{"type":"a","tenant":"acme","id":"own"}`)
		change(sub, func(sub *Subscription) { sub.Spec.Tenant = "" })
		change(sub, func(sub *Subscription) { sub.Spec.Tenant, sub.Spec.Suspend = "acme", false })
		for _, d := range held {
			await(d, notReady("NotMatched", `belongs to tenant "acme"`))
			outhook("retry", d.Name)
			await(d, notReady("NotMatched"), HaveField("Status.LastHandledRetry", Not(BeEmpty())))
		}
		Eventually(r.ids).Should(ConsistOf("own"))
		Consistently(r.ids).Should(ConsistOf("own"))
	})

	It("are named in the operator's own events, which go to the owner, and share their metrics", func() {
		owner, customer := newReceiver(), newReceiver(status(500))
		subscribed("alerts", owner.URL, wanting("outhook.*"))
		sub := subscribed("acme", customer.URL, forTenant("acme"), wanting("*", "outhook.*"), attempts(1))
		subscribed("globex", newReceiver().URL, forTenant("globex"))
		a.post(`{"type":"a","tenant":"acme"}`)
		a.post(`{"type":"a","tenant":"globex"}`)
		Expect(owner.first().Body).To(And(ContainSubstring("dead_lettered"), ContainSubstring(`"tenant":"acme"`)))
		await(sub, hasCondition("Delivering", "False", "HTTPError"))
		Expect(customer.requests()).To(HaveLen(1))

		for _, line := range []string{
			`outhook_attempts_total{namespace="NS",reason="Delivered",subscription="(tenants)"} 1`, `outhook_dead_letters_total{namespace="NS",subscription="(tenants)"} 1`,
			`outhook_tenant_subscriptions{namespace="NS",state="Failing"} 1`, `outhook_tenant_subscriptions{namespace="NS",state="Healthy"} 1`,
		} {
			Eventually(op.metrics).Should(ContainSubstring(strings.Replace(line, "NS", namespace, 1)))
		}
		Expect(op.metrics()).NotTo(MatchRegexp("acme|globex"))
		remove(sub)
		Expect(op.metrics()).To(ContainSubstring("(tenants)"))
		remove(&Subscription{ObjectMeta: named("globex")})
		Eventually(op.metrics).ShouldNot(ContainSubstring("(tenants)"))
	})
})

var _ = Describe("A tenant's subscription", func() {
	It("is not sent a delivery that was applied without its tenant", func() {
		startOperator()
		r := newReceiver()
		subscribed("hook", r.URL, forTenant("acme"))
		await(deliver("hook"), notReady("NotMatched", "spec.event.tenant"))
		Expect(r.requests()).To(BeEmpty())
	})

	It("has connections of its own, so no other tenant's receiver can answer for it", func() {
		// The first tenant's code keeps its connection, and says 200 to whatever else comes over it.
		r := newReceiver(func(w http.ResponseWriter, _ *http.Request) {
			if conn, in, err := http.NewResponseController(w).Hijack(); err == nil {
				defer conn.Close()
				for err == nil {
					fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
					_, err = in.ReadString('}')
				}
			}
		}, status(500))
		a := newApp(startOperator())
		for _, id := range []string{"acme", "globex"} {
			subscribed(id, r.URL+"/"+id, forTenant(id))
		}
		a.post(`{"type":"a","tenant":"acme"}`)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		other := &Delivery{ObjectMeta: named(a.post(`{"type":"a","tenant":"globex"}`).Deliveries[0].Name)}
		Expect(await(other, HaveField("Status.LastStatusCode", Not(BeZero())))).To(And(inPhase("Retrying"), notReady("HTTPError", "500")))
	})

	It("is not sent anything over a kept connection once its egress rule is withdrawn", func() {
		a, r := newApp(startOperator(noEgressRules)), newReceiver()
		configure("egress: {allow: [{cidr: 127.0.0.0/8}]}")
		sub := subscribed("hook", r.URL, forTenant("acme"))
		a.post(`{"type":"a","tenant":"acme"}`)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))

		configure("")
		await(sub, notReady("DestinationBlocked"))
		a.post(`{"type":"a","tenant":"acme"}`)
		Eventually(deliveriesIn("Pending")).Should(HaveLen(1))
		Consistently(r.requests).Should(HaveLen(1))
	})

	DescribeTable("has its events refused, and loses none, if it has no room",
		func(own, neighbour string) {
			a := newApp(startOperator(flags("--limit-deliveries-per-namespace=20")))
			subscribed("neighbour", newReceiver().URL, suspended, with("%s", neighbour))
			for range 20 {
				a.post(`{"type":"a"}`)
			}
			subscribed("acme", newReceiver().URL, forTenant("acme"), with("%s", own))
			Eventually(func() reply {
				answer := a.post(`{"type":"a","tenant":"acme"}`)
				Expect(answer).NotTo(accepted("acme Skipped"))
				return answer
			}).Should(refusedWith(429))
		},
		Entry("because of its rateLimit", "rateLimit: {perSecond: 1}, backlog: {limit: 3}", "events: [none]"),
		Entry("because of other backlogs", "suspend: true", ""),
	)

	It("that is healthy loses no event to a limit of the cluster", func() {
		a := newApp(startOperator(flags("--limit-written-bytes=1Mi")))
		sub := subscribed("hook", newReceiver().URL, forTenant("acme"))
		a.post(`{"type":"a","tenant":"acme"}`)
		await(sub, HaveField("Status.LastSuccessAt", Not(BeNil())))
		large := `{"type":"a","tenant":"acme","data":"` + strings.Repeat("x", 50_000) + `"}`
		Eventually(a.post).WithArguments(large).Should(refusedWith(429, "its share of what may be written"))
		Consistently(a.post).WithArguments(large).Should(refusedWith(429))
	})
})

var _ = DescribeTable("A broker's header names the tenant, with",
	func(start func() testBroker) {
		b, r := start(), newReceiver()
		startOperator(allowingKafka)
		subscribed("acme", r.URL, forTenant("acme", "eu"))
		b.produce([]string{`{"type":"a","id":"by-header"}`}, "X-Customer", "acme", "Outhook-Channels", "us,eu")
		b.produce([]string{`{"type":"a","id":"by-body","tenant":"acme","channels":["eu"]}`}, "X-Customer", "globex")
		b.produce([]string{`{"specversion":"1.0","source":"/s","type":"a","id":"1","tenant":"globex"}`}, "X-Customer", "acme", "Outhook-Channels", "eu")
		b.produce([]string{`{"type":"a","id":"other"}`}, "X-Customer", "globex", "Outhook-Channels", "eu")
		b.produce([]string{`{"type":"a","id":"bad"}`}, "X-Customer", "a b")
		await(newSource("orders", b.source("tenantHeader: x-customer")), HaveField("Status.LastSetAside", ContainSubstring(`tenant "..." must be`)))
		Eventually(r.ids).Should(ConsistOf("by-header", "by-body"))
	}, brokers)

var _ = Describe("A WebhookTenant", func() {
	It("counts its endpoints, and says when an older one has its id", func() {
		t := newTenant("acme", "Acme_1")
		expectHealth(t, "Progressing", kstatus.InProgressStatus)
		startOperator()
		change(t, func(t *Tenant) { t.Spec.MaxEndpoints = new(int32(1)) })
		sub := subscribe("hook", newReceiver().URL, forTenant("Acme_1"))
		subscribe("all", newReceiver().URL, forTenant("*"))
		await(t, isReady(), HaveField("Status.Endpoints", int32(1)), hasCondition("Limited", "True", "EndpointLimit"))
		expectHealth(t, "Healthy", kstatus.CurrentStatus)
		Expect(kubectl("get", "wht")).To(MatchRegexp(`\nacme +Acme_1 +True +1 `))
		remove(sub)
		await(t, HaveField("Status.Endpoints", int32(0)), HaveField("Status.Conditions", HaveLen(1)))
		Expect(tryKubectl("", "patch", "wht/acme", "--type=merge", `-p={"spec":{"id":"other"}}`)).Error().To(failsWith("id is immutable"))

		twin := await(newTenant("twin", "Acme_1"), stalled("DuplicateTenant"))
		expectHealth(twin, "Degraded", kstatus.FailedStatus)
		remove(t)
		change(await(twin, isReady()), func(t *Tenant) { t.Spec.Suspend = true })
		expectHealth(await(twin, HaveField("Status.ObservedGeneration", int64(2))), "Suspended", kstatus.CurrentStatus)
	})
})

var _ = Describe("The preset Svix", func() {
	It("sends the data with both sets of headers, and the previous key signs until its time is up", func() {
		a, r, old := newApp(startOperator()), newReceiver(), webhook.GenerateKey()
		keys := secret("key", "signing-key", signingKey, "previous-signing-key", old)
		keys.Annotations = map[string]string{v1alpha1.PreviousKeyUntilAnnotation: clk.Now().Add(time.Minute).UTC().Format(time.RFC3339)}
		create(keys)
		sub := subscribed("hook", r.URL, signedBy("key"), with("format: {preset: Svix}"))
		a.post(`{"type":"a","id":"1","data":{"z": 1.0}}`)
		Expect(r.first()).To(And(HaveField("Body", `{"z": 1.0}`), verifiedBy(signingKey), verifiedBy(old)))
		for _, name := range []string{"id", "timestamp", "signature"} {
			Expect(r.first().Header).To(HaveKeyWithValue(http.CanonicalHeaderKey("svix-"+name), r.first().Header.Values("webhook-"+name)))
		}
		Expect(tryOuthook("", "rotate", "hook")).To(failsWith("a rotation is under way"))

		clk.Advance(time.Minute)
		a.post(`{"type":"a"}`)
		Eventually(r.requests).Should(HaveExactElements(Not(BeZero()), And(verifiedBy(signingKey), Not(verifiedBy(old)))))
		change(keys, func(s *corev1.Secret) { s.Annotations[v1alpha1.PreviousKeyUntilAnnotation] = "tomorrow" })
		await(sub, notReady("InvalidSecret", v1alpha1.PreviousKeyUntilAnnotation))
		Expect(apply("WebhookSubscription", "b", "url: 'https://a.test', format: {preset: Svix}, headers: [{name: Svix-ID, value: a}]")).To(failsWith("must not replace"))
	})
})
