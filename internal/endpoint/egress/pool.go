package egress

import (
	"net"
	"sync"

	"k8s.io/utils/lru"
)

// MaxKept is the most connections that a Pool keeps for further requests, and the most Transports that have any.
const MaxKept = 4096

// A Pool bounds the connections of all Transports together. Past the bound, the Transport that was used longest ago
// gives its own up: the idle ones at once, and the others as their requests end.
type Pool struct {
	mu sync.Mutex
	// recent maps a *Transport to its *holding.
	recent *lru.Cache
	// kept is the sum of those holdings.
	kept int
}

// A holding counts a Transport's open connections, until it gives them up.
type holding struct {
	connections int
	givenUp     bool
}

// NewPool returns an empty Pool.
func NewPool() *Pool {
	p := &Pool{}
	p.recent = lru.NewWithEvictionFunc(MaxKept, func(transport lru.Key, value any) {
		h := value.(*holding)
		p.kept, h.givenUp = p.kept-h.connections, true
		transport.(*Transport).release()
	})
	return p
}

// NewTransport returns a Transport. No other ever uses its connections: a receiver could answer another's request on one.
func (p *Pool) NewTransport(settings Settings) *Transport {
	return &Transport{pool: p, settings: settings}
}

// Close closes the idle connections of every Transport.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent.Clear()
}

// use notes that a Transport has a request, and returns its holding.
func (p *Pool) use(t *Transport) *holding {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h, found := p.recent.Get(t); found {
		return h.(*holding)
	}
	h := &holding{}
	p.recent.Add(t, h)
	return h
}

func (p *Pool) remove(t *Transport) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent.Remove(t)
}

// keep counts a Transport's new connection until it is closed.
func (p *Pool) keep(t *Transport, conn net.Conn) net.Conn {
	h := p.use(t)
	p.count(h, +1)
	return &keptConn{conn, sync.OnceFunc(func() { p.count(h, -1) })}
}

func (p *Pool) count(h *holding, n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !h.givenUp {
		h.connections, p.kept = h.connections+n, p.kept+n
	}
	for p.kept > MaxKept {
		p.recent.RemoveOldest()
	}
}

type keptConn struct {
	net.Conn
	closed func()
}

func (c *keptConn) Close() error {
	c.closed()
	return c.Conn.Close()
}
