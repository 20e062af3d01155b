package integration

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("History outlasts", func() {
	const day = 24 * time.Hour
	var op *runningOperator
	stingy := flags("--default-history-succeeded-limit=2", "--default-history-succeeded-ttl=1h")
	BeforeEach(func() { op = startOperator(stingy) })

	// aged gives a subscription five successes, of which the defaults would keep none.
	aged := func(edits ...func(*Spec)) *Subscription {
		sub := subscribed("billing", newReceiver().URL, edits...)
		deliverMany("billing", 5)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(5))
		clk.Advance(2 * time.Hour)
		return sub
	}
	// keeps waits for a sweep, which shows in that it prunes another subscription's record, and expects so many to be left.
	keeps := func(n int) {
		GinkgoHelper()
		canary := subscribed("canary", newReceiver().URL, with("history: {succeededLimit: 0}"))
		sent := deliver("canary")
		Eventually(deliveryNames).ShouldNot(ContainElement(sent.Name))
		remove(canary)
		Consistently(func() []Delivery { return deliveries(client.MatchingFields{"spec.subscription": "billing"}) }).Should(HaveLen(n))
	}
	const generous = "history: {succeededLimit: 10, succeededTTL: 30d}"
	// newConfig is configure for one that the spec deletes itself.
	newConfig := func(spec string) *v1alpha1.WebhookConfig {
		Expect(tryKubectl("{apiVersion: outhook.dev/v1alpha1, kind: WebhookConfig, metadata: {name: default}, spec: {"+spec+"}}", "create", "-f-")).Error().To(Succeed())
		DeferCleanup(kubectl, "delete", "webhookconfig/default", "--ignore-not-found")
		return await(&v1alpha1.WebhookConfig{ObjectMeta: metav1.ObjectMeta{Name: "default"}}, isReady())
	}

	DescribeTableSubtree("the absence of", func(keptBy func() client.Object) {
		DescribeTable("for a day, and no longer, if it is deleted",
			func(deleting func(obj client.Object)) {
				deleting(keptBy())
				keeps(5)
				clk.Advance(day - time.Hour)
				keeps(5)
				clk.Advance(2 * time.Hour)
				Eventually(deliveryNames).Should(BeEmpty())
			},
			Entry("while the operator runs", func(obj client.Object) { remove(obj) }),
			Entry("before a restart", func(obj client.Object) {
				remove(obj)
				op.stop()
				startOperator(stingy)
			}),
			Entry("while the operator is away", func(obj client.Object) {
				op.stop()
				remove(obj)
				startOperator(stingy)
			}),
		)
	},
		Entry("its subscription", func() client.Object { return aged(with(generous)) }),
		Entry("the WebhookConfig", func() client.Object {
			config := newConfig("defaults: {" + generous + "}")
			aged()
			return config
		}),
	)

	It("that of a WebhookConfig with higher limits, under which events are still accepted", func() {
		op.stop()
		small := flags("--limit-deliveries-per-namespace=4")
		op = startOperator(small)
		config := newConfig("limits: {deliveriesPerNamespace: 100}")
		aged()
		op.stop()
		remove(config)
		Expect(newApp(startOperator(small)).publish("a", "1")).To(accepted("billing Created"))
		keeps(6)
	})

	It("that of a subscription whose TTL was raised after its deliveries had ended", func() {
		sub := aged(with("history: {succeededLimit: 10, succeededTTL: 3h}"))
		change(sub, func(s *Subscription) { s.Spec.History.SucceededTTL = "30d" })
		Eventually(deliveries).Should(ContainElement(HaveField("Status.Subscription.SucceededTTL", "30d")))
		op.stop()
		remove(sub)
		clk.Advance(2 * time.Hour)
		startOperator(stingy)
		keeps(5)
	})

	It("no lower value that somebody writes", func() {
		config := newConfig("defaults: {" + generous + "}")
		sub := aged()
		remove(config)
		remove(sub)
		keeps(5)
		subscribed("billing", newReceiver().URL, with("history: {succeededLimit: 4}"))
		Eventually(deliveryNames).Should(HaveLen(4))
		newConfig("")
		Eventually(deliveryNames).Should(BeEmpty())
	})
})

var _ = inEitherStore("A delivery whose subscription is missing", func() {
	It("does not expire by a default that the subscription had overruled", func() {
		startOperator(flags("--default-backlog-max-age=1h"))
		r := newReceiver()
		sub := subscribed("billing", r.URL, suspended, with("backlog: {maxAge: 30d}"))
		d := await(deliver("billing"), notReady("Suspended"))
		clk.Advance(2 * time.Hour)
		remove(sub)
		await(d, notReady("SubscriptionNotFound"))
		subscribed("billing", r.URL, with("backlog: {maxAge: 30d}"))
		await(d, inPhase("Succeeded"))
	})
})
