package api

import (
	"errors"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/store/database"
)

// An overview is an endpoint, and how it is doing. Its numbers and times are those of the subscription's status, and as late as that.
type overview struct {
	Endpoint
	advice.Health
	Revision         int64      `json:"revision" doc:"It rises with each change to the endpoint."`
	EarlierKeysUntil *time.Time `json:"earlierKeysUntil,omitempty" doc:"Until then an earlier key signs too."`
	Editable         bool       `json:"editable" doc:"False if it is managed outside this API."`
	Resendable       bool       `json:"resendable" doc:"False if the caller may not have its messages sent again."`
	Outcomes         Outcomes   `json:"outcomes" doc:"Without the plain tests that have failed."`
	Full             bool       `json:"full" doc:"It has no room for new messages."`
	Skipped          int64      `json:"skipped" doc:"The messages that it went without for that reason."`
	LastSuccess      *time.Time `json:"lastSuccess,omitempty"`
	FailingSince     *time.Time `json:"failingSince,omitempty"`
	HeldUntil        *time.Time `json:"heldUntil,omitempty"`
}

// Outcomes counts deliveries.
type Outcomes struct {
	Delivered int64 `json:"delivered"`
	Waiting   int64 `json:"waiting"`
	Retrying  int64 `json:"retrying"`
	Failed    int64 `json:"failed"`
}

func outcomesOf(n v1alpha1.DeliveryCounts) Outcomes {
	return Outcomes{Delivered: n.Succeeded, Waiting: n.Pending + n.InFlight, Retrying: n.Retrying, Failed: n.Failed + n.DeadLetter}
}

func (c *call) overviewOf(sub *customer.Endpoint) overview {
	status := sub.Status
	out := overview{
		Revision: sub.Generation,
		Endpoint: c.showEndpoint(sub), Health: advice.ForEndpoint(sub.WebhookSubscription, c.Clock.Now()), Editable: sub.ID != 0, Resendable: !c.hides(sub),
		Outcomes: outcomesOf(status.Deliveries),
		Full:     meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionLimited), Skipped: status.SkippedEvents,
		LastSuccess: timeOrNil(status.LastSuccessAt), FailingSince: timeOrNil(status.FailingSince), HeldUntil: timeOrNil(status.HeldUntil),
	}
	if earlier := sub.Keys.Earlier; len(earlier) > 0 && earlier[0].Until.After(c.Clock.Now()) {
		out.EarlierKeysUntil = new(earlier[0].Until.UTC())
	}
	if out.Outcomes.Failed > 0 {
		tests := filterOfEndpoint(sub)
		tests.Types, tests.Phases = []string{v1alpha1.EventTest}, phasesOf[fail]
		if counted, err := c.namespace.Count(c.ctx, tests, 1); err != nil {
			c.undecided = err
		} else {
			out.Outcomes.Failed = max(out.Outcomes.Failed-outcomesOf(counted[0].Counts).Failed, 0)
		}
	}
	return out
}

func timeOrNil(t *metav1.Time) *time.Time {
	if t == nil {
		return nil
	}
	return new(t.UTC())
}

func (c *call) listOverviews(all []*customer.Endpoint, in *Paging) (*answer[page[overview]], error) {
	return pageOf(c, all, *in, "", byAge, c.overviewOf)
}

func (c *call) getOverview(sub *customer.Endpoint, _ *none) (*answer[overview], error) {
	return reply(c, c.overviewOf(sub)), nil
}

// A period counts the messages that were created in it, by how they stand now.
type period struct {
	Start time.Time `json:"start"`
	Outcomes
}

var errTooMany = invalid("query.since", "that time has over a million messages: choose a shorter one")

func (c *call) countOutcomes(sub *customer.Endpoint, in *struct {
	Since   time.Time `query:"since"`
	Until   time.Time `query:"until"`
	Periods int       `query:"periods" minimum:"1" maximum:"200" default:"1" doc:"More than one needs since and until."`
},
) (*answer[page[period]], error) {
	if in.Periods > 1 && (in.Since.IsZero() || !in.Until.After(in.Since)) {
		return nil, invalid("query.until", "several periods need since, and a later until")
	}
	f := filterOfEndpoint(sub)
	f.Since, f.Until, f.NoTests = in.Since, in.Until, true
	counted, err := c.namespace.Count(c.ctx, f, in.Periods)
	if errors.Is(err, database.ErrTooMany) {
		return nil, errTooMany
	}
	out := page[period]{Done: true}
	for _, p := range counted {
		out.Data = append(out.Data, period{p.Start.UTC(), outcomesOf(p.Counts)})
	}
	return reply(c, out), err
}
