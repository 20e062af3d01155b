package integration

import (
	"fmt"
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("Of two events with one id that are published at the same moment", func() {
	const tries = 40
	// race has two publishers try each id together, and returns the data of the one that got the 202.
	race := func(apps [2]app, types [2]string) (winners []string) {
		GinkgoHelper()
		for try := range tries {
			var codes [2]int
			inParallel(2, func(i int) {
				codes[i] = apps[i].post(fmt.Sprintf(`{"type":%q,"id":"%d","data":"%[2]d-%d"}`, types[i], try, i)).Code
			})
			Expect(codes[:]).To(ConsistOf(202, 409), "try %d", try)
			winners = append(winners, fmt.Sprintf(`"%d-%d"`, try, slices.Index(codes[:], 202)))
		}
		return winners
	}
	dataAt := func(r *receiver) func() []string {
		return func() (all []string) {
			for _, e := range r.events() {
				all = append(all, string(e.Data))
			}
			return all
		}
	}
	everywhere := func(first ...func(*Spec)) {
		one, two := startOperator(elected), startOperator(elected)
		receivers := []*receiver{newReceiver(), newReceiver(), newReceiver()}
		subscribed("a-first", receivers[0].URL, first...)
		subscribed("billing", receivers[1].URL, inKubernetes)
		subscribed("shipping", receivers[2].URL, inKubernetes)
		winners := race([2]app{newApp(one), newApp(two)}, [2]string{"a", "a"})
		for _, r := range receivers[1:] {
			Eventually(dataAt(r)).Should(ConsistOf(winners))
		}
		Expect(winners).To(ContainElements(dataAt(receivers[0])()))
	}

	DescribeTable("one wins everywhere, across replicas, if the first subscription", func(spec string) { everywhere(with("%s", spec)) },
		Entry("is like the others", ""),
		Entry("has a filter that only one of them passes", `filter: 'data.endsWith("0")'`),
		Entry("has no room", "suspend: true, backlog: {limit: 1, whenFull: Skip}"),
		Entry("records only failures", "history: {record: Failures}"),
		Entry("is in the database", withDatabase, ""),
	)

	It("one wins on a replica, though they are for different subscriptions", func() {
		a := newApp(startOperator())
		subscribed("billing", newReceiver().URL, wanting("a"))
		subscribed("shipping", newReceiver().URL, wanting("b"))
		race([2]app{a, a}, [2]string{"a", "b"})
		Expect(deliveries()).To(HaveLen(tries))
	})
})
