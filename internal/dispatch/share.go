package dispatch

import (
	"time"

	"github.com/outhook/outhook/internal/tenant"
)

// maxBytes bounds the payloads in flight, each of which is in memory about three times.
const maxBytes = 96 << 20

// stalledAfter is how long a lane may go without an answer before its requests count as hanging.
const stalledAfter = 2 * time.Second

// A pool is the requests and bytes in flight that all lanes share.
type pool struct {
	requests, free, freeBytes int
	// namespaces counts the requests in flight of each namespace that has any.
	namespaces map[string]int
	// tenants has what the lanes of each tenant hold together.
	tenants map[tenant.Key]holding
}

type holding struct{ requests, bytes int }

func newPool(requests int) pool {
	return pool{requests: requests, free: requests, freeBytes: maxBytes, namespaces: map[string]int{}, tenants: map[tenant.Key]holding{}}
}

// hasShare reports whether a lane may start one more request.
//
// It may only while it, or its tenant, holds less than is free, so busy lanes settle at equal shares. That alone would let
// a few hanging lanes, one after the other, halve the pool down to nothing. So the less is known to speak
// for a lane, the more of the pool it has to leave.
func (p *pool) hasShare(l *lane, now time.Time) bool {
	var leave int
	switch idle := len(l.running) == 0 && !l.hung; {
	case l.key.StatusOnly:
		return true
	case idle && p.namespaces[l.key.Subscription.Namespace] == 0:
		// A namespace's only request.
		return p.free > 0
	case l.responsive(now):
		leave = 16
	case idle:
		leave = 8
	default:
		leave = 4
	}
	ofTenant := p.tenants[l.tenant]
	return p.free > max(len(l.running), ofTenant.requests, p.requests/leave) && p.freeBytes > max(l.bytes, ofTenant.bytes, maxBytes/leave)
}

// take counts n requests of a lane, and a number of bytes. Both may be negative.
func (p *pool) take(l *lane, n, bytes int) {
	l.bytes += bytes
	if l.key.StatusOnly {
		return
	}
	namespace := l.key.Subscription.Namespace
	p.free, p.freeBytes = p.free-n, p.freeBytes-bytes
	p.namespaces[namespace] += n
	if p.namespaces[namespace] == 0 {
		delete(p.namespaces, namespace)
	}
	if l.tenant.ID == "" {
		return
	}
	before := p.tenants[l.tenant]
	p.tenants[l.tenant] = (holding{before.requests + n, before.bytes + bytes})
	if before.requests+n == 0 {
		delete(p.tenants, l.tenant)
	}
}

// responsive reports whether the receiver has answered its latest request, and is not keeping all others waiting.
func (l *lane) responsive(now time.Time) bool {
	return l.answered && (len(l.running) == 0 || now.Sub(l.progressed) < stalledAfter)
}
