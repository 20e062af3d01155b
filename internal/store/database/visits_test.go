package database

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
)

var _ = Describe("An endpoint's next visit", func() {
	now := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	overdue := now.Add(-time.Hour)
	type change func(*Summary, *visitState)
	due := func(queue Queue, at time.Time) change { return func(m *Summary, _ *visitState) { m.Due[queue] = at } }
	blocked := func(_ *Summary, s *visitState) { s.Policy, s.Blocked = nil, &condition.Problem{} }
	paused := func(_ *Summary, s *visitState) { s.Subscription.Spec.Suspend = true }
	down := func(_ *Summary, s *visitState) { s.Subscription.Status.ConsecutiveFailures = delivery.DownAfter }

	DescribeTable("comes", func(wait time.Duration, cutShort bool, changes ...change) {
		m, state := Summary{}, &visitState{}
		state.Subscription, state.Policy = &v1alpha1.WebhookSubscription{}, &delivery.Policy{}
		state.Subscription.UID = "1"
		for _, apply := range changes {
			apply(&m, state)
		}
		Expect(nextVisit(m, state, cutShort, now)).To(Equal(now.Add(wait)))
	},
		Entry("with its first retry", 5*time.Minute, false, due(Timed, now.Add(5*time.Minute)), due(Scheduled, now.Add(time.Hour))),
		Entry("behind the others that are overdue", time.Duration(0), true, due(Ready, overdue)),
		Entry("after a pause if its receiver is down", downPause, true, due(Ready, overdue), down),
		Entry("soon if it cannot send", recheckSoon, false, due(Ready, overdue), blocked),
		Entry("late if its customer has paused it", recheckLate, false, due(Ready, overdue), blocked, paused),
		Entry("when its oldest delivery expires", 10*time.Minute, false, due(Ready, overdue), blocked, paused, func(m *Summary, s *visitState) {
			m.WaitingSince, s.DefaultMaxAge = &overdue, "70m"
		}),
		Entry("when a Retry-After has passed", 20*time.Minute, false, due(Ready, overdue), func(_ *Summary, s *visitState) {
			s.Limits.HeldUntil = now.Add(20 * time.Minute)
		}),
		Entry("at once if retries are still to be brought forward", time.Duration(0), true, due(Timed, now.Add(time.Hour)), func(_ *Summary, s *visitState) {
			s.Subscription.Status.RecoveredVersion = 7
		}),
	)

	It("comes at once if it has changed since the visit looked, and never without a backlog", func() {
		Expect(nextVisit(Summary{Due: [Queues]time.Time{Timed: now.Add(time.Hour)}}, nil, false, now)).To(Equal(now))
		Expect(nextVisit(Summary{}, nil, false, now)).To(BeZero())
	})
})
