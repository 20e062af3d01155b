package integration

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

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
		queries := func() int {
			return len(regexp.MustCompile(`name: (ReadQueue|NextDue|ReadLine)`).FindAll(spy.sent.Contents(), -1))
		}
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

	It("keeps a delivery's latest 20 attempts, each in a row", func() {
		startOperator()
		subscribed("billing", newReceiver(answer(400, "no")).URL, waits("1m"), attempts(22))
		d := deliver("billing")
		for attempt := 1; attempt < 22; attempt++ {
			retryNow(d, attempt)
		}
		Expect(await(d, inPhase("DeadLetter")).Status.Attempts).To(And(HaveLen(20), HaveEach(HaveField("ResponseExcerpt", "no"))))
		Expect(number(`SELECT min(number) * 100 + count(*) FROM outhook.attempts`)()).To(BeEquivalentTo(320))
	})

	It("says what is waiting for a subscription, and why, by the query in the docs", func() {
		a := newApp(startOperator())
		sub := subscribed("billing", newReceiver(status(200), status(400)).URL)
		subscribed("other", newReceiver().URL, suspended)
		Expect(a.publish("a", "sent")).To(HaveField("Code", 202))
		await(deliveryOf("billing", "sent"), inPhase("Succeeded"))
		Expect(a.publish("a", "refused")).To(HaveField("Code", 202))
		await(deliveryOf("billing", "refused"), inPhase("Retrying"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = true })
		Expect(a.publish("a", "held")).To(HaveField("Code", 202))
		query := strings.NewReplacer("'shop'", "'"+namespace+"'", ";", "").Replace(codeBlock("database.md", "sql"))
		Eventually(number(`SELECT count(*) FROM (` + query + `) waiting WHERE (phase, why) IN (('Retrying', 'Suspended, HTTPError'), ('Pending', 'Suspended'))`)).Should(BeEquivalentTo(2))
		Expect(number(`SELECT count(*) FROM (` + query + `) waiting`)()).To(BeEquivalentTo(2))
	})

	It("stores nothing for a subscription whose row another replica has just removed, until it has noticed", func(ctx SpecContext) {
		s, sub := otherReplica(), &Subscription{ObjectMeta: named("billing")}
		offer := func() (store.Accepted, error) {
			return s.Accept(ctx, store.New{Subscription: sub, Event: store.NewEvent(webhook.Event{ID: "1", Type: "a"}, clk.Now())})
		}
		Expect(s.Find(ctx, sub, store.NewEvent(webhook.Event{ID: "1"}, clk.Now()))).To(BeZero())
		Expect(db.Exec(ctx, `DELETE FROM outhook.totals; DELETE FROM outhook.subscriptions; UPDATE outhook.state SET generation = generation + 1`)).To(Succeed())
		Expect(offer()).Error().To(MatchError(ContainSubstring("cannot be used")))
		Expect(s.Poll(ctx)).To(Succeed())
		Expect(offer()).To(HaveField("Outcome", webhook.Created))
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
