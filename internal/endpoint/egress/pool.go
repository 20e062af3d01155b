package egress

import (
	"fmt"
	"sync"
	"time"

	"k8s.io/utils/lru"
)

const (
	// maxOpenTransports bounds how many Transports keep idle connections at once.
	maxOpenTransports = 1024
	// maxIdleShared replaces MaxIdle, which is about one subscription, for a shared Transport.
	maxIdleShared = 256
)

// A Pool bounds the Transports that hold connections: the one used longest ago has its closed.
type Pool struct {
	open *lru.Cache

	mu sync.Mutex
	// shared maps a sharing to its *Transport. One that is evicted goes on working for those who have it.
	shared *lru.Cache
}

// A sharing is what subscriptions must have in common to use each other's connections.
type sharing struct {
	namespace, host, rules string
	proxy                  *Proxy
	connectTimeout         time.Duration
}

// NewPool returns an empty Pool.
func NewPool() *Pool {
	return &Pool{shared: lru.New(maxOpenTransports), open: lru.NewWithEvictionFunc(maxOpenTransports, func(key lru.Key, _ any) {
		key.(*Transport).release()
	})}
}

// NewTransport returns a Transport with connections of its own.
func (p *Pool) NewTransport(settings Settings) *Transport {
	return &Transport{pool: p, settings: settings}
}

// SharedTransport returns one Transport to all who send to a host with the same settings, unless those include TLS. It speaks
// only HTTP/1.1, in which a request has a connection to itself. With HTTP/2, one that the server leaves unread holds up the others.
func (p *Pool) SharedTransport(host string, settings Settings) *Transport {
	if settings.TLS != nil {
		return p.NewTransport(settings)
	}
	key := sharing{settings.Namespace, host, fmt.Sprint(settings.Guard.Rules), settings.Proxy, settings.ConnectTimeout}
	p.mu.Lock()
	defer p.mu.Unlock()
	if t, found := p.shared.Get(key); found {
		return t.(*Transport)
	}
	settings.MaxIdle = maxIdleShared
	t := &Transport{pool: p, settings: settings, shared: true}
	p.shared.Add(key, t)
	return t
}

// Close closes the idle connections of every Transport.
func (p *Pool) Close() { p.open.Clear() }
