package integration

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// pollingOnce leaves it to the spec to fold, and keeps the operator from learning what the spec does to the tables.
func pollingOnce(s *setup) { s.DatabasePoll = time.Hour }

var _ = describeRecords("First attempts in the database", func() {
	succeeded := number(`SELECT count(*) FROM outhook.deliveries WHERE phase = 'Succeeded'`)

	It("are counted once, while they wait in their own table and afterwards", func(ctx SpecContext) {
		wait, release := hang()
		a := newApp(startOperator(pollingOnce))
		subscribed("billing", newReceiver(wait).URL)
		subscribed("stock", newReceiver(wait).URL)
		Expect(a.publish("a", "1")).To(accepted("billing Created", "stock Created"))
		Expect(number(`SELECT count(*) FROM outhook.first_attempts`)()).To(BeNumerically(">", 0))
		for range 3 {
			Expect(db.Exec(ctx, `SELECT outhook.fold()`)).To(Succeed())
			Expect(number(`SELECT sum(in_flight)::bigint FROM outhook.subscriptions`)()).To(BeEquivalentTo(2))
			Expect(number(`SELECT bytes - (SELECT octet_length(attributes) FROM outhook.events) FROM outhook.state`)()).To(BeNumerically("~", 1800, 300))
			Expect(db.Audit(ctx)).To(Succeed())
		}
		release()
		Eventually(succeeded).Should(BeEquivalentTo(2))
		Expect(db.Exec(ctx, `SELECT outhook.fold()`)).To(Succeed())
		Expect(number(`SELECT count(*) FROM outhook.subscriptions WHERE (in_flight, succeeded) = (0, 1)`)()).To(BeEquivalentTo(2))
		Expect(number(`SELECT count(*) FROM outhook.changes`)()).To(BeZero())
	})

	DescribeTable("get a new row for their subscription if another replica has just removed it",
		func(ctx SpecContext, events int) {
			a := newApp(startOperator(pollingOnce))
			subscribed("billing", newReceiver().URL)
			a.publishMany("before", 3)
			Eventually(succeeded).Should(BeEquivalentTo(3))
			Expect(db.Exec(ctx, `DELETE FROM outhook.deliveries; DELETE FROM outhook.events; SELECT outhook.fold();
				DELETE FROM outhook.subscriptions; DELETE FROM outhook.namespaces; UPDATE outhook.state SET removals = removals + 1`)).To(Succeed())
			a.publishMany("after", events)
			Eventually(number(`SELECT count(*) FROM outhook.deliveries d JOIN outhook.subscriptions s ON s.id = d.subscription`)).Should(BeEquivalentTo(events))
		},
		Entry("one alone", 1),
		Entry("several at once", 8),
	)
})
