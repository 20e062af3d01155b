package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// Message is an event as the API shows it.
type Message struct {
	ID        string          `json:"id" doc:"What its endpoints get as svix-id and webhook-id."`
	EventID   *string         `json:"eventId"`
	EventType string          `json:"eventType"`
	Channels  []string        `json:"channels"`
	Tags      []string        `json:"tags"`
	Timestamp time.Time       `json:"timestamp"`
	DeliverAt *time.Time      `json:"deliverAt"`
	Payload   json.RawMessage `json:"payload" doc:"Empty without with_content, and {\"expired\": true} once it is erased. One that is no JSON object is the text in rawPayload."`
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

func progressOf(d view.Entry) Progress {
	phase := cmp.Or(d.Status.Phase, v1alpha1.PhasePending)
	status := slices.IndexFunc(phasesOf[:], func(phases []v1alpha1.Phase) bool { return slices.Contains(phases, phase) })
	return Progress{standing(status), timeOrNil(d.Status.NextRetryAt)}
}

type endpointMessage struct {
	Message
	Progress
}

type messageEndpoint struct {
	Endpoint
	Progress
}

func showMessage(d *v1alpha1.WebhookDelivery) Message {
	e := d.Spec.Event
	return Message{
		ID: view.MessageID(d), EventID: orNull(e.Extensions.Map()[event.PortalIDExtension]), EventType: string(e.Type), Channels: e.Channels.List(),
		Tags: event.Tags(e.Extensions.Map()), Timestamp: view.MessageTime(d), DeliverAt: orNull(event.DeliverAt(e)), Payload: noPayload,
	}
}

// showContent is showMessage with the payload, if that is wanted.
func (c *call) showContent(e view.Entry, withContent bool) (Message, error) {
	out := showMessage(e.WebhookDelivery)
	if !withContent {
		return out, nil
	}
	d, err := c.namespace.Whole(c.ctx, e)
	if out.Payload = erasedPayload; err == nil && !delivery.From(d).IsErased() {
		out.Payload = asObject(payloadOf(d))
	}
	c.payloadBytes += len(out.Payload)
	return out, client.IgnoreNotFound(err)
}

// payloadOf returns the body that a whole delivery's endpoint gets.
func payloadOf(d *v1alpha1.WebhookDelivery) []byte {
	return event.Payload(webhook.Event{Data: event.StoredData(d.Spec.Event), Extensions: d.Spec.Event.Extensions.Map()})
}

// asObject returns a payload in a form that every SDK can read. The one for Go needs an object whose numbers fit a float64.
func asObject(payload []byte) json.RawMessage {
	var object map[string]any
	if json.Unmarshal(payload, &object) == nil && object != nil && event.CheckData(payload) == nil {
		return payload
	}
	return append(text.AppendJSON([]byte(`{"rawPayload":`), string(payload)), '}')
}

// findMessage returns the application's message with an id or an eventId, or nil.
func (c *call) findMessage(given string) (*view.Entry, error) {
	f, err := c.filterOfMessages()
	if err != nil {
		return nil, err
	}
	for _, f.MessageID = range []string{given, messageIDOf(c.own, given)} {
		if found, err := c.namespace.ListMessages(c.ctx, f, view.Page{Limit: 1}); err != nil {
			return nil, err
		} else if len(found) > 0 {
			return &found[0], nil
		}
	}
	return nil, nil
}

// message returns the one that the path names.
func (c *call) message() (view.Entry, error) {
	found, err := c.findMessage(c.req.PathValue("msg_id"))
	if found == nil {
		return view.Entry{}, cmp.Or[error](err, notFound("message", c.req.PathValue("msg_id")))
	}
	return *found, nil
}

// deliveries returns those of the path's message to the application's endpoints.
func (c *call) deliveries() ([]view.Entry, error) {
	m, err := c.message()
	if err != nil {
		return nil, err
	}
	f, _ := c.filterOfTenant() // message has read the endpoints.
	return c.namespace.Deliveries(c.ctx, f, m)
}

// endpointOf returns the one to which a delivery goes. The endpoints must have been read.
func (c *call) endpointOf(d view.Entry) *customer.Endpoint {
	return findEndpoint(c.ownEndpoints, string(d.Spec.Subscription))
}

func (c *call) getMessage(m view.Entry, in *struct {
	WithContent bool `query:"with_content" default:"true"`
},
) (*answer[Message], error) {
	out, err := c.showContent(m, in.WithContent)
	return reply(c, out), err
}

func (c *call) listMessages(f view.Filter, in *Search) (*answer[page[Message]], error) {
	return history(c, in.Paging, in.narrow(f), c.namespace.ListMessages, func(m view.Entry) (Message, error) { return c.showContent(m, in.WithContent) })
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
	return history(c, in.Paging, f, c.namespace.ListDeliveries, func(d view.Entry) (endpointMessage, error) {
		out, err := c.showContent(d, in.WithContent)
		return endpointMessage{out, progressOf(d)}, err
	})
}

func (c *call) listDestinations(all []view.Entry, in *Paging) (*answer[page[messageEndpoint]], error) {
	return pageOf(c, all, *in, "", func(d view.Entry) string { return c.endpointOf(d).PublicID() }, func(d view.Entry) messageEndpoint {
		return messageEndpoint{c.showEndpoint(c.endpointOf(d)), progressOf(d)}
	})
}

func (c *call) expungeMessage(m view.Entry, _ *none) (*none, error) {
	found, err := c.namespace.Deliveries(c.ctx, view.Filter{Tenant: c.own.Tenant, AnyEndpoint: true}, m)
	if err != nil {
		return nil, err
	}
	// Git would make it again, and so send it again.
	if slices.ContainsFunc(found, func(d view.Entry) bool { return kube.IsApplied(d.ObjectMeta) }) {
		return nil, refuse(http.StatusConflict, "the message is managed outside this API, and must be deleted there")
	}
	return nil, c.namespace.Erase(c.ctx, append(found, m), c.asRequest())
}
