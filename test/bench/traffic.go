package main

import (
	"fmt"
	"io"
	"math/bits"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/pkg/webhook"
)

const (
	publishers = 32
	signingKey = "whsec_YSBrZXkgZm9yIHRoZSBiZW5jaG1hcmsgb25seSEhISE="
)

var (
	key = must(webhook.ParseKey(signingKey))
	// payload is 1 KB of JSON with the usual mix of tokens.
	payload = `{"order":"1042","lines":[` + strings.Repeat(`{"sku":"A-1000-XL","name":"A thing that was bought","quantity":2,"price":12.50},`, 12) + `null],"paid":true}`
	pooled  = &http.Transport{MaxIdleConnsPerHost: 2 * publishers, DisableCompression: true}
	lastID  atomic.Int64
)

// A receiver verifies each request, and notes when it had each event.
type receiver struct {
	*httptest.Server
	mu       sync.Mutex
	arrivals map[string]time.Time
	// down makes it answer 503.
	down atomic.Bool
	// closing makes it close each connection after one answer.
	closing atomic.Bool
}

func newReceiver() *receiver {
	r := &receiver{arrivals: map[string]time.Time{}}
	verifier := webhook.Verifier{Keys: []webhook.Key{key}}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		if err != nil || verifier.Verify(req.Header, body) != nil {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		if r.down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		if r.closing.Load() {
			w.Header().Set("Connection", "close")
		}
		id := req.Header.Get("Webhook-Id")
		if req.Header.Get("Svix-Id") != "" {
			id, _, _ = strings.Cut(strings.TrimPrefix(string(body[:64]), `{"id":"`), `"`)
		}
		r.note(id)
	}))
	return r
}

func (r *receiver) note(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.arrivals[id] = time.Now()
}

// take returns the arrivals once there are n, and forgets them.
func (r *receiver) take(n int) (arrivals map[string]time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.arrivals) >= n {
		arrivals, r.arrivals = r.arrivals, map[string]time.Time{}
	}
	return arrivals
}

func document(eventType, id, data string) string {
	return `{"type":"` + eventType + `","id":"` + id + `","data":` + data + `}`
}

// post returns a function that publishes one event over HTTP.
func post(url, token, eventType string) func(id string) error {
	return postData(url, token, eventType, payload)
}

func postData(url, token, eventType, data string) func(id string) error {
	return func(id string) error { return postBody(url, token, document(eventType, id, data)) }
}

func postBody(url, token, body string) error {
	req, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Authorization", "Bearer "+token)
	return exchange(req, http.StatusAccepted)
}

// postInBatches returns a function that publishes a batch whenever it has been given enough events for one.
func postInBatches(url, token, eventType string, size int) func(id string) error {
	var mu sync.Mutex
	var waiting []string
	return func(id string) error {
		var batch []string
		mu.Lock()
		if waiting = append(waiting, document(eventType, id, payload)); len(waiting) == size {
			batch, waiting = waiting, nil
		}
		if mu.Unlock(); batch == nil {
			return nil
		}
		return postBody(url, token, "["+strings.Join(batch, ",")+"]")
	}
}

func exchange(req *http.Request, want int) error {
	resp, err := pooled.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != want {
		return fmt.Errorf("%s: %s", resp.Status, body)
	}
	return err
}

// A load is a number of events, sent as fast as the publishers can unless perSecond is set.
type load struct {
	events, perSecond int
	send              func(id string) error
	// hold and release, if set, keep the events back until all are sent. The clock starts at release.
	hold, release func()
	// finish, if set, is the rest of the work, and counts towards the throughput.
	finish func()
	// scattered gives the events ids in no order, which reach all parts of an index.
	scattered bool
	// pid, if set, is the process whose cost is measured.
	pid int
}

// A sample is what one load measured. Latencies are from before the send to the receiver.
type sample struct {
	perSecond, writes float64
	p50, p99, cpu     time.Duration
	rss               float64
}

func (b *bench) measure(l load) (s sample) {
	writes := b.writes()
	if l.pid != 0 {
		s.cpu = -cpu(l.pid)
	}
	first, sent := lastID.Add(int64(l.events))-int64(l.events), make([]time.Time, l.events)
	id := func(i int) string { return "evt_" + strconv.FormatInt(first+int64(i), 10) }
	if l.scattered {
		id = func(i int) string { return fmt.Sprintf("evt_%016x", bits.Reverse64(uint64(first)+uint64(i))) }
	}

	if l.hold != nil {
		l.hold()
	}
	var next atomic.Int64
	group, ctx := errgroup.WithContext(b.ctx)
	start := time.Now()
	for range publishers {
		group.Go(func() error {
			for i := int(next.Add(1) - 1); i < l.events && ctx.Err() == nil; i = int(next.Add(1) - 1) {
				if l.perSecond > 0 {
					time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(l.perSecond))))
				}
				sent[i] = time.Now()
				if err := l.send(id(i)); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	check(group.Wait())
	if l.release != nil {
		start = time.Now()
		sent = slices.Repeat([]time.Time{start}, l.events)
		l.release()
	}
	var arrivals map[string]time.Time
	b.until(func() bool { arrivals = b.receiver.take(l.events); return arrivals != nil })
	if l.finish != nil {
		l.finish()
	}
	s.perSecond = float64(l.events) / time.Since(start).Seconds()

	if l.pid != 0 {
		s.cpu, s.rss = (s.cpu+cpu(l.pid))/time.Duration(l.events), mebibytes(l.pid, "VmRSS")
	}
	s.writes = (b.writes() - writes) / float64(l.events)
	latencies := make([]time.Duration, l.events)
	for i := range latencies {
		if arrivals[id(i)].IsZero() {
			check(fmt.Errorf("%s did not arrive", id(i)))
		}
		latencies[i] = arrivals[id(i)].Sub(sent[i])
	}
	slices.Sort(latencies)
	s.p50, s.p99 = latencies[len(latencies)/2], latencies[len(latencies)*99/100]
	return s
}
