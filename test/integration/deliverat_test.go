package integration

import (
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

// publishFor publishes an event that is to be delivered some time from now.
func (a app) publishFor(id string, ahead time.Duration) reply {
	GinkgoHelper()
	return a.post(fmt.Sprintf(`{"type":"a","id":%q,"deliverAt":%q}`, id, clk.Now().Add(ahead).Format(time.RFC3339Nano)))
}

var _ = inBothStores("An event with deliverAt", func() {
	const day = 24 * time.Hour
	var op *runningOperator
	var a app
	var r *receiver
	BeforeEach(func() {
		op, r = startOperator(), newReceiver()
		a = newApp(op)
	})

	It("waits as Pending with its time, through a restart, and does not count as late or too old", func() {
		sub := subscribed("billing", r.URL, with("backlog: {maxAge: 1h}, history: {record: Failures}"))
		at := clk.Now().Add(30 * day)
		Expect(a.publishFor("1", 30*day)).To(accepted("billing Created"))
		d := await(deliveryOf("billing", "1"), inPhase("Pending"), notReady("Scheduled"))
		Expect(d.Status.NextRetryAt.Time).To(BeTemporally("~", at.Add(time.Second/2), time.Second/2))
		Expect(kubectl("get", "whd")).To(ContainSubstring(d.Status.NextRetryAt.UTC().Format(time.RFC3339)))
		Expect(a.publishFor("1", time.Hour)).To(accepted("billing Duplicate"))

		op.stop()
		clk.Set(at.Add(-time.Millisecond))
		op = startOperator()
		Consistently(r.requests).Should(BeEmpty())
		Eventually(op.metrics).Should(ContainSubstring(`outhook_oldest_overdue_seconds{namespace="` + namespace + `",subscription="billing"} 0`))
		await(sub, isReady(), HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Pending: 1}), HaveField("Status.ConsecutiveFailures", BeZero()))
		clk.Set(d.Status.NextRetryAt.Time)
		await(d, inPhase("Succeeded"), afterAttempts(1))
		Expect(r.first().Body).NotTo(ContainSubstring("deliverAt"))
	})

	It("holds no FIFO line up, and joins its back in the order of the times", func() {
		sub := subscribed("billing", r.URL, with("ordering: FIFO"))
		want := []string{"now", "before", "sooner"}
		for i := range 8 {
			want = append(want, fmt.Sprint("later-", 8-i))
			Expect(a.publishFor(want[len(want)-1], 2*time.Hour)).To(accepted("billing Created"))
		}
		Expect(a.publishFor("sooner", time.Hour)).To(accepted("billing Created"))
		Expect(a.publishFor("now", -time.Hour)).To(accepted("billing Created"))
		await(deliveryOf("billing", "now"), inPhase("Succeeded"))
		Eventually(deliveriesIn("Pending")).Should(And(HaveLen(9), HaveEach(notReady("Scheduled"))))

		change(sub, func(s *Subscription) { s.Spec.Suspend = true })
		Expect(a.publish("a", "before")).To(accepted("billing Created"))
		clk.Advance(3 * time.Hour)
		Eventually(deliveriesIn("Pending")).Should(HaveEach(notReady("Suspended")))
		Expect(a.publish("a", "after")).To(accepted("billing Created"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(r.ids).Should(Equal(append(want, "after")))
	})

	It("joins a FIFO line that is moving", func() {
		subscribed("billing", r.URL, with("ordering: FIFO"))
		for _, id := range []string{"c", "b", "a"} {
			Expect(a.publishFor(id, time.Minute)).To(accepted("billing Created"))
		}
		clk.Advance(2 * time.Minute)
		Eventually(r.ids).Should(Equal([]string{"c", "b", "a"}))
	})

	It("is sent at once when somebody retries it", func() {
		subscribed("billing", r.URL)
		Expect(outhook("publish", "--type=a", "--id=1", "--deliver-at="+clk.Now().Add(day).Format(time.RFC3339))).To(ContainSubstring("Created"))
		annotate(await(deliveryOf("billing", "1"), notReady("Scheduled")), v1alpha1.RetryAnnotation, "now")
		Eventually(r.ids).Should(ConsistOf("1"))
	})

	inKubernetesOnly(func() {
		It("is refused if that is no time, or too far ahead, and fails if it is applied so by hand", func() {
			subscribed("billing", r.URL)
			Expect(a.publishFor("1", 31*day)).To(refusedWith(422, "at most 30 days"))
			Expect(a.post(`{"type":"a","deliverAt":"tomorrow"}`)).To(refusedWith(422, "deliverAt", "RFC 3339"))
			d := newDelivery("billing", "{}")
			d.Spec.Event.DeliverAt = clk.Now().Add(31 * day).Format(time.RFC3339)
			await(create(d), inPhase("Failed"), notReady("InvalidEvent", "at most 30 days"))
		})
	})
})

var _ = It("A message with deliverAt cannot be sent sooner by its customer, and is sent at its time", withDatabase, func() {
	op, r := startOperator(), newReceiver()
	owner := startPortal(op).owner()
	endpoint := lastPart(owner.newEndpoint("acme", r.URL))
	Expect(newApp(op).post(array(`{"type":"a","id":"1","tenant":"acme","deliverAt":"` + clk.Now().Add(time.Hour).Format(time.RFC3339) + `"}`))).To(HaveField("Code", 202))
	Expect(owner.do("POST /app/acme/msg/1/endpoint/"+endpoint+"/resend", "")).To(answered(409, "scheduled for later"))
	Consistently(r.requests).Should(BeEmpty())
	clk.Advance(time.Hour + time.Second)
	Eventually(r.ids).Should(ConsistOf("1"))
})
