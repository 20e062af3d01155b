package publish

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/pkg/webhook"
)

// An Index finds the subscriptions whose tenant, channels and patterns select an event. The work depends on the length of
// its type and on the matches, not on how many subscriptions there are.
type Index struct {
	mu         sync.RWMutex
	namespaces map[string]*namespaceIndex
}

type namespaceIndex struct {
	// audiences maps an audience and a pattern to the subscribers that have both, by name.
	audiences map[audience]map[pattern]map[string]*Subscriber
	// takers counts the subscribers that ask for more than the operator's own events.
	takers int
	// orderingAll counts those of them that are FIFO, and for all tenants.
	orderingAll int
	// version is the highest resourceVersion of a subscription so far.
	version int64
}

// An audience is a subscription's tenant, and one of its channels. That is empty if it has none.
type audience struct{ tenant, channel string }

type pattern struct {
	text   string
	prefix bool
}

// A Subscriber is a subscription, which must not be changed, and its compiled filter.
type Subscriber struct {
	*v1alpha1.WebhookSubscription
	filter func() (*expression.Filter, error)
}

// Wants runs the subscriber's filter, if it has one.
func (s *Subscriber) Wants(input func() expression.Input) (bool, error) {
	if s.Spec.Filter == "" {
		return true, nil
	}
	filter, err := s.filter()
	if err != nil {
		return false, err
	}
	return filter.Matches(input())
}

// eachPlace calls visit with each audience and pattern of a subscription.
func eachPlace(sub *v1alpha1.WebhookSubscription, visit func(audience, pattern)) {
	channels, patterns := sub.Spec.Channels, sub.Spec.Events
	if len(channels) == 0 {
		channels = []string{""}
	}
	if len(patterns) == 0 {
		patterns = []v1alpha1.EventPattern{"*"}
	}
	for _, channel := range channels {
		for _, p := range patterns {
			text, prefix := strings.CutSuffix(string(p), "*")
			visit(audience{sub.Spec.Tenant, channel}, pattern{text, prefix})
		}
	}
}

// Replace takes out a subscription's old version and puts in its new one. Either may be nil.
func (x *Index) Replace(before, after *v1alpha1.WebhookSubscription) {
	latest := cmp.Or(after, before)
	x.edit(latest.Namespace, func(n *namespaceIndex) {
		n.version = max(n.version, delivery.Version(latest))
		var removed *Subscriber
		if before != nil {
			removed = n.remove(before)
		}
		if after == nil {
			return
		}
		subscriber := &Subscriber{WebhookSubscription: after}
		if source := after.Spec.Filter; removed != nil && removed.Spec.Filter == source {
			subscriber.filter = removed.filter
		} else if source != "" {
			subscriber.filter = sync.OnceValues(func() (*expression.Filter, error) { return expression.CompileFilter(source) })
		}
		n.add(subscriber)
	})
}

func (x *Index) edit(namespace string, change func(*namespaceIndex)) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.namespaces == nil {
		x.namespaces = map[string]*namespaceIndex{}
	}
	n := x.namespaces[namespace]
	if n == nil {
		n = &namespaceIndex{audiences: map[audience]map[pattern]map[string]*Subscriber{}}
		x.namespaces[namespace] = n
	}
	change(n)
	if len(n.audiences) == 0 {
		delete(x.namespaces, namespace)
	}
}

func isOwnPattern(p v1alpha1.EventPattern) bool { return event.IsOwn(string(p)) }

func isTaker(sub *v1alpha1.WebhookSubscription) bool {
	return len(sub.Spec.Events) == 0 || slices.ContainsFunc(sub.Spec.Events, func(p v1alpha1.EventPattern) bool { return !isOwnPattern(p) })
}

func (n *namespaceIndex) count(sub *v1alpha1.WebhookSubscription, change int) {
	if !isTaker(sub) {
		return
	}
	n.takers += change
	if sub.Spec.Ordering == v1alpha1.OrderingFIFO && sub.Spec.Tenant == v1alpha1.AllTenants {
		n.orderingAll += change
	}
}

func (n *namespaceIndex) add(s *Subscriber) {
	n.count(s.WebhookSubscription, 1)
	eachPlace(s.WebhookSubscription, func(a audience, p pattern) {
		if n.audiences[a] == nil {
			n.audiences[a] = map[pattern]map[string]*Subscriber{}
		}
		if n.audiences[a][p] == nil {
			n.audiences[a][p] = map[string]*Subscriber{}
		}
		n.audiences[a][p][s.Name] = s
	})
}

func (n *namespaceIndex) remove(sub *v1alpha1.WebhookSubscription) (removed *Subscriber) {
	n.count(sub, -1)
	eachPlace(sub, func(a audience, p pattern) {
		patterns := n.audiences[a]
		removed = cmp.Or(removed, patterns[p][sub.Name])
		delete(patterns[p], sub.Name)
		if len(patterns[p]) == 0 {
			delete(patterns, p)
		}
		if len(patterns) == 0 {
			delete(n.audiences, a)
		}
	})
	return removed
}

// Has reports whether a namespace has any subscription.
func (x *Index) Has(namespace string) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.namespaces[namespace] != nil
}

// HasTakers reports whether a namespace has a subscription that asks for more than the operator's own events.
func (x *Index) HasTakers(namespace string) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.namespaces[namespace] != nil && x.namespaces[namespace].takers > 0
}

// OrdersAllTenants reports whether one of those is a FIFO subscription to all tenants.
func (x *Index) OrdersAllTenants(namespace string) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.namespaces[namespace] != nil && x.namespaces[namespace].orderingAll > 0
}

// HasSeen reports whether the Index has the changes to a namespace's subscriptions up to a resourceVersion.
func (x *Index) HasSeen(namespace string, version int64) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.namespaces[namespace] != nil && x.namespaces[namespace].version >= version
}

// Match returns each subscriber of the namespace that an event is for, sorted by name. It runs no filter.
func (x *Index) Match(namespace string, e webhook.Event) (matches []*Subscriber) {
	x.mu.RLock()
	if n := x.namespaces[namespace]; n != nil {
		for _, tenant := range [...]string{e.Tenant, v1alpha1.AllTenants} {
			matches = appendMatches(matches, n.audiences[audience{tenant, ""}], e.Type)
			for _, channel := range e.Channels {
				matches = appendMatches(matches, n.audiences[audience{tenant, channel}], e.Type)
			}
		}
	}
	x.mu.RUnlock()

	slices.SortFunc(matches, func(a, b *Subscriber) int { return strings.Compare(a.Name, b.Name) })
	return slices.Compact(matches)
}

func appendMatches(matches []*Subscriber, patterns map[pattern]map[string]*Subscriber, eventType string) []*Subscriber {
	collect := func(p pattern) {
		for _, s := range patterns[p] {
			matches = append(matches, s)
		}
	}
	shortest := 0
	if event.IsOwn(eventType) {
		shortest = len(v1alpha1.OwnEventPrefix)
	}
	collect(pattern{text: eventType})
	for length := shortest; patterns != nil && length <= len(eventType); length++ {
		collect(pattern{text: eventType[:length], prefix: true})
	}
	return matches
}
