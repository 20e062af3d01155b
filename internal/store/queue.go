package store

import (
	"math"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/util/condition"
)

// An Outlook is what is known of a subscription when its deliveries are planned.
type Outlook struct {
	// Situation has no Delivery.
	delivery.Situation
	// Limits and Timeout are set if the subscription can send.
	Limits  dispatch.Limits
	Timeout time.Duration
	// Leading says that this replica is the leader, or that no other works on this backlog.
	Leading bool
	// OtherHead is the first place that the subscription's FIFO line has in any other store.
	OtherHead Place
	// Busy reports whether this process still works on an attempt of a delivery.
	Busy func(types.UID) bool
}

// IsFIFO reports whether the subscription's deliveries are sent in order.
func (o Outlook) IsFIFO() bool { return o.Subscription.Spec.Ordering == v1alpha1.OrderingFIFO }

// NeedsLeader reports whether the other replicas have nothing to do. Order and a rate limit need a single sender, and what
// sends nothing needs no second replica.
func (o Outlook) NeedsLeader() bool { return o.Policy == nil || o.IsFIFO() || o.Limits.PerSecond > 0 }

// Plan asks the state machine what a delivery needs next.
func (o Outlook) Plan(w Waiting) Plan {
	o.Delivery, o.Recording = w.Delivery, o.Busy(w.Delivery.UID)
	scheduled := o.IsFIFO() && w.Delivery.IsScheduled()
	o.Queued = scheduled || o.IsFIFO() && w.InLine && (!w.Head || o.OtherHead.Before(w.Place))
	o.BehindScheduled = scheduled && !w.Head
	return Plan{Step: delivery.Plan(o.Situation), Situation: o.Situation, Size: w.Size}
}

// A Basis is all of an Outlook that plans depend on, besides the time and the line. When it changes, they have to be made again.
type Basis struct {
	Schedule
	epoch     uint64
	blocked   condition.Problem
	heldUntil time.Time
	maxAge    v1alpha1.Duration
}

// A Schedule is the part of a Basis that can make a delivery due before its time.
type Schedule struct {
	uid                            types.UID
	generation, resumed, recovered int64
	canSend, known                 bool
}

// Basis returns the Outlook's. It is never the zero value.
func (o Outlook) Basis() Basis {
	sub := o.Subscription
	b := Basis{
		Schedule: Schedule{sub.UID, sub.Generation, sub.Status.ResumedVersion, sub.Status.RecoveredVersion, o.Policy != nil, true},
		epoch:    o.Limits.Epoch, heldUntil: o.Limits.HeldUntil, maxAge: o.MaxAge(),
	}
	if o.Blocked != nil {
		b.blocked = *o.Blocked
	}
	return b
}

// A Waiting is an unfinished delivery without its payload.
type Waiting struct {
	Delivery *delivery.Delivery
	// Size is about that of the payload.
	Size int
	// InLine says that it has a Place in its subscription's line, and Head that no other in its store is before it. For one
	// that is scheduled, Head says that no other is to join the line before it.
	InLine, Head bool
	Place        Place
}

// A Place orders the heads of one FIFO line in two stores. Sequence is a delivery.Sequence in Kubernetes. A delivery of another
// store is Behind the latest of those that existed when it was accepted.
type Place struct {
	Sequence int64
	Behind   bool
}

var (
	// NoHead is the place of a line that is empty.
	NoHead = Place{math.MaxInt64, true}
	// UnknownHead is that of one which cannot be read.
	UnknownHead = Place{Sequence: math.MinInt64}
)

// Before reports whether a delivery at p is sent before one at other.
func (p Place) Before(other Place) bool {
	return p.Sequence < other.Sequence || p.Sequence == other.Sequence && !p.Behind && other.Behind
}

// A Plan is a delivery's next step, and what that was decided from.
type Plan struct {
	delivery.Step
	Situation delivery.Situation
	Size      int
}

// Due is what a backlog needs now.
type Due struct {
	// Withdrawn names the deliveries whose tasks have not started, and no longer have to.
	Withdrawn []string
	// Jobs are queued after those have been taken out. One that has been withdrawn too does nothing.
	Jobs []Job
	// Next, unless it is zero, is when to ask again at the latest.
	Next time.Time
}

// A Job is a task, and the step that it was handed out for.
type Job struct {
	Task
	Planned Plan
}

// A Task is one delivery that a store has handed out.
type Task interface {
	// Start reports false if the task has been withdrawn. Otherwise Finish must follow.
	Start() bool
	// Plan decides by the latest version that the store knows without a read.
	Plan(o Outlook) Plan
	Finish(Ending, dispatch.Outcome)
}

// An Ending is what became of a task.
type Ending int

// The endings.
const (
	// Done is a task that has written its delivery.
	Done Ending = iota
	// Undone is one that has not, so that the delivery has to be handed out again.
	Undone
	// Lost is one whose delivery somebody else had written or deleted.
	Lost
)
