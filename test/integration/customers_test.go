package integration

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"html"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"k8s.io/client-go/rest"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

// dump returns every row of the database as text. Bytes are there as they are, and in hexadecimal.
func dump() string {
	GinkgoHelper()
	conn := must(pgx.Connect(context.Background(), db.String()))
	defer conn.Close(context.Background())
	strs := func(sql string) []string {
		return must(pgx.CollectRows(must(conn.Query(context.Background(), sql)), pgx.RowTo[string]))
	}
	all := strs(`SELECT encode(credentials, 'escape') FROM outhook.endpoints`)
	for _, table := range strs(`SELECT tablename::text FROM pg_tables WHERE schemaname = 'outhook'`) {
		all = append(all, strs(`SELECT t::text FROM outhook.`+table+` t`)...)
	}
	return strings.Join(all, "\n")
}

func writeKeys(lines ...string) {
	GinkgoHelper()
	file := cluster.EncryptionKeyFile(db.File)
	Expect(errors.Join(os.WriteFile(file+".new", []byte(strings.Join(lines, "\n")), 0o600), os.Rename(file+".new", file))).To(Succeed())
}

// idle waits until no replica works on an endpoint.
func idle() {
	GinkgoHelper()
	Eventually(number(`SELECT count(*) FROM outhook.visits`)).Should(BeZero())
}

var _ = describeRecords("A customer", func() {
	var op *runningOperator
	var p *runningPortal
	var owner caller
	var r *receiver
	var code *atomic.Int32
	BeforeEach(func() {
		op = startOperator()
		p = startPortal(op)
		owner = p.owner()
		r, code = switchable(200)
	})

	It("who is deleted is sent nothing more, loses payloads, keys and answers, and leaves a namesake nothing", func() {
		owner.newEndpoint("acme", newReceiver(answer(400, "said xyzzy")).URL)
		paused := owner.newEndpoint("acme", r.URL, `"disabled":true`, `"uid":"main"`)
		owner.newEndpoint("globex", newReceiver().URL)
		subscribed("audit", newReceiver().URL, forTenant("*"), inKubernetes)
		old := owner.send("acme", `"xyzzy"`, `"eventId":"order-1"`)
		inParallel(250, func(int) { owner.send("acme", `"xyzzy"`) })
		owner.send("globex", `"kept"`)
		Eventually(webhookDeliveries).Should(And(HaveLen(252), HaveEach(inPhase("Succeeded"))))
		Eventually(dump).Should(ContainSubstring("said xyzzy"))

		op.stop()
		owner.must("DELETE /app/acme", "")
		Expect(rowsOf("endpoints")).To(Equal(1))
		owner.newEndpoint("acme", r.URL, `"uid":"main"`)
		startsEmpty := func() {
			GinkgoHelper()
			for _, path := range []string{"/app/acme/msg/" + old, "/app/acme/msg/order-1", paused} {
				Expect(owner.do("GET "+path, "")).To(answered(404), path)
			}
			Expect(owner.must("GET /app/acme/msg", "").Data).To(BeEmpty())
		}
		startsEmpty()

		owner = owner.at(startPortal(startOperator()))
		Eventually(dump).ShouldNot(ContainSubstring("xyzzy"))
		Expect(webhookDeliveries()).To(HaveLen(1))
		startsEmpty()
		fresh := owner.send("acme", `"new"`, `"eventId":"order-1"`)
		Eventually(r.ids).Should(ConsistOf(fresh))
		clk.Advance(time.Minute)
		Eventually(rowsOf).WithArguments("deleted_applications").Should(BeZero())
		Expect(owner.do("GET /app/acme/msg/"+old, "")).To(answered(404))
		Expect(dump()).To(And(ContainSubstring("kept"), ContainSubstring(`"new"`)))
		Expect(r.ids()).To(ConsistOf(fresh))
	})

	It("who makes an endpoint again with its uid is not sent the old one's backlog", func() {
		old := owner.newEndpoint("acme", r.URL, `"uid":"main"`, `"disabled":true`)
		owner.send("acme", `"old"`)
		owner.must("DELETE /app/acme/endpoint/main", "")
		Expect(owner.newEndpoint("acme", r.URL, `"uid":"main"`)).NotTo(Equal(old))
		fresh := owner.send("acme", `"new"`)
		Eventually(deliveriesIn("Failed")).Should(ConsistOf(notReady("SubscriptionNotFound", "its endpoint has been deleted")))
		Eventually(r.ids).Should(ConsistOf(fresh))
		Expect(idsOf(owner.all("/app/acme/endpoint/main/msg", 50))).To(ConsistOf(fresh))

		By("forgetting the endpoint in the end")
		clk.Advance(91 * 24 * time.Hour)
		Eventually(deliveries).Should(BeEmpty())
		Eventually(rowsOf).WithArguments("subscriptions").Should(Equal(1))
		Expect(r.ids()).To(ConsistOf(fresh))
	})

	It("whose WebhookTenant is deleted gives a namesake neither endpoints nor keys, until the owner says that it is the same", func() {
		declared := newTenant("acme", "acme")
		Eventually(owner.get("/app/acme")).Should(answered(200))
		endpoint, token := owner.newEndpoint("acme", r.URL), owner.customer("acme", "{}")
		remove(declared)
		Eventually(token.get("/app/acme")).Should(answered(401))
		for _, route := range []string{"POST /app", "POST /app?get_if_exists=true", "PUT /app/acme"} {
			Expect(owner.do(route, `{"name":"Another","uid":"acme"}`)).To(answered(409, "application.patch"), route)
		}
		for _, more := range []string{"", `,"application":{"name":"Another","uid":"acme"}`} {
			Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}`+more+`}`)).To(answered(409, "application.patch"))
		}

		namesake := newTenant("acme", "acme")
		Expect(app{op.url, namespace, owner.token}.post(`{"type":"a","tenant":"acme"}`)).To(accepted(lastPart(endpoint) + " Created"))
		Eventually(deliveriesIn("Pending")).Should(ConsistOf(notReady("TenantReplaced")))
		for _, route := range []string{"GET " + endpoint + "/secret", "GET /app/acme/endpoint", "POST /auth/app-portal-access/acme"} {
			Expect(owner.do(route, "")).To(answered(409, "application.delete"), route)
		}
		Expect(owner.do("PATCH /app/acme", `{"name":"Another"}`)).To(answered(409))
		remove(namesake)
		Consistently(ticking(r.requests)).Should(BeEmpty())
		idle()
		owner.must("PATCH /app/acme", "{}")
		Eventually(r.requests).Should(HaveLen(1))
	})

	It("whose WebhookTenant is deleted, and who has no endpoints, is gone, and a namesake has none of their ids", func() {
		for i, makeAgain := range []func(id string){
			func(id string) { newTenant(id, id) },
			func(id string) { owner.must("POST /app?get_if_exists=true", `{"name":"Another","uid":"`+id+`"}`) },
		} {
			id := fmt.Sprint("acme-", i)
			first := newTenant(id, id)
			Eventually(owner.get("/app/" + id)).Should(answered(200))
			old := owner.send(id, `"old"`, `"eventId":"order-1"`)
			token := owner.customer(id, "{}")
			remove(first)
			Eventually(owner.get("/app/" + id)).Should(answered(404))
			Expect(owner.do("POST /app/"+id+"/msg", `{"eventType":"a","payload":{}}`)).To(answered(404))
			makeAgain(id)
			Eventually(owner.get("/app/" + id)).Should(answered(200))
			for _, message := range []string{"order-1", old} {
				Expect(owner.do("GET /app/"+id+"/msg/"+message, "")).To(answered(404))
			}
			Expect(token.do("GET /app/"+id, "")).To(answered(401))
			owner.send(id, `"new"`, `"eventId":"order-1"`)
			Expect(outhook("replay", "--subscription="+lastPart(owner.newEndpoint(id, r.URL)), "--since=1h")).To(ContainSubstring("1 queued"))
		}
	})

	It("whose WebhookTenant is deleted can be ended without harm to a namesake's subscription", func() {
		first := newTenant("acme", "acme")
		Eventually(owner.get("/app/acme")).Should(answered(200))
		owner.newEndpoint("acme", r.URL)
		remove(first)
		own := newReceiver()
		newTenant("acme", "acme")
		subscribed("acme-own", own.URL, forTenant("acme"))
		Eventually(owner.get("/app/acme")).Should(answered(409))
		owner.must("DELETE /app/acme", "")
		Eventually(owner.get("/app/acme/endpoint")).Should(HaveField("Data", ConsistOf(HaveField("ID", "acme-own"))))
		id := owner.send("acme", "{}")
		Eventually(own.ids).Should(ConsistOf(id))
		Expect(r.requests()).To(BeEmpty())
	})

	DescribeTable("is bound by a WebhookTenant that comes first, and outlasts it", func(creation string) {
		Expect(apply("WebhookTenant", "first", "id: acme, suspend: true")).To(Succeed())
		overruling := await(&Tenant{ObjectMeta: named("first")}, isReady())
		Eventually(owner.get("/app")).Should(HaveField("Data", HaveLen(1)))
		early := owner.send("acme", "{}", `"eventId":"order-1"`)
		Expect(owner.do(creation, `{"name":"Acme","uid":"acme"}`)).To(answered(201, `"name":"Acme"`))
		Expect(owner.must("GET /app/acme/msg/order-1", "").ID).To(Equal(early))
		endpoint := owner.newEndpoint("acme", r.URL)
		id := owner.send("acme", "{}")
		Eventually(deliveriesIn("Pending")).Should(ConsistOf(notReady("Suspended", "WebhookTenant")))
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"state":"suspended"`))
		Eventually(number(`SELECT count(*) FROM outhook.subscriptions WHERE blocked_by = 'Suspended'`)).Should(BeEquivalentTo(1))
		idle()
		remove(overruling)
		Eventually(r.ids).Should(ConsistOf(id))
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"state":"healthy"`))
	}, Entry(nil, "POST /app"), Entry(nil, "POST /app?get_if_exists=true"), Entry(nil, "PUT /app/acme"))

	It("keeps their other tokens when read-only ones log out, however many", func() {
		owner.newEndpoint("acme", r.URL)
		full := owner.customer("acme", "{}")
		for range 110 {
			owner.customer("acme", `{"readOnly":true}`).must("POST /auth/logout", "")
		}
		full.must("GET /app/acme", "")
		clk.Advance(8 * 24 * time.Hour)
		owner.customer("acme", "{}").must("POST /auth/logout", "")
		Expect(rowsOf("revocations")).To(Equal(1))
	})

	It("has their history without the APIService", func() {
		endpoint := owner.newEndpoint("acme", r.URL)
		id := owner.send("acme", "{}")
		plane.History.Reset()
		Eventually(tryOuthook).WithArguments("", "history").Should(failsWith("WebhookRecords"))
		Expect(idsOf(owner.all("/app/acme/msg", 50))).To(ConsistOf(id))
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, `"success":1`))
	})

	It("has the next message obey a change, through any replica of either program", func() {
		second := startOperator()
		senders, direct := []caller{owner, owner.at(startPortal(second))}, app{second.url, namespace, owner.token}
		endpoint := owner.newEndpoint("acme", r.URL, `"throttleRate":1000`)
		Expect(direct.post(`{"type":"a","id":"direct","tenant":"acme"}`)).To(accepted(lastPart(endpoint) + " Created"))
		Eventually(ticking(r.ids)).Should(ConsistOf("direct"))
		for i := range 6 {
			next, key := newReceiver(), webhook.GenerateKey()
			senders[i%2].must("PATCH "+endpoint, fmt.Sprintf(`{"url":%q,"headers":{"X-Turn":"%d"},"throttleRate":%s}`, next.URL, i, []string{"null", "null", "1000"}[i%3]))
			senders[i%2].must("POST "+endpoint+"/secret/rotate", `{"key":"`+key+`","gracePeriodSeconds":0}`)
			id := senders[1-i%2].send("acme", "{}")
			Eventually(ticking(next.requests)).Should(ConsistOf(And(HaveField("ID()", id), verifiedBy(key), HaveField("Header", HaveKeyWithValue("X-Turn", ConsistOf(fmt.Sprint(i)))))))
		}
		owner.must("DELETE "+endpoint, "")
		Expect(direct.post(`{"type":"a","tenant":"acme"}`)).To(accepted())
	})

	It("is sent retries on their schedule through a restart, and at once when their server is back", func() {
		configure("defaults: {retry: {schedule: [1m, 10h], jitterPercent: 0}}")
		listener := newReceiver()
		subscribed("alerts", listener.URL, wanting("outhook.*"))
		endpoint := owner.newEndpoint("acme", r.URL)
		code.Store(503)
		for i := range 3 {
			owner.send("acme", "{}")
			Eventually(r.requests).Should(HaveLen(i + 1))
		}
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(3))
		idle()
		op.stop()
		owner = owner.at(startPortal(startOperator()))
		Consistently(r.requests).Should(HaveLen(3))
		clk.Advance(time.Minute + time.Second)
		Eventually(ticking(deliveriesIn("Retrying"))).Should(And(HaveLen(3), HaveEach(afterAttempts(2))))
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"state":"failing"`))
		Eventually(kubectl).WithArguments("get", "whep", "-o=jsonpath={..consecutiveFailures}").Should(Equal("6"))
		idle()

		code.Store(200)
		owner.send("acme", "{}")
		Eventually(ticking(owner.get(endpoint + "/stats"))).Should(answered(200, `"success":4`))
		Eventually(listener.requests).Should(ConsistOf(HaveField("Body", And(ContainSubstring("outhook.subscription.recovered"), ContainSubstring(`"tenant":"acme"`)))))
		Eventually(number(`SELECT count(*) FROM outhook.totals t JOIN outhook.endpoints USING (subscription_id) WHERE due_at IS NOT NULL OR announcing`)).Should(BeZero())
	})

	It("whose backlog is full gets dead letters, and is shown to be full", func() {
		configure("defaults: {backlog: {limit: 2}}")
		endpoint := owner.newEndpoint("acme", r.URL, `"disabled":true`)
		for range 3 {
			owner.send("acme", "{}")
		}
		Expect(deliveriesIn("DeadLetter")()).To(ConsistOf(notReady("BacklogFull")))
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"full":true`))
		owner.must("PATCH "+endpoint, `{"disabled":false}`)
		Eventually(r.requests).Should(HaveLen(2))
		Eventually(owner.get(endpoint + "/overview")).Should(answered(200, `"full":false`))
	})

	It("loses history by the default limits and TTLs, and the largest gives way when the database is full", func() {
		configure("defaults: {history: {succeededLimit: 3, succeededTTL: 2d}}")
		owner.newEndpoint("acme", r.URL)
		owner.newEndpoint("globex", r.URL)
		for range 5 {
			owner.send("acme", `"`+strings.Repeat("x", 200_000)+`"`)
		}
		Eventually(deliveries).Should(And(HaveLen(3), HaveEach(inPhase("Succeeded"))))
		clk.Advance(24 * time.Hour)
		owner.send("globex", "{}")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(4))
		configure("defaults: {history: {succeededTTL: 2d}}, limits: {databaseBytes: 1Mi}")
		clk.Advance(26 * time.Hour)
		Eventually(deliveries).Should(ConsistOf(HaveField("Spec.Event.Tenant", BeEquivalentTo("globex"))))

		Eventually(rowsOf).WithArguments("events").Should(Equal(1))
		Eventually(op.metrics).Should(MatchRegexp(`outhook_database_bytes \d{4}\n`))
		for range 5 {
			owner.send("acme", `"`+strings.Repeat("x", 200_000)+`"`)
		}
		Eventually(deliveries).Should(HaveLen(4 + 1))
		Expect(owner.must("GET /app/globex/msg", "").Data).To(HaveLen(1))
	})

	It("gets their retry beside more dead endpoints than a replica visits at once", func() {
		dead := newReceiver(status(503))
		inParallel(300, func(i int) {
			app := fmt.Sprint("dead-", i)
			owner.newEndpoint(app, dead.URL)
			inParallel(8, func(int) { owner.send(app, "{}") })
		})
		code.Store(503)
		owner.newEndpoint("acme", r.URL)
		owner.send("acme", "{}")
		Eventually(r.requests).Should(HaveLen(1))
		Eventually(number(`SELECT count(*) FROM outhook.endpoints WHERE failing`)).Should(BeEquivalentTo(301))
		Expect(op.metrics()).To(ContainSubstring(`outhook_tenant_subscriptions{namespace=%q,state="Failing"} 301`, namespace))
		code.Store(200)
		clk.Advance(2 * time.Minute)
		Eventually(r.requests).Should(HaveLen(2))
	}, long)

	It("gives way no more than the others, among more customers than a replica keeps in memory", func() {
		const customers, each = 1500, 4
		subscribed("small", r.URL, wanting("own"))
		Expect(app{op.url, namespace, owner.token}.publish("own", "1")).To(accepted("small Created"))
		inParallel(customers, func(i int) {
			app := fmt.Sprint("app-", i)
			owner.newEndpoint(app, r.URL)
			for range each {
				owner.send(app, "{}")
			}
		})
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Succeeded'`)).Should(BeEquivalentTo(customers*each + 1))
		Eventually(op.metrics).Should(ContainSubstring(`outhook_attempts_total{namespace=%q,reason="Delivered",subscription="(tenants)"} %d`, namespace, customers*each))

		size := number(`SELECT sum(event_bytes + record_bytes) FROM outhook.namespaces`)
		limit := must(size()) * 2 / 3
		configure(fmt.Sprintf("limits: {databaseBytes: %d}", limit))
		Eventually(size).WithTimeout(2 * time.Minute).Should(BeNumerically("<=", limit*9/10))
		Expect(number(`SELECT count(DISTINCT subscription_id) FROM outhook.deliveries`)()).To(BeEquivalentTo(customers + 1))
	}, long)

	DescribeTable("is served while the API server is away, and costs it no request", func(outlastsLease bool) {
		op.stop()
		var away atomic.Bool
		// A replica renews its Lease and its place in the APIService, whether or not there are messages.
		upkeep, asked := regexp.MustCompile(`/leases/|/apiservices/|/kube-system/`), gbytes.NewBuffer()
		cutOff := intercepting(func(req *http.Request) error {
			if !away.Load() {
				return nil
			} else if !upkeep.MatchString(req.URL.Path) {
				fmt.Fprintln(asked, req.Method, req.URL)
			}
			return errors.New("away")
		})
		op = startOperator(cutOff, flags("--leader-elect"))
		apiKey("backend", "known", "Editor")
		var watching atomic.Bool
		backend := caller{startPortalWith(op, func(config *rest.Config) {
			cutOff(&setup{rest: config})
			intercepting(func(req *http.Request) error {
				watching.CompareAndSwap(false, strings.HasSuffix(req.URL.Path, namespace+"/webhooktenants"))
				return nil
			})(&setup{rest: config})
		}).url, namespace, "known"}
		Eventually(watching.Load).Should(BeTrue(), "it reads the namespace before its first request")
		owner.newEndpoint("acme", r.URL)
		backend.must("GET /app/acme/msg", "")
		await(&v1alpha1.WebhookAPIKey{ObjectMeta: named("backend")}, isReady())

		away.Store(true)
		DeferCleanup(away.Store, false)
		if outlastsLease {
			Eventually(op.logs).WithTimeout(time.Minute).Should(gbytes.Say("the leader's work pauses"))
			Consistently(op.done).WithTimeout(10 * time.Second).ShouldNot(Receive())
		}
		backend.newEndpoint("globex", r.URL, `"throttleRate":1000`)
		for range 10 {
			backend.send("acme", "{}")
			backend.send("globex", "{}")
		}
		Eventually(ticking(r.requests)).Should(HaveLen(20))
		Expect(string(asked.Contents())).To(BeEmpty())

		By("leaving the leader's work until it is back")
		backend.must("DELETE /app/acme", "")
		erased := number(`SELECT count(*) FROM outhook.events WHERE erased_by <> ''`)
		if outlastsLease {
			Consistently(erased).Should(BeZero())
		}
		away.Store(false)
		Eventually(erased).Should(BeEquivalentTo(10))
	}, Entry("for a moment", false), Entry("for longer than a Lease lasts", long, true))

	It("can be looked after with kubectl", func() {
		configure("defaults: {retry: {maxAttempts: 1}}")
		owner.newEndpoint("globex", newReceiver().URL)
		name := lastPart(owner.newEndpoint("acme", r.URL+"/hooks/T0K3N?code=hunter2", `"headers":{"X-Plan":"gold"}`, `"description":"Shop\u001b[2J"`))
		code.Store(500)
		owner.send("acme", `"xyzzy"`)
		Eventually(kubectl).WithArguments("get", "whep", "--field-selector=status.failing=true").Should(MatchRegexp(`AGE\n` + name + ` +acme +\S+/hooks/\*\*\*\?\*\*\* +True +Configured +true +false +0 +\w+\n$`))
		Expect(kubectl("get", "whep", name, "-o=yaml")).To(And(ContainSubstring("Shop"), Not(MatchRegexp(`T0K3N|hunter2|gold|whsec_|\\e|\\x1b`))))
		Expect(strings.Fields(kubectl("get", "webhookendpoints", "--chunk-size=1", "-o=name"))).To(HaveLen(2))
		Expect(kubectl("get", "whep", "--field-selector=spec.tenant=acme", "-o=name")).To(HaveSuffix(name + "\n"))
		Expect(tryKubectl("", "get", "whep", "--as=nobody")).Error().To(failsWith("Forbidden"))
		for _, flag := range []string{"--tenant=acme", "--failing", name} {
			Expect(outhook("status", flag)).To(And(MatchRegexp(`acme +`+name+` +Failing +0 +1 `), Not(ContainSubstring("globex"))), flag)
		}
		Expect(outhook("history", "--tenant=acme")).To(MatchRegexp(name + ` +order.created +DeadLetter`))
		Expect(tryOuthook("", "test", name)).To(failsWith("the test failed"))
		Expect(tryOuthook("", "resume", name)).To(failsWith("in the portal"))

		code.Store(200)
		Expect(outhook("test", name)).To(ContainSubstring("Succeeded"))
		outhook("retry", "--subscription="+name, "--type=order.created")
		Eventually(r.requests).Should(HaveLen(4))
		outhook("publish", "--type=a", "--tenant=acme", "--wait")
		later := newReceiver()
		Expect(outhook("replay", "--subscription="+lastPart(owner.newEndpoint("acme", later.URL)), "--since=1h")).To(ContainSubstring("2 queued"))
		Eventually(later.requests).Should(HaveLen(2))
		Eventually(outhook).WithArguments("status", "--failing").ShouldNot(ContainSubstring(name))
		outhook("erase", "--tenant=acme", "--all")
		Expect(dump()).NotTo(ContainSubstring("xyzzy"))
	})

	Describe("has credentials that", func() {
		const secrets = `T0K3N|hunter2|gold|whsec_|127\.0\.0\.1`
		var endpoint, oldKey string
		BeforeEach(func() {
			endpoint = owner.newEndpoint("acme", r.URL+"/T0K3N", `"secret":"`+signingKey+`"`, `"headers":{"X-Plan":"gold","Authorization":"Bearer hunter2"}`)
			oldKey = string(must(os.ReadFile(cluster.EncryptionKeyFile(db.File))))
		})

		It("no dump of the database shows, though their server repeats them", func() {
			echo := newReceiver(func(w http.ResponseWriter, req *http.Request) {
				http.Error(w, html.EscapeString(req.RequestURI+" "+req.Header.Get("Authorization")+" "+req.Header.Get("X-Plan")), http.StatusBadRequest)
			})
			owner.must("PATCH "+endpoint, `{"url":"`+echo.URL+`/T0K3N"}`)
			owner.must("POST "+endpoint+"/secret/rotate", "{}")
			apiKey("backend", "outhook_a_key", "Editor")
			backend := caller{p.url, namespace, "outhook_a_key"}
			backend.send("acme", "{}")
			token := backend.customer("acme", "{}")
			token.must("POST /auth/logout", "")
			Eventually(dump).Should(And(ContainSubstring("[redacted]"), ContainSubstring("lastError")))
			Expect(dump() + string(op.logs.Contents()) + string(p.logs.Contents())).NotTo(Or(
				MatchRegexp(`T0K3N|hunter2|gold|whsec_|outhook_a_key`), ContainSubstring(signingKey[6:]), ContainSubstring(token.token[60:]), ContainSubstring(strings.TrimSpace(oldKey))))
			Expect(dump()).NotTo(MatchRegexp(secrets))
		})

		It("are of no use in another endpoint's row", func() {
			thief := newReceiver()
			stolen := owner.newEndpoint("globex", thief.URL)
			Expect(db.Exec(context.Background(), `UPDATE outhook.endpoints SET credentials = (SELECT credentials FROM outhook.endpoints ORDER BY subscription_id LIMIT 1)`)).To(Succeed())
			Expect(owner.do("GET "+stolen+"/secret", "")).To(answered(503, "changed outside Outhook"))
			owner.send("globex", "{}")
			Eventually(deliveriesIn("Pending")).Should(ConsistOf(notReady("InvalidSecret")))
			Expect(append(r.requests(), thief.requests()...)).To(BeEmpty())
			owner.must("DELETE "+stolen, "")
		})

		It("hold their deliveries while the key is wrong or missing, and are never replaced", func() {
			writeKeys(rand.Text() + rand.Text())
			first := owner.send("acme", "{}")
			Eventually(deliveriesIn("Pending")).Should(ConsistOf(notReady("EncryptionKeyMissing", "put the earlier key back")))
			Expect(op.metrics()).To(ContainSubstring(`outhook_endpoints_with_other_key{key="Missing"} 1`))
			Expect(outhook("status", "--tenant=acme")).To(ContainSubstring("EncryptionKeyMissing"))
			for route, body := range map[string]string{"GET " + endpoint: "", "PATCH " + endpoint: "{}", "POST " + endpoint + "/secret/rotate": "{}", "PUT " + endpoint + "/headers": `{"headers":{}}`} {
				Expect(owner.do(route, body)).To(answered(503, "put the earlier key back"), route)
			}
			Expect(owner.customer("acme", "{}").do("GET "+endpoint, "")).To(And(answered(503), HaveField("Body", Not(ContainSubstring("key")))))

			Expect(os.Remove(cluster.EncryptionKeyFile(db.File))).To(Succeed())
			Expect(owner.do("POST /app/acme/msg", `{"eventType":"a","payload":{}}`)).To(answered(503, "encryption-key"))
			Expect(app{op.url, namespace, owner.token}.post(`{"type":"a","id":"second","tenant":"acme"}`)).To(accepted(lastPart(endpoint) + " Created"))
			idle()
			Expect(r.requests()).To(BeEmpty())

			writeKeys(oldKey)
			Eventually(func() []string { clk.Advance(10 * time.Second); return r.ids() }).Should(ConsistOf(first, "second"))
			Expect(r.requests()).To(HaveEach(HaveField("Header", HaveKeyWithValue("X-Plan", ConsistOf("gold")))))
			Expect(owner.must("GET "+endpoint+"/secret", "").Key).To(Equal(signingKey))
		})

		It("are encrypted again with a new first key, after which the old one can go", func() {
			newKey := rand.Text() + rand.Text()
			keyID := number(`SELECT hashtext(key_id) FROM outhook.endpoints`)
			before := must(keyID())
			writeKeys("\ufeff"+newKey+"\r", "", oldKey)
			Eventually(keyID).ShouldNot(Equal(before))
			Expect(op.metrics()).To(ContainSubstring(`outhook_endpoints_with_other_key{key="Old"} 0`))
			writeKeys(newKey)
			owner.send("acme", "{}")
			Expect(r.first()).To(verifiedBy(signingKey))
		})
	})

	DescribeTable("comes back with their namespace once that is adopted", func(ctx SpecContext, meanwhile func()) {
		declared := newTenant("acme", "acme")
		Eventually(owner.get("/app/acme")).Should(answered(200))
		endpoint := owner.newEndpoint("acme", r.URL, `"disabled":true`, `"secret":"`+signingKey+`"`)
		id := owner.send("acme", "{}")
		remove(declared)
		remakeNamespace(ctx)
		Eventually(owner.get("/app")).Should(answered(200, `"data":[]`))
		meanwhile()
		outhook("database", "adopt")
		Eventually(owner.get(endpoint)).Should(answered(200))
		owner.must("PATCH "+endpoint, `{"disabled":false}`)
		Eventually(r.requests).Should(ConsistOf(And(HaveField("ID()", id), verifiedBy(signingKey))))
		owner.must("DELETE /app/acme", "")
		Eventually(number(`SELECT count(*) FROM outhook.events WHERE erased_by = ''`)).Should(BeZero())
	},
		Entry("if nothing was made there meanwhile", func() {}),
		Entry("beside a customer who was", func() { owner.newEndpoint("globex", r.URL) }),
		Entry("in place of a namesake without endpoints", func() { owner.send("acme", "{}", `"application":{"name":"Acme","uid":"acme"}`) }),
	)

	It("stays behind with their messages if a namesake has endpoints by the time of the adoption", func(ctx SpecContext) {
		owner.newEndpoint("acme", r.URL, `"disabled":true`)
		id := owner.send("acme", "{}")
		remakeNamespace(ctx)
		Eventually(owner.get("/app")).Should(answered(200, `"data":[]`))
		owner.newEndpoint("acme", r.URL)
		Expect(outhook("database", "adopt")).To(ContainSubstring("1 record"))
		Expect(owner.do("GET /app/acme/msg/"+id, "")).To(answered(404))
	})
})
