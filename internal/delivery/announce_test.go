package delivery_test

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

var _ = Describe("A dead letter's announcement", func() {
	wanted := func(s *delivery.Situation) { s.Announce = true }
	exhausted := func(s *delivery.Situation) {
		for range hourly.MaxAttempts {
			wait(time.Hour)(s)
			attempted(500)(s)
		}
	}
	postponed := func(s *delivery.Situation) { s.Delivery.Status = delivery.Postponed(s.Delivery, s.Now) }
	announces := And(HaveField("Action", delivery.Announce), HaveField("Status.Announcement", BeNil()))

	DescribeTable("is planned",
		func(want OmegaMatcher, changes ...change) { Expect(delivery.Plan(after(changes...))).To(want) },
		Entry("after the last attempt", announces, wanted, exhausted),
		Entry("after it has expired", announces, wanted, twoDays, wait(2*day), written),
		Entry("though the subscription is gone by then", announces, wanted, exhausted, missing),
		Entry("after a retry by hand, which does not wait for it", announces, wanted, exhausted, retried("1"), attempted(200)),
		Entry("not if nobody asks for it", rests(), exhausted),
		Entry("not for any other end", rests(), wanted, attempted(410)),
		Entry("not about an announcement", rests(), wanted, func(s *delivery.Situation) { s.Delivery.Event.Type = v1alpha1.EventDisabled }, exhausted),
		Entry("soon again if there was no room", waits(3*time.Hour+5*time.Second), wanted, exhausted, postponed),
		Entry("and within an hour however old it is", waits(4*time.Hour+day), wanted, exhausted, wait(day), postponed),
	)

	It("has a new id for each time that the delivery ends so", func() {
		first, second := after(wanted, exhausted).Delivery.Status, after(wanted, exhausted, retried("1"), exhausted).Delivery.Status
		Expect(after(wanted, exhausted).Delivery.Status.Announcement).To(Equal(first.Announcement))
		Expect(second.Announcement.ID).NotTo(Equal(first.Announcement.ID))
	})
})
