package soak

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/test/cluster"
)

// The heap has settled when it has not fallen by settledWithinMiB in so many samples. Those take longer on a slow machine, as the pruner does.
const settledWithinMiB, settledSamples = 0.1, 15

// A reading is the manager's size while nothing is published.
type reading struct {
	pruned, stored, heapMiB, goroutines, series float64
}

// read returns the manager's size once its heap has settled. When the publishers stop, the pruner is still at work,
// and its requests alone can hold more than the heap may grow by.
func (l *life) read() reading {
	least, steady := l.sample(), 0
	Eventually(func() int {
		steady++
		if r := l.sample(); r.heapMiB < least.heapMiB-settledWithinMiB {
			least, steady = r, 0
		}
		return steady
	}).WithTimeout(5*time.Minute).Should(Equal(settledSamples), "the heap does not settle")
	return least
}

func (l *life) sample() reading {
	var profile string
	// The second collection empties the pools that the first has aged.
	for range 2 {
		profile = must(cluster.Fetch("http://" + l.profiles + "/debug/pprof/heap?gc=1&debug=1"))
	}
	// Under the race detector, to search the whole profile would take longer than all the rest.
	_, totals, found := strings.Cut(profile, "# runtime.MemStats")
	Expect(found).To(BeTrue(), "the heap's profile has no totals")
	metrics := must(l.manager.Metrics())
	return reading{
		pruned: cluster.Sum(metrics, "outhook_pruned_deliveries_total"), stored: cluster.Sum(metrics, `outhook_stored_deliveries\{`),
		heapMiB: cluster.Sum(totals, "# HeapAlloc =") / (1 << 20), goroutines: cluster.Sum(metrics, "go_goroutines"),
		series: float64(len(regexp.MustCompile(`(?m)^outhook_`).FindAllString(metrics, -1))),
	}
}

func lower(a, b reading) reading {
	return reading{heapMiB: min(a.heapMiB, b.heapMiB), goroutines: min(a.goroutines, b.goroutines)}
}

func (r reading) String() string {
	return fmt.Sprintf("%6.0f pruned, %4.0f stored: heap %.1f MiB, %3.0f goroutines, %3.0f series", r.pruned, r.stored, r.heapMiB, r.goroutines, r.series)
}
