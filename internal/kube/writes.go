// Package kube keeps the operator's requests from harming the API server, and that one's answers from
// harming the operator.
package kube

import (
	"container/list"
	"context"
	"fmt"
	"net/http"
	"sync"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/tenant"
)

// Writes bounds the writes to deliveries that a replica has open at the API server. Namespaces take
// turns, and within each its tenants and subscriptions do, so a long backlog delays another's write by one turn.
type Writes struct {
	// Tenants may be nil.
	Tenants *tenant.Directory

	mu   sync.Mutex
	most float64
	// limit is halved by each 429, and grows back to most as writes succeed.
	limit   float64
	open    int
	waiting turns
}

// Priority says where a write joins those of its subscription.
type Priority bool

// The priorities.
const (
	// Starting writes begin new work, and go last.
	Starting Priority = false
	// Finishing writes end work that is under way, and go first.
	Finishing Priority = true
)

// NewWrites returns Writes of which at most most are open at once.
func NewWrites(most int) *Writes { return &Writes{most: float64(most), limit: float64(most)} }

// Do runs a write for a subscription when its turn comes.
func (w *Writes) Do(ctx context.Context, sub types.NamespacedName, priority Priority, write func() error) error {
	admitted, path := make(chan struct{}), []string{sub.Namespace, w.Tenants.Party(sub), sub.Name}
	w.mu.Lock()
	place := w.waiting.push(path, admitted, priority)
	w.admit()
	w.mu.Unlock()

	select {
	case <-admitted:
	case <-ctx.Done():
		if w.withdraw(path, place, admitted) {
			return fmt.Errorf("waiting for a turn at the API server: %w", ctx.Err())
		}
	}
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.open--
		w.admit()
	}()
	return write()
}

// withdraw reports whether a write was still waiting.
func (w *Writes) withdraw(path []string, place *list.Element, admitted chan struct{}) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	select {
	case <-admitted:
		return false
	default:
		w.waiting.remove(path, place)
		return true
	}
}

func (w *Writes) admit() {
	for w.open < int(w.limit) && w.waiting.order.Len() > 0 {
		w.open++
		close(w.waiting.pop())
	}
}

// Observe adapts the limit to the API server's answers. It has to see them on the wire, since client-go
// hides a 429 by waiting for its Retry-After and trying again.
func (w *Writes) Observe(req *http.Request, resp *http.Response) {
	if req.Method == http.MethodGet {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if resp.StatusCode == http.StatusTooManyRequests {
		w.limit = max(w.limit/2, 1)
	} else if resp.StatusCode < http.StatusInternalServerError {
		w.limit = min(w.limit+1/w.limit, w.most)
	}
}

// turns is a tree of queues, in which the branches of each node take turns.
type turns struct {
	name string
	// order holds a *turns for each branch, or in a leaf the channel of each write.
	order    list.List
	branches map[string]*list.Element
}

func (t *turns) push(path []string, write chan struct{}, priority Priority) *list.Element {
	switch {
	case len(path) == 0 && priority == Finishing:
		return t.order.PushFront(write)
	case len(path) == 0:
		return t.order.PushBack(write)
	case t.branches == nil:
		t.branches = map[string]*list.Element{}
	}
	if t.branches[path[0]] == nil {
		t.branches[path[0]] = t.order.PushBack(&turns{name: path[0]})
	}
	return t.branches[path[0]].Value.(*turns).push(path[1:], write, priority)
}

func (t *turns) pop() chan struct{} {
	front := t.order.Front()
	branch, isBranch := front.Value.(*turns)
	if !isBranch {
		return t.order.Remove(front).(chan struct{})
	}
	t.order.MoveToBack(front)
	defer t.dropIfEmpty(branch)
	return branch.pop()
}

func (t *turns) remove(path []string, place *list.Element) {
	if len(path) == 0 {
		t.order.Remove(place)
		return
	}
	branch := t.branches[path[0]].Value.(*turns)
	branch.remove(path[1:], place)
	t.dropIfEmpty(branch)
}

func (t *turns) dropIfEmpty(branch *turns) {
	if branch.order.Len() == 0 {
		t.order.Remove(t.branches[branch.name])
		delete(t.branches, branch.name)
	}
}
