package health

import (
	"net/http"
	"strconv"
	"time"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/test/property"
)

var start = time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC)

// answer is the tally of one attempt on a day. A negative code is that of a test.
func answer(rule v1alpha1.AutoDisable, day, code int) tally {
	eventType, result := "a", delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: max(code, -code)}
	if code < 0 {
		eventType = v1alpha1.EventTest
	}
	if result.StatusCode == http.StatusOK {
		result.Reason = v1alpha1.ReasonDelivered
	}
	return attempted(&subscription.Target{AutoDisable: rule}, eventType, result, start.AddDate(0, 0, day))
}

var _ = ginkgo.Describe("A tally", func() {
	threeDays := v1alpha1.AutoDisable{FailingFor: "3d"}

	ginkgo.DescribeTable("with one answer a day",
		func(rule v1alpha1.AutoDisable, disables bool, codes ...int) {
			var sub v1alpha1.WebhookSubscription
			for day, code := range codes {
				Expect(sub.Status.DisabledAt).To(BeNil(), "before day %d", day)
				answer(rule, day, code).apply(&sub, start)
			}
			Expect(sub.Status.DisabledAt != nil).To(Equal(disables))
		},
		ginkgo.Entry("disables after an outage of failingFor", threeDays, true, 503, 503, 503, 503),
		ginkgo.Entry("starts again after a success", threeDays, true, 503, 503, 200, 503, 503, 503, 503),
		ginkgo.Entry("starts again after a fault in the event", threeDays, false, 503, 503, 422, 503, 503, 503),
		ginkgo.Entry("does not count tests", threeDays, false, -503, -503, -503, 503, 503),
		ginkgo.Entry("needs three attempts", v1alpha1.AutoDisable{FailingFor: "1h"}, true, 503, 503, 503),
		ginkgo.Entry("disables on 410", threeDays, true, 200, 410),
		ginkgo.Entry("unless the rule is never", v1alpha1.AutoDisable{Never: true}, false, 410, 410),
		ginkgo.Entry("counts any failure in a row", v1alpha1.AutoDisable{ConsecutiveFailures: 3}, true, 422, 200, 422, -503, 400),
	)

	ginkgo.It("gives the counts that going through the answers gives, however they are batched", func() {
		property.Check(ginkgo.GinkgoTB(), func(t *rapid.T) {
			var sub v1alpha1.WebhookSubscription
			var batch tally
			var failures, outage int64
			for day, code := range rapid.SliceOf(rapid.SampledFrom([]int{200, 503, 422, -503})).Draw(t, "codes") {
				switch failures++; code {
				case 200:
					failures, outage = 0, 0
				case 422:
					outage = 0
				case 503:
					outage++
				}
				if batch = batch.merge(answer(v1alpha1.AutoDisable{Never: true}, day, code)); rapid.Bool().Draw(t, "write") {
					batch.apply(&sub, start)
					batch = tally{}
				}
			}
			batch.apply(&sub, start)
			g := NewWithT(t)
			g.Expect(sub.Status.ConsecutiveFailures).To(Equal(failures))
			if outage == 0 {
				g.Expect(sub.Status.Outage).To(BeNil())
			} else {
				g.Expect(sub.Status.Outage.Attempts).To(Equal(outage))
			}
		})
	})

	ginkgo.It("announces the end of one outage once, whichever of two replicas sees what, and whenever they write", func() {
		property.Check(ginkgo.GinkgoTB(), func(t *rapid.T) {
			var sub v1alpha1.WebhookSubscription
			var replicas [2]tally
			var writes, announced int
			write := func(replica int) {
				writes++
				sub.ResourceVersion = strconv.Itoa(writes)
				if replicas[replica].apply(&sub, start) {
					announced++
				}
				replicas[replica] = tally{}
			}
			// All answers come within one second, which is as much as status knows of their order.
			see := func(code, times int) {
				for range times {
					replica, seen := rapid.IntRange(0, 1).Draw(t, "replica"), answer(v1alpha1.AutoDisable{Never: true}, 0, code)
					seen.epoch = delivery.Epoch(&sub)
					replicas[replica] = replicas[replica].merge(seen)
					if writer := rapid.IntRange(0, 7).Draw(t, "writer"); writer < len(replicas) {
						write(writer)
					}
				}
			}
			see(503, rapid.IntRange(2*delivery.DownAfter, 6*delivery.DownAfter).Draw(t, "failures"))
			see(200, rapid.IntRange(1, 5).Draw(t, "successes"))
			see(503, rapid.IntRange(0, 2).Draw(t, "mishaps"))
			see(200, rapid.IntRange(1, 5).Draw(t, "successes"))
			write(0)
			write(1)
			see(200, 1)
			write(0)
			write(1)
			NewWithT(t).Expect(announced).To(Equal(1))
		})
	})
})
