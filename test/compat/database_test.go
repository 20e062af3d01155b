package compat

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

var moreRecords = flag.Int("records", 0, "Copies of a record to add before the migration, to measure that.")

// recordSubscriptions are named after what their records are at the upgrade.
const recordSubscriptions = `
apiVersion: v1
kind: List
items:
- {apiVersion: v1, kind: Secret, metadata: {name: key, labels: {outhook.dev/secret: "true"}}, stringData: {signing-key: KEY}}
- {HEAD: succeeded}, spec: {url: "URL/200", SPEC, events: [order.created, bulk], tenant: "*", history: {succeededTTL: 365d}}}
- {HEAD: failed}, spec: {url: "URL/400", SPEC, events: [order.created], retry: {clientErrors: Fail}}}
- {HEAD: deadletter}, spec: {url: "URL/500", SPEC, events: [order.created], retry: {schedule: [1s], maxAttempts: 2}}}
- {HEAD: retrying}, spec: {url: "URL/503", SPEC, events: [order.created], retry: {schedule: [1h]}}}
- {HEAD: inflight}, spec: {url: "URL/0", SPEC, events: [order.created], timeout: 5m}}
- {HEAD: unjudged}, spec: {url: "URL/200", SPEC, events: [order.created], filter: "data.missing > 0"}}
- {HEAD: line}, spec: {url: "URL/200", SPEC, events: [step], ordering: FIFO, suspend: true}}
- {HEAD: orphaned}, spec: {url: "URL/200", SPEC, events: [order.created], suspend: true}}
`

var _ = Describe("A database that the release has filled", Ordered, func() {
	var c *cluster.Cluster
	var db *postgres.Database
	var old, current *cluster.Manager
	var managers []*cluster.Manager
	var r *receiver
	var token string
	var before []historyv1alpha1.WebhookRecord
	var line []string

	kubectl := func(stdin string, args ...string) string {
		GinkgoHelper()
		return must(c.Kubectl(context.Background(), stdin, append(args, "--namespace="+namespace)...))
	}
	// records leaves out the copies, which are older than an hour.
	records := func() (all []historyv1alpha1.WebhookRecord) {
		path := "/apis/history.outhook.dev/v1alpha1/namespaces/" + namespace + "/webhookrecords?since=" + time.Now().Add(-time.Hour).UTC().Format(time.RFC3339)
		for next, more := "", true; more; more = next != "" {
			var list historyv1alpha1.WebhookRecordList
			Expect(json.Unmarshal([]byte(kubectl("", "get", "--raw="+path+"&continue="+next)), &list)).To(Succeed())
			all, next = append(all, list.Items...), list.Continue
		}
		return all
	}
	phases := func() []string {
		return strings.Fields(kubectl("", "get", "whr", "--field-selector=spec.event.id=order-1", `-o=jsonpath={range .items[*]}{.spec.subscription}={.status.phase} {end}`))
	}
	publish := func(to *cluster.Manager, body string) *http.Response {
		GinkgoHelper()
		req := must(http.NewRequest(http.MethodPost, "http://"+to.PublishAddress+"/v1/namespaces/"+namespace+"/events", strings.NewReader(body)))
		req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token}}
		resp, err := http.DefaultClient.Do(req)
		Expect(err).NotTo(HaveOccurred())
		defer resp.Body.Close()
		resp.Body = io.NopCloser(strings.NewReader(string(must(io.ReadAll(resp.Body)))))
		return resp
	}
	start := func(ctx context.Context, checkout string, logs io.Writer) *cluster.Manager {
		manager := must(c.StartProgram(ctx, filepath.Join(checkout, "bin/manager"), io.MultiWriter(logs, GinkgoWriter), append(c.DatabaseFlags(db.File), "--leader-elect=false")...))
		managers = append(managers, manager)
		return manager
	}
	number := func(sql string) func() (int64, error) {
		return func() (int64, error) { return db.Number(context.Background(), sql) }
	}

	BeforeAll(func(ctx SpecContext) {
		c = must(cluster.StartInstalled(ctx))
		DeferCleanup(c.Stop)
		Expect(c.InstallDatabase(ctx)).To(Succeed())
		server := must(postgres.StartOwn(ctx, "shared_buffers=1GB", "max_wal_size=8GB"))
		DeferCleanup(server.Stop)
		db, token = must(server.NewDatabase(ctx)), must(c.NewNamespace(ctx, namespace))
		key := webhook.GenerateKey()
		r = &receiver{verifier: webhook.Verifier{Keys: []webhook.Key{must(webhook.ParseKey(key))}}}
		receiving := httptest.NewServer(r)
		DeferCleanup(receiving.Close)
		DeferCleanup(func() {
			for _, manager := range managers {
				_ = manager.Stop(syscall.SIGKILL)
			}
		})
		old = start(ctx, checkouts[released], io.Discard)
		Expect(c.AwaitHistory(ctx)).To(Succeed())
		kubectl(strings.NewReplacer("KEY", key, "URL", receiving.URL, "HEAD", "apiVersion: outhook.dev/v1alpha1, kind: WebhookSubscription, metadata: {name",
			"SPEC", "signing: {secretRef: {name: key}}, transport: {allowHTTP: true}").Replace(recordSubscriptions), "apply", "-f-")
		kubectl("", "wait", "--for=condition=Ready", "whsub", "--all")

		bulk := []string{
			`{"type":"bulk","id":"erased","data":"xyzzy"}`,
			`{"type":"bulk","id":"é 1","source":"/door","tenant":"acme","channels":["eu"],"subject":"a\u0000\\u0000","data":{"\u0000":"\ud800"}}`,
			`{"type":"bulk","id":"msg_1","tenant":"acme","extensions":{"eventid":"order-123"}}`,
		}
		for i := range 2500 {
			bulk = append(bulk, fmt.Sprintf(`{"type":"bulk","id":"bulk-%d","data":"%s"}`, i, strings.Repeat("x", 1000)))
		}
		for batch := range slices.Chunk(bulk, 500) {
			Expect(publish(old, "["+strings.Join(batch, ",")+"]")).To(HaveHTTPStatus(202))
		}
		for i := 5; i > 0; i-- {
			line = append(line, fmt.Sprint("step-", i))
			Expect(publish(old, `{"type":"step","id":"`+line[len(line)-1]+`"}`)).To(HaveHTTPStatus(202))
		}
		Expect(publish(old, order)).To(HaveHTTPStatus(202))
		kubectl("", "delete", "whsub", "orphaned")
		Eventually(phases).Should(ConsistOf("succeeded=Succeeded", "failed=Failed", "deadletter=DeadLetter", "retrying=Retrying", "inflight=InFlight", "unjudged=Failed", "orphaned=Pending"))
		for _, args := range [][]string{{"erase", "erased"}, {"retry", "--subscription=failed"}} {
			must(cluster.Output(c.Command(ctx, filepath.Join(checkouts[released], "bin/kubectl-outhook"), append(args, "--namespace="+namespace)...), ""))
		}
		// What waits is the line, the retry, the attempt in flight and the orphan, which has noticed that it is one.
		Eventually(number(`SELECT count(*) + count(*) FILTER (WHERE queue = 4) + (SELECT count(*) FROM outhook.first_attempts) FROM outhook.backlog`)).Should(BeEquivalentTo(9))
		addCopies(ctx, db, *moreRecords)
		before = records()
	})

	It("is left as it was by a kill -9 in the middle of the migration, and the release carries on", func(ctx SpecContext) {
		// The migration drops a sequence once it has copied everything. There it waits for this connection.
		holder := must(pgx.Connect(ctx, db.String()))
		must(holder.Exec(ctx, `SELECT pg_advisory_lock(1);
			CREATE FUNCTION pause() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); END $$;
			CREATE EVENT TRIGGER pause ON ddl_command_start WHEN TAG IN ('DROP SEQUENCE') EXECUTE FUNCTION pause()`))
		killed := start(ctx, root, io.Discard)
		Eventually(number(`SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory'`), "1h", "200ms").Should(BeEquivalentTo(1))
		Expect(publish(old, order)).To(HaveHTTPStatus(503))
		Expect(killed.Stop(syscall.SIGKILL)).NotTo(Succeed())
		Expect(holder.Close(ctx)).To(Succeed())

		Eventually(publish).WithArguments(old, order).Should(HaveHTTPStatus(202))
		Eventually(records).Should(Equal(before))
	})

	It("opens whole, and the release stops using it", func(ctx SpecContext) {
		c.History.Reset()
		size := number(`SELECT pg_database_size(current_database()) >> 20`)
		logs, began, sizeBefore := gbytes.NewBuffer(), time.Now(), must(size())
		current = start(ctx, root, logs)
		Eventually(number(`SELECT version FROM outhook.state`), "1h", "200ms").Should(BeEquivalentTo(2))
		AddReportEntry("Migration", fmt.Sprintf("%d records in %.0f s, from %d MiB to %d MiB", len(before)+*moreRecords, time.Since(began).Seconds(), sizeBefore, must(size())))
		Expect(logs).To(gbytes.Say(`(?s)"table": ?"events".*"table": ?"deliveries".*Migrated the database`))
		Expect(c.AwaitHistory(ctx)).To(Succeed())
		Eventually(publish).WithArguments(current, order).Should(HaveHTTPStatus(202))
		Expect(publish(old, `{"type":"bulk"}`)).To(HaveHTTPStatus(503))

		after := records()
		Expect(after).To(HaveLen(2515))
		for i := range before {
			// The cursor for the next page has a third part now.
			want := before[i].DeepCopy()
			want.Annotations["history.outhook.dev/position"] += ".0"
			Expect(after[i]).To(BeComparableTo(*want))
		}
		Expect(db.Audit(ctx)).To(Succeed())
		Expect(number(`SELECT count(*) FROM pg_class WHERE relnamespace = 'outhook'::regnamespace AND (relname LIKE 'old%' OR relname ~ '[0-9]$')`)()).To(BeZero())
		Expect(number(`SELECT count(*) FROM outhook.subscriptions WHERE succeeded_ttl = '365d'`)()).To(BeEquivalentTo(1))
	})

	It("knows its ids, and carries on with every record in its order", func() {
		Expect(publish(current, order)).To(HaveHTTPBody(And(ContainSubstring("Duplicate"), Not(ContainSubstring("Created")))))
		Expect(publish(current, `{"type":"bulk","id":"bulk-1","data":"other"}`)).To(HaveHTTPStatus(409))
		Expect(kubectl("", "get", "whr", "--field-selector=spec.event.id=order-123", "-o=name")).To(ContainSubstring("succeeded-"))

		r.mended.Store(true)
		had := len(r.got())
		Expect(publish(current, `{"type":"step","id":"step-new"}`)).To(HaveHTTPStatus(202))
		kubectl("", "patch", "whsub", "line", "--type=merge", `--patch={"spec":{"suspend":false}}`)
		Eventually(r.got).Should(HaveLen(had + 6))
		Expect(strings.Join(r.got()[had:], "")).To(MatchRegexp(strings.Join(append(line, "step-new"), ".*")))

		for _, sub := range []string{"failed", "deadletter", "retrying", "unjudged"} {
			kubectl("", "annotate", "--overwrite", strings.TrimSpace(kubectl("", "get", "whr", "--field-selector=spec.subscription="+sub, "-o=name")), "outhook.dev/retry=again")
		}
		Eventually(phases).Should(ContainElements("failed=Succeeded", "deadletter=Succeeded", "retrying=Succeeded", "unjudged=Succeeded"))
		Expect(slices.DeleteFunc(r.got(), func(body string) bool { return !strings.Contains(body, "order-1") })).To(HaveEach(ContainSubstring(`"z":1.0,"note":"<é&>"`)))
		Expect(db.Audit(context.Background())).To(Succeed())
	})
})

// addCopies copies a success with a payload of 1 KB, as of a day earlier.
func addCopies(ctx context.Context, db *postgres.Database, n int) {
	GinkgoHelper()
	Expect(db.Exec(ctx, fmt.Sprintf(`
		WITH model AS (SELECT * FROM outhook.events WHERE unique_id = 'bulk-0'), copies AS (
			INSERT INTO outhook.events (digest, namespace, unique_id, attributes, data)
			SELECT digest, namespace, 'evt_' || md5(i::text), replace(attributes, 'bulk-0', 'evt_' || md5(i::text)), data FROM model, generate_series(1, %d) i RETURNING id
		)
		INSERT INTO outhook.deliveries
		SELECT copies.id, subscription, d.namespace, version, serial, hashint8extended(copies.id, 1), created_at - interval '1 day', completed_at, event_size, phase, type, tenant, reason, annotations, status
		FROM copies, outhook.deliveries d JOIN model ON model.id = d.event;
		ANALYZE`, n))).To(Succeed())
}
