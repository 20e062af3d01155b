package inventory

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/clock"
)

// DefaultCompactionWindow is how long etcd keeps an old version at most: the API server compacts every
// 5 minutes, up to where it was the time before.
const DefaultCompactionWindow = 10 * time.Minute

// windowSteps is the number of steps in which the window moves.
const windowSteps = 20

// A window holds the recent writes. The watch shows every replica all of them, so they share one budget.
type window struct {
	step time.Duration
	// steps maps the number of a step to the bytes that were written during it.
	steps map[int64]map[types.NamespacedName]int64
	// current is the step in which expire last ran.
	current int64
}

func newWindow(length time.Duration) window {
	return window{step: length / windowSteps, steps: map[int64]map[types.NamespacedName]int64{}}
}

func (w *window) stepAt(t time.Time) int64 { return t.UnixNano() / int64(w.step) }

// BudgetFreesAt returns when the oldest writes next leave the window.
func (inv *Inventory) BudgetFreesAt() time.Time {
	return time.Unix(0, (inv.window.stepAt(inv.clock.Now())+1)*int64(inv.window.step))
}

func (inv *Inventory) noteWrite(sub types.NamespacedName, size int64, at time.Time) {
	inv.expire()
	w := &inv.window
	step := w.stepAt(at)
	if step < w.current-windowSteps || size == 0 {
		return
	}
	if w.steps[step] == nil {
		w.steps[step] = map[types.NamespacedName]int64{}
	}
	w.steps[step][sub] += size
	inv.updateTotals(sub, func(t *totals) { t.written += size })
}

// expire forgets the writes that etcd has compacted by now, and the reservations that came to nothing.
func (inv *Inventory) expire() {
	w, now := &inv.window, inv.clock.Now()
	if w.current == w.stepAt(now) {
		return
	}
	w.current = w.stepAt(now)
	for step, writes := range w.steps {
		if step < w.current-windowSteps {
			delete(w.steps, step)
			for sub, size := range writes {
				inv.updateTotals(sub, func(t *totals) { t.written -= size })
			}
		}
	}
	for key, r := range inv.reservations {
		if now.After(r.expires) {
			inv.release(key)
		}
	}
}

// Written returns a subscription's recent writes for its status, or nil if it has none.
func (inv *Inventory) Written(sub types.NamespacedName) *v1alpha1.Written {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	inv.expire()
	if bytes := accountOf(inv.subscriptions, sub).written; bytes > 0 {
		return &v1alpha1.Written{Bytes: bytes, Until: clock.Seconds(inv.clock.Now())}
	}
	return nil
}

// Restore counts the writes that a subscription's status tells of, as if they had been evenly spread.
// Without this, each restart would bring a new budget.
func (inv *Inventory) Restore(sub types.NamespacedName, written *v1alpha1.Written) {
	if written == nil {
		return
	}
	inv.mu.Lock()
	defer inv.mu.Unlock()
	until := written.Until.Time
	if now := inv.clock.Now(); until.After(now) {
		until = now
	}
	for back := range time.Duration(windowSteps) {
		inv.noteWrite(sub, written.Bytes/windowSteps, until.Add(-back*inv.window.step))
	}
}
