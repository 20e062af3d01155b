package main

import (
	"fmt"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/outhook/outhook/internal/outbox"
)

// outboxToHTTP times how fast a table that is already full is drained, and how soon one row arrives.
func (b *bench) outboxToHTTP() {
	s, db := b.newDatabaseSite("outbox", "--source-settle-time=0"), b.newDatabase()
	shop := must(pgxpool.New(b.ctx, db.String()))
	defer shop.Close()
	must(shop.Exec(b.ctx, strings.Join(must(outbox.ParseTable("")).Setup("outhook"), "")))
	must(b.Kubectl(b.ctx, fmt.Sprintf(`---
{apiVersion: v1, kind: Secret, metadata: {name: shop, labels: {outhook.dev/secret: "true"}}, stringData: {uri: %q}}
---
{apiVersion: outhook.dev/v1alpha1, kind: WebhookSource, metadata: {name: shop}, spec: {postgres: {urlFrom: {name: shop, key: uri}}}}`, db), "apply", "-n", s.namespace, "-f-"))
	const insert = `INSERT INTO webhook_outbox (id, type, data) VALUES ($1, 'kept', $2)`

	batches, drain, idle := s.recorded(10_000, 0), s.recorded(10_000, 0), s.recorded(50, 3)
	batches.send = postInBatches(s.eventsURL(), s.token, "kept", 100)
	// The rows are inserted in one transaction. The clock starts before its commit.
	var mu sync.Mutex
	var tx pgx.Tx
	drain.hold, drain.release = func() { tx = must(shop.Begin(b.ctx)) }, func() { check(tx.Commit(b.ctx)) }
	drain.send = func(id string) error {
		mu.Lock()
		defer mu.Unlock()
		_, err := tx.Exec(b.ctx, insert, id, payload)
		return err
	}
	idle.send = func(id string) error {
		_, err := shop.Exec(b.ctx, insert, id, payload)
		return err
	}

	got := b.compareOverall(15, contender{"batches of 100 over HTTP", batches}, contender{"a full outbox", drain})
	atLeast("draining against batches", got[1].perSecond/got[0].perSecond, 0.6)
	report("median from commit to receipt when idle, in ms (target: under 300)", b.compare(1, contender{"an idle outbox", idle})[0].p50.Seconds()*1000)

	check(s.create("full", "kept", "tenant: full, suspend: true, backlog: {limit: 1, whenFull: Reject}"))
	must(b.Kubectl(b.ctx, "", "wait", "--for=condition=Ready", "whsub/full", "-n", s.namespace))
	must(shop.Exec(b.ctx, `INSERT INTO webhook_outbox (type, tenant, data) SELECT 'kept', 'full', $1 FROM generate_series(1, 1000000)`, payload))
	must(shop.Exec(b.ctx, `VACUUM ANALYZE webhook_outbox`))
	b.compare(1, contender{"behind a million held rows", idle})
	report("draining behind them, against without", b.compare(1, contender{"a full outbox, behind them", drain})[0].perSecond/got[1].perSecond)
}
