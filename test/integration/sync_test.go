package integration

import (
	"context"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	corev1 "k8s.io/api/core/v1"
)

// withRetention makes the stream again, with another retention policy.
func (n *natsBroker) withRetention(policy jetstream.RetentionPolicy) *natsBroker {
	n.use(func(ctx context.Context, js jetstream.JetStream) {
		Expect(js.DeleteStream(ctx, "EVENTS")).To(Succeed())
		must(js.CreateStream(ctx, jetstream.StreamConfig{Name: "EVENTS", Subjects: []string{"events.>"}, Retention: policy}))
	})
	return n
}

func (n *natsBroker) messages() (count int) {
	n.use(func(ctx context.Context, js jetstream.JetStream) {
		count = int(must(js.Stream(ctx, "EVENTS")).CachedInfo().State.Msgs)
	})
	return count
}

func paused(reason string, inMessage ...string) OmegaMatcher {
	return hasCondition("Paused", "True", reason, inMessage...)
}

func notPaused() OmegaMatcher {
	return HaveField("Status.Conditions", Not(ContainElement(HaveField("Type", "Paused"))))
}

var _ = Describe("A source in the middle of a sync", func() {
	var b *natsBroker
	var r *receiver
	var op *runningOperator
	BeforeEach(func() {
		b, r = startNATS(&natsserver.Options{}).withRetention(jetstream.WorkQueuePolicy), newReceiver()
		op = startOperator(settling, flags("--watchable-kind=ConfigMap"))
	})

	It("waits for its subscription, however late, and for the others that come with that", func() {
		subscribed("alerts", r.URL, wanting("outhook.*"))
		b.produce(numbered(20))
		src := await(newSource("orders", b.source("")), isReady())
		clk.Advance(time.Hour)
		Consistently(b.messages).Should(Equal(20))
		await(src, paused("NoSubscription"))

		// The API server's stamps follow the real clock.
		clk.Set(time.Now())
		subscribed("billing", r.URL)
		await(src, paused("Settling"))
		other := newReceiver()
		subscribed("shipping", other.URL)
		clk.Advance(time.Minute)
		Eventually(r.requests).Should(HaveLen(20))
		Eventually(other.requests).Should(HaveLen(20))
		await(src, notPaused())
		Eventually(b.messages).Should(BeZero())
	})

	It("waits for its event type", func() {
		subscribed("billing", r.URL)
		Expect(apply("WebhookEventType", "other", "type: other")).To(Succeed())
		b.produce(numbered(20))
		src := await(newSource("orders", b.source("")), isReady())
		Consistently(b.messages).Should(Equal(20))
		create(&EventType{ObjectMeta: named("a"), Spec: EventTypeSpec{Type: "a"}})
		clk.Advance(time.Minute)
		Eventually(r.requests).Should(HaveLen(20))
		Expect(latest(src)()).To(HaveField("Status.SetAside", BeZero()))
	})

	It("waits again when it or the catalogue changes or a subscription is replaced, but not for a restart", func() {
		subscribed("unrelated", r.URL, wanting("none"))
		sub := subscribed("billing", r.URL)
		eventType := create(&EventType{ObjectMeta: named("a"), Spec: EventTypeSpec{Type: "a"}})
		src := await(newSource("orders", b.source("")), paused("Settling"))
		clk.Advance(time.Hour)
		await(src, notPaused())

		change(eventType, func(t *EventType) { t.Spec.Description = "new" })
		await(src, paused("Settling", "the catalogue"))
		clk.Advance(time.Minute)
		await(src, notPaused())

		change(await(src), func(s *Source) { s.Spec.NATS.MaxAckPending = 10 })
		await(src, paused("Settling", "the source"))
		clk.Advance(time.Minute)
		await(src, notPaused())

		By("telling a customer's subscription from git from one that the customer has deleted")
		remove(subscribe("acme", r.URL, forTenant("acme")))
		Consistently(latest(src)).Should(notPaused())
		must(tryKubectl(manifest("WebhookSubscription", "globex", "url: 'https://a.test', tenant: globex"), "apply", "-f-"))
		remove(await(&Subscription{ObjectMeta: named("globex")}))
		await(src, paused("Settling", "deleted"))
		clk.Advance(time.Minute)
		await(src, notPaused())

		remove(sub)
		b.produce(numbered(3))
		await(src, paused("Settling", "deleted"))
		subscribe("billing", r.URL)
		clk.Advance(time.Minute)
		Eventually(r.requests).Should(HaveLen(3))

		op.stop()
		b.produce(numbered(2))
		startOperator(settling)
		Eventually(r.requests).Should(HaveLen(5))
	})

	It("keeps the changes to Kubernetes objects too", func() {
		permit("configmaps")
		src := await(newSource("maps", "kubernetes: {apiVersion: v1, kind: ConfigMap}"), isReady())
		create(&corev1.ConfigMap{ObjectMeta: named("early")})
		await(src, paused("NoSubscription"))
		subscribed("billing", r.URL)
		clk.Advance(time.Minute)
		Eventually(r.changes).Should(ConsistOf("configmap.created early"))
	})
})

var _ = Describe("A NATS message that is set aside", func() {
	var r *receiver
	var op *runningOperator
	BeforeEach(func() {
		r, op = newReceiver(), startOperator()
		subscribed("billing", r.URL)
		create(&EventType{ObjectMeta: named("a"), Spec: EventTypeSpec{Type: "a"}})
	})

	DescribeTable("stays in its stream, while those behind it go on, if that is",
		func(policy jetstream.RetentionPolicy, left int) {
			b := startNATS(&natsserver.Options{}).withRetention(policy)
			src := await(newSource("orders", b.source("")), isReady())
			b.produce([]string{`{"type":`, `{"type":"late"}`, `{"type":"a"}`})
			Eventually(r.eventTypes).Should(ConsistOf("a"))
			await(src, HaveField("Status.SetAside", int64(2)))
			Eventually(b.messages).Should(Equal(left))
			Consistently(b.messages).Should(Equal(left))
		},
		Entry("a work queue", jetstream.WorkQueuePolicy, 2), Entry("kept by interest", jetstream.InterestPolicy, 2), Entry("kept by limits", jetstream.LimitsPolicy, 3),
	)

	It("is left there if the source may not ask about the stream, and that harms no other", func() {
		b := restrictedNATS(natsserver.Permissions{Publish: denying("$JS.API.STREAM.INFO.>")})
		b.produce([]string{`{"type":`, `{"type":"a"}`})
		await(newSource("orders", b.source("secretRef: {name: login}")), isReady(), HaveField("Status.LastSetAside", ContainSubstring("$JS.API.STREAM.INFO.EVENTS")))
		Expect(r.eventTypes()).To(ConsistOf("a"))
		Expect(op.logs).NotTo(gbytes.Say("Source cannot read"))
	})

	It("is counted once, pauses the source if it fills maxAckPending, and is published when its type has come", func() {
		b := startNATS(&natsserver.Options{}).withRetention(jetstream.WorkQueuePolicy)
		b.produce([]string{`{"type":"late"}`, `{"type":"a"}`})
		src := newSource("orders", b.source("maxAckPending: 1"))
		// The server's own clock brings it back.
		Eventually(latest(src), "1m").Should(And(paused("TooManySetAside"), HaveField("Status.SetAside", int64(1))))
		create(&EventType{ObjectMeta: named("late"), Spec: EventTypeSpec{Type: "late"}})
		Eventually(r.eventTypes, "1m").Should(ConsistOf("late", "a"))
		await(src, notPaused())
	})
})
