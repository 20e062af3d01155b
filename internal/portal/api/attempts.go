package api

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
)

type attempt struct {
	ID         string    `json:"id"`
	MsgID      string    `json:"msgId"`
	EndpointID string    `json:"endpointId"`
	URL        string    `json:"url" doc:"The endpoint's URL as it is now."`
	Timestamp  time.Time `json:"timestamp"`
	Standing
	TriggerType        int      `json:"triggerType" enum:"0,1" doc:"1 if somebody asked for it."`
	Response           string   `json:"response" doc:"The start of a failure's body, or why there was no answer."`
	ResponseStatusCode int32    `json:"responseStatusCode" doc:"0 if there was no answer."`
	ResponseDurationMs int32    `json:"responseDurationMs"`
	Msg                *Message `json:"msg,omitempty"`
}

// ByOutcome is the parameters of a list of attempts.
type ByOutcome struct {
	ByStatus
	StatusCodeClass int `query:"status_code_class" enum:"-1,0,100,200,300,400,500" default:"-1"`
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

// attemptsOf returns a delivery's attempts, newest first.
func (c *call) attemptsOf(d *v1alpha1.WebhookDelivery, sub *customer.Endpoint, withContent bool) (all []attempt) {
	for _, a := range slices.Backward(d.Status.Attempts) {
		out := attempt{
			ID: fmt.Sprintf("atmpt_%s_%d", digest(d.Name), a.Number), MsgID: view.MessageID(d), EndpointID: sub.Name, URL: c.urlOf(sub),
			Timestamp: a.StartedAt.UTC(), Standing: standing(fail), ResponseStatusCode: a.StatusCode, ResponseDurationMs: a.DurationMillis,
		}
		switch {
		case a.Reason == v1alpha1.ReasonDelivered:
			out.Standing = standing(success)
		case a.Reason == v1alpha1.ReasonSending:
			out.Standing = standing(sending)
		case !withContent:
		case a.StatusCode == 0 || a.Reason == v1alpha1.ReasonOAuth2Error:
			out.Response = advice.ForAttempt(a.Reason, 0).Summary
		default:
			out.Response = c.responseOf(sub, a)
		}
		if isByHand(a) {
			out.TriggerType = 1
		}
		all = append(all, out)
	}
	return all
}

func (by ByOutcome) excludes(a attempt) bool {
	return by.Status != anyStatus && by.Status != a.Status || by.StatusCodeClass != anyStatus && by.StatusCodeClass != int(a.ResponseStatusCode/100*100)
}

func (c *call) listAttemptsOfEndpoint(sub *customer.Endpoint, in *struct {
	Search
	ByOutcome
	WithMsg bool `query:"with_msg"`
},
) (*answer[page[attempt]], error) {
	return search(c, in.narrow(filterOfEndpoint(sub)), in.Search, false, func(d *v1alpha1.WebhookDelivery) ([]attempt, error) {
		all := slices.DeleteFunc(c.attemptsOf(d, sub, in.WithContent), in.excludes)
		for i := 0; in.WithMsg && i < len(all); i++ {
			all[i].Msg = new(showMessage(d))
		}
		return all, nil
	})
}

// attemptsOfMessage returns those of the path's message, of the deliveries that keep agrees to.
func (c *call) attemptsOfMessage(withContent bool, keep func(*v1alpha1.WebhookDelivery, *customer.Endpoint) bool) (all []attempt, err error) {
	found, _, err := c.messageOfTenant(false)
	for _, sub := range c.ownEndpoints {
		for _, d := range found {
			if string(d.Spec.Subscription) == sub.Name && keep(d, sub) {
				all = append(all, c.attemptsOf(d, sub, withContent)...)
			}
		}
	}
	return all, err
}

func (c *call) listAttemptsOfMessage(in *struct {
	Search
	ByOutcome
	EndpointID string `query:"endpoint_id" maxLength:"256"`
},
) (*answer[page[attempt]], error) {
	all, err := c.attemptsOfMessage(in.WithContent, func(d *v1alpha1.WebhookDelivery, sub *customer.Endpoint) bool {
		return in.matches(d) && in.narrow(filterOfEndpoint(sub)).Matches(d) && slices.Contains([]string{"", sub.Name, sub.Alias}, in.EndpointID)
	})
	if err != nil {
		return nil, err
	}
	// Within a second, the longer id has the higher number.
	key := func(a attempt) string { return fmt.Sprintf("%011d.%s.%64s", a.Timestamp.Unix(), a.EndpointID, a.ID) }
	return pageOf(c, slices.DeleteFunc(all, in.excludes), in.Paging, descending, key, same)
}

func (c *call) getAttempt(*struct {
	ExpandedStatuses bool `query:"expanded_statuses" doc:"It allows the status 4, which nothing ever has here."`
},
) (*answer[attempt], error) {
	all, err := c.attemptsOfMessage(true, func(*v1alpha1.WebhookDelivery, *customer.Endpoint) bool { return true })
	if i := slices.IndexFunc(all, func(a attempt) bool { return a.ID == c.req.PathValue("attempt_id") }); i >= 0 {
		return reply(c, all[i]), nil
	}
	return nil, cmp.Or[error](err, notFound("attempt"))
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
