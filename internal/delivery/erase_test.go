package delivery_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

func erased(s *delivery.Situation) {
	s.Delivery.EraseRequest = "1"
	s.Delivery.Status = delivery.Erase(s.Delivery, s.Now)
}

func endedWith(code int) change {
	return func(s *delivery.Situation) { s.Delivery.Status, _ = delivery.Outcome(s.Delivery, attemptOf(*s, code)) }
}

var _ = DescribeTable("An erased delivery keeps no excerpt and is not sent again",
	func(phase v1alpha1.Phase, changes ...change) {
		s := after(changes...)
		Expect(s.Delivery.Status).To(And(HaveField("Phase", phase), HaveField("Attempts", Not(ContainElement(HaveField("ResponseExcerpt", "no"))))))
		Expect(delivery.Plan(s)).To(rests())
		retried("later")(&s)
		Expect(delivery.Plan(s).Action).NotTo(Equal(delivery.Send))
	},
	Entry("if it was new", v1alpha1.PhaseFailed, erased),
	Entry("if it was retrying", v1alpha1.PhaseFailed, attempted(503), erased),
	Entry("if it had succeeded", v1alpha1.PhaseSucceeded, attempted(503), wait(day), attempted(200), erased),
	Entry("if a retry had been asked for", v1alpha1.PhaseSucceeded, attempted(200), retried("1"), erased),
	Entry("if its attempt in flight succeeds", v1alpha1.PhaseSucceeded, claimed, erased, endedWith(200)),
	Entry("if its attempt in flight fails", v1alpha1.PhaseFailed, claimed, erased, endedWith(503)),
)
