package publish

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/pkg/webhook"
)

// A fanOut is one try at giving an event to its subscribers.
type fanOut struct {
	publication
	publisher *Publisher
	input     func() expression.Input
	// done holds the deliveries that earlier tries have made, by subscription.
	done map[string]string

	mu      sync.Mutex
	results []result
}

func (p *Publisher) fanOut(ctx context.Context, namespace string, e webhook.Event, options Options) (webhook.Receipt, error) {
	newID := e.ID == ""
	if newID {
		e.ID = webhook.NewID()
	} else {
		leave := p.rivals.enter(namespace, e)
		defer leave()
		if p.Store.Contradicts(namespace, e) {
			return webhook.Receipt{ID: e.ID}, errKnownID
		}
	}
	// A known id probably has its deliveries already, so nothing is sent before that is checked.
	options.leaveToLeader = options.leaveToLeader || p.Sender == nil || p.Store.Knows(namespace, event.Key(e))
	f := &fanOut{publication: p.newPublication(e, options), publisher: p, done: p.partials.take(namespace, e)}
	f.newID, f.input = newID, sync.OnceValue(func() expression.Input { return expression.EventInput(f.Event) })

	subscribers := p.match(namespace, e)
	if len(subscribers) == 0 && !event.IsOwn(e.Type) {
		p.Observer.Unmatched(ctx, namespace, e, p.passedOver(namespace, e))
	}
	f.giveAll(ctx, f.secureID(ctx, subscribers))

	slices.SortFunc(f.results, func(a, b result) int { return strings.Compare(a.Subscription, b.Subscription) })
	receipt, err := receiptOf(e, f.results)
	if err != nil && len(receipt.Deliveries) > 0 && !errors.Is(err, ErrConflict) {
		p.partials.put(namespace, e, receipt.Deliveries)
	}
	return receipt, err
}

// passedOver returns a subscription that would be asked about an event if that had no tenant, or nil.
func (p *Publisher) passedOver(namespace string, e webhook.Event) *v1alpha1.WebhookSubscription {
	if e.Tenant == "" {
		return nil
	}
	e.Tenant = ""
	if others := p.Index.Match(namespace, e); len(others) > 0 {
		return others[0].WebhookSubscription
	}
	return nil
}

// secureID creates one delivery ahead of the others, and returns the subscribers that are still to get the event. Another
// replica may have other content under the same id just now. It starts with the same subscription, so the store lets only one go on.
func (f *fanOut) secureID(ctx context.Context, subscribers []*Subscriber) []*Subscriber {
	for _, s := range f.arbiters(ctx, subscribers) {
		subscribers = slices.DeleteFunc(subscribers, func(other *Subscriber) bool { return other == s })
		matches, filterErr := s.Wants(f.input)
		if !matches && filterErr == nil {
			continue
		}
		r := f.give(ctx, s.WebhookSubscription, filterErr)
		switch _, isFull := errors.AsType[*inventory.FullError](r.err); {
		case errors.Is(r.err, ErrConflict):
			return nil
		case !isFull && r.Outcome != webhook.Skipped:
			return subscribers
		}
	}
	return subscribers
}

// arbiters returns the subscribers whose delivery can decide between two events with one id, the best first.
func (f *fanOut) arbiters(ctx context.Context, subscribers []*Subscriber) []*Subscriber {
	if f.newID || len(subscribers) < 2 {
		return nil
	}
	// The database has one event for an id, whoever gets it. In Kubernetes a subscription without a filter gets both events.
	const inDatabase, unfiltered, filtered = 0, 1, 2
	rank := func(s *Subscriber) int {
		switch {
		case f.usesDatabase(s.WebhookSubscription):
			return inDatabase
		case s.Spec.Filter == "":
			return unfiltered
		default:
			return filtered
		}
	}
	cfg := f.publisher.Store.Config(ctx)
	recording := slices.DeleteFunc(slices.Clone(subscribers), func(s *Subscriber) bool { return !f.leaveToLeader && !cfg.RecordsAll(s.WebhookSubscription) })
	if len(recording) == len(subscribers) && !slices.ContainsFunc(recording, func(s *Subscriber) bool { return rank(s) != inDatabase }) {
		return nil
	}
	slices.SortStableFunc(recording, func(a, b *Subscriber) int { return cmp.Compare(rank(a), rank(b)) })
	return recording
}

// giveAll runs the subscribers' filters, and gives the event to each that matches or fails. That happens at the same time, so
// that the publisher waits for the slowest and not for the sum.
func (f *fanOut) giveAll(ctx context.Context, subscribers []*Subscriber) {
	var running sync.WaitGroup
	defer running.Wait()
	// Those without a filter go first, and so do not wait for the others' filters.
	for _, filtered := range []bool{false, true} {
		for _, s := range subscribers {
			if (s.Spec.Filter != "") != filtered {
				continue
			}
			switch matches, err := s.Wants(f.input); {
			case !matches && err == nil:
			case len(subscribers) == 1:
				f.give(ctx, s.WebhookSubscription, err)
			default:
				running.Go(func() { f.give(ctx, s.WebhookSubscription, err) })
			}
		}
	}
}

// give makes sure that one subscription has the event, and notes the result.
func (f *fanOut) give(ctx context.Context, sub *v1alpha1.WebhookSubscription, filterErr error) (r result) {
	if name, found := f.done[sub.Name]; found {
		r.Delivery = webhook.Delivery{Subscription: sub.Name, Name: name, Outcome: webhook.Duplicate}
	} else if known, found := f.publisher.knownToDatabase(sub, f.publication); found {
		r = known
	} else if filterErr != nil {
		r = f.publisher.storeFilterFailure(ctx, sub, f.publication, filterErr)
	} else {
		r = f.publisher.deliver(ctx, sub, f.publication)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.results = append(f.results, r)
	return r
}
