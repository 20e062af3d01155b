package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	strictjson "sigs.k8s.io/json"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/pkg/webhook"
)

// A message with an eventId has the requestID that sent it in this extension.
const requestExtension = "portalrequest"

type messageIn struct {
	EventType   string          `json:"eventType"`
	Payload     json.RawMessage `json:"payload" doc:"Any JSON of at most 256 KiB. It is sent byte for byte."`
	EventID     string          `json:"eventId,omitempty" nullable:"true" doc:"No other message of the application may have it."`
	Channels    []string        `json:"channels,omitempty" maxItems:"10"`
	Application *applicationIn  `json:"application,omitempty" doc:"It is created if the path names none."`

	Tags                   unsupported `json:"tags,omitzero"`
	DeliverAt              unsupported `json:"deliverAt,omitzero"`
	TransformationsParams  unsupported `json:"transformationsParams,omitzero"`
	PayloadRetentionPeriod unsupported `json:"payloadRetentionPeriod,omitzero"`
	PayloadRetentionHours  unsupported `json:"payloadRetentionHours,omitzero"`
}

// describeMessage gives the operation that sends a message its schema. It reads its own body, because to check a
// payload against a schema would decode all of it.
func (a *API) describeMessage() {
	description := a.huma.OpenAPI()
	description.Paths["/api/v1/app/{app_id}/msg"].Post.RequestBody = &huma.RequestBody{Required: true, Content: map[string]*huma.MediaType{
		"application/json": {Schema: description.Components.Schemas.Schema(reflect.TypeFor[messageIn](), true, "")},
	}}
}

func parseMessage(body []byte) (m messageIn, err error) {
	strict, err := strictjson.UnmarshalStrict(body, &m)
	if isSyntax, _ := strictjson.SyntaxErrorOffset(err); isSyntax {
		return m, refuse(http.StatusBadRequest, "the body is not JSON: %v", err)
	} else if wrong, isWrongType := errors.AsType[*json.UnmarshalTypeError](err); isWrongType {
		return m, invalid("body."+wrong.Field, "it cannot be of the type %s", wrong.Value)
	} else if err != nil {
		return m, invalid("body", "%v", err)
	}
	for _, cause := range strict {
		if field, isField := errors.AsType[strictjson.FieldError](cause); isField {
			return m, invalid("body."+field.FieldPath(), "unexpected or repeated property")
		}
	}
	return m, m.check()
}

func (m *messageIn) check() error {
	app := cmp.Or(m.Application, &applicationIn{Name: "none"})
	for _, field := range [...]struct {
		name string
		unsupported
	}{
		{"tags", m.Tags}, {"deliverAt", m.DeliverAt}, {"transformationsParams", m.TransformationsParams},
		{"payloadRetentionPeriod", m.PayloadRetentionPeriod}, {"payloadRetentionHours", m.PayloadRetentionHours},
		{"application.throttleRate", app.ThrottleRate}, {"application.rateLimit", app.RateLimit},
	} {
		if field.used {
			return invalid("body."+field.name, notSupported)
		}
	}
	switch {
	case m.EventType == "":
		return invalid("body.eventType", "it is required")
	case len(m.Payload) == 0:
		return invalid("body.payload", "it is required")
	case app.Name == "" || utf8.RuneCountInString(app.Name) > 256:
		return invalid("body.application.name", "it is required, and may have 256 characters")
	case len(m.Channels) > event.MaxChannels || slices.ContainsFunc(m.Channels, func(channel string) bool { return !event.ValidChannel(channel) }):
		return invalid("body.channels", "there may be %d, each of 1 to 128 letters, digits and _.:-", event.MaxChannels)
	case m.EventID != "":
		return checkUID("body.eventId", m.EventID)
	}
	return nil
}

// messageIDOf returns the id of the message that has an eventId.
func messageIDOf(app *database.Application, eventID string) string {
	return "msg_" + digest(app.Tenant+app.Salt, "event", eventID)
}

type messageRequest struct {
	WithContent bool `query:"with_content" default:"true"`
	RawBody     []byte
}

func (c *call) createMessage(in *messageRequest) (*answer[Message], error) {
	m, err := parseMessage(in.RawBody)
	if err != nil {
		return nil, err
	}
	app, err := c.vouchFor(c.tenantOrNew(m.Application))
	if err != nil {
		return nil, err
	}
	e := webhook.Event{Type: m.EventType, Tenant: app.Tenant, Channels: m.Channels, Data: m.Payload}
	if m.EventID != "" {
		e.ID, e.Extensions = messageIDOf(app, m.EventID), map[string]string{event.PortalIDExtension: m.EventID, requestExtension: c.requestID()}
	} else {
		e.ID = "msg_" + digest(app.Tenant+app.Salt, "request", c.requestID())
	}
	out := Message{ID: e.ID, EventID: orNull(m.EventID), EventType: e.Type, Channels: e.Channels, Timestamp: c.Clock.Now().UTC(), Payload: noPayload}
	if in.WithContent {
		out.Payload = m.Payload
	}
	isRepeat, err := c.publish(app, e)
	if err != nil {
		return nil, err
	}
	if !isRepeat {
		return reply(c, out), nil
	}

	// The operator knows the id. Only the stored message says whether that is from an earlier try of this very request.
	if err := c.limits.charge(c.keyLimits, false); err != nil && m.EventID != "" {
		return nil, err
	} else if err != nil {
		// Without an eventId it is, and only its time is not known. A refusal would have the caller send it again under a new key.
		return reply(c, out), nil
	}
	earlier, err := c.namespace.Deliveries(c.ctx, view.Filter{Tenant: app.Tenant, MessageID: e.ID, AnyEndpoint: true})
	if len(earlier) > 0 {
		if m.EventID != "" && earlier[0].Spec.Event.Extensions.Map()[requestExtension] != c.requestID() {
			return nil, refuse(http.StatusConflict, "a message has that eventId already")
		}
		out.Timestamp = timeOf(earlier[0])
	}
	return reply(c, out), err
}
