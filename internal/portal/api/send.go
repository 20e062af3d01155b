package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	"golang.org/x/net/http/httpguts"
	"k8s.io/utils/ptr"
	strictjson "sigs.k8s.io/json"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/text"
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

	Tags      []string   `json:"tags,omitempty" maxItems:"10" doc:"Lists can be filtered by them."`
	DeliverAt *time.Time `json:"deliverAt,omitempty" nullable:"true" doc:"At most 30 days ahead."`

	TransformationsParams  rawPayload `json:"transformationsParams,omitzero"`
	PayloadRetentionPeriod *int64     `json:"payloadRetentionPeriod,omitempty" nullable:"true" minimum:"1" maximum:"90" doc:"The days after which the payload is erased."`
	PayloadRetentionHours  *int64     `json:"payloadRetentionHours,omitempty" nullable:"true" minimum:"1" maximum:"2160" doc:"The same in hours. Of the two, the shorter holds."`
}

// A rawPayload is sent in place of the payload.
type rawPayload struct {
	RawPayload *string           `json:"rawPayload,omitempty" doc:"The body, which need not be JSON."`
	Headers    map[string]string `json:"headers,omitempty" doc:"Only content-type."`
}

const maxTags, maxRetentionDays = 10, 90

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
	} else if _, isTime := errors.AsType[*time.ParseError](err); isTime {
		return m, invalid("body.deliverAt", "it must be a time such as 2026-01-15T10:30:00Z")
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
	switch {
	case m.EventType == "":
		return invalid("body.eventType", "it is required")
	case len(m.Payload) == 0 && m.TransformationsParams.RawPayload == nil:
		return invalid("body.payload", "it is required")
	case app.Name == "" || utf8.RuneCountInString(app.Name) > 4096:
		return invalid("body.application.name", "it is required, and may have 4096 characters")
	case min(app.ThrottleRate.value, app.RateLimit.value) < 0:
		return invalid("body.application.throttleRate", "it must be at least 1")
	case len(m.Tags) > maxTags || slices.ContainsFunc(m.Tags, func(tag string) bool { return !event.ValidTag(tag) }):
		return invalid("body.tags", `there may be %d, each of 1 to 128 letters, digits and _./\#:-`, maxTags)
	case m.PayloadRetentionPeriod != nil && (*m.PayloadRetentionPeriod < 1 || *m.PayloadRetentionPeriod > maxRetentionDays):
		return invalid("body.payloadRetentionPeriod", "it must be from 1 to %d days", maxRetentionDays)
	case m.PayloadRetentionHours != nil && (*m.PayloadRetentionHours < 1 || *m.PayloadRetentionHours > 24*maxRetentionDays):
		return invalid("body.payloadRetentionHours", "it must be from 1 to %d hours", 24*maxRetentionDays)
	case len(m.Channels) > event.MaxChannels || slices.ContainsFunc(m.Channels, func(channel string) bool { return !event.ValidChannel(channel) }):
		return invalid("body.channels", "there may be %d, each of 1 to 128 letters, digits and _.:+-", event.MaxChannels)
	case m.EventID != "":
		return checkUID("body.eventId", m.EventID)
	}
	return nil
}

// event returns the message without its id, its time and its tenant.
func (m *messageIn) event(now time.Time) (webhook.Event, error) {
	e := webhook.Event{Type: m.EventType, Channels: m.Channels, Data: m.Payload}
	if m.DeliverAt != nil && m.DeliverAt.After(now) {
		e.DeliverAt = m.DeliverAt.UTC()
	}
	if len(m.Tags) > 0 {
		event.Extend(&e, event.TagsExtension, strings.Join(m.Tags, ","))
	}
	// Some SDKs always send their default for the days.
	if m.PayloadRetentionPeriod != nil || m.PayloadRetentionHours != nil {
		hours := min(24*ptr.Deref(m.PayloadRetentionPeriod, maxRetentionDays), ptr.Deref(m.PayloadRetentionHours, 24*maxRetentionDays))
		event.Extend(&e, event.EraseAfterExtension, fmt.Sprint(hours, "h"))
		if !event.EraseAt(e.Extensions, now).After(e.DeliverAt) {
			return e, invalid("body.deliverAt", "the payload would be erased before that time")
		}
	}
	return e, m.TransformationsParams.applyTo(&e)
}

func (r rawPayload) applyTo(e *webhook.Event) error {
	for name, value := range r.Headers {
		if _, _, err := mime.ParseMediaType(value); !strings.EqualFold(name, "Content-Type") || err != nil || len(value) > 256 || !httpguts.ValidHeaderFieldValue(value) {
			return invalid("body.transformationsParams.headers", "it may only have content-type, with a value such as text/xml")
		}
		event.Extend(e, event.ContentTypeExtension, value)
	}
	if r.RawPayload == nil {
		return nil
	}
	e.Data = []byte(*r.RawPayload)
	if err := event.CheckData(e.Data); err != nil && !errors.Is(err, event.ErrTooLarge) {
		e.Data = text.AppendJSON(nil, *r.RawPayload)
		event.Extend(e, event.TextExtension, "true")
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
	e, err := m.event(c.Clock.Now())
	if err != nil {
		return nil, err
	}
	app, err := c.vouchFor(c.tenantOrNew(m.Application))
	if err != nil {
		return nil, err
	}
	e.Time = c.Clock.Now().UTC().Truncate(time.Microsecond)
	e.Tenant, e.ID = app.Tenant, "msg_"+digest(app.Tenant+app.Salt, "request", c.requestID())
	if m.EventID != "" {
		e.ID = messageIDOf(app, m.EventID)
		event.Extend(&e, event.PortalIDExtension, m.EventID)
		event.Extend(&e, requestExtension, c.requestID())
	}
	isRepeat, err := c.publish(app, e)
	if err != nil {
		return nil, err
	}
	out := Message{
		ID: e.ID, EventID: orNull(m.EventID), EventType: e.Type, Channels: e.Channels, Tags: m.Tags, Timestamp: e.Time, DeliverAt: orNull(e.DeliverAt), Payload: noPayload,
	}
	if isRepeat {
		// Only the stored message says whether it is from an earlier try of this very request.
		earlier, err := c.namespace.ListMessages(c.ctx, view.Filter{Tenant: app.Tenant, MessageID: e.ID, AnyEndpoint: true}, view.Page{Limit: 1})
		if err != nil {
			return nil, err
		} else if m.EventID != "" && (len(earlier) == 0 || earlier[0].Spec.Event.Extensions.Map()[requestExtension] != c.requestID()) {
			return nil, refuse(http.StatusConflict, "a message has that eventId already")
		} else if len(earlier) > 0 {
			out = showMessage(earlier[0].WebhookDelivery)
		}
	}
	// To decode each payload would slow every message down. The caller has just encoded this one.
	if out.Payload = noPayload; in.WithContent && e.Data[0] == '{' {
		out.Payload = e.Data
	} else if in.WithContent {
		out.Payload = asObject(event.Payload(e))
	}
	return reply(c, out), nil
}
