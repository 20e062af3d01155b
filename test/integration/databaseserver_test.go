package integration

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// A route returns a URL for a database.
type route = func(context.Context, *postgres.Database) string

func directly(_ context.Context, d *postgres.Database) string { return d.String() }

// throughPooler leads through pgbouncer in transaction mode.
func throughPooler(ctx context.Context, d *postgres.Database) string {
	GinkgoHelper()
	pooled, stop, err := d.StartPooler(ctx)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(stop)
	return pooled
}

var _ = describeRecords("A production server, reached directly,", func() { productionServer(directly) })

var _ = describeRecords("A production server, reached through pgbouncer,", func() { productionServer(throughPooler) })

// useReplicatedServer moves the spec's database to a server that has a synchronous standby.
func useReplicatedServer(ctx context.Context) (primary, standby *postgres.Server) {
	GinkgoHelper()
	primary = must(postgres.StartOwn(ctx, append([]string{"synchronous_standby_names=*"}, postgres.Fast...)...))
	DeferCleanup(primary.Stop)
	standby = must(primary.StartStandby(ctx, postgres.Fast...))
	DeferCleanup(standby.Stop)
	db = must(primary.NewDatabase(ctx))
	Eventually(db.On(standby).Exec).WithArguments(ctx, `SELECT`).Should(Succeed())
	return primary, standby
}

// runQuietStore returns a function that offers an event to a store on the spec's database. The store polls only once, so it does
// not learn of trouble from anything but the event.
func runQuietStore(ctx context.Context) func(webhook.Event) (store.Accepted, error) {
	GinkgoHelper()
	s := newDatabaseStore(time.Hour, func(store.Key) {}, nil)
	s.ReplaceNamespace(nil, &metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Name: namespace, UID: "1"}})
	go s.Run(ctx)
	Eventually(s).Should(WithTransform((*database.Store).Loaded, BeTrue()))
	return func(e webhook.Event) (store.Accepted, error) {
		return s.Accept(ctx, store.New{Subscription: &Subscription{ObjectMeta: named("billing")}, Event: store.NewEvent(e, clk.Now())})
	}
}

const (
	cancelWaitsForStandby = `SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`
	operatorsConnections  = `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'outhook'`
)

func productionServer(reach route) {
	DescribeTable("acknowledges no event that its synchronous standby lacks, new or repeated",
		func(ctx SpecContext, meanwhile string, cause string) {
			primary, standby := useReplicatedServer(ctx)
			Expect(db.Exec(ctx, `ALTER ROLE outhook SET synchronous_commit = off; ALTER ROLE outhook SET client_min_messages = error`)).To(Succeed())
			Expect(db.Write(reach(ctx, db))).To(Succeed())
			offer, order := runQuietStore(ctx), webhook.Event{ID: "order", Type: "a"}
			Expect(offer(webhook.Event{ID: "before", Type: "a"})).To(HaveField("Outcome", webhook.Created))

			standby.Kill()
			for range 2 {
				// A repeat that has another time is only looked up.
				clk.Advance(time.Second)
				answer := make(chan error, 1)
				go func() { _, err := offer(order); answer <- err }()
				Eventually(func() chan error { must(number(meanwhile)()); return answer }).Should(Receive(MatchError(ContainSubstring(cause))))
				Eventually(func() (int64, error) {
					must(number(cancelWaitsForStandby)())
					return number(`SELECT count(*) FROM outhook.events`)()
				}).Should(BeEquivalentTo(2), "the primary has it all the same")
			}

			Expect(standby.Restart(ctx)).To(Succeed())
			Eventually(offer).WithArguments(order).Should(HaveField("Outcome", webhook.Duplicate))
			primary.Kill()
			Expect(db.On(standby).Exec(ctx, `SELECT pg_promote()`)).To(Succeed())
			Expect(db.On(standby).Number(ctx, `SELECT count(*) FROM outhook.events`)).To(BeEquivalentTo(2))
		},
		Entry("if the wait for that times out", long, `SELECT 0`, "did not answer in time"),
		Entry("if an administrator cancels the wait", cancelWaitsForStandby, "stopped waiting for its synchronous standby"),
	)

	It("is left for the next host in the URL when it turns read-only", func(ctx SpecContext) {
		_, standby := useReplicatedServer(ctx)
		old, promoted := db, db.On(standby)
		hostOf := func(d *postgres.Database) string { return must(url.Parse(reach(ctx, d))).Host }
		Expect(db.Write(db.Via(strings.Join([]string{cluster.FreeAddress(), hostOf(promoted), hostOf(old)}, ",")))).To(Succeed())
		a, r := newApp(startOperator()), newReceiver()
		sub := subscribed("billing", r.URL)
		Expect(a.publish("a", "before")).To(accepted("billing Created"))
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)))

		Expect(old.Exec(ctx, `ALTER SYSTEM SET default_transaction_read_only = on`)).To(Succeed())
		Expect(old.Exec(ctx, `SELECT pg_reload_conf()`)).To(Succeed())
		await(sub, notReady("DatabaseUnavailable", "host 1: the connection was refused", "host 2: it is read-only", "host 3: it is read-only"))
		Expect(a.publish("a", "after")).To(refusedWith(503, "read-only"))

		Expect(promoted.Exec(ctx, `SELECT pg_promote()`)).To(Succeed())
		await(sub, isReady())
		Expect(a.publish("a", "before")).To(accepted("billing Duplicate"))
		Expect(a.publish("a", "after")).To(accepted("billing Created"))
		Eventually(r.ids).Should(Equal([]string{"before", "after"}))
		Expect(promoted.Number(ctx, `SELECT count(*) FROM outhook.events`)).To(BeEquivalentTo(2))
	})

	It("does the same work whatever defaults an administrator has set", func(ctx SpecContext) {
		alter := "ALTER DATABASE " + db.Path[1:]
		set := func(settings ...string) {
			for _, setting := range settings {
				Expect(databaseServer.Exec(ctx, alter+" SET "+setting)).To(Succeed())
			}
		}
		DeferCleanup(databaseServer.Exec, alter+" RESET ALL")
		set("default_transaction_isolation = serializable", "synchronous_commit = off", "client_encoding = LATIN1", "search_path = ''",
			"timezone = 'Pacific/Chatham'", "datestyle = 'German, DMY'", "bytea_output = escape", "standard_conforming_strings = off")
		runQuietStore(ctx)
		Expect(db.Exec(ctx, `CREATE FUNCTION public.slowly() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
				ASSERT current_setting('synchronous_commit') = 'on';
				PERFORM pg_sleep(1.2);
				RETURN NULL;
			END $$;
			CREATE TRIGGER slowly AFTER INSERT ON outhook.events FOR EACH ROW EXECUTE FUNCTION public.slowly()`)).To(Succeed())
		set("statement_timeout = '1s'", "lock_timeout = '1ms'")
		Expect(db.Write(reach(ctx, db))).To(Succeed())
		replicas := []func(webhook.Event) (store.Accepted, error){runQuietStore(ctx), runQuietStore(ctx)}

		By("having one replica wait for the other, which inserts the same event")
		outcomes := make([]webhook.Outcome, len(replicas))
		inParallel(len(replicas), func(i int) {
			outcomes[i] = must(replicas[i](webhook.Event{ID: "1", Type: "a", Subject: "é☃"})).Outcome
		})
		Expect(outcomes).To(ConsistOf(webhook.Created, webhook.Duplicate))
		Expect(number(`SELECT count(*) FROM outhook.events WHERE strpos(attributes::text, chr(233) || chr(9731)) > 0`)()).To(BeEquivalentTo(1))
	})

	It("goes on after CREATE PUBLICATION FOR ALL TABLES", func(ctx SpecContext) {
		Expect(db.Exec(ctx, `CREATE PUBLICATION everything FOR ALL TABLES`)).To(Succeed())
		Expect(db.Write(reach(ctx, db))).To(Succeed())
		op, r := startOperator(), newReceiver(status(503), status(200))
		sub := subscribed("billing", r.URL)
		Expect(newApp(op).publish("a", "1")).To(accepted("billing Created"))
		retryNow(deliveryOf("billing", "1"), 1)
		await(sub, HaveField("Status.Deliveries.Succeeded", BeEquivalentTo(1)))
		outhook("replay", "--subscription=billing", "--since=1h")
		outhook("erase", "1")
		remove(sub)
		Eventually(func() (int64, error) {
			clk.Advance(31 * 24 * time.Hour)
			return number(`SELECT (SELECT count(*) FROM outhook.events) + (SELECT count(*) FROM outhook.subscriptions)`)()
		}).WithPolling(200 * time.Millisecond).Should(BeZero())
		Expect(op.metrics()).To(ContainSubstring("outhook_database_prune_errors_total 0\n"))
	})

	It("takes the parameters that psql's users write, and names one that it refuses", func(ctx SpecContext) {
		base, connections := reach(ctx, db), &pool.Pool{URLFile: db.File}
		DeferCleanup(connections.Close)
		connect := func(parameters string) error {
			Expect(db.Write(base + "&" + parameters)).To(Succeed())
			return connections.Connect(ctx)
		}
		Expect(connect("keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=5&gssencmode=disable&sslcompression=0&connect_timeout=10" +
			"&target_session_attrs=read-write&load_balance_hosts=random&client_encoding=utf8&application_name=hooks&fallback_application_name=psql")).To(Succeed())
		var name string
		Expect(pool.Runner{Pool: connections, Limit: time.Minute}.QueryRow(ctx, `SHOW application_name`).Scan(&name)).To(Succeed())
		Expect(name).To(Equal("hooks"))
		for _, unknown := range []string{"schema", "currentSchema", "sslcrl", "pool_max_conns"} {
			Expect(connect(unknown + "=1")).To(MatchError(ContainSubstring("does not accept the parameter " + unknown + " in its URL")))
		}
	})
}

var _ = describeRecords("A URL that changes", func() {
	DescribeTable("only in its user, which chooses the database, has all further events go to the other", func(ctx SpecContext, pooled bool) {
		other := must(databaseServer.NewDatabase(ctx))
		DeferCleanup(other.Drop)
		var users []*url.Userinfo
		for _, d := range []*postgres.Database{db, other} {
			Expect(d.Exec(ctx, fmt.Sprintf(`CREATE ROLE %s LOGIN PASSWORD 'secret'; ALTER DATABASE %[1]s OWNER TO %[1]s`, d.Path[1:]))).To(Succeed())
			users = append(users, url.UserPassword(d.Path[1:], "secret"))
		}
		server := url.URL{Scheme: "postgresql", Host: db.Address(), RawQuery: db.RawQuery}
		if pooled {
			address, stop, err := db.StartPooler(ctx, users...)
			Expect(err).NotTo(HaveOccurred())
			DeferCleanup(stop)
			server.Host = must(url.Parse(address)).Host
		}
		server.User = users[0]
		Expect(db.Write(server.String())).To(Succeed())
		a := newApp(startOperator())
		subscribed("billing", newReceiver().URL)
		Expect(a.publish("a", "first")).To(accepted("billing Created"))

		server.User = users[1]
		Expect(db.Write(server.String())).To(Succeed())
		if !pooled {
			Eventually(number(operatorsConnections)).Should(BeZero())
		}
		Eventually(a.publish).WithArguments("a", "first").Should(accepted("billing Created"))
		inParallel(40, func(i int) { Expect(a.publish("a", fmt.Sprint(i))).To(accepted("billing Created")) })
		Expect(other.Number(ctx, `SELECT count(*) FROM outhook.events`)).To(BeEquivalentTo(41))
	}, Entry("directly", false), Entry("through pgbouncer", long, true))

	It("to one that is wrong says so, and no event goes to the old database", func() {
		a, sub := newApp(startOperator()), subscribed("billing", newReceiver().URL)
		Expect(a.publish("a", "1")).To(accepted("billing Created"))
		// An operator does not stop while it has an outcome to write.
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		Expect(db.Write(db.String() + "&keepalives=true")).To(Succeed())
		await(sub, notReady("DatabaseUnavailable", "the parameter keepalives"))
		Expect(a.publish("a", "2")).To(refusedWith(503, "the parameter keepalives"))
	})

	It("only in its password, or to nothing, costs no connection", func(ctx SpecContext) {
		connections := &pool.Pool{URLFile: db.File}
		DeferCleanup(connections.Close)
		Expect(connections.Connect(ctx)).To(Succeed())
		renewed := *db.URL
		renewed.User = url.UserPassword(db.User.Username(), "renewed")
		for _, content := range []string{"", renewed.String()} {
			Expect(db.Write(content)).To(Succeed())
			Expect(connections.Check(ctx)).To(Succeed())
		}

		By("showing that a new connection takes the new password")
		must(number(`SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'outhook'`)())
		Eventually(func() error { return pool.Explain(connections.Check(ctx)) }).Should(MatchError(ContainSubstring("refused the user or the password")))
	})
})
