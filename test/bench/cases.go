package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/test/cluster"
)

const (
	failures = "history: {record: Failures}"
	keepAll  = "history: {succeededLimit: 100000}"
)

func (s *site) load(eventType string, events, perSecond int) load {
	return load{events: events, perSecond: perSecond, send: s.publish(eventType), pid: s.manager.Pid}
}

func (b *bench) failuresOnly() {
	s := b.newSite("failures").start()
	s.subscribe("fast", failures)
	address := cluster.FreeAddress()
	pid := b.spawn("relay", address, b.receiver.URL)
	b.awaitListener(address)
	got := b.compare(5,
		contender{"bare relay", load{events: 20_000, send: post("http://"+address, s.token, "fast"), pid: pid}},
		contender{"Outhook, failures only", s.load("fast", 20_000, 0)})
	atLeast("throughput against the relay", got[1].perSecond/got[0].perSecond, 0.6)
}

func (b *bench) recorded() {
	s := b.newSite("recorded").start()
	s.subscribe("kept", keepAll)
	s.subscribe("pruned", "history: {succeededLimit: 100}")
	kept, pruned := s.load("kept", 2000, 0), s.load("pruned", 1000, 0)
	kept.finish = s.settle
	pruned.finish = func() {
		s.settle()
		b.until(func() bool {
			return s.metric(`outhook_attempts_total\{.*"pruned"`)-s.metric("outhook_pruned_deliveries_total") <= 100
		})
	}
	watching := b.bareClient("bare-watched", true)
	b.watch("bare-watched")
	got := b.compare(3,
		contender{"bare create and status write", load{events: 2000, send: b.bareClient("bare-writes", true)}},
		contender{"Outhook, recorded", kept},
		contender{"Outhook, recorded and pruned", pruned},
		contender{"the bare client, watching", load{events: 1000, send: watching}})
	report("throughput against the bare client", got[1].perSecond/got[0].perSecond)
	report("the same with pruning", got[2].perSecond/got[0].perSecond)
	report("the bare client itself, once it watches as any controller must", got[3].perSecond/got[0].perSecond)
}

func (b *bench) latency() {
	s := b.newSite("latency").start()
	s.subscribe("kept", keepAll)
	got := b.compare(3,
		contender{"bare create", load{events: 250, perSecond: 50, send: b.bareClient("bare-creates", false)}},
		contender{"Outhook, recorded", s.load("kept", 250, 50)})
	report("median in bare creates", got[1].p50.Seconds()/got[0].p50.Seconds())
}

func (b *bench) hanging() {
	s := b.newSite("hanging").start()
	s.subscribe("healthy", keepAll)
	var open atomic.Int64
	var gate sync.RWMutex
	tarpit := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		open.Add(1)
		gate.RLock()
		defer gate.RUnlock()
		open.Add(-1)
	}))
	defer tarpit.Close()
	const subscriptions, each = 20, 25
	for i := range subscriptions {
		s.subscribe(fmt.Sprint("stuck-", i), fmt.Sprintf("url: %q, events: [stuck], timeout: 5m", tarpit.URL))
	}

	healthy := s.load("healthy", 500, 50)
	b.measure(s.load("healthy", 100, 50))
	var alone, beside []sample
	for round := range 3 {
		alone = append(alone, b.measure(healthy))
		func() {
			gate.Lock()
			defer gate.Unlock()
			for i := range each {
				check(s.publish("stuck")(fmt.Sprintf("stuck-%d-%d", round, i)))
			}
			b.until(func() bool { return open.Load() == subscriptions*each })
			beside = append(beside, b.measure(healthy))
		}()
		s.settle()
	}
	base := printSample("healthy, alone", medians(alone))
	report("p99 against alone", printSample("healthy, beside 500 hanging", medians(beside)).p99.Seconds()/base.p99.Seconds())
}

func (b *bench) manySubscriptions() {
	var contenders []contender
	for _, n := range []int{10, 10_000} {
		s := b.newSite(fmt.Sprint("subscriptions-", n)).start()
		s.subscribe("matching", failures)
		s.subscribe("template", failures)
		s.multiply("webhooksubscriptions", "template", "template", n-2)
		s.start()
		b.until(func() bool { return s.metric(`outhook_subscription_ready\{`) == float64(n) })
		time.Sleep(5 * time.Second) // It checks each subscription once after a start.
		contenders = append(contenders, contender{fmt.Sprint(n, " subscriptions"), s.load("matching", 20_000, 0)})
	}
	got := b.compare(5, contenders...)
	report("throughput against 10", got[1].perSecond/got[0].perSecond)
}

func (b *bench) memory() {
	s := b.newSite("memory")
	// resident starts the operator, and reads its memory when it has had the deliveries for a while.
	resident := func(deliveries int) float64 {
		s.start()
		b.until(func() bool { return s.metric(`outhook_stored_deliveries\{`) == float64(deliveries) })
		time.Sleep(10 * time.Second)
		rss := mebibytes(s.manager.Pid, "VmRSS")
		fmt.Printf("%6d retained deliveries: %3.0f MiB resident, %3.0f MiB at the peak, %3.0f MiB of it the program's own pages\n",
			deliveries, rss, mebibytes(s.manager.Pid, "VmHWM"), mebibytes(s.manager.Pid, "RssFile"))
		return rss
	}
	idle := resident(0)
	s.subscribe("kept", keepAll)
	const id = "evt_0123456789abcdef0123456789000000"
	check(s.publish("kept")(id))
	b.until(func() bool { return s.metric("outhook_delivery_latency_seconds_count") == 1 })

	s.multiply("webhookdeliveries", delivery.Name("kept", id), id, 5_000-1)
	few := resident(5_000)
	s.multiply("webhookdeliveries", delivery.Name("kept", id), id, 45_000)
	many := resident(50_000)
	report("MiB when idle", idle)
	report("MiB with 50,000", many)
	report("growth over idle at 50,000, in times that at 5,000", (many-idle)/(few-idle))
}
