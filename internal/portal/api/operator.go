package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxAnswer bounds what is read from the operator.
const maxAnswer = 4 << 20

// publish hands a message to the operator. Its data must be JSON. It reports whether the event was known.
func (c *call) publish(app *database.Application, e webhook.Event) (isRepeat bool, err error) {
	receipt, err := c.sendEvent(server.PortalMessage, strconv.FormatInt(app.ID, 10), e)
	return receipt.Known || slices.ContainsFunc(receipt.Deliveries, func(d webhook.Delivery) bool { return d.Outcome == webhook.Duplicate }), refusalOf(err)
}

func (c *call) sendEvent(request, subject string, e webhook.Event) (webhook.Receipt, error) {
	body, err := server.MarshalForPortal(e)
	if err != nil {
		return webhook.Receipt{}, err
	}
	return c.ask(c.ctx, request+"?for="+subject, body)
}

// checkAddress refuses a URL that the egress rules block. Only the operator knows those. If that does not answer, it still guards each attempt.
func (c *call) checkAddress(address v1alpha1.HTTPURL) error {
	ctx, cancel := context.WithTimeout(c.ctx, 5*time.Second)
	defer cancel()
	u, _ := url.Parse(string(address)) // setURL has checked it.
	_, err := c.ask(ctx, server.PortalAddress, []byte(u.Scheme+"://"+u.Host))
	if problem, refused := errors.AsType[*webhook.Problem](err); refused && problem.Status == http.StatusUnprocessableEntity {
		return invalid("body.url", "webhooks cannot be sent to that address: it must be on the public internet, and start with https://")
	}
	return nil
}

// ask makes a signed request of the operator. A refusal is a *webhook.Problem.
func (c *call) ask(ctx context.Context, request string, body []byte) (receipt webhook.Receipt, _ error) {
	keys, err := c.Database.Keyring.Keys()
	if err != nil {
		return receipt, err
	}
	uri := "/v1/namespaces/" + c.namespace.Name + "/portal/" + request
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.PublishURL+uri, bytes.NewReader(body))
	if err != nil {
		return receipt, err
	}
	req.Header = http.Header{
		"User-Agent": {"outhook-portal"}, server.PortalSignature: {keys.Sign(uri, body)}, "Traceparent": c.req.Header["Traceparent"], "Tracestate": c.req.Header["Tracestate"],
		// With this net/http may send it again, if an idle connection turns out to be closed. The header itself is not sent.
		"Idempotency-Key": nil,
	}
	resp, err := c.publisher.RoundTrip(req)
	if err != nil {
		return receipt, fmt.Errorf("asking the operator: %w", err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	var problem webhook.Problem
	switch {
	case err != nil:
		return receipt, fmt.Errorf("asking the operator: %w", err)
	case resp.StatusCode == http.StatusAccepted && json.Unmarshal(answer, &receipt) == nil && receipt.Deliveries != nil:
		return receipt, nil
	case json.Unmarshal(answer, &problem) == nil && problem.Detail != "" && problem.Status == resp.StatusCode:
		return receipt, &problem
	default:
		return receipt, fmt.Errorf("--publish-url answered with status %d, and not as the operator does", resp.StatusCode)
	}
}

// refusalOf passes on what the operator has said of a message. Only the holder of an API key reads it.
func refusalOf(err error) error {
	problem, refused := errors.AsType[*webhook.Problem](err)
	switch {
	case !refused:
		return err
	case problem.Status == http.StatusConflict:
		return refuse(problem.Status, "a message with other content has that eventId or Idempotency-Key already")
	case problem.Status == http.StatusUnprocessableEntity && strings.HasPrefix(problem.Detail, "type "):
		return invalid("body.eventType", "%s", problem.Detail)
	case problem.Status == http.StatusUnprocessableEntity && strings.HasPrefix(problem.Detail, "deliverAt"):
		return invalid("body.deliverAt", "%s", problem.Detail)
	case problem.Status == http.StatusUnprocessableEntity, problem.Status == http.StatusBadRequest:
		return invalid("body.payload", "%s", problem.Detail)
	default:
		return refuse(problem.Status, "%s", problem.Detail)
	}
}
