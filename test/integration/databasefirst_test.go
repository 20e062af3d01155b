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
		for _, name := range []string{"billing", "stock"} {
			subscribed(name, newReceiver(status(200), wait).URL)
		}
		// A subscription's first event brings a poll, which would move what is waiting.
		Expect(a.publish("a", "0")).To(accepted("billing Created", "stock Created"))
		Eventually(succeeded).Should(BeEquivalentTo(2))
		Expect(db.Exec(ctx, `DELETE FROM outhook.deliveries; DELETE FROM outhook.events`)).To(Succeed())

		Expect(a.publish("a", "1")).To(accepted("billing Created", "stock Created"))
		Expect(number(`SELECT count(*) FROM outhook.first_attempts`)()).To(BeNumerically(">", 0))
		for range 3 {
			Expect(db.Exec(ctx, `SELECT outhook.fold()`)).To(Succeed())
			Expect(number(`SELECT sum(in_flight)::bigint FROM outhook.subscriptions`)()).To(BeEquivalentTo(2))
			Expect(number(`SELECT bytes - (SELECT octet_length(attributes) FROM outhook.events) FROM outhook.state`)()).To(BeNumerically("~", 1400, 100))
			Expect(db.Audit(ctx)).To(Succeed())
		}
		release()
		Eventually(succeeded).Should(BeEquivalentTo(2))
		Expect(db.Exec(ctx, `SELECT outhook.fold()`)).To(Succeed())
		Expect(number(`SELECT count(*) FROM outhook.subscriptions WHERE (in_flight, succeeded) = (0, 1)`)()).To(BeEquivalentTo(2))
		Expect(number(`SELECT count(*) FROM outhook.changes`)()).To(BeZero())
	})

	DescribeTable("get a new row for their subscription if another replica has just removed it", func(ctx SpecContext, events int) {
		a := newApp(startOperator(pollingOnce))
		subscribed("billing", newReceiver().URL)
		a.publishMany("before", 3)
		Eventually(succeeded).Should(BeEquivalentTo(3))
		Expect(db.Exec(ctx, `DELETE FROM outhook.deliveries; DELETE FROM outhook.events; SELECT outhook.fold();
			DELETE FROM outhook.subscriptions; DELETE FROM outhook.namespaces; UPDATE outhook.state SET removals = removals + 1`)).To(Succeed())
		a.publishMany("after", events)
		Eventually(number(`SELECT count(*) FROM outhook.deliveries d JOIN outhook.subscriptions s ON s.id = d.subscription`)).Should(BeEquivalentTo(events))
	}, Entry("alone", 1), Entry("in a batch", 8))

	DescribeTable("are inserted only if each of their subscriptions has a row",
		func(ctx SpecContext, subscriptions string, inserted int) {
			startOperator(pollingOnce).stop()
			Expect(db.Exec(ctx, `INSERT INTO outhook.namespaces (uid, name) VALUES ('a', 'a');
				INSERT INTO outhook.subscriptions (namespace, name, succeeded_ttl, failed_ttl) VALUES (1, 'a', '', '')`)).To(Succeed())
			Expect(db.Number(ctx, `
				WITH batch AS (
					SELECT array_agg(id) AS ids, array_agg(1) AS ones, array_agg(place) AS places, array_agg(place::text) AS texts,
						array_agg(now()) AS times, array_agg('{}'::bytea) AS payloads
					FROM unnest('{`+subscriptions+`}'::integer[]) WITH ORDINALITY u(id, place)
				)
				SELECT count(*) FROM batch, outhook.insert_first_attempts(texts, payloads, times, ids, texts, texts, places, times, ones, ones, texts, payloads, places, texts, payloads)`,
			)).To(BeEquivalentTo(inserted))
			Expect(db.Number(ctx, `SELECT count(*) FROM outhook.events`)).To(BeEquivalentTo(inserted))
			Expect(db.Exec(ctx, `TRUNCATE outhook.first_attempts, outhook.events`)).To(Succeed())
		},
		Entry("one that has", "1", 1),
		Entry("one that has not", "2", 0),
		Entry("several that have", "1,1,1", 3),
		Entry("several, of which one has not", "1,2,1", 0),
	)
})
