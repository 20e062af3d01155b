package customer_test

import (
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/customer"
)

var _ = Describe("A rotation", func() {
	now := time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC)
	type rotation struct {
		key        string
		at, graceH int
	}
	DescribeTable("leaves these keys signing until these hours",
		func(rotations []rotation, want map[string]int) {
			keys, got := customer.SigningKeys{Current: "a"}, map[string]int{}
			for _, r := range rotations {
				keys.Rotate(r.key, time.Duration(r.graceH)*time.Hour, now.Add(time.Duration(r.at)*time.Hour))
			}
			for _, earlier := range keys.Earlier {
				got[earlier.Key] = int(earlier.Until.Sub(now).Hours())
			}
			Expect(got).To(Equal(want))
		},
		Entry("twice in a day", []rotation{{"b", 0, 24}, {"c", 1, 24}}, map[string]int{"a": 24, "b": 25}),
		Entry("after a day", []rotation{{"b", 0, 24}, {"c", 24, 24}}, map[string]int{"b": 48}),
		Entry("without grace", []rotation{{"b", 0, 24}, {"c", 1, 0}}, map[string]int{}),
		Entry("to the same key", []rotation{{"b", 0, 24}, {"b", 1, 2}}, map[string]int{"a": 3}),
		Entry("back to an earlier key", []rotation{{"b", 0, 24}, {"a", 1, 24}}, map[string]int{"b": 25}),
	)

	It("keeps ten earlier keys at most, and the oldest among them", func() {
		keys := customer.SigningKeys{Current: "first"}
		for i := range 30 {
			keys.Rotate(strconv.Itoa(i), time.Hour, now)
		}
		Expect(keys.Earlier).To(And(HaveLen(10), ContainElements(HaveField("Key", "first"), HaveField("Key", "28"))))
	})
})
