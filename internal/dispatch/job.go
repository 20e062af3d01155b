package dispatch

import (
	"time"

	"k8s.io/apimachinery/pkg/types"
)

// A Key names a lane.
type Key struct {
	Subscription types.NamespacedName
	// StatusOnly is the subscription's second lane, for work that sends nothing and so must not wait
	// behind requests.
	StatusOnly bool
	// Owner tells such lanes of one subscription apart, since each store has its own.
	Owner string
}

// Limits bound a lane.
type Limits struct {
	MaxInFlight int
	// PerSecond is zero for no rate limit.
	PerSecond int
	// Padding is added to the size of each job, until Resize.
	Padding int
	// Tenant is the customer whose lanes have one share of the pool between them, or empty.
	Tenant string
	// HeldUntil is a time before which no job starts.
	HeldUntil time.Time
	// Epoch rises when the way to the receiver has changed, which closes the breaker and ends a Hold.
	Epoch uint64
	// Down has an epoch start with the breaker open, and its first probe due. That counts as one that may hang.
	Down bool
}

// An Outcome is what a job found out about the receiver.
type Outcome int

// The outcomes.
const (
	Unknown Outcome = iota
	Up
	// Slow is up, but with an answer that took more than FastAnswer.
	Slow
	Down
	// Hung is down, after more than FastAnswer.
	Hung
)

// A Job is the work on one delivery.
type Job struct {
	Name string
	Run  func() Outcome
	// Size is that of the payload.
	Size    int
	Urgency Urgency
}

// EarlyPerSecond is the pace at which a receiver that has just come back gets its old retries.
const EarlyPerSecond = 10

// Urgency says how soon a job should start.
type Urgency int

// The urgencies.
const (
	// Early jobs are not due by their schedule yet. They start at no more than EarlyPerSecond.
	Early Urgency = iota - 1
	Routine
	// Urgent jobs go first. One of them may cut an open breaker's pause short, but not a whole batch.
	Urgent
	// Probe jobs go before those, and never wait for the breaker.
	Probe
)
