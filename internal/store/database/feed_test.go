package database

import (
	"maps"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/test/property"
)

const ready, timed = Source(Ready), Source(Timed)

// A world is a backlog in which everything is due, and the jobs on it. It reads as the controller does.
type world struct {
	Feed
	backlog          map[int64]Source
	waiting, running []*Item
	events           int64
}

func (w *world) add(n int, to Source) {
	for range n {
		w.events++
		w.backlog[w.events] = to
	}
	w.Expect(to, AtOnce)
}

func (w *world) read() {
	for _, from := range []Source{ready, timed} {
		page := w.NextPage(from, time.Now())
		if page.Size == 0 {
			continue
		}
		events := slices.DeleteFunc(slices.Sorted(maps.Keys(w.backlog)), func(event int64) bool { return w.backlog[event] != from || slices.Contains(page.Skip, event) })
		if len(events) >= page.Size {
			events = events[:page.Size]
			w.Expect(from, AtOnce)
		}
		for _, event := range events {
			item := &Item{waitingRow: waitingRow{Event: event}, Source: from}
			if _, held := w.Hold(item); held {
				w.waiting = append(w.waiting, item)
			}
		}
	}
}

func (w *world) start() {
	if len(w.waiting) == 0 {
		return
	}
	if held, _ := w.Start(w.waiting[0]); held {
		w.running = append(w.running, w.waiting[0])
	}
	w.waiting = w.waiting[1:]
}

// finish ends the oldest job. One that found the receiver down has put its delivery into the timed queue, and
// others may read before it lets go.
func (w *world) finish(ending store.Ending, outcome dispatch.Outcome, readFirst bool) {
	if len(w.running) == 0 {
		return
	}
	item := w.running[0]
	if w.running = w.running[1:]; ending == store.Done && outcome == dispatch.Up {
		delete(w.backlog, item.Event)
	} else if ending == store.Done {
		w.backlog[item.Event] = timed
		w.Expect(timed, AtOnce)
	}
	if readFirst {
		w.read()
	}
	w.Finish(item, ending, outcome)
}

var _ = Describe("A Feed", func() {
	It("forgets no delivery, never runs two jobs on one, and holds a bounded number", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			w := &world{backlog: map[int64]Source{}}
			t.Repeat(map[string]func(*rapid.T){
				"add": func(t *rapid.T) {
					w.add(rapid.IntRange(1, 100).Draw(t, "n"), rapid.SampledFrom([]Source{ready, timed}).Draw(t, "to"))
				},
				"read":    func(*rapid.T) { w.read() },
				"start":   func(*rapid.T) { w.start() },
				"release": func(*rapid.T) { w.Release(); w.waiting = nil },
				"finish": func(t *rapid.T) {
					w.finish(rapid.SampledFrom([]store.Ending{store.Done, store.Undone, store.Lost}).Draw(t, "ending"),
						rapid.SampledFrom([]dispatch.Outcome{dispatch.Up, dispatch.Down}).Draw(t, "outcome"), rapid.Bool().Draw(t, "readFirst"))
				},
				"": func(t *rapid.T) {
					events := map[int64]bool{}
					for _, item := range w.running {
						events[item.Event] = true
					}
					NewWithT(t).Expect(events).To(HaveLen(len(w.running)))
					NewWithT(t).Expect(len(w.waiting)).To(BeNumerically("<=", 2*(128+64)))
				},
			})
			for w.read(); len(w.waiting)+len(w.running) > 0; w.read() {
				w.start()
				w.finish(store.Done, dispatch.Up, false)
			}
			NewWithT(t).Expect(w.backlog).To(BeEmpty())
		})
	})

	It("reads nothing before it is due", func() {
		var f Feed
		at := time.Now()
		Expect(f.NextPage(timed, at)).To(BeZero())
		Expect(f.Expect(timed, at.Add(time.Hour))).To(BeTrue())
		Expect(f.Expect(timed, at.Add(2*time.Hour))).To(BeFalse())
		Expect(f.NextPage(timed, at)).To(BeZero())
		Expect(f.NextPage(timed, f.ReadAt(timed)).Size).To(Equal(8))
	})

	It("reads one delivery at a time for a receiver that is down, from either end in turn", func() {
		w := &world{backlog: map[int64]Source{}}
		w.add(delivery.DownAfter, ready)
		for w.read(); len(w.waiting) > 0; {
			w.start()
			w.finish(store.Done, dispatch.Down, false)
		}
		for _, newestFirst := range []bool{true, false, true} {
			w.Expect(timed, AtOnce)
			Expect(w.NextPage(timed, time.Now())).To(Equal(Page{Size: 1, NewestFirst: newestFirst}))
		}
	})
})
