package svix

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/version"
)

const (
	// maxFailures is how often in a row a request may fail for the server's or the network's fault.
	maxFailures = 6
	maxPause    = time.Minute
	maxAnswer   = 128 << 20
)

var web = &http.Client{
	Timeout: time.Minute, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: workers, ForceAttemptHTTP2: true},
	// A redirect could take the token somewhere else.
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// A Client calls a server that has Svix's API.
type Client struct {
	// Name is what errors call the server.
	Name, URL, Token string
	// Waiting is told why a request has to be made again.
	Waiting func(error)

	mu sync.Mutex
	// pausedUntil holds all requests up.
	pausedUntil time.Time
}

// A refusalError is an answer other than success.
type refusalError struct {
	status int
	detail string
}

func (r *refusalError) Error() string { return r.detail }

func hasStatus(err error, statuses ...int) bool {
	r, refused := errors.AsType[*refusalError](err)
	return refused && slices.Contains(statuses, r.status)
}

// call sends a body, unless that is nil, and reads the answer. After a 429 it waits for as long as it takes.
func (c *Client) call(ctx context.Context, method, route string, body, answer any) error {
	var encoded bytes.Buffer
	if body != nil {
		encoder := json.NewEncoder(&encoded)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(body); err != nil {
			return err
		}
	}
	for failures, pause := 0, time.Second; ; pause = min(2*pause, maxPause) {
		asked, err := c.try(ctx, method, route, encoded.Bytes(), answer)
		r, refused := errors.AsType[*refusalError](err)
		if !hasStatus(err, http.StatusTooManyRequests) {
			failures++
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case failures == maxFailures, refused && r.status != http.StatusTooManyRequests && (r.status < 500 || r.status == http.StatusNotImplemented):
			return err
		}
		c.Waiting(err)
		c.pause(cmp.Or(asked, pause))
	}
}

// pause makes the pause last for d at least, and returns what is left of it.
func (c *Client) pause(d time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	left := max(time.Until(c.pausedUntil), d)
	c.pausedUntil = time.Now().Add(left)
	return left
}

// try also returns the pause that the server has asked for, or zero.
func (c *Client) try(ctx context.Context, method, route string, body []byte, answer any) (time.Duration, error) {
	for left := c.pause(0); left > 0 && clock.Sleep(ctx, left); {
		left = c.pause(0)
	}
	req, err := http.NewRequestWithContext(ctx, method, c.URL+"/api/v1"+route, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	req.Header = http.Header{"Authorization": {"Bearer " + c.Token}, "Content-Type": {"application/json"}, "User-Agent": {"kubectl-outhook/" + version.String()}}
	resp, err := web.Do(req)
	if err != nil {
		return 0, fmt.Errorf("asking %s: %w", c.Name, err)
	}
	defer resp.Body.Close()
	content, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	switch {
	case err != nil:
		return 0, fmt.Errorf("asking %s: %w", c.Name, err)
	case resp.StatusCode/100 != 2:
		return endpoint.RetryAfter(resp.Header, time.Now()), &refusalError{resp.StatusCode, fmt.Sprintf("%s answered %d: %s", c.Name, resp.StatusCode, detailOf(content))}
	case json.Unmarshal(content, answer) != nil:
		return 0, &refusalError{resp.StatusCode, fmt.Sprintf("%s answered %s, but not as Svix's API does: check its URL", c.Name, req.URL.Path)}
	}
	return 0, nil
}

func detailOf(content []byte) string {
	var plain struct{ Detail string }
	var faults struct {
		Detail []struct {
			Loc []string
			Msg string
		}
	}
	if json.Unmarshal(content, &faults) == nil && len(faults.Detail) > 0 {
		return strings.Join(faults.Detail[0].Loc, ".") + ": " + faults.Detail[0].Msg
	}
	_ = json.Unmarshal(content, &plain) // Then it is from some other server.
	return cmp.Or(plain.Detail, "check its URL")
}

// each calls visit with every item of a list. A route's query ends with ? or &.
func each[T any](ctx context.Context, c *Client, route string, visit func(T) error) error {
	for query := (url.Values{"limit": {"250"}}); ; {
		var page struct {
			Data     []T
			Iterator string
			Done     *bool
		}
		if err := c.call(ctx, http.MethodGet, route+query.Encode(), nil, &page); err != nil {
			return err
		}
		for _, item := range page.Data {
			if err := visit(item); err != nil {
				return err
			}
		}
		switch {
		case page.Done == nil || !*page.Done && (page.Iterator == "" || page.Iterator == query.Get("iterator")):
			return fmt.Errorf("%s has not said how its list goes on: check its URL", c.Name)
		case *page.Done:
			return nil
		}
		query.Set("iterator", page.Iterator)
	}
}
