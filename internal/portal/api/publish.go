package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxAnswer bounds what is read from the publish API.
const maxAnswer = 4 << 20

// publish hands an event to the operator with the caller's own API key, so the portal needs no right to publish. Its data must
// be JSON. It reports whether the event was known, and has reached no subscription now.
func (c *call) publish(e webhook.Event) (isRepeat bool, err error) {
	req, err := c.publishRequest(e)
	if err != nil {
		return false, err
	}
	resp, err := c.publisher.RoundTrip(req)
	if err != nil {
		return false, fmt.Errorf("publishing: %w", err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if err != nil {
		return false, fmt.Errorf("publishing: %w", err)
	}
	var receipt webhook.Receipt
	err = json.Unmarshal(answer, &receipt)
	if resp.StatusCode != http.StatusAccepted || err != nil || receipt.Deliveries == nil {
		return false, refusalOf(resp.StatusCode, answer)
	}
	has := func(outcome webhook.Outcome) bool {
		return slices.ContainsFunc(receipt.Deliveries, func(d webhook.Delivery) bool { return d.Outcome == outcome })
	}
	return (receipt.Known || has(webhook.Duplicate)) && !has(webhook.Created) && !has(webhook.Delivered), nil
}

func (c *call) publishRequest(e webhook.Event) (*http.Request, error) {
	body, err := webhook.MarshalEvent(e)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(c.ctx, http.MethodPost, c.PublishURL+"/v1/namespaces/"+c.namespace.Name+"/events", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "outhook-portal")
	req.Header.Set(server.PortalHeader, "true")
	// The event has an id, so net/http may send it again if an idle connection turns out to be closed. This header is not sent.
	req.Header["Idempotency-Key"] = nil
	for _, name := range []string{"Authorization", "Traceparent", "Tracestate"} {
		req.Header[name] = c.req.Header[name]
	}
	if version := c.namespace.VersionFor(e.Tenant); version > 0 {
		req.Header.Set(server.AfterVersionHeader, strconv.FormatInt(version, 10))
	}
	return req, nil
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
