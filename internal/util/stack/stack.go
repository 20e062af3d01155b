// Package stack sizes the stack of a goroutine that is started for one event.
package stack

import "runtime"

// Grow makes room for a delivery's calls while the stack is nearly empty. Otherwise the runtime would copy it two or three
// times on the way down, which takes a twentieth of a busy operator's time.
func Grow() { reserve(false) }

// reserve has a large frame. To fill that would push as much out of the processor's cache.
//
//go:noinline
func reserve(fill bool) {
	if fill {
		var room [10 << 10]byte
		runtime.KeepAlive(&room)
	}
}
