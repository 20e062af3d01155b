package kubernetes

import (
	"context"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/util/clock"
)

// A queue knows which deliveries have to be planned again: those that have changed, and those whose time has come.
type queue struct {
	timers *clock.Timers[task]

	mu sync.Mutex
	// backlogs has those with unfinished deliveries that Due was asked about. So it stays empty unless this replica leads.
	backlogs map[types.NamespacedName]*backlog
}

type backlog struct {
	// changed names the deliveries to plan, in the order of their changes. The queue's lock guards it.
	changed []string

	// Only Due uses these. unfinished names those that have been planned, and says whether that gave a task.
	basis      store.Basis
	unfinished map[string]bool
}

func newQueue(s *Store) *queue {
	return &queue{timers: clock.NewTimers(s.Clock, task.wake), backlogs: map[types.NamespacedName]*backlog{}}
}

func (q *queue) has(sub types.NamespacedName) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.backlogs[sub] != nil
}

// take returns a subscription's backlog, and the deliveries that have changed since the last call.
func (q *queue) take(sub types.NamespacedName) (b *backlog, changed []string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.backlogs[sub] == nil {
		q.backlogs[sub] = &backlog{unfinished: map[string]bool{}}
	}
	b = q.backlogs[sub]
	changed, b.changed = b.changed, nil
	return b, changed
}

// Due implements store.Queue.
func (s *Store) Due(_ context.Context, key store.Key, o store.Outlook) (due store.Due, _ error) {
	sub, q := key.NamespacedName, s.queue
	b, changed := q.take(sub)
	if b.basis != o.Basis() {
		b.basis = o.Basis()
		for _, r := range s.Unfinished(sub) {
			changed = append(changed, r.Key.Name)
		}
	}
	for _, head := range []*inventory.Record{s.Inventory.Head(sub), s.FirstScheduled(sub)} {
		if head != nil && o.IsFIFO() {
			changed = append(changed, head.Key.Name)
		}
	}
	planned := sets.New[string]()
	for _, name := range changed {
		if planned.Has(name) {
			continue
		}
		planned.Insert(name)
		t := task{s, sub, name}
		p := t.Plan(o)
		q.timers.Set(t, p.WakeAt)
		if p.Action != delivery.Wait {
			due.Jobs = append(due.Jobs, store.Job{Task: t, Planned: p})
		} else if b.unfinished[name] {
			due.Withdrawn = append(due.Withdrawn, name)
		}
		b.unfinished[name] = p.Action != delivery.Wait
		if p.Situation.Delivery == nil {
			delete(b.unfinished, name)
		}
	}
	if len(b.unfinished) == 0 {
		// If one has come meanwhile, the next call finds it: a new backlog starts with all.
		q.mu.Lock()
		defer q.mu.Unlock()
		delete(q.backlogs, sub)
	}
	return due, nil
}

// Head implements store.Queue.
func (s *Store) Head(sub types.NamespacedName) store.Place {
	if head := s.Inventory.Head(sub); head != nil {
		return store.Place{Sequence: head.Sequence()}
	}
	return store.NoHead
}

// Refresh implements store.Queue. The watch does that all the time.
func (*Store) Refresh(context.Context, types.NamespacedName) {}

// changed is told of each record that the Inventory has taken in or out.
func (s *Store) changed(r *inventory.Record) {
	task{s, r.Subscription, r.Key.Name}.wake()
	s.TriggerPruning()
}

// A task stands for the latest version of a delivery.
type task struct {
	store        *Store
	subscription types.NamespacedName
	name         string
}

// wake has the delivery planned again.
func (t task) wake() {
	q := t.store.queue
	q.mu.Lock()
	if b := q.backlogs[t.subscription]; b != nil {
		b.changed = append(b.changed, t.name)
	}
	q.mu.Unlock()
	t.store.Changed(t.store.KeyOf(t.subscription))
}

// Start implements store.Task.
func (task) Start() bool { return true }

// Plan implements store.Task. For a delivery that is finished or gone, it returns the zero value.
func (t task) Plan(o store.Outlook) store.Plan {
	s := t.store
	r := s.Get(types.NamespacedName{Namespace: t.subscription.Namespace, Name: t.name})
	if r == nil || r.Unfinished == nil || r.Subscription != t.subscription {
		return store.Plan{}
	}
	p := o.Plan(store.Waiting{
		Delivery: r.Unfinished, Size: int(r.Size),
		InLine: r.Class < inventory.Scheduled, Head: o.IsFIFO() && (s.Inventory.Head(r.Subscription) == r || s.FirstScheduled(r.Subscription) == r),
		Place: store.Place{Sequence: r.Sequence()},
	})
	if p.Action != delivery.Wait && !s.MayUpdate(r, o.Subscription, s.Config(context.Background())) {
		p.Step = delivery.Step{WakeAt: s.BudgetFreesAt()}
	}
	return p
}

// Finish implements store.Task. After a write, whoever made it, the watch brings the new version.
func (t task) Finish(ending store.Ending, _ dispatch.Outcome) {
	if ending == store.Undone {
		t.wake()
	}
}
