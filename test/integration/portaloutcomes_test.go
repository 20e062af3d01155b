package integration

import (
	"encoding/json"
	"fmt"
	"net/url"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = inBothStores("An endpoint's outcomes", func() {
	It("are those of its deliveries, in each period", func() {
		op := startOperator()
		configure("defaults: {retry: {schedule: [3h], clientErrors: Fail}}")
		owner, r := startPortal(op).owner(), newReceiver(status(200), status(400), status(503), status(200), status(400), status(200), status(400))
		endpoint := owner.newEndpoint("acme", r.URL)
		owner.newEndpoint("acme", newReceiver().URL)
		since := clk.Now().Truncate(time.Second).Add(-4 * time.Second)
		var last string
		for i := range 7 {
			clk.Advance(1300 * time.Millisecond)
			last = owner.send("acme", "{}")
			Eventually(r.requests).Should(HaveLen(i + 1))
		}
		Eventually(deliveriesIn("InFlight")).Should(BeEmpty())
		owner.must("PATCH "+endpoint, `{"disabled":true}`)
		owner.must("POST /app/acme/msg/"+last+"/endpoint/"+lastPart(endpoint)+"/resend", "")
		owner.send("acme", "{}")

		type outcomes struct{ Delivered, Waiting, Retrying, Failed int }
		const periods, width = 100, 2 * time.Second
		want := make([]outcomes, periods)
		for _, d := range deliveries() {
			switch n := &want[d.CreationTimestamp.Sub(since)/width]; {
			case string(d.Spec.Subscription) != lastPart(endpoint):
			case d.Annotations[v1alpha1.RetryAnnotation] != "", d.Status.Phase == "Pending":
				n.Waiting++
			case d.Status.Phase == "Succeeded":
				n.Delivered++
			case d.Status.Phase == "Retrying":
				n.Retrying++
			default:
				n.Failed++
			}
		}
		count := func(query string) []outcomes {
			var page struct{ Data []outcomes }
			Expect(json.Unmarshal([]byte(owner.must("GET "+endpoint+"/outcomes"+query, "").Body), &page)).To(Succeed())
			return page.Data
		}
		stamp := func(t time.Time) string { return url.QueryEscape(t.Format(time.RFC3339)) }
		Eventually(count).WithArguments("").Should(Equal([]outcomes{{Delivered: 3, Waiting: 2, Retrying: 1, Failed: 2}}))
		Expect(count(fmt.Sprintf("?periods=%d&since=%s&until=%s", periods, stamp(since), stamp(since.Add(periods*width))))).To(Equal(want))
		Expect(owner.do("GET "+endpoint+"/outcomes?periods=2", "")).To(faulting("query.until"))
	})
})
