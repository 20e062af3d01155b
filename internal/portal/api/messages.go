package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/records"
)

// Message is an event as the API shows it.
type Message struct {
	ID        string          `json:"id" doc:"What its endpoints get as svix-id and webhook-id."`
	EventID   *string         `json:"eventId"`
	EventType string          `json:"eventType"`
	Channels  []string        `json:"channels"`
	Timestamp time.Time       `json:"timestamp"`
	Payload   json.RawMessage `json:"payload" doc:"Empty without with_content, and {\"expired\": true} once it is erased."`
}

var noPayload, erasedPayload = json.RawMessage(`{}`), json.RawMessage(`{"expired":true}`)

// Standing says how far a message has got with one endpoint, or how an attempt went.
type Standing struct {
	Status     int    `json:"status" enum:"0,1,2,3"`
	StatusText string `json:"statusText" enum:"success,pending,fail,sending"`
}

// The statuses.
const (
	success = iota
	pending
	fail
	sending
)

func standing(status int) Standing {
	return Standing{status, [...]string{"success", "pending", "fail", "sending"}[status]}
}

// phasesOf maps a status to the phases that it stands for.
var phasesOf = [...][]v1alpha1.Phase{
	success: {v1alpha1.PhaseSucceeded}, pending: {v1alpha1.PhasePending},
	fail: {v1alpha1.PhaseFailed, v1alpha1.PhaseDeadLetter}, sending: {v1alpha1.PhaseInFlight, v1alpha1.PhaseRetrying},
}

// Progress is a delivery's Standing, and when it is next tried.
type Progress struct {
	Standing
	NextAttempt *time.Time `json:"nextAttempt"`
}

func progressOf(d *v1alpha1.WebhookDelivery) (p Progress) {
	phase := cmp.Or(d.Status.Phase, v1alpha1.PhasePending)
	p.Standing = standing(slices.IndexFunc(phasesOf[:], func(phases []v1alpha1.Phase) bool { return slices.Contains(phases, phase) }))
	if next := d.Status.NextRetryAt; next != nil {
		p.NextAttempt = new(next.UTC())
	}
	return p
}

type endpointMessage struct {
	Message
	Progress
}

type messageEndpoint struct {
	Endpoint
	Progress
}

func timeOf(d *v1alpha1.WebhookDelivery) time.Time {
	happened, _ := event.ParseTime(d.Spec.Event.Time)
	return cmp.Or(happened, d.CreationTimestamp.UTC())
}

func showMessage(d *v1alpha1.WebhookDelivery) Message {
	e := d.Spec.Event
	return Message{
		ID: view.MessageID(d), EventID: orNull(e.Extensions.Map()[event.PortalIDExtension]), EventType: string(e.Type), Channels: e.Channels.List(),
		Timestamp: timeOf(d), Payload: noPayload,
	}
}

// showContent is showMessage with the payload, which it reads unless the delivery has it.
func (c *call) showContent(f view.Filter, d *v1alpha1.WebhookDelivery, withContent bool) (out Message, err error) {
	if out = showMessage(d); !withContent {
		return out, nil
	}
	if d.Spec.Event.DataJSON == "" && !delivery.From(d).IsErased() {
		if d, err = c.namespace.Delivery(c.ctx, f, d.Name, records.Is(d)); err != nil && !apierrors.IsNotFound(err) {
			return out, err
		}
	}
	// One that was applied by hand may hold anything.
	if out.Payload = erasedPayload; d != nil && !delivery.From(d).IsErased() && event.CheckData(event.StoredData(d.Spec.Event)) == nil {
		out.Payload = event.StoredData(d.Spec.Event)
	}
	c.payloadBytes += len(out.Payload)
	return out, nil
}

// filterOfTenant selects what the endpoints of the path's application were sent. The owner's subscriptions to all tenants are none of its business.
func (c *call) filterOfTenant() (f view.Filter, _ error) {
	all, err := c.endpoints()
	if err != nil {
		return f, err
	}
	f.Tenant = c.own.Tenant
	for _, e := range all {
		f.Endpoints = append(f.Endpoints, e.Name)
	}
	return f, nil
}

// filterOfEndpoint selects what one endpoint was sent.
func filterOfEndpoint(sub *customer.Endpoint) view.Filter {
	return view.Filter{Tenant: sub.Spec.Tenant, Endpoints: []string{sub.Name}}
}

// message returns the deliveries of the message that the path names by its id or its eventId.
func (c *call) message(f view.Filter) ([]*v1alpha1.WebhookDelivery, error) {
	given := c.req.PathValue("msg_id")
	var unread error
	for _, f.MessageID = range []string{given, messageIDOf(c.own, given)} {
		found, err := c.namespace.Deliveries(c.ctx, f)
		if len(found) > 0 {
			return found, nil
		}
		unread = cmp.Or(unread, err)
	}
	return nil, cmp.Or[error](unread, notFound("message"))
}

// messageOfTenant is message for the path's tenant. anyEndpoint includes the owner's subscriptions, and endpoints that are gone.
func (c *call) messageOfTenant(anyEndpoint bool) ([]*v1alpha1.WebhookDelivery, view.Filter, error) {
	f, err := c.filterOfTenant()
	if err != nil {
		return nil, f, err
	}
	f.AnyEndpoint = anyEndpoint
	found, err := c.message(f)
	return found, f, err
}

func (c *call) getMessage(in *struct {
	WithContent bool `query:"with_content" default:"true"`
},
) (*answer[Message], error) {
	found, f, err := c.messageOfTenant(c.claims == nil)
	if err != nil {
		return nil, err
	}
	out, err := c.showContent(f, found[0], in.WithContent)
	return reply(c, out), err
}

func (c *call) listMessages(f view.Filter, in *Search) (*answer[page[Message]], error) {
	f = in.narrow(f)
	f.OnePerEvent = true
	return search(c, f, *in, in.WithContent, func(d *v1alpha1.WebhookDelivery) ([]Message, error) {
		out, err := c.showContent(f, d, in.WithContent)
		return []Message{out}, err
	})
}

func (c *call) listMessagesOfEndpoint(sub *customer.Endpoint, in *struct {
	Search
	ByStatus
},
) (*answer[page[endpointMessage]], error) {
	f := in.narrow(filterOfEndpoint(sub))
	if in.Status >= len(phasesOf) {
		// Nothing is ever cancelled.
		f.Endpoints = nil
	} else if in.Status != anyStatus {
		f.Phases = phasesOf[in.Status]
	}
	return search(c, f, in.Search, in.WithContent, func(d *v1alpha1.WebhookDelivery) ([]endpointMessage, error) {
		out, err := c.showContent(f, d, in.WithContent)
		return []endpointMessage{{out, progressOf(d)}}, err
	})
}

func (c *call) listDestinations(in *Paging) (*answer[page[messageEndpoint]], error) {
	found, _, err := c.messageOfTenant(c.claims == nil)
	if err != nil {
		return nil, err
	}
	var all []messageEndpoint
	for _, sub := range c.ownEndpoints {
		if i := slices.IndexFunc(found, func(d *v1alpha1.WebhookDelivery) bool { return string(d.Spec.Subscription) == sub.Name }); i >= 0 {
			all = append(all, messageEndpoint{c.showEndpoint(sub), progressOf(found[i])})
		}
	}
	return pageOf(c, all, *in, "", func(e messageEndpoint) string { return e.ID }, same)
}

func same[T any](item T) T { return item }

func (c *call) expungeMessage(*none) (*none, error) {
	found, _, err := c.messageOfTenant(true)
	if err != nil {
		return nil, err
	}
	// Git would make it again, and so send it again.
	if slices.ContainsFunc(found, func(d *v1alpha1.WebhookDelivery) bool { return kube.IsApplied(d.ObjectMeta) }) {
		return nil, refuse(http.StatusConflict, "the message is managed outside this API, and must be deleted there")
	}
	return nil, c.namespace.Erase(c.ctx, found, c.asRequest())
}
