package delivery

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

var _ = Describe("A delivery with deliverAt", func() {
	created := time.Date(2026, 1, 15, 10, 0, 0, 0, time.UTC)
	at := created.Add(48 * time.Hour)
	writes := func(reason string) OmegaMatcher {
		return And(HaveField("Action", Write), HaveField("Status.Conditions", WithTransform(condition.Reason, Equal(reason))))
	}
	restored := func(s *Situation) {
		s.Delivery.Status, s.Delivery.Restored = v1alpha1.WebhookDeliveryStatus{Phase: v1alpha1.PhasePending}, true
	}
	joinsTheBack := And(HaveField("Status.Sequence", BeZero()), HaveField("Status.NextRetryAt", BeNil()))

	DescribeTable("is planned for",
		func(now time.Time, edit func(*Situation), step OmegaMatcher) {
			sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Name: "billing", UID: "1"}}
			d := New(sub, "1", webhook.Event{Type: "a", DeliverAt: at.Add(-time.Millisecond)}, Notes{}, created)
			d.Version = 7
			d.Status = FirstStatus(d, Start{Subscription: sub, Now: created})
			s := Situation{Delivery: d, Subscription: sub, Policy: &Policy{}, DefaultMaxAge: "1h", Now: now}
			if edit != nil {
				edit(&s)
			}
			Expect(Plan(s)).To(step)
		},
		Entry("before its time", at.Add(-time.Nanosecond), nil, Equal(Step{WakeAt: at})),
		Entry("before its time, without its subscription", created, func(s *Situation) { s.Subscription = &v1alpha1.WebhookSubscription{} }, Equal(Step{WakeAt: at})),
		Entry("before its time, with a request to retry", created, func(s *Situation) { s.Delivery.RetryRequest = "1" }, HaveField("Action", Send)),
		Entry("before its time, erased", created, func(s *Situation) { s.Delivery.EraseRequest = "1" }, writes("Erased")),
		Entry("before its time, as a dead letter that somebody retries", created, func(s *Situation) {
			s.Delivery.Status, s.Delivery.RetryRequest = v1alpha1.WebhookDeliveryStatus{ObservedGeneration: 1, Phase: v1alpha1.PhaseDeadLetter}, "1"
		}, And(writes("Scheduled"), HaveField("Status.LastHandledRetry", "1"), HaveField("Status.Phase", v1alpha1.PhasePending))),
		Entry("before its time, restored without its status", created, restored, writes("Scheduled")),
		Entry("after its time, restored without its status", at, restored, writes("Restored")),
		Entry("at its time", at, nil, HaveField("Action", Send)),
		Entry("at its time, in a FIFO line", at, func(s *Situation) { s.Queued = true }, And(writes("Queued"), joinsTheBack)),
		Entry("at its time, behind another that is to join the line", at, func(s *Situation) { s.Queued, s.BehindScheduled = true, true }, Equal(Step{})),
		Entry("at its time, while suspended", at, func(s *Situation) { s.Policy, s.Blocked = nil, condition.Problemf("Suspended", "") }, And(writes("Suspended"), joinsTheBack)),
		Entry("backlog.maxAge after its time", at.Add(time.Hour), nil, writes("Expired")),
	)
})
