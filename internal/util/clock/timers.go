package clock

import (
	"sync"
	"time"
)

// Timers holds at most one timer for each key.
type Timers[K comparable] struct {
	clock Clock
	fire  func(K)

	mu    sync.Mutex
	stops map[K]func()
}

// NewTimers returns Timers that call fire with a key whose time has come.
func NewTimers[K comparable](c Clock, fire func(K)) *Timers[K] {
	return &Timers[K]{clock: c, fire: fire, stops: map[K]func(){}}
}

// Set replaces a key's timer. The zero time sets none.
func (t *Timers[K]) Set(key K, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if stop := t.stops[key]; stop != nil {
		stop()
		delete(t.stops, key)
	}
	if !at.IsZero() {
		t.stops[key] = t.clock.At(at, func() { t.fire(key) })
	}
}
