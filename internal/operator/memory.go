package operator

import (
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"sync"
)

// memoryLimitVariable holds the container's memory limit in bytes.
const memoryLimitVariable = "OUTHOOK_MEMORY_LIMIT"

// LimitMemory has the garbage collector stay within four fifths of the container's limit, unless GOMEMLIMIT
// is set. The rest is for the program's own pages, and for what is allocated while a collection runs.
func LimitMemory() error {
	value := os.Getenv(memoryLimitVariable)
	if value == "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	limit, err := strconv.ParseInt(value, 10, 64)
	if err != nil || limit <= 0 {
		return fmt.Errorf("%s is %q and must be a number of bytes", memoryLimitVariable, value)
	}
	debug.SetMemoryLimit(limit / 5 * 4)
	return nil
}

// A pacer has the garbage collector run less often the more subscriptions there are. Each collection goes through all of them
// and frees none, so with 10,000 the usual pace would take a fifth of a busy operator's time. LimitMemory's bound still holds.
type pacer struct {
	mu            sync.Mutex
	subscriptions int
	// raised is by how much the percentage is above Go's own. From the first call of add, it is never below least.
	raised, least int
}

// leastWithDatabase makes room for the garbage of thousands of events a second.
const leastWithDatabase = 60

// add counts n more subscriptions, or fewer.
func (p *pacer) add(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.subscriptions += n
	// It goes in steps from Go's own 100 to 260, which it reaches at 8,000.
	if raised := max(p.least, 20*min(p.subscriptions/1000, 8)); raised != p.raised && os.Getenv("GOGC") == "" {
		p.raised = raised
		debug.SetGCPercent(100 + raised)
	}
}
