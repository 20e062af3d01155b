package database

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
)

// These are about what a row takes up with its indexes, besides its texts.
const eventOverhead, deliveryOverhead, attemptOverhead = 450, 600, 160

// A state is the columns that follow from a delivery's annotations and status.
type state struct {
	phase, reason       string
	annotations, status []byte
	bytes               int32
	// queue is Queues if it needs no more work. It is then in a history.
	queue               Queue
	dueAt, waitingSince time.Time
	history             history
	completedAt         time.Time
	// In a line, a place of zero stands for the back.
	inLine bool
	place  int64
}

// stateOf takes newRequest for a write that brings a request to retry.
func stateOf(d *delivery.Delivery, newRequest bool, now time.Time) state {
	status, notes, ended := d.Status, d.Notes, endedAttempts(d)
	// These are stored with the event, and in a table of their own.
	notes.EraseRequest, status.Attempts = "", status.Attempts[len(ended):]
	// Neither has anything that could not be encoded.
	annotationsJSON, _ := json.Marshal(notes.Annotations())
	statusJSON, _ := json.Marshal(&status)
	st := state{
		phase: string(status.Phase), reason: condition.Reason(status.Conditions), annotations: annotationsJSON, status: statusJSON,
		bytes: int32(deliveryOverhead + len(annotationsJSON) + len(statusJSON)), queue: Queues, history: histories,
	}
	for _, a := range ended {
		st.bytes += int32(attemptOverhead + len(a.Message) + len(a.ResponseExcerpt))
	}

	requested := d.Retry() != ""
	switch finished, a := status.Phase.Finished(), status.Announcement; {
	case finished && !requested && a == nil:
		st.history, st.completedAt = historyOf(status.Phase, st.reason), cmp.Or(status.CompletedAt, &d.CreatedAt).Time
		return st
	case finished && !requested:
		st.queue, st.dueAt = Timed, cmp.Or(a.RetryAt, &a.Time).Time
		return st
	case finished:
		st.waitingSince = now
	default:
		st.waitingSince, st.place = d.WaitingSince(), status.Sequence
	}

	st.inLine = !d.IsTest() && !d.IsScheduled() && (st.reason != v1alpha1.ReasonNotMatched || requested)
	switch {
	case status.ClaimExpiresAt != nil:
		st.queue, st.dueAt = Timed, status.ClaimExpiresAt.Time
	case requested && (newRequest || status.Phase != v1alpha1.PhasePending):
		st.queue, st.dueAt = Requested, now
	case d.IsScheduled():
		st.queue, st.dueAt = Scheduled, status.NextRetryAt.Time
	case status.NextRetryAt != nil:
		st.queue, st.dueAt = Timed, status.NextRetryAt.Time
	case status.SubscriptionMissingSince != nil:
		st.queue, st.dueAt = Orphaned, status.SubscriptionMissingSince.Add(delivery.AbsenceWait)
	case d.IsTest():
		st.queue, st.dueAt = Test, now
	default:
		st.queue, st.dueAt = Ready, now
	}
	return st
}

// endedAttempts returns all but the one that is in flight.
func endedAttempts(d *delivery.Delivery) []v1alpha1.Attempt {
	all := d.Status.Attempts
	if len(all) > 0 && all[len(all)-1].Reason == v1alpha1.ReasonSending {
		return all[:len(all)-1]
	}
	return all
}

// A history is a part of a subscription's finished deliveries. They are in the order in which they give way.
type history int

const (
	succeeded history = iota
	// filterFailed is apart so that what a filter could not judge never pushes a real failure out.
	filterFailed
	failed
	// histories is their number. It also stands for none.
	histories
)

// historyNames are what the column history holds.
var historyNames = [histories + 1]string{"Succeeded", "FilterFailed", "Failed", ""}

func historyOf(phase v1alpha1.Phase, reason string) history {
	switch {
	case phase == v1alpha1.PhaseSucceeded:
		return succeeded
	case reason == v1alpha1.ReasonFilterFailed:
		return filterFailed
	default:
		return failed
	}
}
