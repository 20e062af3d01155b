package api

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/task"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
)

// Span is the time in which the messages of a task were created.
type Span struct {
	Since time.Time  `json:"since"`
	Until *time.Time `json:"until,omitempty" nullable:"true" doc:"Default: now."`
}

// ends returns no later end than now, or a task would also send the messages that come while it runs.
func (c *call) ends(s Span) (since, until time.Time, _ error) {
	if s.Until != nil && s.Until.Before(s.Since) {
		return since, until, errUntil
	}
	until = c.Clock.Now().Add(time.Microsecond)
	if s.Until != nil && s.Until.Before(until) {
		until = *s.Until
	}
	return s.Since, until, nil
}

type recovery struct {
	Span
	// Svix has no such field.
	Retrying bool `json:"retrying,omitempty" doc:"Also send the messages that wait for a retry."`
}

type recovered struct {
	Task
	Messages int64 `json:"messages" doc:"How many have been queued so far."`
}

// recoverable selects what a recovery of an endpoint sends.
func recoverable(sub *customer.Endpoint, since, until time.Time, retrying bool) view.Filter {
	f := filterOfEndpoint(sub)
	if f.Wanted, f.Since, f.Until, f.Phases = true, since, until, phasesOf[fail]; retrying {
		f.Phases = append(slices.Clone(f.Phases), v1alpha1.PhaseRetrying)
	}
	return f
}

func (c *call) recoverEndpoint(sub *customer.Endpoint, in *with[recovery]) (*answer[recovered], error) {
	if c.hides(sub) {
		return nil, errHidden
	} else if _, _, err := c.ends(in.Body.Span); err != nil {
		return nil, err
	}
	// What fails while it runs is sent too, once.
	started, err := c.startTask(task.Recover, task.Work{Filter: recoverable(sub, in.Body.Since, ptr.Deref(in.Body.Until, time.Time{}), in.Body.Retrying)})
	if err != nil {
		return nil, err
	}
	var result task.Result
	err = json.Unmarshal(started.Body.Data, &result)
	return reply(c, recovered{started.Body, ptr.Deref(result.MessagesSent, 0)}), err
}

func (c *call) replayMissing(sub *customer.Endpoint, in *with[Span]) (_ *answer[Task], err error) {
	f := filterOfEndpoint(sub)
	f.Since, f.Until, err = c.ends(in.Body)
	if err != nil {
		return nil, err
	}
	if created := c.own.CreatedAt.Time; f.Since.Before(created) {
		// Earlier events with its tenant may have been meant for somebody else.
		f.Since = created
	}
	return c.startTask(task.ReplayMissing, task.Work{Filter: f})
}

type bulkReplay struct {
	Span
	EventTypes      []string `json:"eventTypes,omitempty" maxItems:"256" pattern:"^[A-Za-z0-9_.:/-]{1,256}$"`
	Channel         string   `json:"channel,omitempty" nullable:"true" pattern:"^[A-Za-z0-9_.:+-]{1,128}$"`
	Tag             string   `json:"tag,omitempty" nullable:"true" pattern:"^[A-Za-z0-9_./\\\\#:-]{1,128}$"`
	Status          *int     `json:"status,omitempty" nullable:"true" minimum:"0" maximum:"4" doc:"Default: those that have succeeded or failed."`
	StatusCodeClass *int32   `json:"statusCodeClass,omitempty" nullable:"true" minimum:"0" maximum:"500" multipleOf:"100" doc:"That of the latest attempt."`
}

func (c *call) bulkReplay(sub *customer.Endpoint, in *with[bulkReplay]) (*answer[Task], error) {
	wanted := in.Body
	since, until, err := c.ends(wanted.Span)
	if c.hides(sub) {
		return nil, errHidden
	} else if err != nil {
		return nil, err
	}
	f := recoverable(sub, since, until, false)
	f.Types, f.Channel, f.Tag, f.StatusClass = wanted.EventTypes, wanted.Channel, wanted.Tag, wanted.StatusCodeClass
	switch status := ptr.Deref(wanted.Status, anyStatus); status {
	case anyStatus:
		f.Phases = slices.Concat(phasesOf[success], phasesOf[fail])
	case success, fail:
		f.Phases = phasesOf[status]
	case sending:
		f.Phases = []v1alpha1.Phase{v1alpha1.PhaseRetrying}
	default:
		// What is pending is on its way, and nothing is ever cancelled.
		f.Endpoints = nil
	}
	return c.startTask(task.BulkReplay, task.Work{Filter: f})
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
	if oldest, err := c.namespace.ListDeliveries(c.ctx, f, view.Page{OldestFirst: true, Limit: 1}); err != nil {
		return nil, err
	} else if len(oldest) > 0 {
		out.Oldest = new(oldest[0].CreationTimestamp.UTC())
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
