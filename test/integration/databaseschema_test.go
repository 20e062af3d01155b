package integration

import (
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
)

var _ = describeRecords("The database's schema", func() {
	DescribeTable("is made once when many replicas start together",
		func(ctx SpecContext, reach route) {
			Expect(db.Write(reach(ctx, db))).To(Succeed())
			var replicas []*database.Store
			for range 8 {
				replicas = append(replicas, newDatabaseStore(time.Hour, func(store.Key) {}, nil))
			}
			for _, s := range replicas {
				go s.Run(ctx)
			}
			// Each has one try, since it would wait an hour for the next.
			Eventually(replicas).Should(HaveEach(WithTransform((*database.Store).Loaded, BeTrue())))
			Expect(number(`SELECT count(*) FROM outhook.state WHERE version = 2`)()).To(BeEquivalentTo(1))
		},
		Entry("directly", directly),
		Entry("through a pooler with fewer connections than replicas", throughPooler),
	)

	It("may be ahead of the operator during an upgrade, but is refused once it is too new", func(ctx SpecContext) {
		op := startOperator()
		sub := subscribed("billing", newReceiver().URL)
		Expect(newApp(op).publish("a", "before")).To(accepted("billing Created"))
		Expect(db.Exec(ctx, `ALTER TABLE outhook.deliveries ADD COLUMN added text; ALTER TABLE outhook.events ADD COLUMN added text;
			UPDATE outhook.state SET version = 1000`)).To(Succeed())
		Expect(newApp(op).publish("a", "during")).To(accepted("billing Created"))
		op.stop()
		a := newApp(startOperator())
		Expect(a.publish("a", "restarted")).To(accepted("billing Created"))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(3))

		Expect(db.Exec(ctx, `UPDATE outhook.state SET oldest_version = 1000`)).To(Succeed())
		await(sub, notReady("DatabaseUnavailable", "schema is too new", "Upgrade the operator"))
		Expect(a.publish("a", "after")).To(refusedWith(503, "schema is too new"))
		Expect(number(`SELECT count(*) FROM outhook.events`)()).To(BeEquivalentTo(3))
	})

	It("has a primary key in each table, no trigger or function, and no column but the encrypted one that psql cannot show", func() {
		Expect(otherReplica().Poll(GinkgoT().Context())).To(Succeed())
		const tables = `pg_class c WHERE relnamespace = 'outhook'::regnamespace AND relkind = 'r'`
		Expect(number(`SELECT count(*) FROM ` + tables + ` AND EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)`)()).To(Equal(must(number(`SELECT count(*) FROM ` + tables)())))
		Expect(number(`SELECT count(*) FROM pg_trigger WHERE NOT tgisinternal`)()).To(BeZero())
		Expect(number(`SELECT count(*) FROM pg_proc WHERE pronamespace = 'outhook'::regnamespace`)()).To(BeZero())
		Expect(number(`SELECT count(*) FROM information_schema.columns WHERE table_schema = 'outhook' AND data_type = 'bytea' AND column_name <> 'credentials'`)()).To(BeZero())
	})

	It("works through pgbouncer in transaction mode", func(ctx SpecContext) {
		Expect(db.Write(throughPooler(ctx, db))).To(Succeed())
		apps := []app{newApp(startOperator()), newApp(startOperator())}
		r, code := switchable(400)
		subscribed("billing", r.URL, attempts(1), with("history: {succeededLimit: 10}"))
		for _, a := range apps {
			Eventually(a.publish).WithArguments("a", "first").Should(HaveField("Deliveries", HaveLen(1)))
		}
		inParallel(60, func(i int) { Expect(apps[i%2].publish("a", fmt.Sprint(i))).To(accepted("billing Created")) })
		Eventually(deliveriesIn("DeadLetter")).Should(HaveLen(61))
		Expect(apps[0].publish("a", "1")).To(accepted("billing Duplicate"))
		outhook("erase", "first")

		code.Store(200)
		outhook("retry", "--type=a*", "--since=1h")
		Eventually(r.requests).Should(HaveLen(121))
		Eventually(deliveries).Should(HaveLen(11))
		Consistently(deliveries).Should(HaveLen(11), "both operators prune, and must not add up")
	})
})
