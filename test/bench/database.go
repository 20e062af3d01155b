package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"syscall"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// newDatabase creates a database on the case's server, which has PostgreSQL's default durability.
func (b *bench) newDatabase() *postgres.Database {
	if b.History == nil {
		check(b.InstallDatabase(b.ctx))
	}
	if b.postgres == nil {
		b.postgres = must(postgres.StartOwn(b.ctx, "shared_buffers=1GB", "max_wal_size=8GB"))
		b.cleanUps = append(b.cleanUps, func() { _ = b.postgres.Stop() }, b.History.Reset)
	}
	return must(b.postgres.NewDatabase(b.ctx))
}

// A databaseSite is a site whose subscriptions are stored in a database of its own.
type databaseSite struct {
	*site
	db *postgres.Database
	// history is where its operator serves records.
	history string
}

// newDatabaseSite starts an operator with the subscription "kept".
func (b *bench) newDatabaseSite(namespace string, flags ...string) *databaseSite {
	s := &databaseSite{db: b.newDatabase(), site: b.newSite(namespace), history: cluster.FreeAddress()}
	b.History.Add(s.history)
	s.start(append(flags, "--database-url-file="+s.db.File, "--history-bind-address="+s.history, "--default-history-store=Database", "--limit-database-bytes=100Gi")...)
	s.subscribe("kept", "")
	return s
}

// recorded is a load that ends when every outcome is written.
func (s *databaseSite) recorded(events, perSecond int) load {
	l := s.load("kept", events, perSecond)
	l.finish = func() {
		s.until(func() bool {
			delivered := s.metric(`outhook_attempts_total\{.*reason="Delivered"`)
			return s.metric("outhook_delivery_latency_seconds_count") >= delivered
		})
	}
	return l
}

func (b *bench) database() {
	s, address := b.newDatabaseSite("database"), cluster.FreeAddress()
	pid := b.spawn("postgres-relay", address, b.receiver.URL, b.newDatabase().String())
	b.awaitListener(address)
	relay := func(events, perSecond int) contender {
		return contender{"bare PostgreSQL relay", load{events: events, perSecond: perSecond, send: post("http://"+address, s.token, "kept"), pid: pid}}
	}
	batches := s.recorded(10_000, 0)
	batches.send = postInBatches(s.eventsURL(), s.token, "kept", 100)

	got := b.compareOverall(41, relay(10_000, 0), contender{"Outhook, in the database", s.recorded(10_000, 0)}, contender{"Outhook, batches of 100", batches})
	report("throughput against the relay", got[1].perSecond/got[0].perSecond)
	report("batches against the relay", got[2].perSecond/got[0].perSecond)
	got = b.compareOverall(9, relay(250, 50), contender{"Outhook, in the database", s.recorded(250, 50)})
	report("median at 50 a second, against the relay's", got[1].p50.Seconds()/got[0].p50.Seconds())

	check(s.db.Exec(b.ctx, "VACUUM"))
	onDisk := float64(must(s.db.Number(b.ctx, "SELECT pg_database_size(current_database())")))
	fmt.Printf("-> %.0f bytes on disk for each event, %.2f times what limits.databaseBytes counts\n",
		onDisk/s.metric(`outhook_database_records\{`), onDisk/s.metric("outhook_database_bytes "))
}

func (b *bench) databaseDeadNeighbours() {
	const subscriptions, each = 1000, 200
	crowded, alone := b.newDatabaseSite("database-crowded"), b.newDatabaseSite("database-alone")
	dead := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer dead.Close()
	crowded.subscribeMany("dead", subscriptions, fmt.Sprintf("url: %q", dead.URL))
	for i := range each {
		check(crowded.publish("dead")(fmt.Sprint("dead-", i)))
	}
	// By then each breaker has reached its longest pause, and each subscription's status has been written.
	time.Sleep(70 * time.Second)
	fmt.Printf("%.0f deliveries wait for %d dead receivers\n", crowded.metric(`outhook_backlog\{`), subscriptions)

	// The metrics of a thousand subscriptions are slow to read, so a round ends at the last receipt.
	baseline := alone.load("kept", 10_000, 0)
	// What the dead ones cost must not slow the baseline too. The probes that this puts off can only count against the other side.
	baseline.hold = func() { check(crowded.manager.Signal(syscall.SIGSTOP)) }
	baseline.finish = func() { check(crowded.manager.Signal(syscall.SIGCONT)) }
	got := b.compareOverall(31, contender{"healthy, alone", baseline}, contender{"healthy, beside 1,000 dead", crowded.load("kept", 10_000, 0)})
	report("throughput against alone", got[1].perSecond/got[0].perSecond)
}

func (b *bench) databaseOutage() {
	const backlog = 500_000
	s := b.newDatabaseSite("database-outage")
	healthy := b.compareOverall(11, contender{"healthy", s.recorded(20_000, 0)})[0]

	var began time.Time
	var accepting float64
	outage := s.recorded(backlog, 0)
	outage.hold = func() {
		b.receiver.down.Store(true)
		began = time.Now()
	}
	outage.release = func() {
		accepting = backlog / time.Since(began).Seconds()
		b.receiver.down.Store(false)
		must(b.Kubectl(b.ctx, "", "annotate", "whsub/kept", v1alpha1.ResumeAnnotation+"=1", "-n", s.namespace))
	}
	draining := b.measure(outage).perSecond
	fmt.Printf("accepting %d during an outage: %.0f/s; draining them: %.0f/s\n", backlog, accepting, draining)
	report("accepting against the healthy rate", accepting/healthy.perSecond)
	report("draining against the healthy rate", draining/healthy.perSecond)
	report("MiB at the peak", mebibytes(s.manager.Pid, "VmHWM"))
}
