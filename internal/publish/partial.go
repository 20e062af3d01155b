package publish

import (
	"maps"
	"sync"

	"k8s.io/utils/lru"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxPartials bounds the events that are remembered between a publisher's tries.
const maxPartials = 4096

// partialPublishes remembers which subscriptions got an event that was refused for the sake of others. The
// publisher will try again every few seconds, and by then their record may be pruned, or never have
// been written.
type partialPublishes struct {
	mu    sync.Mutex
	given *lru.Cache // eventKey to partial
}

type eventKey struct{ namespace, key string }

type partial struct {
	digest uint64
	// given maps a subscription to the name of its delivery, if it has one.
	given map[string]string
}

// take returns, and forgets, the deliveries that earlier tries at this very event made.
func (p *partialPublishes) take(namespace string, e webhook.Event) map[string]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.given == nil {
		return nil
	}
	key := eventKey{namespace, event.Key(e)}
	earlier, found := p.given.Get(key)
	if !found || earlier.(partial).digest != event.Digest(e.Type, e.Data) {
		return nil
	}
	p.given.Remove(key)
	return earlier.(partial).given
}

// put remembers what take has returned, and the deliveries of the latest try.
func (p *partialPublishes) put(namespace string, e webhook.Event, earlier map[string]string, deliveries []webhook.Delivery) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.given == nil {
		p.given = lru.New(maxPartials)
	}
	given := map[string]string{}
	maps.Copy(given, earlier)
	for _, d := range deliveries {
		if d.Outcome != webhook.Skipped {
			given[d.Subscription] = d.Name
		}
	}
	p.given.Add(eventKey{namespace, event.Key(e)}, partial{event.Digest(e.Type, e.Data), given})
}
