package chaos

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/outbox"
	"github.com/outhook/outhook/pkg/webhook"
)

const writers = 8

var _ = Describe("An outbox sends every committed row and no other", func() {
	It("to subscriptions in Kubernetes", func(ctx SpecContext) {
		outboxStorm(ctx, "outbox", kubernetes()).expectDuplicates(mostInFlight)
	})

	It("to subscriptions in the database", Label("database"), func(ctx SpecContext) {
		s, kill := database(ctx, max(*records/10, 1000))
		outboxStorm(ctx, "outbox-database", s, kill).expectDuplicates(mostInFlight + mostUnwritten)
	})
})

// A shop saves each order together with its event. Its table of orders is the truth about what has been committed.
type shop struct {
	*sql.DB
	orderedEvery                int
	committed, rolledBack, long atomic.Int64
}

// outboxStorm has the writers stay ahead of the receiver, so that each fault strikes while rows are being written and read.
func outboxStorm(ctx context.Context, namespace string, in store, more ...fault) *ledger {
	db, killShop := killable(ctx, "kill the application's PostgreSQL")
	table, _ := outbox.ParseTable("")
	Expect(db.Exec(ctx, strings.Join(table.Setup("outhook"), "")+`CREATE TABLE orders (id text)`)).To(Succeed())
	pool, err := sql.Open("pgx", db.String())
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(pool.Close)
	pool.SetMaxIdleConns(writers)
	s, l := &shop{DB: pool, orderedEvery: in.orderedEvery()}, newLedger()

	receiver := httptest.NewServer(l)
	DeferCleanup(receiver.Close)
	subscribe(ctx, namespace, receiver.URL)
	Expect(plane.Kubectl(ctx, fmt.Sprintf(`---
{apiVersion: v1, kind: Secret, metadata: {name: shop, labels: {outhook.dev/secret: "true"}}, stringData: {uri: %q}}
---
{apiVersion: outhook.dev/v1alpha1, kind: WebhookSource, metadata: {name: shop}, spec: {postgres: {urlFrom: {name: shop, key: uri}}}}`, db),
		"apply", "-n", namespace, "-f-")).Error().NotTo(HaveOccurred())
	flags := append([]string{"--source-settle-time=0"}, in.flags...)
	replicas := pair{startReplica(namespace, flags), startReplica(namespace, flags)}

	received := func() (n int) {
		l.locked(func() { n = len(l.receipts) })
		return n
	}
	writing, stop := context.WithCancel(ctx)
	defer stop()
	var running sync.WaitGroup
	for writer := range writers {
		running.Go(func() { s.write(writing, writer, func() bool { return s.committed.Load() > int64(received()+100) }) })
	}
	faults := slices.Concat(violent, more, []fault{killShop, killShop})
	rand.New(rand.NewPCG(*seed, 0)).Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	for _, f := range faults {
		// It waits for more than was written before the last fault.
		Eventually(received).WithPolling(time.Millisecond).Should(BeNumerically(">", int(s.committed.Load())+in.events/len(faults)))
		By(f.name)
		start := time.Now()
		f.cause(ctx, replicas)
		l.locked(func() { l.faults = append(l.faults, span{start, time.Now()}) })
		replicas.steady()
	}
	stop()
	running.Wait()

	By("waiting for the last rows and retries")
	var orders string
	Eventually(func() error { return s.QueryRow(`SELECT string_agg(id, ' ') FROM orders`).Scan(&orders) }).Should(Succeed())
	l.locked(func() {
		for id := range strings.FieldsSeq(orders) {
			l.acknowledged[id] = true
		}
	})
	Eventually(l.missing).Should(BeEmpty())
	Eventually(db.Number).WithArguments(ctx, `SELECT count(*) FROM webhook_outbox`).Should(BeZero())
	Eventually(in.stuck).WithPolling(2*time.Second).WithArguments(ctx, namespace).Should(BeZero())
	receiver.Close()
	Expect(slices.Sorted(maps.Keys(l.requests))).To(Equal(slices.Sorted(maps.Keys(l.acknowledged))))
	for writer := range writers {
		own := slices.DeleteFunc(slices.Clone(l.inOrder), func(n int) bool { return n%writers != writer })
		Expect(slices.IsSorted(own)).To(BeTrue(), "FIFO order of writer %d: %v", writer, own)
	}
	Expect([]int64{s.rolledBack.Load(), s.long.Load(), int64(len(l.inOrder))}).To(HaveEach(BeNumerically(">", 1)))
	repeats, _ := l.duplicates()
	AddReportEntry("ledger", fmt.Sprintf("%d rows committed, none lost; %d transactions rolled back, and %d long; duplicates: %v",
		len(l.acknowledged), s.rolledBack.Load(), s.long.Load(), repeats))
	return l
}

// write runs one transaction after the other. An id ends in a number that rises, and that tells its writer.
func (s *shop) write(ctx context.Context, writer int, isAhead func() bool) {
	dice, number := rand.New(rand.NewPCG(*seed, uint64(writer))), writer
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if isAhead() {
			continue
		}
		tx, err := s.BeginTx(ctx, nil)
		if err != nil {
			continue
		}
		rows := 1 + dice.IntN(5)
		for i := 0; i < rows && err == nil; i, number = i+1, number+writers {
			e := webhook.Event{Type: "recorded"}
			if dice.IntN(s.orderedEvery) == 0 {
				e.Type = "fifo"
			}
			e.ID = fmt.Sprint(e.Type, "-", number)
			if _, err = tx.Exec(`INSERT INTO orders VALUES ($1)`, e.ID); err == nil {
				err = webhook.Outbox{}.Insert(ctx, tx, e)
			}
		}
		// The others overtake these rows.
		if writer < 2 && dice.IntN(3) == 0 {
			s.long.Add(1)
			time.Sleep(time.Duration(500+dice.IntN(3000)) * time.Millisecond)
		}
		if err != nil || dice.IntN(5) == 0 {
			_ = tx.Rollback()
			s.rolledBack.Add(1)
		} else if tx.Commit() == nil {
			s.committed.Add(int64(rows))
		}
	}
}
