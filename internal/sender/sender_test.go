package sender

import (
	"context"
	"errors"
	"time"

	"github.com/go-logr/logr"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace/noop"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/events"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cached"
	"github.com/outhook/outhook/test/fakeclock"
)

// memory is a Store of one delivery, and a Destination. It notes the order in which they are used.
type memory struct {
	endpoint.Destination
	stored *v1alpha1.WebhookDelivery
	steps  []string

	answer delivery.Result
	// afterClaim runs once the claim has been made up, and can refuse it.
	afterClaim func() error
	// during runs while the request is in flight.
	during func()
}

func (m *memory) Read(context.Context, *v1alpha1.WebhookDelivery) (*v1alpha1.WebhookDelivery, error) {
	return m.stored, nil
}

func (m *memory) Update(
	_ context.Context, _ *v1alpha1.WebhookDelivery, _ *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus,
) (*v1alpha1.WebhookDelivery, error) {
	status := newStatus()
	if err := m.afterClaim(); err != nil {
		return nil, err
	}
	return m.put(status), nil
}

func (m *memory) RecordOutcome(_ context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt) (*v1alpha1.WebhookDelivery, error) {
	status, _ := delivery.Outcome(d, attempt)
	return m.put(status), nil
}

type batchingMemory struct{ *memory }

func (batchingMemory) YieldToPublishers() {}

func (m batchingMemory) QueueOutcome(ctx context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt, done func(*v1alpha1.WebhookDelivery, error)) {
	go func() { done(m.RecordOutcome(ctx, d, attempt)) }()
}

func (m *memory) put(status v1alpha1.WebhookDeliveryStatus) *v1alpha1.WebhookDelivery {
	m.stored.Status, m.steps = status, append(m.steps, string(status.Phase))
	return m.stored.DeepCopy()
}

func (m *memory) Send(context.Context, endpoint.Request) delivery.Result {
	m.steps = append(m.steps, "request")
	m.during()
	return m.answer
}

var _ = Describe("An attempt", func() {
	var (
		s        *Sender
		m        *memory
		clk      *fakeclock.Clock
		recorder *events.FakeRecorder
	)
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "billing", UID: "1"}}
	BeforeEach(func() {
		clk, recorder = fakeclock.New(time.Now()), events.NewFakeRecorder(10)
		m = &memory{
			stored: delivery.New(sub, v1alpha1.Event{ID: "1", Type: "a", DataJSON: "{}"}, nil),
			answer: delivery.Result{Reason: v1alpha1.ReasonDelivered}, afterClaim: func() error { return nil }, during: func() {},
		}
		s = &Sender{
			Clock: clk, Work: context.Background(), Health: health.NewReporter(health.Options{Cache: &cached.Objects{}, Clock: clk}), WantsDeadLetters: func(string) bool { return true },
			Metrics: metrics.New(prometheus.NewRegistry()), Recorder: recorder, Tracer: noop.NewTracerProvider().Tracer(""), Log: logr.Discard(),
		}
	})
	target := func() *subscription.Target {
		format, err := endpoint.NewFormat(v1alpha1.Format{})
		Expect(err).NotTo(HaveOccurred())
		return &subscription.Target{
			Endpoint: endpoint.Endpoint{Format: format, Destination: m, Timeout: time.Minute, Clock: clk},
			Policy:   delivery.Policy{Schedule: []time.Duration{time.Minute}, MaxAttempts: 1},
		}
	}
	send := func(ctx context.Context) (dispatch.Outcome, error) {
		defer func() { Expect(s.Flush(ctx)).To(Succeed()) }()
		return s.Send(ctx, m, m.stored.DeepCopy(), sub, target(), "")
	}
	// first returns a first attempt without a slot, whose claim is on the stored delivery.
	first := func() *Attempt {
		a := &Attempt{sender: s, sub: sub, target: target(), ctx: s.Work, message: endpoint.Message{Event: webhook.Event{ID: "1", Type: "a", Data: []byte("{}")}}}
		a.ClaimOnCreate(m.stored)
		return a
	}

	It("is claimed, then sent, then recorded", func(ctx SpecContext) {
		var busy bool
		m.during = func() { busy = s.Busy(m.stored.UID) }
		Expect(send(ctx)).To(BeElementOf(dispatch.Up, dispatch.Slow))
		Expect(busy).To(BeTrue())
		Expect(m.steps).To(Equal([]string{"InFlight", "request", "Succeeded"}))
		Expect(s.Busy(m.stored.UID)).To(BeFalse())
		Expect(recorder.Events).To(BeEmpty())
	})

	DescribeTable("lets the next one start",
		func(ctx SpecContext, batches bool, want ...string) {
			var in Store = m
			if batches {
				in = batchingMemory{m}
			}
			a := first()
			delivery.SetInitialStatus(m.stored)
			a.sendAndRecord(in, m.stored.DeepCopy(), func(dispatch.Outcome) { m.steps = append(m.steps, "release") })
			Expect(s.Flush(ctx)).To(Succeed())
			Expect(m.steps).To(Equal(want))
		},
		Entry("once it is recorded", false, "request", "Succeeded", "release"),
		Entry("before it is recorded, if the store gathers outcomes", true, "request", "release", "Succeeded"),
	)

	DescribeTable("that is the first frees its slot,",
		func(ctx SpecContext, hasSlot, created bool, want ...string) {
			a, d, dispatcher := first(), m.stored.DeepCopy(), dispatch.New(4, clk)
			if hasSlot {
				a.slot = dispatcher.Acquire(dispatch.Key{}, dispatch.Limits{MaxInFlight: 1}, "d", 2)
			}
			if !created {
				d = nil
			}
			a.Finish(m, d)
			Expect(s.Flush(ctx)).To(Succeed())
			Expect(m.steps).To(HaveExactElements(want))
			Expect(dispatcher.Acquire(dispatch.Key{}, dispatch.Limits{MaxInFlight: 1}, "next", 2)).NotTo(BeNil())
		},
		Entry("and is sent without a further claim", true, true, "request", "Succeeded"),
		Entry("and is not sent if no delivery was created", true, false),
		Entry("or gives its claim up if it got none", false, true, "Pending"),
	)

	It("is not sent if the store refuses the claim", func(ctx SpecContext) {
		m.afterClaim = func() error { return errors.New("it has changed") }
		Expect(send(ctx)).Error().To(MatchError("claiming an attempt: it has changed"))
		Expect(m.steps).To(BeEmpty())
	})

	It("is not sent if writing the claim has used it up", func(ctx SpecContext) {
		m.afterClaim = func() error { clk.Advance(delivery.ClaimGrace/2 + time.Second); return nil }
		Expect(send(ctx)).To(Equal(dispatch.Unknown))
		Expect(m.steps).To(Equal([]string{"InFlight"}))
	})

	DescribeTable("fails without a request, and says nothing of the receiver, for an event that is",
		func(ctx SpecContext, spoil func(*v1alpha1.WebhookDelivery)) {
			spoil(m.stored)
			Expect(send(ctx)).To(Equal(dispatch.Unknown))
			Expect(m.steps).To(Equal([]string{"InFlight", "Failed"}))
		},
		Entry("no JSON", func(d *v1alpha1.WebhookDelivery) { d.Spec.Event.DataJSON = "{" }),
		Entry("erased", func(d *v1alpha1.WebhookDelivery) { d.Annotations[v1alpha1.ErasedAnnotation] = "1" }),
	)

	DescribeTable("that ends in a dead letter gives an Event",
		func(ctx SpecContext, eventType string, announced bool) {
			m.stored.Spec.Event.Type, m.answer = v1alpha1.EventType(eventType), delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: 500}
			Expect(send(ctx)).To(BeElementOf(dispatch.Down, dispatch.Hung))
			Expect(recorder.Events).To(Receive(HavePrefix("Warning DeadLetter")))
			Expect(m.stored.Status.Announcement != nil).To(Equal(announced))
		},
		Entry("and is announced", "a", true),
		Entry("and is not announced if it was an announcement", "outhook.delivery.dead_lettered", false),
	)
})

var _ = DescribeTable("The dispatcher learns from a result",
	func(reason string, code int, took time.Duration, want dispatch.Outcome) {
		Expect(outcomeOf(delivery.Result{Reason: reason, StatusCode: code, Duration: took})).To(Equal(want))
	},
	EntryDescription("%s %d after %s, outcome %d"),
	Entry(nil, "Delivered", 200, dispatch.FastAnswer, dispatch.Up),
	Entry(nil, "Delivered", 200, time.Second, dispatch.Slow),
	Entry(nil, "HTTPError", 422, time.Millisecond, dispatch.Up),
	Entry(nil, "HTTPError", 503, time.Millisecond, dispatch.Down),
	Entry(nil, "Timeout", 0, time.Second, dispatch.Hung),
	Entry(nil, "TransformFailed", 0, time.Second, dispatch.Unknown),
)
