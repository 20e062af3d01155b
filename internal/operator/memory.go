package operator

import (
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
)

// memoryLimitVariable holds the container's memory limit in bytes.
const memoryLimitVariable = "OUTHOOK_MEMORY_LIMIT"

// headroom is never touched, so it takes no memory itself, but the garbage collector counts it as live and waits for as much more
// garbage. The real heap is so small that at thousands of events a second it would otherwise be collected a dozen times a second.
// With a database, a tenth more events get through.
var headroom []byte

// LimitMemory has the garbage collector stay within four fifths of the container's limit, unless GOMEMLIMIT
// is set. The rest is for the program's own pages, and for what is allocated while a collection runs.
func (o *Options) LimitMemory() error {
	if o.DatabaseURLFile != "" && os.Getenv("GOMEMLIMIT") == "" {
		headroom = make([]byte, 32<<20)
	}
	value := os.Getenv(memoryLimitVariable)
	if value == "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	limit, err := strconv.ParseInt(value, 10, 64)
	if err != nil || limit <= 0 {
		return fmt.Errorf("%s is %q and must be a number of bytes", memoryLimitVariable, value)
	}
	debug.SetMemoryLimit(limit/5*4 + int64(len(headroom)))
	return nil
}
