package integration

import (
	"context"
	"strings"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"github.com/outhook/outhook/api/v1alpha1"
)

// publish stores an empty object under each subject.
func (n *natsBroker) publish(subjects ...string) {
	n.use(func(ctx context.Context, js jetstream.JetStream) {
		for _, subject := range subjects {
			must(js.Publish(ctx, subject, []byte("{}")))
		}
	})
}

// restrictedNATS has a user whose permissions are limited, with the Secret "login".
func restrictedNATS(permissions natsserver.Permissions) *natsBroker {
	create(secret("login", "user", "ada", "password", "s3cret"))
	return startNATS(&natsserver.Options{Users: []*natsserver.User{
		{Username: "admin", Password: "admin"}, {Username: "ada", Password: "s3cret", Permissions: &permissions},
	}}, nats.UserInfo("admin", "admin"))
}

func denying(subject string) *natsserver.SubjectPermission {
	return &natsserver.SubjectPermission{Deny: []string{subject}}
}

var _ = inEitherStore("A NATS destination", func() {
	to := func(b *natsBroker, fields string) func(*Spec) {
		return toBroker("nats: {" + b.servers() + ", " + fields + "}")
	}

	It("stores the delivery of each subscription and namespace, and each retry by hand", func() {
		b := startNATS(&natsserver.Options{})
		for range 2 {
			if namespace = newNamespace(); inDatabase {
				// Records must be read from the operator that watches this namespace.
				plane.History.Reset()
			}
			a := newApp(startOperator())
			subscribed("one", "", to(b, "subject: events.one"))
			subscribed("two", "", to(b, "subject: events.two"))
			Expect(a.post(`{"type":"a","id":"1","time":"2026-01-15T10:30:00Z"}`)).To(accepted("one Created", "two Created"))
			Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))
		}
		Expect(b.stored()).To(HaveLen(4))

		d := &deliveries()[0]
		for attempt := 2; attempt <= 3; attempt++ {
			outhook("retry", d.Name)
			await(d, inPhase("Succeeded"), afterAttempts(attempt))
		}
		Expect(b.stored()).To(And(HaveLen(6), HaveEach(header("webhook-id", Equal("1")))))
	})

	It("lets the stream drop the repeat of an attempt whose acknowledgement was lost, and names a forbidden inbox", func() {
		b := restrictedNATS(natsserver.Permissions{Subscribe: denying("_INBOX.>")})
		startOperator()
		subscribe("billing", "", to(b, "subject: events.one, secretRef: {name: login}"))
		d := await(deliver("billing"), inPhase("Retrying"), notReady("BrokerError", `Permissions Violation for Subscription to "_INBOX.>"`))
		retryNow(d, 1)
		await(d, inPhase("Retrying"), afterAttempts(2), notReady("BrokerError", "Permissions Violation"))
		Eventually(b.stored).Should(HaveLen(1))
		Consistently(b.stored).Should(HaveLen(1))
	})

	It("names a subject that it may not publish to, and goes on with others", func() {
		b := restrictedNATS(natsserver.Permissions{Publish: denying("events.order.>")})
		startOperator()
		subscribe("billing", "", to(b, "subjectPrefix: events., secretRef: {name: login}"), timeout("3m"))
		await(deliver("billing"), notReady("BrokerError", `Permissions Violation for Publish to "events.order.created"`))
		allowed := newDelivery("billing", "1")
		allowed.Spec.Event.Type = "user.created"
		await(create(allowed), inPhase("Succeeded"))
	})

	DescribeTable("blames the event, and not the broker, for a message past the limit of",
		func(server, stream int) {
			b := startNATS(&natsserver.Options{MaxPayload: int32(server)})
			b.use(func(ctx context.Context, js jetstream.JetStream) {
				must(js.UpdateStream(ctx, jetstream.StreamConfig{Name: "EVENTS", Subjects: []string{"events.>"}, MaxMsgSize: int32(stream)}))
			})
			startOperator()
			expectTooLargeBlamesEvent(subscribed("billing", "", to(b, "subject: events.one")))
		},
		Entry("the server", 4096, 0), Entry("the stream", 0, 4096),
	)

	It("replaces a busy connection in time, so that it follows DNS", func() {
		b, network := startNATS(&natsserver.Options{}), new(fakeNetwork)
		startOperator(withNetwork(network))
		subscribed("billing", "", to(b, "subject: events.one"))
		for i := range 3 {
			await(deliver("billing"), inPhase("Succeeded"))
			Expect(network.dials()).To(HaveLen(1 + i/2))
			clk.Advance(5 * time.Minute)
		}
		Eventually(b.server.NumClients).Should(Equal(1))
	})
})

// expectTooLargeBlamesEvent sends enough events of 20 KB to open the breaker, among small ones.
func expectTooLargeBlamesEvent(sub *Subscription) {
	GinkgoHelper()
	inParallel(24, func(i int) { create(newDelivery(sub.Name, `"`+strings.Repeat("x", i%2*20_000)+`"`)) })
	Eventually(deliveriesIn("Succeeded")).Should(And(HaveLen(12), HaveEach(afterAttempts(1))))
	for range 5 {
		create(newDelivery(sub.Name, `"`+strings.Repeat("x", 20_000)+`"`))
	}
	Eventually(deliveriesIn("Retrying")).Should(And(HaveLen(17), HaveEach(notReady(v1alpha1.ReasonMessageTooLarge, "more than the broker takes"))))
	await(deliver(sub.Name), inPhase("Succeeded"))
}

var _ = Describe("A NATS source", func() {
	var r *receiver
	var op *runningOperator
	BeforeEach(func() {
		r, op = newReceiver(), startOperator()
		subscribed("billing", r.URL, failuresOnly)
	})
	createConsumer := func(b *natsBroker, config jetstream.ConsumerConfig) {
		config.Durable = "theirs"
		b.use(func(ctx context.Context, js jetstream.JetStream) {
			must(js.CreateOrUpdateConsumer(ctx, "EVENTS", config))
		})
	}
	deleteConsumer := func(b *natsBroker) {
		b.use(func(ctx context.Context, js jetstream.JetStream) {
			Expect(js.DeleteConsumer(ctx, "EVENTS", "theirs")).To(Succeed())
		})
	}
	remembers := func(subjects ...string) OmegaMatcher {
		return HaveField("Status.Consumer", And(Not(BeNil()), HaveField("Subjects", ConsistOf(subjects))))
	}
	const theirs = "consumer: theirs, typeFrom: Subject"

	It("goes on when its consumer is deleted and made again, and says so", func() {
		b := startNATS(&natsserver.Options{})
		src := await(newSource("orders", b.source(theirs)), isReady())
		deleteConsumer(b)
		createConsumer(b, jetstream.ConsumerConfig{})
		b.publish("events.a")

		Eventually(r.eventTypes).Should(ConsistOf("events.a"))
		await(src, isReady(), hasCondition("Gap", "True", "PositionLost", "theirs"))
		Expect(op.logs).To(gbytes.Say("Source cannot read.*consumer deleted"))
		Expect(op.metrics()).To(ContainSubstring(`outhook_source_gaps_total{namespace=%q,reason="PositionLost",source="orders"} 1`, namespace))
	})

	It("misses nothing when it has to make its consumer again, though it started at the end", func() {
		b := startNATS(&natsserver.Options{})
		b.publish("events.old")
		src := await(newSource("orders", b.source(theirs+", startFrom: Latest")), isReady(), remembers())
		op.stop()
		deleteConsumer(b)
		b.publish("events.new")
		startOperator()
		Eventually(r.eventTypes).Should(ConsistOf("events.new"))
		await(src, hasCondition("Gap", "True", "PositionLost"))

		By("following a filter that its owner narrows")
		b.use(func(ctx context.Context, js jetstream.JetStream) {
			config := must(js.Consumer(ctx, "EVENTS", "theirs")).CachedInfo().Config
			config.FilterSubject = "events.new"
			must(js.UpdateConsumer(ctx, "EVENTS", config))
		})
		await(src, remembers("events.new"))
	})

	It("gives one CloudEvent that comes under two subjects two ids", func() {
		b := startNATS(&natsserver.Options{})
		subscribed("recorded", newReceiver().URL)
		newSource("orders", b.source("typeFrom: Subject"))
		for i, subject := range []string{"events.validated", "events.shipped"} {
			b.use(func(ctx context.Context, js jetstream.JetStream) {
				must(js.PublishMsg(ctx, &nats.Msg{Subject: subject, Header: nats.Header{"ce-specversion": {"1.0"}, "ce-id": {"1"}, "ce-source": {"/shop"}}}))
			})
			await(&Subscription{ObjectMeta: named("recorded")}, HaveField("Status.Deliveries.Succeeded", int64(i+1)))
		}
	})

	It("keeps within the limits that a server and a consumer put on a pull", func() {
		b := startNATS(&natsserver.Options{JetStreamLimits: natsserver.JSLimitOpts{MaxRequestBatch: 100}})
		createConsumer(b, jetstream.ConsumerConfig{MaxRequestExpires: 5 * time.Second, MaxRequestBatch: 7})
		b.produce(numbered(300))
		newSource("own", b.source(""))
		newSource("other", b.source("consumer: theirs"))
		Eventually(r.requests).Should(HaveLen(600))
		Expect(op.metrics()).NotTo(ContainSubstring("outhook_source_errors_total{"))
	})

	DescribeTable("is not Ready when the server will not let it",
		func(subject string) {
			b := restrictedNATS(natsserver.Permissions{Publish: denying(subject)})
			b.produce(numbered(1))
			await(newSource("orders", b.source("secretRef: {name: login}")), notReady("BrokerError", "Permissions Violation"))
		},
		Entry("ask about its consumer", "$JS.API.CONSUMER.INFO.>"), Entry("pull", "$JS.API.CONSUMER.MSG.NEXT.>"), Entry("acknowledge", "$JS.ACK.>"),
	)

	It("is not Ready with a consumer that would give it nothing", func() {
		b := startNATS(&natsserver.Options{})
		createConsumer(b, jetstream.ConsumerConfig{HeadersOnly: true})
		src := await(newSource("orders", b.source(theirs)), notReady("BrokerError", "only headers"))
		deleteConsumer(b)
		await(src, isReady())
		b.use(func(ctx context.Context, js jetstream.JetStream) {
			must(js.PauseConsumer(ctx, "EVENTS", "theirs", time.Now().Add(time.Hour)))
		})
		await(src, notReady("BrokerError", "paused"))
	})

	DescribeTableSubtree("on", func(start func() *natsBroker) {
		It("keeps the filter of a consumer that it names, even if it has to make that again after a restart and an edit", func() {
			b := start()
			createConsumer(b, jetstream.ConsumerConfig{FilterSubject: "events.public.>"})
			b.publish("events.internal.salary", "events.public.a")
			src := await(newSource("orders", b.source(theirs)), remembers("events.public.>"))
			Eventually(r.eventTypes).Should(ConsistOf("events.public.a"))

			op.stop()
			deleteConsumer(b)
			change(src, func(s *Source) { s.Spec.NATS.MaxAckPending = 10 })
			b.publish("events.internal.salary", "events.public.b")
			startOperator()
			Eventually(r.eventTypes).Should(ContainElement("events.public.b"))
			Consistently(r.eventTypes).ShouldNot(ContainElement("events.internal.salary"))
		})

		It("filters by one subject, and stops when that is taken out of its spec", func() {
			b := start()
			b.publish("events.internal.salary", "events.public.a")
			src := newSource("orders", b.source("typeFrom: Subject, subjects: [events.public.>]"))
			Eventually(r.eventTypes).Should(ConsistOf("events.public.a"))
			change(await(src, isReady()), func(s *Source) { s.Spec.NATS.Subjects = nil })
			await(src, isReady(), HaveField("Status.ObservedGeneration", int64(2)))
			b.publish("events.other")
			Eventually(r.eventTypes).Should(ContainElement("events.other"))
		})
	},
		Entry("today's NATS", func() *natsBroker { return startNATS(&natsserver.Options{}) }), Entry("NATS 2.9", startOldNATS),
	)

	It("leaves a consumer of NATS 2.9 alone when it is given two subjects", func() {
		b := startOldNATS()
		createConsumer(b, jetstream.ConsumerConfig{FilterSubject: "events.a"})
		await(newSource("orders", b.source(theirs+", subjects: [events.a, events.b]")), notReady("BrokerError", "one subject only"))
		b.use(func(ctx context.Context, js jetstream.JetStream) {
			Expect(must(js.Consumer(ctx, "EVENTS", "theirs")).CachedInfo().Config.FilterSubject).To(Equal("events.a"))
		})
	})
})
