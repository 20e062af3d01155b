package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/test/cluster"
)

// publishMany publishes events with ids from 0, in batches.
func (a app) publishMany(eventType string, n int) {
	GinkgoHelper()
	for from := 0; from < n; from += 500 {
		var events []string
		for i := from; i < min(from+500, n); i++ {
			events = append(events, fmt.Sprintf(`{"type":%q,"id":"%[1]s-%d"}`, eventType, i))
		}
		Expect(a.post(array(events...))).To(HaveField("Code", 202))
	}
}

var _ = describeRecords("Retention in the database", func() {
	const day = 24 * time.Hour
	events, stored := number(`SELECT count(*) FROM outhook.events`), number(`SELECT count(*) FROM outhook.deliveries`)
	lagOf := func(op *runningOperator) func() float64 {
		return func() float64 { return cluster.Sum(op.metrics(), "outhook_database_prune_lag_seconds ") }
	}

	It("keeps any number of successes for 30 days and failures for 90, and an event as long as its last record", func() {
		op := startOperator()
		a := newApp(op)
		good := subscribed("good", newReceiver().URL)
		subscribed("bad", newReceiver(status(400)).URL, wanting("both"), attempts(1))
		subscribed("paused", newReceiver().URL, wanting("waiting"), suspended)
		a.publishMany("one", 2100)
		a.publishMany("both", 3)
		a.publishMany("waiting", 1)
		await(good, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(2104)))
		Eventually(deliveriesIn("DeadLetter")).Should(HaveLen(3))
		start := clk.Now()

		clk.Set(start.Add(30*day - time.Minute))
		Consistently(events, "600ms").Should(BeEquivalentTo(2104))
		Expect(a.publish("one", "one-0")).To(accepted("good Duplicate"))
		clk.Set(start.Add(30*day + time.Minute))
		Eventually(events).Should(BeEquivalentTo(4))
		Expect(deliveries()).To(And(HaveLen(4), HaveEach(HaveField("Spec.Event.DataJSON", "{}"))))
		clk.Set(start.Add(90*day + time.Minute))
		Eventually(deliveries).Should(ConsistOf(inPhase("Pending")))
		for _, line := range []string{`pruned_records_total{reason="Age"} 2107`, `records{namespace="` + namespace + `"} 1`, "prune_errors_total 0", "prune_lag_seconds 0"} {
			Eventually(op.metrics).Should(ContainSubstring("outhook_database_" + line + "\n"))
		}
		Expect(a.publish("one", "one-0")).To(accepted("good Created"))
	})

	It("deletes many batches of a busy subscription in one sweep, while another one's record cannot be deleted", func(ctx SpecContext) {
		op, r := startOperator(), newReceiver()
		a := newApp(op)
		subscribed("busy", r.URL, wanting("busy"))
		subscribed("pinned", r.URL, wanting("pinned"))
		a.publishMany("busy", 3100)
		a.publishMany("pinned", 1)
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Succeeded'`)).Should(BeEquivalentTo(3101))
		// Each sweep notes what the busy one has left. A sequence is not rolled back.
		Expect(db.Exec(ctx, `CREATE SEQUENCE halfway; CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
				PERFORM nextval('halfway') FROM outhook.deliveries WHERE type = 'busy' HAVING count(*) NOT IN (0, 3100);
				RAISE 'no';
			END $$;
			CREATE TRIGGER refuse BEFORE DELETE ON outhook.deliveries FOR EACH ROW WHEN (OLD.type = 'pinned') EXECUTE FUNCTION refuse()`)).To(Succeed())
		clk.Set(clk.Now().Add(31 * day))
		Eventually(events).Should(BeEquivalentTo(1))
		Eventually(op.metrics).Should(MatchRegexp(`prune_errors_total [1-9]`))
		Expect(number(`SELECT nextval('halfway')`)()).To(BeEquivalentTo(1))
	})

	DescribeTable("keeps an event for the default TTL, whatever becomes of its records", func(edit func(*setup), left int) {
		op := startOperator(edit)
		a := newApp(op)
		sub := subscribed("billing", newReceiver().URL, wanting("wanted"), inTheDatabase, with("history: {succeededTTL: 1h}"))
		Expect(a.publish("wanted", "1")).To(accepted("billing Created"))
		Expect(a.publish("unwanted", "2")).To(accepted())
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)))
		clk.Advance(30*day - time.Minute)
		Eventually(stored).Should(BeZero())
		Consistently(events).Should(BeEquivalentTo(left))
		clk.Advance(2 * time.Minute)
		Eventually(events).Should(BeZero())
		Eventually(op.metrics).Should(ContainSubstring(fmt.Sprintf(`pruned_events_total{reason="Age"} %d`, left)))
	},
		Entry("if the database is the default store", flags(), 2),
		Entry("and otherwise only with its records", keepingNothing, 0),
	)

	Describe("with a filter that fails on many events", func() {
		realFailures := number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Failed' AND type = 'refused'`)
		picky := func(history string) {
			subscribed("picky", newReceiver(status(400)).URL, filtering(`type == "refused" || data.n > 0`), with("retry: {clientErrors: Fail}"), with("history: {%s}", history))
		}

		It("keeps more than a batch of older, real failures under history.failedLimit", func() {
			a := newApp(startOperator())
			picky("failedLimit: 1200")
			a.publishMany("refused", 1100)
			Eventually(realFailures).Should(BeEquivalentTo(1100))
			clk.Advance(time.Minute)
			a.publishMany("unjudged", 400)
			Eventually(stored).Should(BeEquivalentTo(1200))
			Expect(realFailures()).To(BeEquivalentTo(1100))
		})

		It("keeps an older, real failure near the size limit", func() {
			op := startOperator(flags("--limit-database-bytes=1Mi"))
			a := newApp(op)
			picky("")
			a.publishMany("refused", 1)
			Eventually(realFailures).Should(BeEquivalentTo(1))
			clk.Advance(time.Minute)
			Eventually(func() string {
				a.post(`{"type":"unjudged","data":{"text":"` + strings.Repeat("x", 20_000) + `"}}`)
				return op.metrics()
			}).Should(MatchRegexp(`pruned_records_total{reason="Size"} [1-9]`))
			Expect(realFailures()).To(BeEquivalentTo(1))
		})

		It("finds an expired failure behind more than a batch of them", func() {
			op := startOperator()
			sub := subscribed("picky", newReceiver(status(400)).URL, with("filter: 'data.n > 0'"), with("retry: {clientErrors: Fail}"), with("history: {failedTTL: 1h}"))
			Expect(newApp(op).post(`{"type":"a","id":"old","data":{"n":1}}`)).To(accepted("picky Created"))
			await(deliveryOf("picky", "old"), inPhase("Failed"))
			clk.Advance(31 * time.Minute)
			newApp(op).publishMany("a", 1100)
			Expect(events()).To(BeEquivalentTo(1101))
			op.stop()

			change(sub, func(s *Subscription) { s.Spec.History.FailedLimit = new(int32(1050)) })
			clk.Advance(31 * time.Minute)
			startOperator()
			Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE reason <> 'FilterFailed'`)).Should(BeZero())
			Eventually(stored).Should(BeEquivalentTo(1050))
		})

		It("shows how far it is behind, also while the history is over its limit", func(ctx SpecContext) {
			op := startOperator()
			picky("failedLimit: 10, failedTTL: 1h")
			Eventually(number(`SELECT count(*) FROM outhook.state`)).Should(BeEquivalentTo(1))
			Expect(db.Exec(ctx, `CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
				CREATE TRIGGER keep BEFORE DELETE ON outhook.deliveries FOR EACH ROW EXECUTE FUNCTION keep()`)).To(Succeed())
			newApp(op).publishMany("unjudged", 1100)
			clk.Advance(3 * time.Hour)
			Eventually(lagOf(op)).Should(BeNumerically("~", 7200, 1))
		})
	})

	It("follows the shorter TTL of a subscription that is gone, and then leaves no row of it", func() {
		a := newApp(startOperator(keepingNothing))
		sub := subscribed("billing", newReceiver().URL, inTheDatabase, with("history: {succeededTTL: 1h}"))
		a.publishMany("a", 3)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(3))
		remove(sub)
		Consistently(deliveries, "600ms").Should(HaveLen(3))
		clk.Set(clk.Now().Add(61 * time.Minute))
		Eventually(events).Should(BeZero())
		clk.Advance(day)
		Eventually(number(`SELECT count(*) FROM outhook.subscriptions`)).Should(BeZero())

		subscribed("billing", newReceiver().URL, inTheDatabase)
		Eventually(a.publish).WithArguments("a", "a-0").Should(accepted("billing Created"))
	})

	It("says so when it cannot delete", func(ctx SpecContext) {
		op := startOperator()
		subscribed("billing", newReceiver().URL)
		await(deliver("billing"), inPhase("Succeeded"))
		Expect(db.Exec(ctx, `CREATE TABLE pins (event bigint REFERENCES outhook.events); INSERT INTO pins SELECT id FROM outhook.events`)).To(Succeed())
		clk.Set(clk.Now().Add(31 * day))
		Eventually(op.metrics).Should(MatchRegexp(`prune_errors_total [1-9]`))
		Eventually(lagOf(op)).Should(BeNumerically("~", day.Seconds(), 1))
		Expect(db.Exec(ctx, `DELETE FROM pins`)).To(Succeed())
		Eventually(events).Should(BeZero())
	})

	It("asks nothing about histories that have nothing to prune, while another cannot be pruned", func(ctx SpecContext) {
		spy := newRelay(db.Address())
		Expect(db.Write(db.Via(strings.TrimPrefix(spy.url, "http://")))).To(Succeed())
		op, r := startOperator(), newReceiver()
		// A connection has a statement described (D) before it first runs it. Only a run binds (B) parameters.
		run := regexp.MustCompile(`(?s)name: OldestInHistory[^\x00]*\x00[^BD]*B`)
		visits := func() int { return len(run.FindAll(spy.sent.Contents(), -1)) }
		failures := func() float64 { return cluster.Sum(op.metrics(), "outhook_database_prune_errors_total ") }
		subscribed("pinned", r.URL, with("history: {succeededTTL: 1h}"))
		inParallel(8, func(i int) { subscribed(fmt.Sprint("quiet-", i), r.URL) })
		newApp(op).publishMany("a", 1)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(9))
		Expect(db.Exec(ctx, `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
			CREATE TRIGGER refuse BEFORE DELETE ON outhook.deliveries FOR EACH ROW EXECUTE FUNCTION refuse()`)).To(Succeed())
		clk.Set(clk.Now().Add(2 * time.Hour))
		Eventually(failures).Should(BeNumerically(">=", 2))

		failedBefore, visitedBefore := failures(), visits()
		Eventually(failures).Should(BeNumerically(">=", failedBefore+3))
		visited := visits() - visitedBefore
		Expect(visited).To(And(BeNumerically(">", 0), BeNumerically("<=", failures()-failedBefore+1)))
	})

	It("prunes again what a restored backup brings back", func(ctx SpecContext) {
		op := startOperator()
		sub := subscribed("billing", newReceiver().URL)
		newApp(op).publishMany("old", 1)
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)))
		op.stop()
		backup := must(db.Copy(ctx))
		DeferCleanup(backup.Drop)

		op = startOperator()
		clk.Set(clk.Now().Add(20 * day))
		newApp(op).publishMany("new", 2)
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(3)))
		clk.Set(clk.Now().Add(11 * day))
		Eventually(events).Should(BeEquivalentTo(2))

		Expect(db.Write(backup.String())).To(Succeed())
		await(sub, HaveField("Status.Deliveries", BeZero()))
		Expect(op.metrics()).To(ContainSubstring(`outhook_database_pruned_records_total{reason="Age"} 2`))
	})

	It("has the counts of a naive model, whatever happens to the records", func() {
		random := rand.New(rand.NewPCG(1, 2))
		op, other := startOperator(), startOperator()
		r := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			w.WriteHeader([]int{200, 400, 503}[len(req.Header.Get("Webhook-Id"))%3])
		})
		var subs []*Subscription
		for i, spec := range []string{"history: {succeededLimit: 5}", "history: {failedTTL: 2h}", "ordering: FIFO", "suspend: true, backlog: {maxAge: 3h}"} {
			subs = append(subs, subscribed(fmt.Sprint("sub-", i), r.URL, attempts(2), with("retry: {clientErrors: Fail}"), with("%s", spec)))
		}
		awaitKnown("sub-3", op, other)
		apps := []app{newApp(op), newApp(other)}
		for step := range 200 {
			switch all := deliveries(client.Limit(500)); random.IntN(10) {
			case 0:
				clk.Set(clk.Now().Add(time.Duration(random.IntN(3600)) * time.Second))
			case 1, 2:
				if len(all) > 0 {
					// It may just have been pruned or erased.
					_, _ = patchRecord(all[random.IntN(len(all))].Name, []string{"retry", "erase"}[random.IntN(2)], fmt.Sprint(step))
				}
			default:
				Expect(apps[step%2].publish("a", fmt.Sprint(strings.Repeat("x", random.IntN(3)), random.IntN(30))).Code).To(BeElementOf(202, 409))
			}
		}
		for _, sub := range subs {
			Eventually(func(g Gomega) {
				in := map[v1alpha1.Phase]int64{}
				for _, d := range deliveries(client.MatchingFields{"spec.subscription": sub.Name}) {
					in[d.Status.Phase]++
				}
				g.Expect(latest(sub)()).To(HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{
					Pending: in["Pending"], InFlight: in["InFlight"], Retrying: in["Retrying"], Succeeded: in["Succeeded"], Failed: in["Failed"], DeadLetter: in["DeadLetter"],
				}))
			}).Should(Succeed())
		}
	})
})

var _ = byEitherRoute("Near its size limit, the database", func() {
	It("gives up history, and refuses only the subscription whose backlog fills it", func() {
		op := startOperator(flags("--limit-database-bytes=1Mi"))
		a, large := newApp(op), `"`+strings.Repeat("x", 20_000)+`"`
		post := func(eventType string) reply { return a.post(`{"type":"` + eventType + `","data":` + large + `}`) }
		healthy := subscribed("healthy", newReceiver().URL, wanting("healthy"))
		modest := subscribed("modest", newReceiver().URL, wanting("modest"))
		Expect(post("modest")).To(accepted("modest Created"))
		paused := subscribed("paused", newReceiver().URL, wanting("paused"), suspended)
		for range 100 {
			Eventually(post).WithArguments("healthy").Should(accepted("healthy Created"))
		}
		Eventually(op.metrics).Should(MatchRegexp(`pruned_records_total{reason="Size"} [1-9]`))
		await(healthy, hasCondition("PrunedEarly", "True", "StorageFull", "limits.databaseBytes"))

		// A refusal is not final while there is history that can give way.
		Eventually(func(g Gomega) {
			g.Expect(post("paused")).To(refusedWith(429, "limits.databaseBytes"))
			g.Expect(latest(paused)()).To(hasCondition("Limited", "True", "StorageFull", "limits.databaseBytes"))
			g.Expect(len(deliveriesIn("Pending")())).To(BeNumerically("~", 25, 2))
		}).Should(Succeed())
		Eventually(a.publish).WithArguments("healthy", "small").Should(accepted("healthy Created"))
		Expect(cluster.Sum(op.metrics(), "outhook_database_bytes ")).To(BeNumerically("~", 0.9*(1<<20), 0.1*(1<<20)))
		// The last events may have left more to prune. If that were done after the jump below, the condition would rightly last another day.
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE type = 'healthy' AND phase <> 'Succeeded'`)).Should(BeZero())
		Eventually(number(`SELECT (SELECT sum(bytes) FROM outhook.deliveries) + (SELECT sum(bytes) FROM outhook.events)`)).Should(BeNumerically("<=", (1<<20)/100*90))
		Expect(latest(modest)()).To(And(HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)), Not(hasCondition("PrunedEarly", "True", "StorageFull"))))

		clk.Advance(24*time.Hour + time.Minute)
		await(healthy, Not(hasCondition("PrunedEarly", "True", "StorageFull")))
	})

	It("gives up the events that nobody has asked for, and says so", func() {
		op := startOperator(flags("--limit-database-bytes=1Mi"))
		a, sub := newApp(op), subscribed("modest", newReceiver().URL, wanting("modest"))
		Expect(a.publish("modest", "1")).To(accepted("modest Created"))
		for range 100 {
			Eventually(a.post).WithArguments(`{"type":"unwanted","data":"` + strings.Repeat("x", 20_000) + `"}`).Should(accepted())
		}
		Eventually(op.metrics).Should(MatchRegexp(`pruned_events_total{reason="Size"} [1-9]`))
		Eventually(func() (*Subscription, error) { clk.Advance(time.Minute); return latest(sub)() }).Should(hasCondition("PrunedEarly", "True", "StorageFull", "kept events"))
		Expect(deliveries()).To(HaveLen(1))
	})

	It("stays within the size limit while a full backlog gathers attempts with long answers", func() {
		op := startOperator(flags("--limit-database-bytes=200Ki"))
		a, r := newApp(op), newReceiver(answer(400, strings.Repeat("no ", 400)))
		sub := subscribed("picky", r.URL, suspended, waits("1h"), attempts(10))
		Eventually(a.post).WithArguments(`{"type":"a"}`).WithPolling(time.Millisecond).Should(refusedWith(429, "limits.databaseBytes"))
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		for attempt := 1; attempt <= 4; attempt++ {
			Eventually(deliveries).Should(HaveEach(And(inPhase("Retrying"), afterAttempts(attempt))))
			Expect(cluster.Sum(op.metrics(), "outhook_database_bytes ")).To(BeNumerically("<=", 200<<10))
			clk.Set(clk.Now().Add(61 * time.Minute))
		}
	})
})
