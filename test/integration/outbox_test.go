package integration

import (
	"context"
	"database/sql"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// A shop is an application's own database, and the application's connections to it.
type shop struct {
	*sql.DB
	database *postgres.Database
	// reader is the source's login. It has no right but those that kubectl outhook outbox sql grants.
	reader url.URL
}

// newShop runs what the plugin prints.
func newShop(database *postgres.Database) *shop {
	GinkgoHelper()
	s := &shop{DB: must(sql.Open("pgx", database.String())), database: database, reader: *database.URL}
	DeferCleanup(s.Close)
	s.reader.User = url.UserPassword(namespace, "xyzzy-password")
	s.run(`CREATE ROLE %q LOGIN PASSWORD 'xyzzy-password'`, namespace)
	DeferCleanup(s.run, `DROP OWNED BY %[1]q; DROP ROLE %[1]q`, namespace)
	s.run("%s", outhook("outbox", "sql", "--role", namespace))
	return s
}

func (s *shop) run(statements string, args ...any) {
	GinkgoHelper()
	Expect(s.Exec(fmt.Sprintf(statements, args...))).Error().NotTo(HaveOccurred())
}

// insert commits a row for each id, in that order. What stands before a colon in an id is the tenant.
func (s *shop) insert(ids ...string) {
	GinkgoHelper()
	Expect(s.Exec(`INSERT INTO webhook_outbox (id, type, tenant) SELECT id, 'a', substring(id, '(.*):') FROM unnest($1::text[]) AS id`, ids)).Error().NotTo(HaveOccurred())
}

// rows returns the error of each row in the table, by id.
func (s *shop) rows() map[string]string {
	result, all := must(s.Query(`SELECT left(id, 20), coalesce(error, '') FROM webhook_outbox`)), map[string]string{}
	for result.Next() {
		var id, cause string
		Expect(result.Scan(&id, &cause)).To(Succeed())
		all[id] = cause
	}
	Expect(result.Err()).NotTo(HaveOccurred())
	return all
}

func (s *shop) source() *Source { return outboxAt(s.reader.String(), "") }

func outboxAt(url, fields string) *Source {
	GinkgoHelper()
	create(secret("shop-db", "uri", url))
	return newSource("orders", "postgres: {urlFrom: {name: shop-db, key: uri}, "+fields+"}")
}

func idsUpTo(prefix string, n int) (ids []string) {
	for i := range n {
		ids = append(ids, fmt.Sprint(prefix, i))
	}
	return ids
}

var _ = inBothStores("An outbox", func() {
	var s *shop
	var r *receiver
	BeforeEach(func(ctx context.Context) { s, r = newShop(newDatabase(ctx)), newReceiver() })

	DescribeTable("sends what has been committed, as it was written, and nothing else", func(ctx SpecContext, pooled bool) {
		if pooled {
			address, stop, err := s.database.StartPooler(ctx, s.reader.User)
			Expect(err).NotTo(HaveOccurred())
			DeferCleanup(stop)
			s.reader.Host = must(url.Parse(address)).Host
		}
		startOperator()
		subscribed("billing", r.URL, signed, forTenant("acme", "eu"))
		src := await(s.source(), isReady())
		expectHealth(src, "Healthy", kstatus.CurrentStatus)

		const data = `{"z":1.0,"big":12345678901234567890123,"h":"<é&>\u0000\ud83d","z":[]}`
		at := time.Date(2026, 1, 15, 10, 30, 0, 123456000, time.UTC)
		for id, end := range map[string]func(*sql.Tx) error{"rolled-back": (*sql.Tx).Rollback, "committed": (*sql.Tx).Commit} {
			tx := must(s.Begin())
			e := webhook.Event{ID: id, Type: "order.created", Time: at, Tenant: "acme", Channels: []string{"us", "eu"}, Data: []byte(data)}
			Expect(webhook.Outbox{}.Insert(ctx, tx, e)).To(Succeed())
			Expect(end(tx)).To(Succeed())
		}
		s.run(`INSERT INTO webhook_outbox (type, tenant, channels) VALUES ('plain', 'acme', '{eu}'), ('other.channel', 'acme', '{us}'), ('other.tenant', 'globex', '{eu}')`)

		Eventually(s.rows).Should(BeEmpty())
		Eventually(r.events).Should(ConsistOf(
			And(HaveField("ID", "committed"), HaveField("Type", "order.created"), HaveField("Time", BeTemporally("==", at)), withData(data)),
			And(HaveField("ID", MatchRegexp(`^[0-9a-f-]{36}$`)), HaveField("Type", "plain"), withData("{}"))))
		Expect(r.requests()).To(HaveEach(verifiedBy(signingKey)))
		Expect(deliveries()).To(HaveLen(2))
	}, Entry("directly", false), Entry("through pgbouncer", true))

	It("finds a row that is committed late, and keeps the order of a connection's rows", func() {
		startOperator()
		subscribed("billing", r.URL, with("ordering: FIFO"))
		slow := must(s.Begin())
		Expect(slow.Exec(`INSERT INTO webhook_outbox (id, type) VALUES ('late', 'a')`)).Error().NotTo(HaveOccurred())
		ids := idsUpTo("", 50)
		s.insert(ids...)
		// This puts the first rows last on the disk.
		s.run(`UPDATE webhook_outbox SET type = 'b' WHERE position < 20`)
		s.source()
		Eventually(r.ids).Should(Equal(ids))

		Expect(slow.Commit()).To(Succeed())
		Eventually(r.ids).Should(Equal(append(ids, "late")))
	})

	It("keeps a row that cannot be an event, with the cause, and tries it again once that is cleared", func() {
		op := startOperator()
		subscribed("billing", r.URL)
		s.run(`INSERT INTO webhook_outbox (id, type, data, tenant, channels, created_at) VALUES
			('type', 'xyzzy é', '1', NULL, NULL, now()),
			('own', 'outhook.test', '1', NULL, NULL, now()),
			('', 'a', '1', NULL, NULL, now()),
			(repeat('x', 2000000), 'a', '1', NULL, NULL, now()),
			('tenant', 'a', '1', '*', NULL, now()),
			('channel', 'a', '1', NULL, '{a,NULL}', now()),
			('nested', 'a', '1', NULL, '{{a},{b}}', now()),
			('time', 'a', '1', NULL, NULL, '-infinity'),
			('large', 'a', to_json(repeat('x', 262143)), NULL, NULL, now()),
			('huge', 'a', to_json(repeat('x', 20000000)), NULL, NULL, now()),
			('deep', 'a', (repeat('[', 65) || repeat(']', 65))::json, NULL, NULL, now()),
			('good', 'a', '1', '', '{}', now()),
			('good', 'a', '1', NULL, NULL, now() + '1s'),
			('good', 'a', '2', NULL, NULL, now())`)
		src := s.source()

		says := ContainSubstring
		Eventually(s.rows).Should(And(HaveLen(12),
			HaveKeyWithValue("type", says(`type "xyzzy ?" must be`)), HaveKeyWithValue("own", says("the operator's own")),
			HaveKeyWithValue("", says("id is required")), HaveKeyWithValue(strings.Repeat("x", 20), says("too large")),
			HaveKeyWithValue("tenant", says(`tenant "*" must be`)), HaveKeyWithValue("channel", says(`channel "" must be`)),
			HaveKeyWithValue("nested", says("an array of strings")), HaveKeyWithValue("time", says("-infinity")),
			HaveKeyWithValue("large", says("262145 bytes")), HaveKeyWithValue("huge", says("256 KiB")),
			HaveKeyWithValue("deep", says("nesting")), HaveKeyWithValue("good", says("the id is known"))))
		await(src, isReady(), HaveField("Status.SetAside", int64(12)), HaveField("Status.LastSetAside", HavePrefix("the row at position ")))
		Eventually(r.events).Should(ConsistOf(And(HaveField("ID", "good"), withData("1"))))
		Expect(string(op.logs.Contents()) + kubectl("get", "whsrc,events", "-o=yaml")).NotTo(ContainSubstring("xyzzy"))

		s.run(`UPDATE webhook_outbox SET type = 'mended', error = CASE id WHEN 'own' THEN '' END WHERE id IN ('type', 'own')`)
		Eventually(r.eventTypes).Should(Equal([]string{"a", "mended", "mended"}))
		Eventually(s.rows).Should(HaveLen(10))
	})

	It("holds only the rows of a tenant that is refused, in their order, and shows their lag", func() {
		op := startOperator()
		full, held := subscribed("acme", r.URL, forTenant("acme"), suspended, with("ordering: FIFO, backlog: {limit: 2, whenFull: Reject}")), idsUpTo("acme:", 40)
		other := newReceiver()
		subscribed("globex", other.URL, forTenant("globex"))
		s.insert(held...)
		s.insert("globex:early")
		s.run(`UPDATE webhook_outbox SET created_at = now() - interval '1000s'`)
		src := await(s.source(), isReady(), hasCondition("Paused", "True", "BacklogFull", `subscription "acme"`))
		s.insert("globex:late")
		Eventually(other.ids).Should(Equal([]string{"globex:early", "globex:late"}))
		Eventually(s.rows).Should(And(HaveLen(38), HaveEach("")))
		Eventually(func() float64 { return cluster.Sum(op.metrics(), `outhook_source_lag\{`) }).Should(BeEquivalentTo(38))
		Expect(cluster.Sum(op.metrics(), `outhook_source_lag_seconds\{`)).To(BeNumerically("~", 1100, 100))
		Eventually(s.database.Number).WithArguments(context.Background(),
			`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'outhook' AND state = 'idle'`).Should(BeEquivalentTo(1))

		change(full, func(sub *Subscription) { sub.Spec.Suspend, sub.Spec.Backlog.Limit = false, 20 })
		Eventually(r.ids).Should(Equal(held))
		await(src, Not(hasCondition("Paused", "True", "BacklogFull")))
	})

	It("keeps the order of all tenants' rows for a FIFO subscription to all of them", func() {
		startOperator()
		full := subscribed("acme", newReceiver().URL, forTenant("acme"), suspended, with("backlog: {limit: 1, whenFull: Reject}"))
		subscribed("audit", r.URL, forTenant("*"), with("ordering: FIFO"))
		ids := []string{"acme:1", "globex:1", "acme:2", "acme:3", "globex:2", "acme:4", "globex:3"}
		s.run(`INSERT INTO webhook_outbox (id, type, tenant, data) SELECT id, 'a', substring(id, '(.*):'), to_json(id) FROM unnest('{%s}'::text[]) AS id`, strings.Join(ids, ","))
		await(s.source(), hasCondition("Paused", "True", "BacklogFull", "The rows of all tenants wait"))
		Consistently(s.rows).WithTimeout(time.Second).Should(HaveLen(5))

		change(full, func(sub *Subscription) { sub.Spec.Suspend = false })
		Eventually(func() (got []string) {
			for _, e := range r.events() {
				got = append(got, strings.Trim(string(e.Data), `"`))
			}
			return got
		}).Should(Equal(ids))
	})
})

var _ = Describe("An outbox", func() {
	var s *shop
	var r *receiver
	BeforeEach(func(ctx context.Context) { s, r = newShop(newDatabase(ctx)), newReceiver() })

	It("waits for its Secret and for a subscription, and is read by the leader alone", func() {
		leader := startOperator(elected)
		s.insert("1")
		src := await(newSource("orders", "postgres: {urlFrom: {name: shop-db, key: uri}}, typePrefix: shop."), notReady("SecretNotFound"))
		follower := startOperator(elected)
		create(secret("shop-db", "uri", utf16LE(s.reader.String()+"\r\n")))
		await(src, isReady(), hasCondition("Paused", "True", "NoSubscription"))
		Expect(s.rows()).To(HaveLen(1))

		subscribed("billing", r.URL)
		Eventually(r.eventTypes).Should(Equal([]string{"shop.a"}))
		Expect(follower.metrics()).NotTo(ContainSubstring("outhook_source_lag"))
		leader.stop()
		s.insert("2")
		Eventually(r.ids).Should(Equal([]string{"1", "2"}))
	})

	It("serves one tenant beside a hundred that are refused", Label("long"), func() {
		startOperator()
		var bad []*Subscription
		for i := range 100 {
			bad = append(bad, subscribe(fmt.Sprint("bad-", i), r.URL, forTenant(fmt.Sprint("bad-", i)), suspended, with("backlog: {limit: 1}")))
			s.insert(idsUpTo(fmt.Sprint("bad-", i, ":"), 200)...)
		}
		subscribed("good", r.URL, forTenant("good"))
		s.insert("good:1")
		s.source()
		Eventually(r.ids).Should(Equal([]string{"good:1"}))
		Eventually(s.rows).Should(HaveLen(100 * 199))

		change(bad[50], func(sub *Subscription) { sub.Spec.Suspend, sub.Spec.Backlog.Limit = false, 200 })
		Eventually(r.ids).Should(HaveLen(201))
	})

	It("lets a full subscription go without, if it is told to", func() {
		startOperator()
		subscribed("full", r.URL, suspended, with("backlog: {limit: 1}"))
		s.insert("1", "2", "3")
		create(secret("shop-db", "uri", s.reader.String()))
		newSource("orders", "postgres: {urlFrom: {name: shop-db, key: uri}}, whenFull: Skip")
		Eventually(s.rows).Should(BeEmpty())
		Expect(deliveries()).To(HaveLen(1))
	})

	It("sends each of many large rows once", func() {
		startOperator()
		subscribed("billing", r.URL, failuresOnly)
		s.run(`INSERT INTO webhook_outbox (id, type, data) SELECT n, 'a', to_json(repeat('x', 262142)) FROM generate_series(0, 39) AS n`)
		s.source()
		Eventually(s.rows).Should(BeEmpty())
		Eventually(r.ids).Should(ConsistOf(idsUpTo("", 40)))
	})

	It("does not send a row again that it fails to delete, and shows no lag while it cannot tell", func() {
		op := startOperator()
		subscribed("billing", r.URL, failuresOnly)
		s.run(`CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'keep %%', OLD.id; END $$;
			CREATE TRIGGER keep BEFORE DELETE ON webhook_outbox FOR EACH ROW EXECUTE FUNCTION keep()`)
		s.insert("xyzzy")
		src := await(s.source(), notReady("DatabaseUnavailable", "a statement failed with SQLSTATE P0001"))
		Eventually(func() float64 { return cluster.Sum(op.metrics(), `outhook_source_errors_total\{`) }).Should(BeNumerically(">=", 3))
		Expect(op.metrics()).To(And(MatchRegexp(`outhook_source_ready{.*} 0`), Not(ContainSubstring("outhook_source_lag"))))
		Expect(string(op.logs.Contents())).NotTo(ContainSubstring("keep xyzzy"))

		By("giving the position to another row, as a standby may that has been promoted")
		s.run(`UPDATE webhook_outbox SET id = 'other'; DROP TRIGGER keep ON webhook_outbox`)
		await(src, isReady())
		Eventually(s.rows).Should(BeEmpty())
		Eventually(r.ids).Should(Equal([]string{"xyzzy", "other"}))
		Expect(op.metrics()).To(MatchRegexp(`outhook_source_ready{.*} 1`))
	})

	It("sends a row once that somebody has locked, and goes on with the others", func() {
		startOperator()
		subscribed("billing", r.URL, failuresOnly)
		s.insert("locked")
		tx := must(s.Begin())
		Expect(tx.Exec(`SELECT FROM webhook_outbox FOR UPDATE`)).Error().NotTo(HaveOccurred())
		stuck := hasCondition("Paused", "True", "TableUnusable", "position 1 cannot be deleted")
		src := await(s.source(), isReady(), stuck)
		s.insert("free")
		Eventually(r.ids).Should(Equal([]string{"locked", "free"}))

		Expect(tx.Commit()).To(Succeed())
		await(src, Not(stuck))
		Expect(s.rows()).To(BeEmpty())
		Expect(r.ids()).To(HaveLen(2))
	})

	It("is not Ready while its table is locked, and piles nothing up behind the lock", Label("long"), func(ctx SpecContext) {
		startOperator()
		subscribed("billing", r.URL)
		src := await(s.source(), isReady())
		tx := must(s.Begin())
		Expect(tx.Exec(`LOCK webhook_outbox; INSERT INTO webhook_outbox (id, type) VALUES ('1', 'a')`)).Error().NotTo(HaveOccurred())
		await(src, notReady("DatabaseUnavailable", "has locked the table"))
		Consistently(latest(src)).WithTimeout(25 * time.Second).Should(notReady("DatabaseUnavailable"))
		Expect(s.database.Number(ctx, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`)).To(BeNumerically("<=", 1))
		Expect(tx.Commit()).To(Succeed())
		Eventually(r.ids).Should(Equal([]string{"1"}))
	})

	It("stops trying further tenants when a thousand are refused, and then sends all", Label("long"), func() {
		startOperator()
		sub := subscribed("audit", r.URL, forTenant("*"), failuresOnly, suspended, with("backlog: {limit: 1}"))
		s.run(`INSERT INTO webhook_outbox (type, tenant) SELECT 'a', n FROM generate_series(1, 2000) AS n`)
		await(s.source(), hasCondition("Paused", "True", "BacklogFull", "The rows of all tenants wait"))
		change(sub, func(sub *Subscription) { sub.Spec.Suspend, sub.Spec.Backlog.Limit = false, 2000 })
		Eventually(s.rows).WithTimeout(2 * time.Minute).Should(BeEmpty())
		Eventually(r.ids).WithTimeout(2 * time.Minute).Should(HaveLen(2000))
	})

	DescribeTable("names the statement that mends its table", func(damage, lack string) {
		startOperator()
		subscribed("billing", r.URL)
		s.run("%s", outhook("outbox", "sql", "--role", namespace, "--table", "My-Shop.select"))
		s.run("%s", strings.NewReplacer("$table", `"My-Shop"."select"`, "$role", `"`+namespace+`"`).Replace(damage))
		src := await(outboxAt(s.reader.String(), "table: My-Shop.select"), notReady("TableUnusable", lack), notStalled())

		_, statements, _ := strings.Cut(src.Status.Conditions[0].Message, "run: ")
		s.run("%s", statements)
		tx := must(s.Begin())
		Expect(webhook.Outbox{Table: "My-Shop.select"}.Insert(context.Background(), tx, webhook.Event{Type: "a", Data: []byte("[1]")})).To(Succeed())
		Expect(tx.Commit()).To(Succeed())
		await(src, isReady())
		Eventually(r.events).Should(ConsistOf(withData("[1]")))
	},
		Entry("without the schema", `DROP SCHEMA "My-Shop" CASCADE`, "does not exist"),
		Entry("without the table", `DROP TABLE $table`, "does not exist"),
		Entry("without columns", `ALTER TABLE $table DROP error, DROP position, ADD PRIMARY KEY (id)`, "a column"),
		Entry("with text as data", `ALTER TABLE $table ALTER data TYPE text`, "another type"),
		Entry("without a grant", `REVOKE DELETE ON $table FROM $role`, "lacks a right"),
		Entry("without the use of its schema", `REVOKE USAGE ON SCHEMA "My-Shop" FROM $role`, "lacks a right"),
		Entry("with row-level security", `ALTER TABLE $table ENABLE ROW LEVEL SECURITY`, "row-level security"),
		Entry("with a restrictive policy", `ALTER TABLE $table ENABLE ROW LEVEL SECURITY;
			CREATE POLICY a ON $table USING (true); CREATE POLICY b ON $table AS RESTRICTIVE USING (false)`, "row-level security"),
		Entry("with the right to update another column", `REVOKE UPDATE ON $table FROM $role; GRANT UPDATE (id) ON $table TO $role`, "lacks a right"),
	)

	It("takes no table's name that could be more than a name", func() {
		for _, name := range []string{`a; DROP TABLE orders`, `"a"`, `a.b.c`, `a b`, strings.Repeat("a", 64)} {
			Expect(apply("WebhookSource", "s", fmt.Sprintf("postgres: {urlFrom: {name: a, key: b}, table: %q}", name))).To(failsWith("spec.postgres.table"))
			Expect(tryOuthook("", "outbox", "sql", "--table", name)).To(failsWith("name or schema.name"))
			tx := must(s.Begin())
			Expect(webhook.Outbox{Table: name}.Insert(context.Background(), tx, webhook.Event{Type: "a"})).To(MatchError(MatchRegexp("does not exist|cross-database")))
			Expect(tx.Rollback()).To(Succeed())
		}
	})

	DescribeTable("works whatever the database's defaults are", func(ctx SpecContext, encoding, badRow string) {
		other := *s.database
		other.URL = new(*s.database.URL)
		other.Path += "_other"
		s.run(`CREATE DATABASE %s ENCODING %s LOCALE 'C' TEMPLATE template0`, other.Path[1:], encoding)
		DeferCleanup(other.Drop)
		Expect(other.Exec(ctx, outhook("outbox", "sql", "--role", namespace)+`SET client_encoding = UTF8`)).To(Succeed())
		other.RawQuery += "&client_encoding=UTF8"
		Expect(other.Exec(ctx, `INSERT INTO webhook_outbox (type, data, created_at) VALUES (`+badRow+`, now()), ('a', '"é"', '2026-01-02T03:04:05Z')`)).To(Succeed())
		for _, setting := range []string{"default_transaction_isolation = serializable", "DateStyle = German", "TimeZone = 'Asia/Kathmandu'", "search_path = nowhere", "client_encoding = " + encoding} {
			s.run(`ALTER ROLE %q SET %s`, namespace, setting)
		}
		startOperator()
		subscribed("billing", r.URL)
		s.reader.Path = other.Path
		await(s.source(), isReady(), HaveField("Status.SetAside", int64(1)))
		Eventually(r.events).Should(ConsistOf(And(withData(`"é"`), HaveField("Time", BeTemporally("==", time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC))))))
		Eventually(other.Number).WithArguments(ctx, `SELECT count(*) FROM webhook_outbox WHERE error IS NULL`).Should(BeZero())
	}, Entry("in LATIN1", "LATIN1", `'é', '1'`), Entry("in SQL_ASCII", "SQL_ASCII", `'a', E'"\xff"'`))

	It("passes a standby by, and follows when that is promoted", Label("long"), func(ctx SpecContext) {
		primary := must(postgres.StartOwn(ctx, postgres.Fast...))
		DeferCleanup(primary.Stop)
		first := must(primary.NewDatabase(ctx))
		Expect(first.Exec(ctx, outhook("outbox", "sql"))).To(Succeed())
		standby := must(primary.StartStandby(ctx, postgres.Fast...))
		DeferCleanup(standby.Stop)
		second := first.On(standby)
		startOperator()
		subscribed("billing", r.URL)
		src := outboxAt(strings.Replace(first.String(), "@", "@"+second.Address()+",", 1), "")
		Expect(first.Exec(ctx, `INSERT INTO webhook_outbox (type) VALUES ('before')`)).To(Succeed())
		Eventually(r.eventTypes).Should(Equal([]string{"before"}))

		primary.Kill()
		await(src, notReady("DatabaseUnavailable", "read-only"))
		Expect(second.Exec(ctx, `SELECT pg_promote()`)).To(Succeed())
		Expect(second.Exec(ctx, `INSERT INTO webhook_outbox (type) VALUES ('after')`)).To(Succeed())
		Eventually(func() []string { return slices.Sorted(slices.Values(r.eventTypes())) }).Should(Equal([]string{"after", "before"}))
	})
})
