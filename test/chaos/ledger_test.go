package chaos

import (
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// A ledger is what publishers were promised, and what a flaky receiver got.
type ledger struct {
	mu           sync.Mutex
	acknowledged map[string]bool
	requests     map[string]int
	// receipts holds the times at which each id was answered with 200.
	receipts map[string][]time.Time
	// inOrder holds the number of each FIFO request, whatever its answer.
	inOrder []int
	faults  []span
}

// A span is the time for which a fault lasted.
type span struct{ from, to time.Time }

func newLedger() *ledger {
	return &ledger{acknowledged: map[string]bool{}, requests: map[string]int{}, receipts: map[string][]time.Time{}}
}

func (l *ledger) locked(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

func (l *ledger) count() (n int) {
	l.locked(func() { n = len(l.acknowledged) })
	return n
}

// ServeHTTP fails one request in twelve and is slow with one in a hundred, as the seed decides.
func (l *ledger) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, err := io.ReadAll(req.Body)
	if err != nil || verifier.Verify(req.Header, body) != nil {
		w.WriteHeader(http.StatusForbidden)
		return
	}
	id, hash := req.Header.Get("Webhook-Id"), fnv.New64()
	l.locked(func() {
		l.requests[id]++
		fmt.Fprint(hash, id, l.requests[id])
		if number, ordered := strings.CutPrefix(id, "fifo-"); ordered {
			n, _ := strconv.Atoi(number)
			l.inOrder = append(l.inOrder, n)
		}
	})
	switch dice := rand.New(rand.NewPCG(*seed, hash.Sum64())).IntN(100); {
	case dice < 6:
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	case dice < 8:
		panic(http.ErrAbortHandler)
	case dice < 9:
		time.Sleep(700 * time.Millisecond)
	}
	l.locked(func() { l.receipts[id] = append(l.receipts[id], time.Now()) })
}

// has reports whether each of some ids has been received.
func (l *ledger) has(ids []string) (all bool) {
	l.locked(func() { all = !slices.ContainsFunc(ids, func(id string) bool { return len(l.receipts[id]) == 0 }) })
	return all
}

// missing returns the acknowledged ids that have not been received.
func (l *ledger) missing() (ids []string) {
	l.locked(func() {
		for id := range l.acknowledged {
			if len(l.receipts[id]) == 0 {
				ids = append(ids, id)
			}
		}
	})
	return ids
}

// duplicates counts the receipts that were repeated, by the fault during which they were in flight.
// Those that no fault explains are returned by id.
func (l *ledger) duplicates() (byFault []int, unexplained []string) {
	// A request is in flight from its claim until its outcome is recorded.
	const inFlight = 5 * time.Second
	byFault = make([]int, len(l.faults))
	for id, times := range l.receipts {
		for _, at := range times[:len(times)-1] {
			i := slices.IndexFunc(l.faults, func(f span) bool { return at.After(f.from.Add(-inFlight)) && at.Before(f.to.Add(inFlight)) })
			if i < 0 {
				unexplained = append(unexplained, id)
			} else {
				byFault[i]++
			}
		}
	}
	return byFault, unexplained
}

func (l *ledger) expectDuplicates(mostForOneFault int) {
	GinkgoHelper()
	byFault, unexplained := l.duplicates()
	Expect(byFault).To(HaveEach(BeNumerically("<=", mostForOneFault)))
	Expect(unexplained).To(BeEmpty())
}
