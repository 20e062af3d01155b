package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"
)

// spend returns the operator's processor time for some work, and how long that took.
func (s *site) spend(work func()) (processor, elapsed time.Duration) {
	before, started := cpu(s.manager.Pid), time.Now()
	work()
	return cpu(s.manager.Pid) - before, time.Since(started)
}

// tenfold measures work at a size and at ten times that. prepare returns the work.
func (s *site) tenfold(what string, size, repeats int, prepare func(size int) func()) {
	var costs [2]time.Duration
	for i, n := range []int{size, 10 * size} {
		work := prepare(n)
		processor, elapsed := s.spend(func() {
			for range repeats {
				work()
			}
		})
		costs[i] = processor / time.Duration(repeats)
		fmt.Printf("%6d %-28s %8.1f ms CPU  %8.1f ms\n", n, what, costs[i].Seconds()*1000, elapsed.Seconds()*1000/float64(repeats))
	}
	report("CPU for ten times the "+what, costs[1].Seconds()/costs[0].Seconds())
}

func nextID() string { return fmt.Sprint("evt_", lastID.Add(1)) }

func (b *bench) fifoLine() {
	s := b.newSite("fifo").start()
	s.tenfold("deliveries in a FIFO line", 300, 1, func(n int) func() {
		name := fmt.Sprint("line-", n)
		s.subscribe(name, keepAll+", ordering: FIFO, suspend: true")
		inParallel(n, func(int) error { return s.publish(name)(nextID()) })
		b.until(func() bool {
			return s.metric(`rest_client_requests_total\{.*"PATCH"`) >= s.metric(`outhook_stored_deliveries\{`)
		})
		return func() {
			must(b.Kubectl(b.ctx, "", "patch", "whsub", name, "-n", s.namespace, "--type=merge", "-p", `{"spec":{"suspend":false}}`))
			b.until(func() bool { return b.receiver.take(n) != nil })
		}
	})
}

func (b *bench) longList() {
	s := b.newSite("list").start()
	s.subscribeMany("filtered", 30, failures+`, filter: "data.items.exists(i, i == 1)"`)
	s.tenfold("items under 30 filters", 3200, 20, func(n int) func() {
		data := `{"items":[` + strings.Repeat("0,", n-1) + `1]}`
		return func() { check(postData(s.eventsURL(), s.token, "filtered", data)(nextID())) }
	})
	if sent := s.metric(`outhook_attempts_total\{.*"Delivered"`); sent != 2*20*30 {
		check(fmt.Errorf("the filters matched %.0f times, and not for every event", sent))
	}
}

func (b *bench) fanOut() {
	s := b.newSite("fan-out").start()
	s.tenfold("subscriptions to an event", 20, 200, func(n int) func() {
		eventType := fmt.Sprint("fan-", n)
		s.subscribeMany(eventType, n, failures)
		publish := func() { check(s.publish(eventType)(nextID())) }
		publish()
		return publish
	})

	const latency = 300 * time.Millisecond
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(latency) }))
	defer slow.Close()
	s.subscribeMany("slow", 200, fmt.Sprintf("%s, url: %q", failures, slow.URL))
	_, elapsed := s.spend(func() { check(s.publish("slow")(nextID())) })
	report("a publisher's wait for 200 receivers of 300 ms, in their answers", elapsed.Seconds()/latency.Seconds())
}
