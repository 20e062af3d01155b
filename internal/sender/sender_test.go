package sender

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-logr/logr"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace/noop"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/tools/events"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/store"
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
	store.Store
	traits store.Traits
	stored *delivery.Delivery
	steps  []string

	answer delivery.Result
	// afterClaim runs once the claim has been made up, and can refuse it.
	afterClaim func() error
	// during runs while the request is in flight.
	during func()
	// accept says what Accept makes of a claimed delivery.
	accept func(*delivery.Delivery) store.Accepted
	// recordErrors are returned by the first calls of Record.
	recordErrors []error
}

func (m *memory) Read(context.Context, *delivery.Delivery) (*delivery.Delivery, error) {
	return m.stored, nil
}

func (m *memory) Update(
	_ context.Context, _ *delivery.Delivery, _ *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus,
) (*delivery.Delivery, error) {
	status := newStatus()
	if err := m.afterClaim(); err != nil {
		return nil, err
	}
	return m.put(status), nil
}

func (m *memory) Traits() store.Traits { return m.traits }

func (m *memory) Accept(_ context.Context, n store.New) (store.Accepted, error) {
	if n.Claim != nil {
		m.stored.Status = delivery.Claim(m.stored, n.Subscription, "", n.Claim(), time.Now())
	}
	return m.accept(m.put(m.stored.Status)), nil
}

func (m *memory) Record(_ context.Context, d *delivery.Delivery, attempt delivery.EndedAttempt) (*delivery.Delivery, error) {
	if len(m.recordErrors) > 0 {
		err := m.recordErrors[0]
		m.recordErrors = m.recordErrors[1:]
		return nil, err
	}
	status, _ := delivery.Outcome(d, attempt)
	return m.put(status), nil
}

func (m *memory) put(status v1alpha1.WebhookDeliveryStatus) *delivery.Delivery {
	m.stored.Status, m.steps = status, append(m.steps, string(cmp.Or(status.Phase, v1alpha1.PhasePending)))
	return new(*m.stored)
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
			stored: &delivery.Delivery{Event: webhook.Event{ID: "1", Type: "a", Data: []byte("{}")}},
			answer: delivery.Result{Reason: v1alpha1.ReasonDelivered}, afterClaim: func() error { return nil }, during: func() {},
		}
		s = &Sender{
			Dispatcher: dispatch.New(4, clk), Clock: clk, Work: context.Background(), Health: health.NewReporter(health.Options{Cache: &cached.Objects{}, Clock: clk}),
			WantsDeadLetters: func(string) bool { return true },
			Metrics:          metrics.New(prometheus.NewRegistry()), Recorder: recorder, Tracer: noop.NewTracerProvider().Tracer(""), Log: logr.Discard(),
		}
	})
	target := func() *subscription.Target {
		format, err := endpoint.NewFormat(v1alpha1.Format{})
		Expect(err).NotTo(HaveOccurred())
		return &subscription.Target{
			Endpoint: endpoint.Endpoint{Format: format, Destination: m, Timeout: time.Minute, Clock: clk},
			Policy:   delivery.Policy{Schedule: []time.Duration{time.Minute}, MaxAttempts: 1},
			Limits:   dispatch.Limits{MaxInFlight: 1},
		}
	}
	send := func(ctx context.Context) (dispatch.Outcome, error) {
		defer func() { Expect(s.Flush(ctx)).To(Succeed()) }()
		return s.Send(ctx, m, new(*m.stored), sub, target(), "")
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
		func(gathers bool, want ...string) {
			m.traits.GathersOutcomes = gathers
			a := &attempt{Sender: s, ctx: s.Work, store: m, sub: sub, target: target(), message: endpoint.Message{Event: m.stored.Event}}
			m.stored.Status = delivery.Claim(m.stored, sub, "", a.claim(), clk.Now())
			a.sendAndRecord(new(*m.stored), func(dispatch.Outcome) { m.steps = append(m.steps, "release") })
			Expect(m.steps).To(Equal(want))
		},
		Entry("once it is recorded", false, "request", "Succeeded", "release"),
		Entry("before it is recorded, if the store gathers outcomes", true, "request", "release", "Succeeded"),
	)

	Describe("that is the first", func() {
		BeforeEach(func() {
			m.accept = func(d *delivery.Delivery) store.Accepted {
				return store.Accepted{Outcome: webhook.Created, Created: d}
			}
		})
		deliver := func(ctx context.Context, record v1alpha1.Record) webhook.Outcome {
			to := target()
			to.Record = record
			accepted, err := s.deliverTo(ctx, to, m, store.New{Subscription: sub, Event: store.NewEvent(m.stored.Event, clk.Now())})
			Expect(errors.Join(err, s.Flush(ctx))).To(Succeed())
			return accepted.Outcome
		}
		nextSlot := func() *dispatch.Slot { return s.Dispatcher.Acquire(dispatch.Key{}, target().Limits, "next", 2) }

		DescribeTable("frees its slot,",
			func(ctx SpecContext, record v1alpha1.Record, prepare func(), outcome webhook.Outcome, steps ...string) {
				prepare()
				Expect(deliver(ctx, record)).To(Equal(outcome))
				Expect(m.steps).To(HaveExactElements(steps))
				Expect(nextSlot()).NotTo(BeNil())
			},
			Entry("and is sent without a further claim", v1alpha1.RecordAll, func() {}, webhook.Created, "InFlight", "request", "Succeeded"),
			Entry("and is not sent if no delivery was created", v1alpha1.RecordAll, func() {
				m.accept = func(*delivery.Delivery) store.Accepted { return store.Accepted{Outcome: webhook.Duplicate} }
			}, webhook.Duplicate, "InFlight"),
			Entry("and is not sent if the store has left the claim out", v1alpha1.RecordAll, func() {
				m.accept = func(*delivery.Delivery) store.Accepted {
					return store.Accepted{Outcome: webhook.Created, Created: &delivery.Delivery{}}
				}
			}, webhook.Created, "InFlight"),
			Entry("and is not stored if it succeeds and only failures are", v1alpha1.RecordFailures, func() {}, webhook.Delivered, "request"),
			Entry("and is stored but not sent again if that fails", v1alpha1.RecordFailures, func() {
				m.answer = delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: 500}
			}, webhook.Created, "request", "InFlight", "DeadLetter"),
		)

		It("is not claimed if it gets no slot", func(ctx SpecContext) {
			nextSlot().MarkSlow()
			Expect(deliver(ctx, v1alpha1.RecordAll)).To(Equal(webhook.Created))
			Expect(m.steps).To(HaveExactElements("Pending"))
		})
	})

	DescribeTable("is recorded",
		func(ctx SpecContext, err error, last string) {
			m.recordErrors = []error{err, err}
			Expect(send(ctx)).To(BeElementOf(dispatch.Up, dispatch.Slow))
			Expect(m.steps[len(m.steps)-1]).To(Equal(last))
		},
		Entry("when the store is back", store.ErrAway, "Succeeded"),
		Entry("on a newer version of its delivery", apierrors.NewConflict(schema.GroupResource{}, "", nil), "Succeeded"),
		Entry("unless its delivery is gone", apierrors.NewNotFound(schema.GroupResource{}, ""), "request"),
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
		func(ctx SpecContext, spoil func(*delivery.Delivery)) {
			spoil(m.stored)
			Expect(send(ctx)).To(Equal(dispatch.Unknown))
			Expect(m.steps).To(Equal([]string{"InFlight", "Failed"}))
		},
		Entry("no JSON", func(d *delivery.Delivery) { d.Invalid = errors.New("invalid JSON") }),
		Entry("erased", func(d *delivery.Delivery) { d.EraseRequest = "1" }),
	)

	DescribeTable("that ends in a dead letter gives an Event",
		func(ctx SpecContext, eventType string, announced bool) {
			m.stored.Event.Type, m.answer = eventType, delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: 500}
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
