package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

// Where a Pod finds Outhook and its own credentials, unless [ClientOptions] say otherwise.
const (
	DefaultURL       = "http://outhook.outhook-system.svc:8080"
	DefaultTokenFile = "/var/run/secrets/outhook/token"
	namespaceFile    = "/var/run/secrets/kubernetes.io/serviceaccount/namespace"
)

// ClientOptions configure a [Client]. Inside a Pod, the zero value works.
type ClientOptions struct {
	// URL defaults to [DefaultURL].
	URL string
	// Namespace is where events are published. It defaults to the Pod's own.
	Namespace string
	// TokenFile holds a ServiceAccount token for audience outhook, or an API key. It is read for each request, because
	// the kubelet replaces a token. It defaults to [DefaultTokenFile].
	TokenFile string
	// RetryFor is how long one event is tried. The default is a minute; a negative value means one try.
	RetryFor time.Duration
	// HTTPClient defaults to one with a timeout of 40 seconds and no proxy.
	HTTPClient *http.Client
}

// A Client publishes events to Outhook. It fixes an event's id before the first try, so it can safely
// try again after a 429, a 503, a gateway's 502 or 504, or a network error.
type Client struct {
	options ClientOptions
	url     string
}

// NewClient checks the options and returns a Client.
func NewClient(options ClientOptions) (*Client, error) {
	options.TokenFile = cmp.Or(options.TokenFile, DefaultTokenFile)
	options.RetryFor = cmp.Or(options.RetryFor, time.Minute)
	options.HTTPClient = cmp.Or(options.HTTPClient, &http.Client{
		Timeout:   40 * time.Second,
		Transport: &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute},
	})
	base, err := url.Parse(cmp.Or(strings.TrimSpace(options.URL), DefaultURL))
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" {
		return nil, fmt.Errorf("the URL must look like %s", DefaultURL)
	}
	if options.Namespace == "" {
		if options.Namespace, err = readText(namespaceFile); err != nil {
			return nil, fmt.Errorf("outside a Pod, set Namespace: %w", err)
		}
	}
	if _, err := readText(options.TokenFile); err != nil {
		return nil, fmt.Errorf("mount a ServiceAccount token for audience outhook: %w", err)
	}
	return &Client{options: options, url: base.JoinPath("v1/namespaces", url.PathEscape(options.Namespace), "events").String()}, nil
}

func readText(name string) (string, error) {
	content, err := os.ReadFile(name)
	return strings.TrimSpace(strings.TrimPrefix(string(content), "\ufeff")), err
}

// Emit implements [Emitter]. It is Publish without the receipt.
func (c *Client) Emit(ctx context.Context, e Event) error {
	_, err := c.Publish(ctx, e)
	return err
}

// Close implements [Emitter].
func (c *Client) Close() error {
	c.options.HTTPClient.CloseIdleConnections()
	return nil
}

// Publish returns once Outhook has accepted the event. A refusal wraps a [*Problem]. The receipt has
// the event's id even with an error, so that the caller can try again later.
func (c *Client) Publish(ctx context.Context, e Event) (Receipt, error) {
	e = e.identified()
	body, err := MarshalEvent(e)
	if err != nil {
		return Receipt{ID: e.ID}, err
	}
	var receipt Receipt
	err = c.retry(ctx, func() (time.Duration, error) { return post(ctx, c, body, &receipt) })
	if err != nil {
		return Receipt{ID: e.ID}, fmt.Errorf("publishing event %s: %w", e.ID, err)
	}
	return receipt, nil
}

// retry calls try until it succeeds, fails for good, or RetryFor is over.
func (c *Client) retry(ctx context.Context, try func() (retryAfter time.Duration, err error)) error {
	deadline := time.Now().Add(c.options.RetryFor)
	for backoff := 100 * time.Millisecond; ; backoff = min(2*backoff, 5*time.Second) {
		retryAfter, err := try()
		wait := max(retryAfter, backoff) + rand.N(backoff)
		if err == nil || !temporary(err) || time.Until(deadline) < wait {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// MarshalEvent returns an event as the publish API takes it. The data stays as it is, where encoding/json would compact it and escape its <, > and &.
func MarshalEvent(e Event) ([]byte, error) {
	body, err := json.Marshal(struct {
		ID         string            `json:"id"`
		Type       string            `json:"type"`
		Time       time.Time         `json:"time,omitzero"`
		DeliverAt  time.Time         `json:"deliverAt,omitzero"`
		Tenant     string            `json:"tenant,omitempty"`
		Channels   []string          `json:"channels,omitempty"`
		Source     string            `json:"source,omitempty"`
		Subject    string            `json:"subject,omitempty"`
		Extensions map[string]string `json:"extensions,omitempty"`
	}{e.ID, e.Type, e.Time, e.DeliverAt, e.Tenant, e.Channels, e.Source, e.Subject, e.Extensions})
	if err != nil || len(e.Data) == 0 {
		return body, err
	}
	if !json.Valid(e.Data) {
		return nil, fmt.Errorf("the event's data is not JSON: %w", json.Unmarshal(e.Data, new(json.RawMessage)))
	}
	return fmt.Appendf(body[:len(body)-1], `,"data":%s}`, e.Data), nil
}

// post makes one request, and reads a 202 into receipt.
func post[T Receipt | BatchReceipt](ctx context.Context, c *Client, body []byte, receipt *T) (retryAfter time.Duration, err error) {
	token, err := readText(c.options.TokenFile)
	if err != nil {
		return 0, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := c.options.HTTPClient.Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, 16<<20))
	if err != nil {
		return 0, err
	}
	if resp.StatusCode == http.StatusAccepted {
		return 0, json.Unmarshal(answer, receipt)
	}

	problem := &Problem{}
	if json.Unmarshal(answer, problem) != nil || problem.Detail == "" {
		problem.Detail = fmt.Sprintf("%.200q", answer)
	}
	problem.Status = resp.StatusCode
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 24)
	return time.Duration(seconds) * time.Second, problem
}

func temporary(err error) bool {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return temporaryStatus(problem.Status)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return !untrusted
}

func temporaryStatus(status int) bool {
	return status == http.StatusTooManyRequests || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}
