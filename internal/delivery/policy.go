package delivery

import (
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
)

// Policy is a retry schedule.
type Policy struct {
	// Schedule has at least one wait. The last one repeats.
	Schedule         []time.Duration
	MaxAttempts      int
	JitterPercent    int
	FailClientErrors bool
	// FailAtOnce makes any failure final.
	FailAtOnce bool
}

// lateOutcomeWait follows an expired claim. If its holder is alive and only could not write, that is
// long enough for its next try to record the outcome, and so to spare the receiver a repeat.
const lateOutcomeWait = 5 * time.Second

// A Decision is what follows an attempt.
type Decision struct {
	Phase v1alpha1.Phase
	// RetryAt is set for PhaseRetrying.
	RetryAt time.Time
}

// Next decides what follows an attempt, counted from 1.
func (p Policy) Next(attempt int, result Result, now time.Time) Decision {
	switch {
	case result.Succeeded():
		return Decision{Phase: v1alpha1.PhaseSucceeded}
	case p.final(result):
		return Decision{Phase: v1alpha1.PhaseFailed}
	case result.Reason == v1alpha1.ReasonInterrupted && attempt <= p.MaxAttempts:
		// The receiver did nothing wrong, and may have seen nothing. So the schedule does not apply, and
		// even the last attempt is repeated, but only once: an event that crashes the operator must end.
		return Decision{Phase: v1alpha1.PhaseRetrying, RetryAt: RoundUp(now.Add(lateOutcomeWait))}
	case attempt >= p.MaxAttempts:
		return Decision{Phase: v1alpha1.PhaseDeadLetter}
	}
	wait := p.Schedule[min(attempt, len(p.Schedule))-1]
	// The nanoseconds differ for each attempt, and with them as the seed the same input gives the same answer.
	random := rand.New(rand.NewPCG(uint64(now.UnixNano()), uint64(result.Duration)))
	wait += time.Duration(random.Int64N(int64(wait)/100*int64(p.JitterPercent) + 1))
	return Decision{Phase: v1alpha1.PhaseRetrying, RetryAt: RoundUp(now.Add(max(wait, result.RetryAfter)))}
}

func (p Policy) final(result Result) bool {
	switch code := result.StatusCode; {
	case p.FailAtOnce, result.Unsendable(), result.Reason == v1alpha1.ReasonAborted, code == http.StatusGone:
		return true
	case code == http.StatusRequestTimeout, code == http.StatusTooManyRequests:
		return false
	default:
		return p.FailClientErrors && code >= 400 && code < 500
	}
}

// RoundUp returns the first whole second that is not before t. Status keeps whole seconds, and
// neither a retry nor the end of a claim may be early.
func RoundUp(t time.Time) time.Time {
	return t.Add(time.Second - 1).Truncate(time.Second)
}
