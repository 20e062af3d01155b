package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	strictjson "sigs.k8s.io/json"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/pkg/webhook"
)

// A message with an eventId has these extensions: that id, and the requestID that sent it.
const eventIDExtension, requestExtension = "eventid", "portalrequest"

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
	case app.Name == "":
		return invalid("body.application.name", "it is required")
	case len(m.Channels) > event.MaxChannels || slices.ContainsFunc(m.Channels, func(channel string) bool { return !event.ValidChannel(channel) }):
		return invalid("body.channels", "there may be %d, each of 1 to 128 letters, digits and _.:-", event.MaxChannels)
	case m.EventID != "":
		return checkUID("body.eventId", m.EventID)
	}
	return nil
}

// messageIDOf returns the id of the message that has an eventId.
func messageIDOf(tenant, eventID string) string { return "msg_" + digest(tenant, "event", eventID) }

func (c *call) createMessage(in *struct {
	WithContent bool `query:"with_content" default:"true"`
	RawBody     []byte
},
) (*answer[Message], error) {
	m, err := parseMessage(in.RawBody)
	if err != nil {
		return nil, err
	}
	t, err := c.tenantOrNew(m.Application)
	if err != nil {
		return nil, err
	}
	e := webhook.Event{Type: m.EventType, Tenant: string(t.Spec.ID), Channels: m.Channels, Data: m.Payload}
	if m.EventID != "" {
		e.ID, e.Extensions = messageIDOf(e.Tenant, m.EventID), map[string]string{eventIDExtension: m.EventID, requestExtension: c.requestID()}
	} else {
		e.ID = "msg_" + digest(e.Tenant, "request", c.requestID())
	}
	out := Message{ID: e.ID, EventID: orNull(m.EventID), EventType: e.Type, Channels: e.Channels, Timestamp: c.Clock.Now().UTC(), Payload: noPayload}
	if in.WithContent {
		out.Payload = m.Payload
	}
	receipt, err := c.publish(e)
	if err != nil {
		return nil, err
	}
	if !isRepeat(receipt) {
		return reply(c, out), nil
	}

	// The operator knows the id. Only the stored message says whether that is from an earlier try of this very request.
	if err := c.limits.charge(c.keyLimits, false); err != nil {
		return nil, err
	}
	f := c.filterOf(t)
	f.MessageID, f.AnyEndpoint = e.ID, true
	earlier, err := c.namespace.Deliveries(c.ctx, f)
	if len(earlier) > 0 {
		if m.EventID != "" && earlier[0].Spec.Event.Extensions.Map()[requestExtension] != c.requestID() {
			return nil, refuse(http.StatusConflict, "a message has that eventId already")
		}
		out.Timestamp = timeOf(earlier[0])
	}
	return reply(c, out), err
}

// isRepeat reports whether an event has reached some subscription before, and none now.
func isRepeat(receipt webhook.Receipt) bool {
	has := func(outcome webhook.Outcome) bool {
		return slices.ContainsFunc(receipt.Deliveries, func(d webhook.Delivery) bool { return d.Outcome == outcome })
	}
	return has(webhook.Duplicate) && !has(webhook.Created) && !has(webhook.Delivered)
}

// publish hands an event to the operator with the caller's own API key, so the portal needs no right to publish.
func (c *call) publish(e webhook.Event) (receipt webhook.Receipt, err error) {
	document, err := webhook.MarshalEvent(e)
	if err != nil {
		return receipt, err
	}
	req, err := http.NewRequestWithContext(c.ctx, http.MethodPost, c.PublishURL+"/v1/namespaces/"+c.namespace.Name+"/events", bytes.NewReader(document))
	if err != nil {
		return receipt, err
	}
	// An empty Idempotency-Key is not sent, and lets net/http repeat the request on a connection that had just been closed.
	req.Header["Content-Type"], req.Header["Idempotency-Key"] = []string{"application/json"}, nil
	for _, name := range [...]string{"Authorization", "Traceparent", "Tracestate"} {
		if values := c.req.Header[name]; values != nil {
			req.Header[name] = values
		}
	}
	if version := c.latestVersion(e.Tenant); version > 0 {
		req.Header.Set(server.AfterVersionHeader, strconv.FormatInt(version, 10))
	}
	resp, err := c.publisher.RoundTrip(req)
	if err != nil {
		return receipt, fmt.Errorf("publishing: %w", err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, 4<<20))
	if err != nil {
		return receipt, fmt.Errorf("publishing: %w", err)
	} else if resp.StatusCode != http.StatusAccepted {
		return receipt, refusalOf(resp.StatusCode, body)
	}
	return receipt, json.Unmarshal(body, &receipt)
}

// latestVersion returns that of the tenant's endpoint that was written last, or 0.
func (c *call) latestVersion(tenant string) (version int64) {
	endpoints := c.namespace.Endpoints(tenant)
	if len(endpoints) == 0 && c.limits.lookups.AllowN(c.Clock.Now(), 1) {
		// Another replica may have made its first just now. If the API server is away, it cannot have.
		ctx, cancel := context.WithTimeout(c.ctx, time.Second)
		defer cancel()
		endpoints, _ = c.namespace.LatestEndpoints(ctx, tenant)
	}
	for _, sub := range endpoints {
		version = max(version, delivery.Version(sub))
	}
	return version
}

// refusalOf passes on what the publish API has said. Only the holder of an API key reads it.
func refusalOf(status int, body []byte) error {
	var problem webhook.Problem
	if json.Unmarshal(body, &problem) != nil || problem.Detail == "" {
		return fmt.Errorf("--publish-url answered with status %d, and not as the publish API does", status)
	}
	switch {
	case status == http.StatusConflict:
		return refuse(status, "a message with other content has that eventId or Idempotency-Key already")
	case status == http.StatusUnprocessableEntity && strings.HasPrefix(problem.Detail, "type "):
		return invalid("body.eventType", "%s", problem.Detail)
	case status == http.StatusUnprocessableEntity, status == http.StatusBadRequest:
		return invalid("body.payload", "%s", problem.Detail)
	default:
		return refuse(status, "%s", problem.Detail)
	}
}
