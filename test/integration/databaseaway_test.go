package integration

import (
	"fmt"
	"net/url"
	"os"
	"strings"

	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/client-go/discovery"

	"github.com/outhook/outhook/test/cluster"
)

var inKubernetes, inTheDatabase = with("history: {store: Kubernetes}"), with("history: {store: Database}")

// keepingNothing makes Kubernetes the default store, so that the database stores an event only with its records.
func keepingNothing(s *setup) { flags("--default-history-store=Kubernetes")(s) }

var _ = describeRecords("While the database is away", func() {
	var way *cluster.Forwarder
	BeforeEach(func() {
		way = must(cluster.NewForwarder(db.Address()))
		DeferCleanup(way.Close)
		Expect(db.Write(db.Via(way.Address()))).To(Succeed())
	})
	cut := func() (mend func()) {
		way.Reset()
		return func() { way.Add(db.Address()) }
	}

	It("the portal answers 503, and no empty history, and a customer's events are refused", func() {
		op := startOperator(keepingNothing)
		owner := startPortal(op).owner()
		endpoint := owner.newEndpoint("acme", newReceiver().URL)
		owner.send("acme", "{}")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		DeferCleanup(cut())
		for _, path := range []string{"/app", "/app/acme/delivery", "/app/acme/msg", endpoint + "/outcomes"} {
			Expect(owner.do("GET "+path, "")).To(answered(503, "the database cannot be used"), path)
		}
		Expect(app{op.url, namespace, owner.token}.post(`{"type":"a","tenant":"acme"}`)).To(refusedWith(503))
	})

	It("the portal calls no list empty", func() {
		p := startPortal(startOperator())
		owner := p.owner()
		acme, routes := newEstate(owner, "acme", newReceiver(status(400)).URL), p.routes()
		customer := owner.customer("acme", "{}")
		DeferCleanup(cut())
		for _, id := range []string{"portal.listDeliveries", "portal.listMessages", "portal.countOutcomes", "portal.listOverviews", "message.list"} {
			Expect(customer.do(acme.fill(routes[id], nil)[0], "")).To(answered(503), id)
		}
	})

	It("a subscription in Kubernetes goes on, but an event for a tenant is refused, since the portal may have given that an endpoint", func() {
		op, r := startOperator(keepingNothing), newReceiver()
		startPortal(op)
		subscribed("declared", r.URL)
		a := newApp(op)
		Eventually(op.metrics).Should(ContainSubstring("outhook_database_up 1"))
		DeferCleanup(cut())
		Expect(a.post(`{"type":"a"}`)).To(accepted("declared Created"))
		Expect(a.post(`{"type":"a","tenant":"acme"}`)).To(HaveField("Detail", ContainSubstring("the database cannot be used")))
	})

	It("the portal does not say that it has erased a message, since the owner's subscriptions may have it there", func() {
		owner := startPortal(startOperator()).owner()
		owner.must("POST /app", `{"name":"a","uid":"acme"}`)
		subscribed("plain", newReceiver().URL, forTenant("acme"), inKubernetes)
		subscribed("audit", newReceiver().URL, with(`tenant: "*"`))
		content := "/app/acme/msg/" + owner.send("acme", `"xyzzy"`) + "/content"
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Succeeded")))
		mend := cut()
		Expect(owner.do("DELETE "+content, "")).To(answered(503))
		mend()
		Eventually(func() apiAnswer { return owner.do("DELETE "+content, "") }).Should(answered(204))
		Expect(number(`SELECT count(data) FROM outhook.events`)()).To(BeZero())
	})

	DescribeTable("only its own subscriptions wait, and nothing is lost",
		func(fail func() (mend func())) {
			op, broker := startOperator(keepingNothing), startNATS(&natsserver.Options{})
			hanging, release := hang()
			a, r, other := newApp(op), newReceiver(hanging), newReceiver()
			sub := subscribed("billing", r.URL, wanting("a"), timeout("5m"), inTheDatabase)
			plain := subscribed("plain", other.URL, wanting("b"), inKubernetes)
			await(newSource("orders", broker.source("")), isReady())
			Expect(a.publish("a", "in-flight")).To(accepted("billing Created"))
			r.first()

			mend := fail()
			DeferCleanup(mend)
			await(sub, notReady("DatabaseUnavailable"))
			release()
			broker.produce([]string{`{"type":"a","id":"from-broker"}`})
			Expect(a.publish("a", "refused")).To(And(refusedWith(503, "the database cannot be used"), HaveField("Header", HaveKey("Retry-After"))))
			Expect(a.publish("b", "unaffected")).To(accepted("plain Created"))
			Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Succeeded")))
			Expect(latest(plain)()).To(isReady())
			Expect(op.metrics()).To(ContainSubstring("outhook_database_up 0\n"))
			Expect(tryKubectl("", "get", "whr")).Error().To(failsWith("the database cannot be used"))
			shown, err := cluster.Output(outhookCommand("history"), "")
			Expect(err).To(failsWith("the database cannot be used"))
			Expect(shown).To(ContainSubstring("plain-"))

			By("starting another replica, which gets ready, and answers what the namespace controller asks")
			plane.History.Reset()
			startOperator(keepingNothing)
			Expect(discovery.NewDiscoveryClientForConfigOrDie(plane.Config).ServerPreferredNamespacedResources()).
				To(ContainElement(HaveField("GroupVersion", "history.outhook.dev/v1alpha1")))

			mend()
			await(sub, isReady())
			Eventually(r.ids).Should(ConsistOf("in-flight", "from-broker"))
			await(deliveryOf("billing", "in-flight"), inPhase("Succeeded"), afterAttempts(1))
			Expect(a.publish("a", "refused")).To(accepted("billing Created"))
		},
		Entry("if its connections are cut", cut),
		Entry("if it hangs", func() func() { return way.Stall() }),
	)

	It("a namespace that keeps events refuses them all, and sends none", func() {
		a, r := newApp(startOperator()), newReceiver()
		subscribed("plain", r.URL, wanting("a"), inKubernetes)
		mend := cut()
		Expect(a.publish("a", "1")).To(And(refusedWith(503, "the database cannot be used"), gave()))
		Expect(a.publish("unwanted", "2")).To(refusedWith(503))
		Expect(webhookDeliveries()).To(BeEmpty())
		mend()
		Eventually(a.publish).WithArguments("a", "1").Should(accepted("plain Created"))
	})

	It("the operator's own events for its subscriptions wait", func() {
		startOperator()
		r := newReceiver()
		audit := subscribed("audit", r.URL, wanting("outhook.*"))
		plain := subscribed("plain", newReceiver(status(400)).URL, inKubernetes, attempts(1), wanting("a"), with("autoDisable: {consecutiveFailures: 1}"))
		mend := cut()
		await(audit, notReady("DatabaseUnavailable"))
		inDatabase = false
		await(deliver("plain"), inPhase("DeadLetter"))
		await(plain, notReady("Disabled"))
		mend()
		Eventually(r.eventTypes).Should(ConsistOf("outhook.delivery.dead_lettered", "outhook.subscription.disabled"))
	})

	It("a FIFO line that has moved to Kubernetes waits for its older records, even after a restart", func() {
		op, r := startOperator(), newReceiver()
		a, sub := newApp(op), subscribed("billing", r.URL, suspended, with("ordering: FIFO"))
		Expect(a.publish("a", "old")).To(accepted("billing Created"))
		change(sub, func(s *Subscription) { inKubernetes(&s.Spec) })
		await(sub, HaveField("Status.RecordsWaiting", true))
		Expect(a.publish("a", "new")).To(accepted("billing Created"))
		op.stop()
		mend := cut()
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		startOperator()
		Eventually(webhookDeliveries).Should(ConsistOf(notReady("Queued")))
		mend()
		Eventually(r.ids).Should(Equal([]string{"old", "new"}))
		await(sub, HaveField("Status.RecordsWaiting", false))
	})

	It("or only refuses to write, its subscriptions say why", func(ctx SpecContext) {
		op := startOperator()
		a, sub := newApp(op), subscribed("billing", newReceiver().URL)
		Eventually(op.metrics).Should(ContainSubstring("outhook_database_up 1\n"))
		Expect(db.Exec(ctx, `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$;
			CREATE TRIGGER refuse BEFORE INSERT ON outhook.events EXECUTE FUNCTION refuse()`)).To(Succeed())
		Expect(a.publish("a", "1")).To(refusedWith(503, "No space left"))
		await(sub, notReady("DatabaseUnavailable", "No space left"))
		Expect(op.metrics()).To(ContainSubstring("outhook_database_up 0\n"))
		Expect(db.Exec(ctx, `DROP FUNCTION refuse CASCADE`)).To(Succeed())
		Expect(a.publish("a", "1")).To(accepted("billing Created"))
		await(sub, isReady())
		await(deliveryOf("billing", "1"), inPhase("Succeeded"))

		Expect(db.Exec(ctx, `ALTER TABLE outhook.events RENAME digest TO gone`)).To(Succeed())
		Expect(a.publish("a", "2")).To(refusedWith(503, "does not exist"))
		await(sub, notReady("DatabaseUnavailable", "does not exist"))
	})

	It("a subscription keeps its counts through a restart", func() {
		op := startOperator()
		sub := subscribed("billing", newReceiver().URL, suspended)
		deliverMany("billing", 3)
		waiting := HaveField("Status.Deliveries.Pending", BeEquivalentTo(3))
		await(sub, waiting)
		op.stop()
		cut()
		startOperator()
		await(sub, notReady("DatabaseUnavailable"))
		Consistently(latest(sub)).Should(waiting)
	})
})

var _ = describeRecords("The database's URL", func() {
	It("gives a condition with the cause while it is wrong, and its password shows nowhere", func() {
		const password = "xyzzy"
		edited := func(edit func(*url.URL)) string {
			u := *db.URL
			edit(&u)
			return u.String()
		}
		Expect(os.Remove(db.File)).To(Succeed())
		op := startOperator()
		a, sub := newApp(op), await(subscribe("billing", newReceiver().URL), notReady("DatabaseUnavailable", "--database-url-file cannot be read"))
		var shown strings.Builder
		for _, wrong := range []struct{ url, cause string }{
			{edited(func(u *url.URL) { u.User = url.UserPassword(u.User.Username(), password) }), "refused the user or the password"},
			{"host=127.0.0.1 password=" + password, "must hold one URL"},
			{edited(func(u *url.URL) { u.Path = "/" + password }), "does not exist"},
			{"postgresql://outhook:" + password + "/" + password + "@127.0.0.1/outhook", "percent-encode"},
			{"postgresql://outhook:" + password + "@" + cluster.FreeAddress() + "/outhook", "connection was refused"},
			{edited(func(u *url.URL) { u.RawQuery = "sslmode=verify-full&sslrootcert=/" + password }), "certificate or key that cannot be read"},
			{edited(func(u *url.URL) { u.RawQuery = "default_transaction_read_only=on" }), "read-only"},
		} {
			Expect(db.Write(wrong.url)).To(Succeed())
			fmt.Fprint(&shown, await(sub, notReady("DatabaseUnavailable", wrong.cause)), a.publish("a", "1"))
		}

		Expect(db.Write(saved(db.String()))).To(Succeed())
		await(sub, isReady())
		Expect(a.publish("a", "1")).To(accepted("billing Created"))
		right, _ := db.User.Password()
		Expect(fmt.Sprint(&shown, kubernetesEvents(), op.metrics(), string(op.logs.Contents()))).NotTo(Or(ContainSubstring(password), ContainSubstring(right)))
	})

	It("may come to lead to a restored backup, from which everything carries on, though the old database still answers", func(ctx SpecContext) {
		r, code := switchable(503)
		op := startOperator()
		sub := subscribed("billing", r.URL)
		Expect(newApp(op).publish("a", "old")).To(accepted("billing Created"))
		await(deliveryOf("billing", "old"), inPhase("Retrying"))
		op.stop()
		backup := must(db.Copy(ctx))
		DeferCleanup(backup.Drop)
		DeferCleanup(backup.Audit)

		a := newApp(startOperator())
		code.Store(200)
		retryNow(deliveryOf("billing", "old"), 1)
		subscribed("later", newReceiver().URL)
		Expect(a.publish("a", "lost")).To(accepted("billing Created", "later Created"))
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(2)))

		Expect(db.Write(backup.String())).To(Succeed())
		Eventually(r.ids).Should(ConsistOf("old", "old", "lost", "old"))
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)))
		Expect(a.publish("a", "lost")).To(accepted("billing Created", "later Created"))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(3))
		Eventually(number(operatorsConnections)).Should(BeZero())
	})
})

var _ = It("A subscription that wants a database which the operator lacks keeps its events until it does without", func() {
	a, r := newApp(startOperator()), newReceiver()
	sub := await(subscribe("billing", r.URL, with("history: {store: Database}")), notReady("DatabaseNotConfigured", "--database-url-file"))
	Expect(a.publish("a", "1")).To(accepted("billing Created"))
	await(deliveryOf("billing", "1"), notReady("DatabaseNotConfigured"))
	change(sub, func(s *Subscription) { s.Spec.History.Store = "" })
	Eventually(r.ids).Should(ConsistOf("1"))
})
