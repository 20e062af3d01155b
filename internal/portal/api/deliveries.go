package api

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

// phasesOfOutcome maps each of the Outcomes to the phases that it stands for.
var phasesOfOutcome = map[string][]v1alpha1.Phase{
	"delivered": {v1alpha1.PhaseSucceeded}, "waiting": {v1alpha1.PhasePending, v1alpha1.PhaseInFlight},
	"retrying": {v1alpha1.PhaseRetrying}, "failed": {v1alpha1.PhaseFailed, v1alpha1.PhaseDeadLetter},
}

// A Delivery is one message for one endpoint.
type Delivery struct {
	MsgID        string     `json:"msgId"`
	EventID      *string    `json:"eventId"`
	EventType    string     `json:"eventType"`
	EndpointID   string     `json:"endpointId"`
	Timestamp    time.Time  `json:"timestamp" doc:"When it was created."`
	Outcome      string     `json:"outcome" enum:"delivered,waiting,retrying,failed"`
	AttemptCount int32      `json:"attemptCount"`
	StatusCode   int32      `json:"statusCode" doc:"That of the latest attempt, or 0 if it had no answer."`
	NextAttempt  *time.Time `json:"nextAttempt,omitempty"`
	Resending    bool       `json:"resending" doc:"It is to be sent again by hand. Its outcome changes when that starts."`
}

type deliveryDetails struct {
	Delivery
	Problem    *advice.Problem `json:"problem,omitempty"`
	Resendable bool            `json:"resendable"`
	Erased     bool            `json:"erased"`
	Attempts   []step          `json:"attempts" nullable:"false" doc:"The last 20, newest first."`
	Payload    string          `json:"payload" doc:"As text, so that reading it rounds no number. Empty without with_content, and once it is erased."`
}

// A step is an attempt on a timeline.
type step struct {
	Number     int32           `json:"number"`
	Timestamp  time.Time       `json:"timestamp"`
	Outcome    string          `json:"outcome" enum:"delivered,waiting,failed"`
	ByHand     bool            `json:"byHand"`
	StatusCode int32           `json:"statusCode"`
	DurationMs int32           `json:"durationMs"`
	Response   string          `json:"response" doc:"The start of a failure's body."`
	Problem    *advice.Problem `json:"problem,omitempty"`
}

func showDelivery(sub *customer.Endpoint, d *v1alpha1.WebhookDelivery) Delivery {
	m := showMessage(d)
	out := Delivery{
		MsgID: m.ID, EventID: m.EventID, EventType: m.EventType, EndpointID: sub.PublicID(), Timestamp: view.Created(d),
		Outcome: "waiting", AttemptCount: d.Status.AttemptCount, StatusCode: d.Status.LastStatusCode, Resending: request.Retry(d) != "",
	}
	if !out.Resending {
		out.NextAttempt = timeOrNil(d.Status.NextRetryAt)
	}
	for outcome, phases := range phasesOfOutcome {
		if slices.Contains(phases, d.Status.Phase) {
			out.Outcome = outcome
		}
	}
	return out
}

func (c *call) showStep(sub *customer.Endpoint, a v1alpha1.Attempt) step {
	out := step{Number: a.Number, Timestamp: a.StartedAt.UTC(), ByHand: isByHand(a), StatusCode: a.StatusCode, DurationMs: a.DurationMillis}
	switch a.Reason {
	case v1alpha1.ReasonDelivered:
		out.Outcome = "delivered"
	case v1alpha1.ReasonSending:
		out.Outcome = "waiting"
	default:
		out.Outcome, out.Response, out.Problem = "failed", c.responseOf(sub, a), new(advice.ForAttempt(a.Reason, int(a.StatusCode)))
	}
	return out
}

// PageSearch is the parameters of the pages' lists.
type PageSearch struct {
	Paging
	EventType string    `query:"event_type" pattern:"^[A-Za-z0-9_.:/-]{1,253}$"`
	Tag       string    `query:"tag" pattern:"^[A-Za-z0-9_./\\\\#:-]{1,128}$"`
	MsgID     string    `query:"msg_id" maxLength:"256" doc:"A message's id, or its eventId."`
	After     time.Time `query:"after"`
	Before    time.Time `query:"before"`
}

func (c *call) narrow(f view.Filter, s PageSearch) (view.Filter, error) {
	f.Types, f.Tag, f.Since, f.Until, f.MessageID = strings.Fields(s.EventType), s.Tag, s.After, s.Before, s.MsgID
	if s.MsgID == "" {
		return f, nil
	}
	m, err := c.findMessage(s.MsgID)
	if m != nil {
		f.MessageID = view.MessageID(m.WebhookDelivery)
	}
	return f, err
}

func (c *call) listDeliveries(in *struct {
	PageSearch
	EndpointID string `query:"endpoint_id" maxLength:"256"`
	Outcome    string `query:"outcome" enum:"delivered,waiting,retrying,failed"`
},
) (*answer[page[Delivery]], error) {
	f, err := c.filterOf(in.EndpointID)
	if err == nil {
		f, err = c.narrow(f, in.PageSearch)
	}
	if err != nil {
		return nil, err
	}
	f.Phases = phasesOfOutcome[in.Outcome]
	return history(c, in.Paging, f, c.namespace.ListDeliveries, func(d view.Entry) (Delivery, error) { return showDelivery(c.endpointOf(d), d.WebhookDelivery), nil })
}

// delivery returns an endpoint's delivery of the path's message. Only the latest version has a payload.
func (c *call) delivery(sub *customer.Endpoint, latest bool) (*v1alpha1.WebhookDelivery, error) {
	m, err := c.message()
	if err != nil {
		return nil, err
	}
	switch found, err := c.namespace.Deliveries(c.ctx, filterOfEndpoint(sub), m); {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, refuse(http.StatusNotFound, "the endpoint %.256q has no record of the message %.256q", sub.PublicID(), c.req.PathValue("msg_id"))
	case latest:
		return c.namespace.Whole(c.ctx, found[0])
	default:
		return found[0].WebhookDelivery, nil
	}
}

func (c *call) getDelivery(sub *customer.Endpoint, in *struct {
	WithContent bool `query:"with_content" default:"true"`
},
) (*answer[deliveryDetails], error) {
	d, err := c.delivery(sub, in.WithContent)
	if err != nil {
		return nil, err
	}
	if records.Is(d) && d.Status.Phase == v1alpha1.PhasePending && condition.Reason(d.Status.Conditions) == "" {
		// The database does not write to each record why a whole backlog waits.
		reason := store.BlockedBy(sub.WebhookSubscription, &config.Config{})
		if blocking := condition.Blocking(sub.Status.Conditions); blocking != nil {
			reason = blocking.Reason
		} else if advice.IsHeld(sub.WebhookSubscription, c.Clock.Now()) {
			reason = v1alpha1.ReasonHTTPError
		}
		if reason != "" {
			d.Status = delivery.Held(delivery.From(d), &condition.Problem{Reason: reason})
		} else if sub.Spec.Ordering == v1alpha1.OrderingFIFO {
			d.Status = delivery.Held(delivery.From(d), delivery.InLine)
		}
	}
	out := deliveryDetails{
		Delivery: showDelivery(sub, d), Problem: advice.ForDelivery(d), Resendable: !delivery.From(d).IsErased() && !kube.IsApplied(d.ObjectMeta) && !c.hides(sub), Attempts: []step{},
		Erased: delivery.From(d).IsErased(),
	}
	for _, a := range slices.Backward(d.Status.Attempts) {
		out.Attempts = append(out.Attempts, c.showStep(sub, a))
	}
	if in.WithContent && !delivery.From(d).IsErased() {
		out.Payload = string(payloadOf(d))
	}
	return reply(c, out), nil
}
