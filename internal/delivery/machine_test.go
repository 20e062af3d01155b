package delivery_test

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
)

var (
	start = time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC)
	// hourly allows three attempts, an hour apart.
	hourly = delivery.Policy{Schedule: []time.Duration{time.Hour}, MaxAttempts: 3}
)

const day = 24 * time.Hour

// A change is one thing that happens to a new delivery of a working subscription, or around it.
type change = func(*delivery.Situation)

func after(changes ...change) delivery.Situation {
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "billing", UID: "first", ResourceVersion: "10"}}
	d := delivery.NewObject(sub, v1alpha1.Event{Type: "order.created", ID: "1"}, delivery.Notes{})
	d.Generation, d.ResourceVersion, d.CreationTimestamp, d.Status.Phase = 1, "11", metav1.NewTime(start), v1alpha1.PhasePending
	delivery.SetInitialStatus(d)
	s := delivery.Situation{Delivery: delivery.From(d), Subscription: sub, Now: start, Policy: &hourly}
	for _, change := range changes {
		change(&s)
	}
	return s
}

func wait(d time.Duration) change { return func(s *delivery.Situation) { s.Now = s.Now.Add(d) } }

func claimed(s *delivery.Situation) {
	step := delivery.Plan(*s)
	Expect(step.Action).To(Equal(delivery.Send))
	s.Delivery.Status = delivery.Claim(s.Delivery, s.Subscription, step.Early, s.Now.Add(time.Minute), s.Now)
}

func resultOf(code int) delivery.Result {
	if code == 200 {
		return delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: code}
	}
	return delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: code, Excerpt: "no"}
}

func attemptOf(s delivery.Situation, code int) delivery.EndedAttempt {
	return delivery.EndedAttempt{Number: s.Delivery.Status.AttemptCount, EventID: "1", Subscription: s.Subscription, Policy: hourly, Result: resultOf(code), EndedAt: s.Now, Announce: s.Announce}
}

// attempted is a whole attempt.
func attempted(code int) change {
	return func(s *delivery.Situation) {
		claimed(s)
		s.Delivery.Status, _ = delivery.Outcome(s.Delivery, attemptOf(*s, code))
	}
}

func written(s *delivery.Situation) {
	step := delivery.Plan(*s)
	Expect(step.Action).To(Equal(delivery.Write))
	s.Delivery.Status = step.Status
}

func retried(token string) change {
	return func(s *delivery.Situation) { s.Delivery.RetryRequest = token }
}

func filterFailed(s *delivery.Situation) { s.Delivery.FilterFailure = "no such key" }

func blocked(s *delivery.Situation) {
	s.Policy, s.Blocked = nil, condition.Problemf(v1alpha1.ReasonSuspended, "it is suspended")
}

func disabled(s *delivery.Situation) {
	s.Policy, s.Blocked, s.Subscription.Status.DisabledAt = nil, condition.Problemf(v1alpha1.ReasonDisabled, "it is disabled"), new(metav1.NewTime(s.Now))
}

func missing(s *delivery.Situation) { s.Policy, s.Subscription = nil, &v1alpha1.WebhookSubscription{} }

func remade(filter string, events ...v1alpha1.EventPattern) change {
	return func(s *delivery.Situation) {
		s.Subscription.UID, s.Subscription.Spec.Filter, s.Subscription.Spec.Events = "second", filter, events
		resumed(s)
	}
}

// bump returns the subscription's version, and raises it as a status write does.
func bump(s *delivery.Situation) int64 {
	version := delivery.Version(s.Subscription)
	s.Subscription.ResourceVersion += "0"
	return version
}

func resumed(s *delivery.Situation)   { s.Subscription.Status.ResumedVersion = bump(s) }
func recovered(s *delivery.Situation) { s.Subscription.Status.RecoveredVersion = bump(s) }
func queued(s *delivery.Situation)    { s.Queued = true }
func twoDays(s *delivery.Situation)   { s.DefaultMaxAge = "2d" }

func filterSays(matches bool) change {
	return func(s *delivery.Situation) { s.FilterMatches = &matches }
}

func waits(until time.Duration) OmegaMatcher { return Equal(delivery.Step{WakeAt: start.Add(until)}) }

func rests() OmegaMatcher { return BeZero() }

func sends(early string) OmegaMatcher {
	return And(HaveField("Action", delivery.Send), HaveField("Early", early))
}

func writes(phase v1alpha1.Phase, reason string, more ...OmegaMatcher) OmegaMatcher {
	return And(HaveField("Action", delivery.Write), HaveField("Status", is(phase, reason, more...)))
}

func is(phase v1alpha1.Phase, reason string, more ...OmegaMatcher) OmegaMatcher {
	return And(append(more, HaveField("Phase", phase), HaveField("Conditions", ContainElement(And(HaveField("Type", "Ready"), HaveField("Reason", reason)))))...)
}

var _ = DescribeTable("The plan for a delivery",
	func(want OmegaMatcher, changes ...change) {
		s := after(changes...)
		before := *s.Delivery
		before.Status = *before.Status.DeepCopy()
		Expect(delivery.Plan(s)).To(want)
		Expect(*s.Delivery).To(Equal(before))
	},
	Entry("that is new", sends("")),
	Entry("whose subscription has not been checked", rests(), func(s *delivery.Situation) { s.Policy = nil }),
	Entry("that has succeeded", rests(), attempted(200)),
	Entry("that is being deleted", rests(), func(s *delivery.Situation) { s.Delivery.Deleting = true }),

	Entry("that is claimed", waits(time.Minute), claimed),
	Entry("that is claimed, whatever is asked", waits(time.Minute), claimed, retried("1")),
	Entry("whose claim has expired", writes("Retrying", "Interrupted"), claimed, wait(time.Minute)),
	Entry("whose outcome this process is still recording", waits(time.Minute+delivery.ClaimGrace), claimed, wait(time.Minute),
		func(s *delivery.Situation) { s.Recording = true }),

	Entry("before its retry", waits(time.Hour), attempted(503)),
	Entry("at its retry", sends(""), attempted(503), wait(time.Hour)),
	Entry("that is retried by hand", sends(""), attempted(503), retried("1")),
	Entry("that is finished and retried by hand", sends(""), attempted(200), retried("1")),
	Entry("whose retry by hand is done", rests(), attempted(200), retried("1"), attempted(200)),

	Entry("whose subscription cannot send", writes("Pending", "Suspended"), blocked),
	Entry("that says so already", rests(), blocked, written),
	Entry("whose retry is still ahead meanwhile", waits(time.Hour), attempted(503), blocked),
	Entry("behind another in a FIFO line", writes("Pending", "Queued", HaveField("Sequence", int64(11))), queued),
	Entry("without a subscription", And(writes("Pending", "SubscriptionNotFound"), HaveField("WakeAt", start.Add(day))), missing),
	Entry("without one for a day", writes("Failed", "SubscriptionNotFound"), missing, written, wait(day)),

	Entry("that will expire while it is held", waits(2*day), twoDays, blocked, written),
	Entry("at its maxAge", writes("DeadLetter", "Expired"), twoDays, wait(2*day)),
	Entry("that was retried after it expired", waits(4*day), twoDays, wait(2*day), written, retried("1"), blocked, written),
	Entry("of a disabled subscription", waits(14*day), disabled, written),
	Entry("past the default maxAge while its subscription is missing", writes("Pending", "SubscriptionNotFound"),
		func(s *delivery.Situation) { s.DefaultMaxAge = "1h" }, missing, wait(day)),
	Entry("that a filter could not judge", writes("Failed", "FilterFailed"), filterFailed),
	Entry("the same, retried by hand", sends(""), filterFailed, written, retried("1")),

	Entry("after a resume", And(sends("resume"), HaveField("WakeAt", start.Add(time.Hour))), attempted(422), resumed),
	Entry("that has failed since the resume", waits(time.Hour), resumed, attempted(503)),
	Entry("after a resume, while it cannot be sent", waits(time.Hour), attempted(503), resumed, blocked),
	Entry("after a recovery", sends("recovery"), attempted(503), recovered),
	Entry("after a second recovery in a row", waits(time.Hour), attempted(503), recovered, attempted(503), recovered),
	Entry("after a recovery, if it was at fault itself", waits(time.Hour), attempted(422), recovered),
	Entry("after a recovery, if it was told to slow down", waits(time.Hour), attempted(429), recovered),

	Entry("whose new subscription matches it", writes("Pending", "Queued", HaveField("Subscription.UID", BeEquivalentTo("second"))), remade("", "order.*")),
	Entry("once that has taken it over", sends(""), remade(""), written),
	Entry("whose new subscription does not", writes("Pending", "NotMatched"), remade("", "user.*")),
	Entry("the same while it is retrying", writes("Pending", "NotMatched"), attempted(503), remade("", "user.*")),
	Entry("whose new subscription has a filter", HaveField("Action", delivery.RunFilter), remade("data.a")),
	Entry("which matches", writes("Pending", "Queued"), remade("data.a"), filterSays(true)),
	Entry("which does not", writes("Pending", "NotMatched"), remade("data.a"), filterSays(false)),
	Entry("that was retried for the old one", waits(day), retried("1"), remade("", "user.*"), written),
	Entry("that is retried though it is not matched", sends(""), remade("", "user.*"), written, retried("1"), written),
)

var _ = DescribeTable("The status after",
	func(want OmegaMatcher, changes ...change) { Expect(after(changes...).Delivery.Status).To(want) },
	Entry("a claim", is("InFlight", "Sending", HaveField("AttemptCount", int32(1)), HaveField("ClaimExpiresAt.Time", BeTemporally("==", start.Add(time.Minute)))), claimed),
	Entry("a success", is("Succeeded", "Delivered", HaveField("DeliveredAt", Not(BeNil())), HaveField("ClaimExpiresAt", BeNil())), attempted(200)),
	Entry("a 410", is("Failed", "HTTPError"), attempted(410)),
	Entry("the last attempt", is("DeadLetter", "AttemptsExhausted"), attempted(500), wait(time.Hour), attempted(500), wait(time.Hour), attempted(500)),
	Entry("three attempts, of which one came early", is("Retrying", "HTTPError"), attempted(500), resumed, attempted(500), wait(time.Hour), attempted(500)),
	Entry("a retry by hand of a finished delivery", is("Retrying", "HTTPError", HaveField("ScheduleStart", int32(1)),
		HaveField("Attempts", ContainElement(HaveField("TriggeredBy", "ada")))), attempted(410), retried("1 by ada"), attempted(500)),
	Entry("a test that fails", is("Failed", "HTTPError"), func(s *delivery.Situation) { s.Delivery.Event.Type = v1alpha1.EventTest }, attempted(500)),
)

var _ = Describe("An outcome", func() {
	It("replaces Interrupted, but nothing later", func() {
		s := after(claimed, wait(time.Minute), written)
		late := attemptOf(s, 200)
		status, current := delivery.Outcome(s.Delivery, late)
		Expect(current).To(BeTrue())
		Expect(status).To(is("Succeeded", "Delivered"))

		wait(time.Minute)(&s)
		claimed(&s)
		_, current = delivery.Outcome(s.Delivery, late)
		Expect(current).To(BeFalse())
	})

	It("that is brief keeps only itself, without its excerpt", func() {
		s := after(attempted(500), wait(time.Hour), claimed)
		attempt := attemptOf(s, 500)
		attempt.Brief = true
		status, _ := delivery.Outcome(s.Delivery, attempt)
		Expect(status.Attempts).To(ConsistOf(And(HaveField("Number", int32(2)), HaveField("ResponseExcerpt", ""))))
	})
})
