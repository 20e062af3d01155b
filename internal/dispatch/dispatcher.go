// Package dispatch decides when a subscription's next request may start. Work waits in a lane for
// each subscription, where it holds no goroutine, no reconcile worker and no claim.
package dispatch

import (
	"container/list"
	"context"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/util/clock"
)

// A Dispatcher runs jobs within the limits of their lanes and one limit for all.
type Dispatcher struct {
	clock clock.Clock

	mu    sync.Mutex
	lanes map[Key]*lane
	pool  pool
	// waitingForPool lists the lanes that wait only for the shared limit, longest first.
	waitingForPool list.List
	draining       bool
	running        sync.WaitGroup
}

// New returns a Dispatcher that runs at most maxRequests jobs at once.
func New(maxRequests int, c clock.Clock) *Dispatcher {
	return &Dispatcher{clock: c, lanes: map[Key]*lane{}, pool: newPool(maxRequests)}
}

// Submit queues a job and makes limits the lane's own. If a job of that name is waiting, the new one
// takes its place. If one is running, the new one is queued when that has ended.
func (d *Dispatcher) Submit(key Key, limits Limits, job Job) {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.lane(key, limits)
	l.push(job, d.clock.Now())
	d.startJobs(l)
}

// Cancel drops a job that is waiting, so that it takes no turn under a rate limit.
func (d *Dispatcher) Cancel(key Key, name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.lanes[key]; l != nil && l.queued[name] != nil {
		l.remove(l.queued[name])
		d.startJobs(l)
	}
}

// Resize replaces the padding of a running job, once its body is made, with that body's size.
func (d *Dispatcher) Resize(key Key, name string, body int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.lanes[key]; l != nil && l.running[name] != nil {
		r := l.running[name]
		d.pool.take(l, 0, body-r.padding)
		r.padding = body
		d.handOver(l)
	}
}

// Hold keeps a lane from starting any job before a time. It is for a job that runs with the limits of an epoch.
func (d *Dispatcher) Hold(key Key, epoch uint64, until time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.lanes[key]; l != nil && l.limits.Epoch == epoch {
		l.hold(until)
	}
}

// Forget drops what is known about a receiver whose subscription is gone.
func (d *Dispatcher) Forget(subscription types.NamespacedName) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.lanes[Key{Subscription: subscription}]; l != nil {
		l.forgotten = true
		d.startJobs(l)
	}
}

// Drain starts no more jobs, and waits for the running ones or for ctx. Waiting jobs are dropped:
// they have claimed nothing, so the next operator finds them in status.
func (d *Dispatcher) Drain(ctx context.Context) error {
	d.mu.Lock()
	d.draining = true
	d.mu.Unlock()

	done := make(chan struct{})
	go func() { d.running.Wait(); close(done) }()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *Dispatcher) lane(key Key, limits Limits) *lane {
	l := d.lanes[key]
	if l == nil {
		l = newLane(key)
		d.lanes[key] = l
	}
	l.forgotten = false
	l.setLimits(limits)
	return l
}

// startJobs starts as many of a lane's jobs as may run.
func (d *Dispatcher) startJobs(l *lane) {
	for !d.draining && l.waiting() && l.hasRoom() {
		now := d.clock.Now()
		if at := l.nextStart(now); at.After(now) {
			d.wake(l, at)
			break
		}
		if !d.pool.hasShare(l, now) {
			if l.waitingForPool == nil {
				l.waitingForPool = d.waitingForPool.PushBack(l)
			}
			return
		}
		d.stopWaitingForPool(l)
		// Callers and the queue take turns, so that neither new events nor old retries starve.
		l.callersTurn = l.callers.Len() > 0 && (!l.callersTurn || !l.jobDue(now))
		if l.callersTurn {
			d.grantToCaller(l, now)
			continue
		}
		job := l.pop(now)
		d.start(l, job.Name, job.Size, now)
		go func() { d.finish(l, job.Name, job.Run()) }()
	}
	d.stopWaitingForPool(l)
	if l.idle() && d.lanes[l.key] == l {
		l.stopTimer()
		delete(d.lanes, l.key)
	}
}

func (d *Dispatcher) wake(l *lane, at time.Time) {
	l.stopTimer()
	l.stopTimer = d.clock.At(at, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.startJobs(l)
	})
}

func (d *Dispatcher) stopWaitingForPool(l *lane) {
	if l.waitingForPool != nil {
		d.waitingForPool.Remove(l.waitingForPool)
		l.waitingForPool = nil
	}
}

func (d *Dispatcher) start(l *lane, name string, size int, now time.Time) {
	l.start(name, size, now)
	d.pool.take(l, +1, size+l.limits.Padding)
	d.running.Add(1)
}

func (d *Dispatcher) finish(l *lane, name string, outcome Outcome) {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer d.running.Done()
	d.pool.take(l, -1, -l.running[name].size-l.running[name].padding)
	l.finish(name, outcome, d.clock.Now())
	d.handOver(l)
}

// handOver gives the room that a lane has freed to those that have waited longest and are entitled to it.
func (d *Dispatcher) handOver(l *lane) {
	for e := d.waitingForPool.Front(); e != nil && d.pool.free > 0; {
		waiting := e.Value.(*lane)
		e = e.Next()
		if waiting != l && d.pool.hasShare(waiting, d.clock.Now()) {
			d.startJobs(waiting)
		}
	}
	d.startJobs(l)
}
