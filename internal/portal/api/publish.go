package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/pkg/webhook"
)

// newPublisher returns the client for the operator's publish API. That of net/http takes three goroutines for a request,
// and with it a message costs the portal about a fifth more.
func newPublisher() *fasthttp.Client {
	publisher := &fasthttp.Client{
		Name: "outhook-portal", DialDualStack: true, DisablePathNormalizing: true,
		MaxConnsPerHost: 1 << 16, MaxIdleConnDuration: time.Minute, MaxResponseBodySize: 4 << 20, MaxIdemponentCallAttempts: 2,
	}
	// Each event has an id, so it can be sent again. If one idle connection was closed, the others probably are too.
	publisher.RetryIfErr = func(_ *fasthttp.Request, _ int, err error) (resetTimeout, retry bool) {
		if retry = errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE); retry {
			publisher.CloseIdleConnections()
		}
		return false, retry
	}
	return publisher
}

// publish hands an event to the operator with the caller's own API key, so the portal needs no right to publish. Its data must
// be JSON. It reports whether the event has reached some subscription before, and none now.
func (c *call) publish(e webhook.Event) (isRepeat bool, err error) {
	data := e.Data
	e.Data = nil
	envelope, err := webhook.MarshalEvent(e)
	if err != nil {
		return false, err
	}
	req, resp := fasthttp.AcquireRequest(), fasthttp.AcquireResponse()
	defer fasthttp.ReleaseRequest(req)
	defer fasthttp.ReleaseResponse(resp)
	req.SetRequestURI(c.PublishURL + "/v1/namespaces/" + c.namespace.Name + "/events")
	req.Header.SetMethod(http.MethodPost)
	req.Header.SetContentType("application/json")
	for _, name := range [...]string{"Authorization", "Traceparent", "Tracestate"} {
		for _, value := range c.req.Header[name] {
			req.Header.Add(name, value)
		}
	}
	if version := c.namespace.VersionFor(e.Tenant); version > 0 {
		req.Header.Set(server.AfterVersionHeader, strconv.FormatInt(version, 10))
	}
	for _, part := range [...][]byte{envelope[:len(envelope)-1], []byte(`,"data":`), data, []byte("}")} {
		req.AppendBody(part)
	}

	deadline, _ := c.ctx.Deadline()
	if err := c.publisher.DoDeadline(req, resp, deadline); err != nil {
		return false, fmt.Errorf("publishing: %w", err)
	} else if resp.StatusCode() != http.StatusAccepted || !bytes.Contains(resp.Body(), []byte(`"deliveries":[`)) {
		return false, refusalOf(resp.StatusCode(), resp.Body())
	}
	return onlyRepeats(resp.Body())
}

func onlyRepeats(answer []byte) (bool, error) {
	if !bytes.Contains(answer, []byte(webhook.Duplicate)) {
		return false, nil
	}
	var receipt webhook.Receipt
	err := json.Unmarshal(answer, &receipt)
	has := func(outcome webhook.Outcome) bool {
		return slices.ContainsFunc(receipt.Deliveries, func(d webhook.Delivery) bool { return d.Outcome == outcome })
	}
	return has(webhook.Duplicate) && !has(webhook.Created) && !has(webhook.Delivered), err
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
