package operator

import (
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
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
