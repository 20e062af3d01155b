package egress

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/outhook/outhook/internal/util/clock"
)

const (
	idleTimeout       = time.Minute
	maxResponseHeader = 64 << 10
	// maxConnectionAge is how long new requests go over a connection. A busy one would never follow a change in DNS.
	maxConnectionAge = time.Minute
)

// Settings are all that decides how a connection is made.
type Settings struct {
	Guard     Guard
	Namespace string
	// TLS and Proxy may be nil.
	TLS   *tls.Config
	Proxy *Proxy
	// MaxIdle is the number of connections to keep for each host.
	MaxIdle int
	// ConnectTimeout bounds a dial and a handshake, which net/http lets outlive their request.
	ConnectTimeout time.Duration
	Clock          clock.Clock
}

// A route is one way of connecting. Each has its own connections, since they are checked differently.
type route struct {
	plaintext bool
	proxy     *Proxy
	// fresh gives each request a connection of its own.
	fresh bool
	// http1 does not offer HTTP/2.
	http1 bool
}

// A Transport is the guarded http.RoundTripper of one subscription.
type Transport struct {
	pool     *Pool
	settings Settings

	mu sync.Mutex
	// routes is filled on first use, so that a quiet subscription costs next to nothing.
	routes map[route]*http.Transport
	// expiry is when the routes' connections are replaced.
	expiry time.Time

	// http1Only is set once a server has refused HTTP/2.
	http1Only atomic.Bool
	// certificateAsked says that a server has asked for a client certificate, and there has been no answer since.
	certificateAsked atomic.Bool
}

func (t *Transport) route(u *url.URL) route {
	r := route{plaintext: u.Scheme == "http", http1: t.http1Only.Load()}
	if proxy := t.settings.Proxy; proxy != nil && proxy.serves(u) {
		r.proxy = proxy
	}
	return r
}

func (t *Transport) destination(u *url.URL) Destination {
	return Destination{Namespace: t.settings.Namespace, Host: u.Hostname(), Plaintext: u.Scheme == "http"}
}

// firstHop returns the guard for a route's own dials, and whether a request is readable on them.
func (t *Transport) firstHop(r route) (guard Guard, plaintext bool) {
	guard = t.settings.Guard
	if r.proxy != nil && r.proxy.rules != nil {
		guard.Rules = r.proxy.rules
	}
	return guard, r.plaintext && (r.proxy == nil || r.proxy.URL.Scheme != "https")
}

// Check returns a *BlockedError if u may not be reached, or the error of looking a host up.
func (t *Transport) Check(ctx context.Context, u *url.URL) error {
	r := t.route(u)
	if r.proxy == nil {
		return t.settings.Guard.Check(ctx, t.destination(u))
	}
	guard, plaintext := t.firstHop(r)
	if err := guard.Check(ctx, Destination{Namespace: t.settings.Namespace, Host: r.proxy.URL.Hostname(), Plaintext: plaintext}); err != nil {
		return fmt.Errorf("the proxy: %w", err)
	}
	return t.settings.Guard.CheckBehindProxy(ctx, t.destination(u))
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	r := t.route(req.URL)
	if r.proxy != nil {
		// No dial of ours sees the destination, so each request is checked.
		if err := t.settings.Guard.CheckBehindProxy(req.Context(), t.destination(req.URL)); err != nil {
			return nil, err
		}
	}
	t.pool.use(t)
	return t.send(r, req)
}

// Close closes idle connections now, and the others as their requests end.
func (t *Transport) Close() { t.pool.remove(t) }

func (t *Transport) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closeRoutes()
}

func (t *Transport) closeRoutes() {
	for _, transport := range t.routes {
		// Closing a TLS connection can block, and the pool's lock is held.
		go transport.CloseIdleConnections()
	}
	t.routes = nil
}

func (t *Transport) transport(r route) *http.Transport {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now := t.settings.Clock.Now(); !now.Before(t.expiry) {
		t.closeRoutes()
		t.expiry = now.Add(maxConnectionAge)
	}
	if transport := t.routes[r]; transport != nil {
		return transport
	}
	s := t.settings
	guard, plaintext := t.firstHop(r)
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, hostPort string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, s.ConnectTimeout)
			defer cancel()
			conn, err := guard.Dial(ctx, s.Namespace, hostPort, plaintext)
			if err != nil {
				return nil, err
			}
			return t.pool.keep(t, conn), nil
		},
		TLSClientConfig:        t.tlsConfig(),
		TLSHandshakeTimeout:    s.ConnectTimeout,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
		MaxIdleConnsPerHost:    s.MaxIdle,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxResponseHeader,
		DisableCompression:     true,
		DisableKeepAlives:      r.fresh,
	}
	// net/http would offer HTTP/2 to an https proxy too, and then speak HTTP/1.1 to it.
	if r.http1 || r.proxy != nil && r.proxy.URL.Scheme == "https" {
		transport.Protocols = &http.Protocols{}
		transport.Protocols.SetHTTP1(true)
	}
	if r.proxy != nil {
		transport.Proxy = http.ProxyURL(r.proxy.URL)
		transport.OnProxyConnectResponse = func(_ context.Context, _ *url.URL, _ *http.Request, resp *http.Response) error {
			if resp.StatusCode != http.StatusOK {
				return fmt.Errorf("the proxy answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
			}
			return nil
		}
	}
	if t.routes == nil {
		t.routes = map[route]*http.Transport{}
	}
	t.routes[r] = transport
	return transport
}
