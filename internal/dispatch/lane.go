package dispatch

import (
	"cmp"
	"container/list"
	"time"

	"golang.org/x/time/rate"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/tenant"
)

// A lane is one subscription's queue. The Dispatcher's lock guards it.
type lane struct {
	key     Key
	limits  Limits
	breaker breaker
	// tenant changes only while nothing runs, so that the pool gets back what it gave.
	tenant tenant.Key
	// heldUntil is the latest time that the receiver has asked for with Retry-After.
	heldUntil time.Time
	// pace is nil without a rate limit.
	pace *rate.Limiter

	// queues holds the Jobs of each Urgency.
	queues [Probe - Early + 1]list.List
	// earlyAt is when the next Early job may start.
	earlyAt time.Time
	queued  map[string]*list.Element
	running map[string]*run
	bytes   int

	callers     list.List // of *caller
	callersTurn bool
	// slow says that the receiver's latest answer took more than FastAnswer.
	slow bool
	// answered and hung say how the latest request ended, if one has.
	answered, hung bool
	// progressed is when a request last ended, or started beside no other. It is by the real clock, as timeouts are.
	progressed time.Time
	// forgotten says that the subscription is gone.
	forgotten bool

	waitingForPool *list.Element
	stopTimer      func()
}

type run struct {
	size, padding int
	epoch         uint64
	probe         bool
	// again is queued when this run has ended.
	again *Job
}

func newLane(key Key) *lane {
	return &lane{key: key, queued: map[string]*list.Element{}, running: map[string]*run{}, stopTimer: func() {}}
}

func (l *lane) setLimits(limits Limits) {
	if limits.Epoch < l.limits.Epoch {
		return
	}
	if limits.Epoch > l.limits.Epoch {
		l.breaker, l.heldUntil, l.slow, l.hung = breaker{}, time.Time{}, false, limits.Down
		if limits.Down {
			l.breaker = breaker{failed: make([]string, delivery.DownAfter), pause: firstPause}
		}
	}
	l.hold(limits.HeldUntil)
	if len(l.running) == 0 {
		l.tenant = tenant.Key{Namespace: l.key.Subscription.Namespace, ID: limits.Tenant}
	}
	switch {
	case limits.PerSecond == 0:
		l.pace = nil
	case l.pace == nil || limits.PerSecond != l.limits.PerSecond:
		// A burst of a hundredth makes up for timers that are a little late.
		l.pace = rate.NewLimiter(rate.Limit(limits.PerSecond), max(limits.PerSecond/100, 1))
	}
	l.limits = limits
}

func (l *lane) hold(until time.Time) {
	if until.After(l.heldUntil) {
		l.heldUntil = until
	}
}

func (l *lane) queue(urgency Urgency) *list.List { return &l.queues[urgency-Early] }

func (l *lane) push(job Job, now time.Time) {
	if r := l.running[job.Name]; r != nil {
		r.again = &job
		return
	}
	if e := l.queued[job.Name]; e != nil {
		if e.Value.(Job).Urgency == job.Urgency {
			e.Value = job
			return
		}
		l.remove(e)
	}
	if job.Urgency == Early && l.queue(Early).Len() == 0 {
		l.earlyAt = now.Add(time.Second / EarlyPerSecond)
	}
	l.queued[job.Name] = l.queue(job.Urgency).PushBack(job)
}

func (l *lane) remove(e *list.Element) Job {
	job := e.Value.(Job)
	l.queue(job.Urgency).Remove(e)
	delete(l.queued, job.Name)
	return job
}

func (l *lane) pop(now time.Time) Job {
	next := l.queue(Routine).Front()
	if b := &l.breaker; b.open() {
		b.cutShort = b.probeAt.After(now)
		// Either end of the queue may hold the very events that the receiver chokes on.
		b.probeNewest = !b.probeNewest
		if b.probeNewest {
			next = l.queue(Routine).Back()
		}
	}
	if early := l.queue(Early).Front(); early != nil && !l.earlyAt.After(now) && (next == nil || !l.breaker.open()) {
		next, l.earlyAt = early, now.Add(time.Second/EarlyPerSecond)
	}
	return l.remove(cmp.Or(l.queue(Probe).Front(), l.queue(Urgent).Front(), next))
}

func (l *lane) start(name string, size int, now time.Time) {
	if len(l.running) == 0 {
		l.progressed = now
	}
	l.running[name] = &run{size: size, padding: l.limits.Padding, epoch: l.limits.Epoch, probe: l.breaker.open()}
	if l.pace != nil {
		l.pace.ReserveN(now, 1)
	}
}

func (l *lane) finish(name string, outcome Outcome, now time.Time) {
	r := l.running[name]
	delete(l.running, name)
	if r.epoch == l.limits.Epoch {
		l.breaker.observe(name, outcome, r.probe, now)
		l.slow = outcome == Slow || l.slow && outcome != Up
		if outcome != Unknown {
			l.answered, l.hung, l.progressed = outcome != Hung, outcome == Hung, now
		}
	}
	if r.again != nil {
		l.push(*r.again, now)
	}
}

func (l *lane) waiting() bool { return len(l.queued) > 0 || l.callers.Len() > 0 }

// jobDue reports whether a waiting job could start now, but for the lane's limits.
func (l *lane) jobDue(now time.Time) bool {
	early := l.queue(Early).Len()
	return len(l.queued) > early || early > 0 && !l.earlyAt.After(now)
}

func (l *lane) fast() bool { return !l.slow && !l.breaker.open() }

func (l *lane) hasRoom() bool {
	if l.breaker.open() {
		return len(l.running) == 0
	}
	return len(l.running) < l.limits.MaxInFlight
}

// nextStart returns when a hold, the breaker and the rate limit let the next job start.
func (l *lane) nextStart(now time.Time) time.Time {
	if l.heldUntil.After(now) {
		return l.heldUntil
	}
	mayCutShort := l.queue(Probe).Len() > 0 || l.queue(Urgent).Len() > 0 && !l.breaker.cutShort
	if l.breaker.open() && l.breaker.probeAt.After(now) && !mayCutShort {
		return l.breaker.probeAt
	}
	if len(l.queued) > 0 && !l.jobDue(now) && l.callers.Len() == 0 {
		return l.earlyAt
	}
	if l.pace != nil {
		return now.Add(time.Duration((1 - l.pace.TokensAt(now)) / float64(l.pace.Limit()) * float64(time.Second)))
	}
	return now
}

// idle reports whether the lane holds nothing worth keeping.
func (l *lane) idle() bool {
	return !l.waiting() && len(l.running) == 0 && (l.forgotten || !l.answered && !l.hung && l.pace == nil && !l.slow)
}
