package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/pkg/webhook"
)

// remakeNamespace deletes the spec's namespace as the namespace controller would, and creates one of the same name.
func remakeNamespace(ctx SpecContext) {
	GinkgoHelper()
	kubectl("delete", "whsub", "--all")
	ns := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: namespace}}
	remove(ns)
	gone := must(latest(ns)())
	gone.Spec.Finalizers = nil
	Expect(plane.Client.SubResource("finalize").Update(ctx, gone)).To(Succeed())
	Eventually(plane.Client.Create).WithArguments(ctx, ns).Should(Succeed())
}

// awaitKnown waits until each operator has seen a subscription.
func awaitKnown(sub string, operators ...*runningOperator) {
	GinkgoHelper()
	for _, op := range operators {
		Eventually(op.metrics).Should(ContainSubstring(`subscription="` + sub + `"`))
	}
}

var _ = describeRecords("The database", func() {
	It("lets one of the replicas that race with an id create it, and stores its payload once", func() {
		one, two, r := startOperator(), startOperator(), newReceiver()
		subscribed("billing", r.URL)
		subscribed("stock", r.URL)
		awaitKnown("stock", one, two)
		apps := []app{newApp(one), newApp(two)}
		var created atomic.Int32
		inParallel(400, func(i int) {
			answer := apps[i%2].publish("a", fmt.Sprint(i/8))
			Expect(answer).To(And(HaveField("Code", 202), HaveField("Deliveries", HaveLen(2))))
			for _, d := range answer.Deliveries {
				if d.Outcome == webhook.Created {
					created.Add(1)
				}
			}
		})
		Expect(created.Load()).To(BeEquivalentTo(100))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(100))
		Expect(r.requests()).To(HaveLen(100))
		Expect(number(`SELECT count(*) FROM outhook.events`)()).To(BeEquivalentTo(50))
	})

	It("has every replica take due work, and each delivery sent once", func() {
		leader := startOperator(elected)
		hanging, release := hang()
		r := newReceiver(hanging)
		sub := subscribed("billing", r.URL, suspended, with("maxInFlight: 4"))
		follower := startOperator(elected)
		deliverMany("billing", 200)
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(r.requests).Should(HaveLen(8))
		release()
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(200))
		Expect(r.requests()).To(HaveLen(200))
		for _, op := range []*runningOperator{leader, follower} {
			Expect(op.metrics()).To(MatchRegexp(`reason="Delivered",subscription="billing"} [1-9]`))
		}
	})

	It("keeps to a rateLimit with all replicas together, whichever takes the events", func() {
		leader, r := startOperator(elected), newReceiver()
		subscribed("billing", r.URL, with("rateLimit: {perSecond: 2}"))
		follower := startOperator(elected)
		awaitKnown("billing", leader, follower)
		for i, a := range slices.Repeat([]app{newApp(follower), newApp(leader)}, 2) {
			Expect(a.publish("a", fmt.Sprint(i))).To(accepted("billing Created"))
		}
		for sent := 1; sent <= 4; sent++ {
			Eventually(r.requests).Should(HaveLen(sent))
			Consistently(r.requests).Should(HaveLen(sent))
			clk.Advance(500 * time.Millisecond)
		}
	})

	It("sends a small backlog beside a large one that came first", func() {
		startOperator(flags("--max-requests=16"))
		var large atomic.Int32
		small := newReceiver()
		subscribed("large", newReceiver(func(_ http.ResponseWriter, req *http.Request) {
			if large.Add(1) > 100 {
				<-req.Context().Done()
			}
		}).URL, timeout("5m"))
		subscribed("small", small.URL)
		deliverMany("large", 500)
		deliverMany("small", 20)
		Eventually(small.requests).Should(HaveLen(20))
	})

	It("reads next to nothing of a dead receiver's backlog", func() {
		spy := newRelay(db.Address())
		queries := func() int { return bytes.Count(spy.sent.Contents(), []byte("outhook.backlog")) }
		// The spec's own way in is opened first, so that it does not pass the spy.
		Expect(otherReplica().Poll(GinkgoT().Context())).To(Succeed())
		Expect(db.Write(db.Via(strings.TrimPrefix(spy.url, "http://")))).To(Succeed())
		startOperator()
		r := newReceiver(status(503))
		sub := subscribed("dead", r.URL, suspended, waits("1h"), with("maxInFlight: 1"))
		deliverMany("dead", 2000)
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(delivery.DownAfter))

		before := queries()
		Expect(before).To(BeNumerically(">", 0))
		for probes := delivery.DownAfter; probes < delivery.DownAfter+10; probes++ {
			// The clock then stands still, so that the probe's claim is not used up.
			clk.Set(clk.Now().Add(2 * time.Minute))
			Eventually(r.requests).Should(HaveLen(probes + 1))
			Eventually(deliveriesIn("Retrying")).Should(HaveLen(probes + 1))
		}
		// A probe takes about seven, and the polls in between take none.
		Consistently(queries, "2s").Should(BeNumerically("<=", before+10*15))
	})

	It("stores a NUL in the data, and an answer that is not text, as Kubernetes does", func() {
		const data = `{"a\u0000":"\u0000","b":1.0,"c":"\ud83d\ude00<é"}`
		a, r := newApp(startOperator()), newReceiver(answer(500, "\x00\xff\x1b binary"), answer(500, "\x00\xff\x1b binary"), status(200))
		subscribed("billing", r.URL)
		subscribed("plain", r.URL, inKubernetes)
		Expect(a.post(`{"type":"a","id":"1","data":` + data + `}`)).To(accepted("billing Created", "plain Created"))
		record := await(deliveryOf("billing", "1"), inPhase("Retrying"), HaveField("Spec.Event.DataJSON", data))
		Eventually(webhookDeliveries).Should(ConsistOf(HaveField("Status.Attempts", ConsistOf(
			HaveField("ResponseExcerpt", And(ContainSubstring("binary"), Equal(record.Status.Attempts[0].ResponseExcerpt)))))))
		retryNow(record, 1)
		Eventually(r.events).Should(And(HaveLen(4), HaveEach(withData(data))))
	})

	It("holds no Secret's value, even if the receiver echoes it", func() {
		startOperator()
		create(secret("s", "token", "xyzzy-xyzzy"))
		subscribed("billing", newReceiver(answer(400, "xyzzy-xyzzy "+signingKey)).URL, signed, with("headers: [{name: X-Token, valueFrom: {name: s, key: token}}]"))
		await(deliver("billing"), inPhase("Retrying"))
		holding := func(text string) (int64, error) {
			return number(`SELECT count(*) FROM set_config('xmlbinary', 'hex', true) binary_as, schema_to_xml('outhook', binary_as = 'hex', false, '') dump
				WHERE strpos(dump::text, '` + text + `') > 0 OR strpos(dump::text, '` + fmt.Sprintf("%X", text) + `') > 0`)()
		}
		Expect(holding("[redacted]")).To(BeEquivalentTo(1))
		Expect(holding("xyzzy")).To(BeZero())
		Expect(holding(strings.TrimPrefix(signingKey, "whsec_"))).To(BeZero())
	})

	Describe("when a namespace is made again", func() {
		var op *runningOperator
		var r *receiver
		BeforeEach(func(ctx SpecContext) {
			op, r = startOperator(), newReceiver()
			subscribed("billing", r.URL, suspended)
			Expect(newApp(op).publish("a", "old")).To(accepted("billing Created"))
			remakeNamespace(ctx)
			Eventually(deliveries).Should(BeEmpty())
		})

		It("shows it nothing of its namesake's, and prunes that in time", func() {
			sub := subscribed("billing", r.URL)
			Expect(newApp(op).publish("b", "old")).To(accepted("billing Created"))
			await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 1}))
			Expect(r.eventTypes()).To(ConsistOf("b"))
			Expect(op.metrics()).To(ContainSubstring(`outhook_database_records{namespace=""} 1`))

			Eventually(func() (int64, error) {
				clk.Set(clk.Now().Add(10 * 24 * time.Hour))
				return number(`SELECT count(*) FROM outhook.namespaces`)()
			}).WithPolling(200 * time.Millisecond).Should(BeEquivalentTo(1))
			Expect(r.requests()).To(HaveLen(1))
		})

		It("gives it its namesake's records by the statement in the docs", func(ctx SpecContext) {
			op.stop()
			uid := kubectl("get", "namespace", namespace, "-o=jsonpath={.metadata.uid}")
			Expect(db.Exec(ctx, strings.NewReplacer("NEW-UID", uid, "shop", namespace).Replace(codeBlock("database.md", "sql")))).To(Succeed())
			subscribe("billing", r.URL)
			startOperator()
			Eventually(r.ids).Should(ConsistOf("old"))
		})
	})

	DescribeTable("keeps a FIFO line's order and its known ids through changes of store",
		func(stores ...v1alpha1.Store) {
			a, r := newApp(startOperator()), newReceiver()
			sub := subscribed("billing", r.URL, suspended, with("ordering: FIFO"))
			var ids []string
			for _, store := range stores {
				change(sub, func(s *Subscription) { s.Spec.History.Store = store })
				await(sub, HaveField("Status.ObservedGeneration", sub.Generation))
				for _, id := range ids {
					Expect(a.publish("a", id)).To(accepted("billing Duplicate"))
					Expect(a.publish("other", id)).To(refusedWith(409))
				}
				for range 3 {
					ids = append(ids, fmt.Sprint(len(ids)))
					Expect(a.publish("a", ids[len(ids)-1])).To(accepted("billing Created"))
				}
			}
			change(sub, func(s *Subscription) { s.Spec.Suspend = false })
			await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 9}))
			Expect(r.ids()).To(Equal(ids))
			Expect([]int{len(records()), len(webhookDeliveries())}).To(ConsistOf(3, 6))
		},
		EntryDescription("from %s to %s and back to %s"),
		Entry(nil, v1alpha1.StoreKubernetes, v1alpha1.StoreDatabase, v1alpha1.StoreKubernetes),
		Entry(nil, v1alpha1.StoreDatabase, v1alpha1.StoreKubernetes, v1alpha1.StoreDatabase),
	)

	It("leaves a delivery that is applied by hand in Kubernetes", func() {
		startOperator()
		subscribed("billing", newReceiver().URL)
		inDatabase = false
		await(deliver("billing"), inPhase("Succeeded"))
		Expect(records()).To(BeEmpty())
	})
})
