package integration

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
)

// remakeNamespace deletes the spec's namespace as the namespace controller would, and creates one of the same name.
func remakeNamespace(ctx SpecContext) {
	GinkgoHelper()
	kubectl("delete", "whsub", "--all")
	ns := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: namespace}}
	remove(ns)
	gone := must(latest(ns)())
	gone.Spec.Finalizers = nil
	Expect(plane.Client.SubResource("finalize").Update(ctx, gone)).To(Succeed())
	Eventually(plane.Client.Create).WithArguments(ctx, ns).Should(Succeed())
}

// byEitherRoute describes what the database does, whether it is reached directly or through pgbouncer. Only make test-long takes the second route.
//
//nolint:unparam // The result lets it stand at the top level, as Describe does.
func byEitherRoute(text string, body func()) bool {
	describeRecords(text, body)
	return Describe(text+" (through pgbouncer)", Offset(1), withDatabase, long, func() {
		BeforeEach(func(ctx SpecContext) {
			inDatabase = true
			Expect(db.Write(throughPooler(ctx, db))).To(Succeed())
		})
		body()
	})
}

var _ = byEitherRoute("A namespace that is made again", func() {
	var op *runningOperator
	var r *receiver
	isStranded := hasCondition("Stranded", "True", "NamespaceReplaced", "2 undelivered", "kubectl outhook database adopt")
	BeforeEach(func(ctx SpecContext) {
		op, r = startOperator(), newReceiver()
		a, sub := newApp(op), subscribed("billing", newReceiver(status(400)).URL, wanting("a"))
		Expect(a.publish("a", "tried")).To(accepted("billing Created"))
		await(deliveryOf("billing", "tried"), inPhase("Retrying"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = true })
		Expect(a.publish("a", "old")).To(accepted("billing Created"))
		Expect(a.publish("unwanted", "kept")).To(accepted())
		remakeNamespace(ctx)
		Eventually(deliveries).Should(BeEmpty())
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE reason = 'SubscriptionNotFound'`)).Should(BeEquivalentTo(1))
	})

	It("is told of its namesake's records but sees none, and those are pruned in time", func() {
		sub := await(subscribed("billing", r.URL), isStranded)
		Expect(op.metrics()).To(ContainSubstring(`outhook_database_stranded_records{namespace="` + namespace + `"} 2`))
		erasing := start(outhookCommand("erase", "--tenant=acme", "--all"))
		Eventually(erasing.Err).Should(gbytes.Say("has left events, which are not erased"))
		Expect(outhook("status")).To(ContainSubstring("database adopt"))
		Expect(newApp(op).publish("b", "old")).To(accepted("billing Created"))
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 1}))
		Expect(r.eventTypes()).To(ConsistOf("b"))
		Expect(op.metrics()).To(ContainSubstring(`outhook_database_records{namespace=""} 2`))

		Eventually(func() (int64, error) {
			clk.Set(clk.Now().Add(10 * 24 * time.Hour))
			return number(`SELECT count(*) FROM outhook.namespaces`)()
		}).WithPolling(200 * time.Millisecond).Should(BeEquivalentTo(1))
		Expect(r.requests()).To(HaveLen(1))
	})

	DescribeTable("gets them back from database adopt", func(published ...string) {
		sub := await(subscribed("billing", r.URL), isStranded)
		for _, id := range published {
			Expect(newApp(op).publish("a", id)).To(accepted("billing Created"))
		}
		Expect(outhook("database", "adopt")).To(And(ContainSubstring("namespace "+namespace+" has"), Not(ContainSubstring("left"))))
		Eventually(r.ids).Should(ContainElement("old"))
		retryNow(deliveryOf("billing", "tried"), 1)
		Eventually(r.ids).Should(ConsistOf(append(published, "old", "tried")))
		await(deliveryOf("billing", "tried"), inPhase("Succeeded"), HaveField("Status.Attempts", HaveLen(2)))
		await(sub, HaveField("Status.Conditions", Not(ContainElement(HaveField("Type", "Stranded")))))
		Expect(kubectl("get", "whev", "kept")).To(ContainSubstring("unwanted"))
	}, Entry("before it has stored anything"), Entry("after it has", "new"))

	It("is told of those that it cannot get back, because it has used their ids again", func() {
		sub := subscribed("billing", r.URL)
		Expect(newApp(op).publish("b", "old")).To(accepted("billing Created"))
		Expect(outhook("database", "adopt")).To(ContainSubstring("1 records of an earlier namespace " + namespace + " are left"))
		await(sub, hasCondition("Stranded", "True", "NamespaceReplaced", "1 undelivered"))
	})

	It("cannot be given them by one of its own editors", func() {
		kubectl("create", "rolebinding", "all", "--clusterrole=cluster-admin", "--user=ada")
		Expect(tryOuthook("", "database", "adopt", "--as=ada")).To(failsWith("forbidden"))
	})
})

var _ = byEitherRoute("History in the database", func() {
	const day, generous = 24 * time.Hour, "history: {succeededTTL: 365d}"
	stored := number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Succeeded' AND type = 'a'`)
	var op *runningOperator
	BeforeEach(func() { op = startOperator() })

	aged := func(edits ...func(*Spec)) *Subscription {
		sub := subscribed("billing", newReceiver().URL, append(edits, wanting("a"))...)
		newApp(op).publishMany("a", 3)
		Eventually(stored).Should(BeEquivalentTo(3))
		clk.Advance(45 * day)
		return sub
	}
	newConfig := func() *v1alpha1.WebhookConfig {
		Expect(tryKubectl("{apiVersion: outhook.dev/v1alpha1, kind: WebhookConfig, metadata: {name: default}, spec: {defaults: {"+generous+"}, limits: {databaseBytes: 100Gi}}}", "create", "-f-")).Error().To(Succeed())
		DeferCleanup(kubectl, "delete", "webhookconfig/default", "--ignore-not-found")
		Eventually(number(`SELECT strpos(config::text, '365d') FROM outhook.state`)).ShouldNot(BeZero())
		return await(&v1alpha1.WebhookConfig{ObjectMeta: metav1.ObjectMeta{Name: "default"}}, isReady())
	}
	// outlastsADay waits for sweeps, which show in that they prune another subscription's record.
	outlastsADay := func() {
		GinkgoHelper()
		subscribed("canary", newReceiver().URL, wanting("b"), with("history: {succeededLimit: 0}"))
		for _, wait := range []time.Duration{0, 0, day - time.Hour, 0} {
			clk.Advance(wait)
			sent := deliver("canary")
			Eventually(deliveryNames).ShouldNot(ContainElement(sent.Name))
			Expect(stored()).To(BeEquivalentTo(3))
		}
		clk.Advance(2 * time.Hour)
		Eventually(stored).Should(BeZero())
	}

	It("outlasts its subscription by a day", func() {
		remove(aged(with(generous)))
		outlastsADay()
	})

	It("outlasts the WebhookConfig by a day, and events are still kept", func() {
		op.stop()
		op = startOperator(keepingNothing)
		config := newConfig()
		change(config, func(c *v1alpha1.WebhookConfig) { c.Spec.Defaults.History.Store = v1alpha1.StoreDatabase })
		aged(inTheDatabase)
		remove(config)
		Expect(newApp(op).publish("unwanted", "meanwhile")).To(accepted())
		Expect(kubectl("get", "whev", "meanwhile")).To(ContainSubstring("unwanted"))
		outlastsADay()
	})

	It("is left alone by another cluster, and outlasts the objects that this lacks once it has adopted it", func(ctx SpecContext) {
		config := newConfig()
		aged()
		op.stop()

		By("rebuilding the cluster")
		remove(config)
		Expect(client.IgnoreNotFound(plane.Client.Delete(ctx, &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "outhook-last-config"}}))).To(Succeed())
		remakeNamespace(ctx)
		Expect(db.Exec(ctx, `UPDATE outhook.state SET cluster = 'the earlier one'`)).To(Succeed())
		writes := number(`SELECT hashtext(schema_to_xml('outhook', false, false, '')::text)`)
		before := must(writes())
		op = startOperator(flags("--limit-database-bytes=1Ki"))
		sub := await(subscribe("other", newReceiver().URL, wanting("c")), notReady("DatabaseOfAnotherCluster", "kubectl outhook database adopt"))
		Expect(newApp(op).publish("c", "1")).To(refusedWith(503, "another cluster"))
		Consistently(writes, "600ms").Should(Equal(before))

		Expect(outhook("database", "adopt")).To(ContainSubstring("namespace " + namespace + " has 3 records"))
		await(sub, isReady())
		Expect(deliveries()).To(HaveLen(3))
		outlastsADay()
	})

	It("is left by a cluster when another has adopted it", func(ctx SpecContext) {
		sub := aged(with(generous))
		outhook("database", "adopt")
		Expect(db.Exec(ctx, `UPDATE outhook.state SET cluster = 'a later one'`)).To(Succeed())
		await(sub, notReady("DatabaseOfAnotherCluster"))
		clk.Advance(365 * day)
		Consistently(stored, "600ms").Should(BeEquivalentTo(3))
	})
})
