package api

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/customer/operational"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
)

type attempt struct {
	ID         string    `json:"id"`
	MsgID      string    `json:"msgId"`
	EndpointID string    `json:"endpointId"`
	URL        string    `json:"url" doc:"The one to which it went."`
	Timestamp  time.Time `json:"timestamp"`
	Standing
	TriggerType        int      `json:"triggerType" enum:"0,1" doc:"1 if somebody asked for it."`
	Response           string   `json:"response" doc:"The start of a failure's body, or why there was no answer."`
	ResponseStatusCode int32    `json:"responseStatusCode" doc:"0 if there was no answer."`
	ResponseDurationMs int32    `json:"responseDurationMs"`
	Msg                *Message `json:"msg,omitempty"`
}

func isByHand(a v1alpha1.Attempt) bool {
	return !slices.Contains([]string{"", v1alpha1.TriggeredBySchedule, v1alpha1.TriggeredByResume, v1alpha1.TriggeredByRecovery}, a.TriggeredBy)
}

// responseOf returns what the endpoint has answered. What a token endpoint says is the owner's business.
func (c *call) responseOf(sub *customer.Endpoint, a v1alpha1.Attempt) string {
	if a.StatusCode == 0 || a.Reason == v1alpha1.ReasonOAuth2Error || c.hides(sub) {
		return ""
	}
	return c.withoutURL(sub, a.ResponseExcerpt)
}

// showAttempt takes an entry of a list of attempts.
func (c *call) showAttempt(d view.Entry, withContent bool) attempt {
	sub, a := c.endpointOf(d), v1alpha1.Attempt{Number: d.Position.Number}
	if i := slices.IndexFunc(d.Status.Attempts, func(other v1alpha1.Attempt) bool { return other.Number == a.Number }); i >= 0 {
		a = d.Status.Attempts[i]
	}
	out := attempt{
		ID: operational.AttemptID(d.Name, a.Number), MsgID: view.MessageID(d.WebhookDelivery), EndpointID: sub.PublicID(), URL: c.showURL(sub, sub.URLOf(a)),
		Timestamp: a.StartedAt.UTC(), Standing: standing(fail), ResponseStatusCode: a.StatusCode, ResponseDurationMs: a.DurationMillis,
	}
	switch {
	case a.Reason == v1alpha1.ReasonDelivered:
		out.Standing = standing(success)
	case !withContent:
	case a.StatusCode == 0 || a.Reason == v1alpha1.ReasonOAuth2Error:
		out.Response = advice.ForAttempt(a.Reason, 0).Summary
	default:
		out.Response = c.responseOf(sub, a)
	}
	if isByHand(a) {
		out.TriggerType = 1
	}
	return out
}

// AttemptSearch is the parameters of a list of attempts.
type AttemptSearch struct {
	Search
	ByStatus
	StatusCodeClass int32 `query:"status_code_class" enum:"-1,0,100,200,300,400,500" default:"-1"`
	WithMsg         bool  `query:"with_msg"`
}

func (c *call) listAttempts(f view.Filter, in AttemptSearch, read func(context.Context, view.Filter, view.Page) ([]view.Entry, error)) (*answer[page[attempt]], error) {
	f = in.narrow(f)
	if in.StatusCodeClass != anyStatus {
		f.StatusClass = &in.StatusCodeClass
	}
	if in.Status == success || in.Status == fail {
		f.Delivered = new(in.Status == success)
	} else if in.Status != anyStatus {
		// An attempt is listed once it has ended.
		return reply(c, page[attempt]{Data: []attempt{}, Done: true}), nil
	}
	return history(c, in.Paging, f, read, func(d view.Entry) (attempt, error) {
		out := c.showAttempt(d, in.WithContent)
		if !in.WithMsg {
			return out, nil
		}
		// Whoever asks for the message wants its payload. Newer SDKs send with_content=false unless they are told otherwise.
		message, err := c.showContent(d, true)
		out.Msg = &message
		return out, err
	})
}

func (c *call) listAttemptsOfEndpoint(sub *customer.Endpoint, in *AttemptSearch) (*answer[page[attempt]], error) {
	return c.listAttempts(filterOfEndpoint(sub), *in, c.namespace.ListAttempts)
}

func (c *call) listAttemptsOfMessage(all []view.Entry, in *struct {
	AttemptSearch
	EndpointID string `query:"endpoint_id" maxLength:"256"`
},
) (*answer[page[attempt]], error) {
	f, err := c.filterOf(in.EndpointID)
	if err != nil {
		return nil, err
	}
	return c.listAttempts(f, in.AttemptSearch, func(_ context.Context, f view.Filter, page view.Page) ([]view.Entry, error) {
		return page.Of(f.AttemptsOf(all)), nil
	})
}

// attempt returns the one that the path names.
func (c *call) attempt() (view.Entry, error) {
	all, err := c.deliveries()
	if err != nil {
		return view.Entry{}, err
	}
	id := c.req.PathValue("attempt_id")
	for _, d := range (view.Filter{Tenant: c.own.Tenant, AnyEndpoint: true}).AttemptsOf(all) {
		if operational.AttemptID(d.Name, d.Position.Number) == id {
			return d, nil
		}
	}
	return view.Entry{}, notFound("attempt", id)
}

func (c *call) getAttempt(d view.Entry, _ *struct {
	ExpandedStatuses bool `query:"expanded_statuses" doc:"It allows the status 4, which nothing ever has here."`
},
) (*answer[attempt], error) {
	return reply(c, c.showAttempt(d, true)), nil
}

func (c *call) expungeAttempt(d view.Entry, _ *none) (*none, error) {
	if !records.Is(d.WebhookDelivery) {
		return nil, refuse(http.StatusConflict, "the attempt is kept in Kubernetes, where it can be erased only with its message: use message.expungeContent")
	}
	return nil, c.Database.EraseAnswer(c.ctx, d, d.Position.Number)
}

type stats struct {
	Success  int64 `json:"success"`
	Pending  int64 `json:"pending"`
	Sending  int64 `json:"sending"`
	Fail     int64 `json:"fail"`
	Canceled int64 `json:"canceled" doc:"Always 0."`
}

func statsOf(n v1alpha1.DeliveryCounts) stats {
	return stats{Success: n.Succeeded, Pending: n.Pending, Sending: n.InFlight + n.Retrying, Fail: n.Failed + n.DeadLetter}
}

func (c *call) getStats(sub *customer.Endpoint, in *struct {
	Since time.Time `query:"since"`
	Until time.Time `query:"until"`
},
) (*answer[stats], error) {
	f := filterOfEndpoint(sub)
	f.Since, f.Until = in.Since, in.Until
	counted, err := c.namespace.Count(c.ctx, f, 1)
	switch tooMany := errors.Is(err, database.ErrTooMany); {
	case tooMany && f.Since.IsZero() && f.Until.IsZero():
		return reply(c, statsOf(sub.Status.Deliveries)), nil
	case tooMany:
		return nil, errTooMany
	case err != nil:
		return nil, err
	}
	return reply(c, statsOf(counted[0].Counts)), nil
}
