package api

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
)

type recovery struct {
	Since time.Time  `json:"since"`
	Until *time.Time `json:"until,omitempty" nullable:"true"`
	// Svix has no such field.
	Retrying bool `json:"retrying,omitempty" doc:"Also send the messages that wait for a retry."`
}

type recovered struct {
	ID        string    `json:"id"`
	Task      string    `json:"task" enum:"endpoint.recover"`
	Status    string    `json:"status" enum:"finished" doc:"Each message has been queued by the time of the answer."`
	UpdatedAt time.Time `json:"updatedAt"`
	Messages  int       `json:"messages" doc:"How many this request has queued."`
}

// recoverable selects what a recovery of an endpoint sends.
func recoverable(sub *customer.Endpoint, since, until time.Time, retrying bool) view.Filter {
	f := filterOfEndpoint(sub)
	if f.Wanted, f.Since, f.Until, f.Phases = true, since, until, phasesOf[fail]; retrying {
		f.Phases = append(slices.Clone(f.Phases), v1alpha1.PhaseRetrying)
	}
	return f
}

// recoverEndpoint does all its work before it answers, because a task in the background would be lost with its replica.
func (c *call) recoverEndpoint(sub *customer.Endpoint, in *with[recovery]) (*answer[recovered], error) {
	if c.hides(sub) {
		return nil, errHidden
	}
	done, err := c.namespace.Recover(c.ctx, recoverable(sub, in.Body.Since, ptr.Deref(in.Body.Until, time.Time{}), in.Body.Retrying), c.asRequest())
	if err != nil && done > 0 {
		unfinished := refuse(http.StatusServiceUnavailable, "%d messages are queued, and there are more: repeat the request with the same Idempotency-Key", done)
		unfinished.code = "unfinished"
		return nil, unfinished
	}
	return reply(c, recovered{"qtask_" + c.requestID(), "endpoint.recover", "finished", c.Clock.Now().UTC(), done}), err
}

// undelivered counts the messages of some time that a recovery would send, or has queued.
type undelivered struct {
	Waiting   int64      `json:"waiting" doc:"With the failed ones that are to be resent."`
	Retrying  int64      `json:"retrying"`
	Failed    int64      `json:"failed"`
	Delivered int64      `json:"delivered" doc:"Those that have been delivered since deliveredSince, and are still on record."`
	TooMany   bool       `json:"tooMany" doc:"There are over a million, and the other numbers are 0."`
	CountedAt time.Time  `json:"countedAt"`
	Oldest    *time.Time `json:"oldest,omitempty" doc:"When the oldest that has failed, or waits for a retry, was created."`
}

func (c *call) countUndelivered(sub *customer.Endpoint, in *struct {
	Since          time.Time `query:"since"`
	Until          time.Time `query:"until"`
	DeliveredSince time.Time `query:"deliveredSince"`
},
) (*answer[undelivered], error) {
	out := undelivered{CountedAt: c.Clock.Now().UTC()}
	f := recoverable(sub, in.Since, in.Until, true)
	if oldest, err := c.namespace.Oldest(c.ctx, f); err != nil {
		return nil, err
	} else if !oldest.IsZero() {
		out.Oldest = &oldest
	}
	f.Phases = slices.Concat(f.Phases, phasesOfOutcome["waiting"])
	counted, err := c.namespace.Count(c.ctx, f, 1)
	// One that is delivered between the two counts is in both, and so never seems to be gone.
	if err == nil && !in.DeliveredSince.IsZero() {
		out.Delivered, err = c.countDelivered(f, in.DeliveredSince)
	}
	if out.TooMany = errors.Is(err, database.ErrTooMany); out.TooMany {
		return reply(c, out), nil
	} else if err != nil {
		return nil, err
	}
	all, requested := outcomesOf(counted[0].Counts), outcomesOf(counted[0].Requested).Failed
	out.Waiting, out.Retrying, out.Failed = all.Waiting+requested, all.Retrying, all.Failed-requested
	return reply(c, out), nil
}

func (c *call) countDelivered(f view.Filter, since time.Time) (int64, error) {
	// A delivery's time of completion has whole seconds.
	f.Phases, f.CompletedSince = phasesOf[success], since.Truncate(time.Second)
	counted, err := c.namespace.Count(c.ctx, f, 1)
	if err != nil {
		return 0, err
	}
	return counted[0].Counts.Succeeded, nil
}
