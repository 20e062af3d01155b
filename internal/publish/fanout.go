package publish

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// A fanOut is one try at giving an event to its subscribers.
type fanOut struct {
	*Publisher
	Options
	event  *store.Event
	config *config.Config
	input  func() expression.Input
	// done holds the deliveries that earlier tries have made, by subscription.
	done map[string]string
	// keep says that the event is to be kept. Nobody then gets it unless the database, if there is one, has stored it.
	keep bool
	// known says that the database had the event already, and kept that it is keeping it now.
	known, kept bool

	mu      sync.Mutex
	results []result
}

// Publish makes sure that each matching subscription of the namespace has a delivery of an event from
// package event. The database stores all its deliveries or none. In Kubernetes, one that fails does not stop the others, and the
// receipt lists those even with an error.
// To publish the same id again completes the work and repeats none of it.
func (p *Publisher) Publish(ctx context.Context, namespace string, e webhook.Event, options Options) (webhook.Receipt, error) {
	e, err := p.check(namespace, e)
	if err != nil {
		return webhook.Receipt{ID: e.ID}, err
	}
	return p.publish(ctx, namespace, e, options)
}

// publish is Publish for an event that has been checked.
func (p *Publisher) publish(ctx context.Context, namespace string, published webhook.Event, options Options) (webhook.Receipt, error) {
	f := p.newFanOut(ctx, published, options)
	e := f.event.Event
	if !f.event.NewID {
		leave := p.rivals.enter(namespace, e)
		defer leave()
		match := p.recall(ctx, namespace, e)
		if match == store.OtherContent {
			return webhook.Receipt{ID: e.ID}, errKnownID
		}
		// A known id probably has its deliveries already, so nothing is sent before that is checked.
		f.leaveToLeader = f.leaveToLeader || match == store.SameContent
		f.done = p.partials.take(namespace, e)
	}

	subscribers, err := f.subscribers(ctx, namespace)
	if err != nil {
		return webhook.Receipt{ID: e.ID}, err
	}
	isOwn := event.IsOwn(e.Type) || e.Tenant == event.OperationalTenant
	if len(subscribers) == 0 && !isOwn {
		p.Observer.Unmatched(ctx, namespace, e, p.passedOver(namespace, e))
	}
	f.keep = !isOwn && (f.event.Application != 0 || f.config.KeepsEvents() || p.Stores.Serves(namespace))
	f.giveInBothStores(ctx, namespace, subscribers)

	slices.SortFunc(f.results, func(a, b result) int { return strings.Compare(a.Subscription, b.Subscription) })
	receipt, err := receiptOf(e, f.results)
	receipt.Known = f.known
	if err != nil && len(receipt.Deliveries)+len(f.done) > 0 && !errors.Is(err, store.ErrConflict) {
		p.partials.put(namespace, e, f.done, receipt.Deliveries)
	}
	return receipt, err
}

func (p *Publisher) newFanOut(ctx context.Context, e webhook.Event, options Options) *fanOut {
	options.leaveToLeader = options.leaveToLeader || p.Sender == nil
	f := &fanOut{Publisher: p, Options: options, event: store.NewEvent(e, p.Clock.Now()), config: p.Config(ctx)}
	f.event.IsMessage = options.Application != 0
	f.input = sync.OnceValue(func() expression.Input { return expression.EventInput(f.event.Event) })
	return f
}

// giveInBothStores starts with the database, which decides between two events with one id.
func (f *fanOut) giveInBothStores(ctx context.Context, namespace string, subscribers []*Subscriber) {
	together, others := f.split(subscribers)
	cancel, err := f.reserveRoom(ctx, others)
	defer cancel()
	stored := false
	if err == nil {
		stored, err = f.giveTogether(ctx, namespace, together)
	}
	if err != nil {
		f.results = append(f.results, result{err: err})
	}
	switch {
	case errors.Is(err, store.ErrConflict), err != nil && f.keep:
	case stored:
		f.kept = f.keep
		f.giveAll(ctx, others)
	default:
		f.giveAll(ctx, f.secureID(ctx, others))
	}
}

// giveTogether has the database store the event with the deliveries of those recipients that want it, or nothing. It reports
// whether the database has the event now.
func (f *fanOut) giveTogether(ctx context.Context, namespace string, recipients []*recipient) (stored bool, err error) {
	events := f.Stores.Events()
	offer := store.Offer{Namespace: namespace, Event: f.event, Keep: f.keep && events != nil}
	var offered []*recipient
	for _, s := range recipients {
		if !s.gets() {
			continue
		}
		switch d, r := f.prepare(ctx, s, events); {
		case r.err != nil:
			return false, r.err
		case d == nil:
			f.results = append(f.results, r)
		default:
			offer.Deliveries, offered = append(offer.Deliveries, *d), append(offered, s)
		}
	}
	if len(offer.Deliveries) == 0 && !offer.Keep {
		return false, nil
	}

	var receipt store.Receipt
	if f.leaveToLeader {
		receipt, err = events.AcceptAll(ctx, offer)
	} else {
		receipt, err = f.Sender.DeliverAll(ctx, events, offer)
	}
	for i, accepted := range receipt.Deliveries {
		f.results = append(f.results, f.observe(offered[i], accepted, nil))
		stored = stored || accepted.Outcome != webhook.Skipped
	}
	f.known = receipt.Known
	return stored || offer.Keep && err == nil, err
}

// giveAll gives the event to all at the same time, so that the publisher waits for the slowest and not for the sum.
func (f *fanOut) giveAll(ctx context.Context, recipients []*recipient) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, s := range recipients {
		switch {
		case !s.gets():
		case len(recipients) == 1:
			f.give(ctx, s)
		default:
			running.Go(func() { f.give(ctx, s) })
		}
	}
}

// give makes sure that one subscription has the event, and notes the result.
func (f *fanOut) give(ctx context.Context, s *recipient) result {
	home := f.Stores.For(s.WebhookSubscription, f.config)
	d, r := f.prepare(ctx, s, home)
	if d != nil {
		var accepted store.Accepted
		var err error
		if f.leaveToLeader {
			accepted, err = home.Accept(ctx, *d)
		} else {
			accepted, err = f.Sender.Deliver(ctx, home, *d)
		}
		r = f.observe(s, accepted, err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.results = append(f.results, r)
	return r
}

// prepare returns the delivery that a subscription needs, or else nil and its result.
func (f *fanOut) prepare(ctx context.Context, s *recipient, home store.Store) (*store.New, result) {
	sub, filterErr := s.WebhookSubscription, s.filterErr
	if name, found := f.done[sub.Name]; found {
		return nil, result{Delivery: webhook.Delivery{Subscription: sub.Name, Name: name, Outcome: webhook.Duplicate}}
	}
	accepted, err := f.findEarlier(ctx, sub, home)
	if accepted.Outcome != "" || err != nil {
		return nil, resultOf(sub, f.event, accepted, err)
	}
	d := &store.New{Subscription: sub, Event: f.event, WhenFull: f.whenFull}
	d.Notes.TraceParent, d.Notes.TraceState = tracing.Save(ctx)
	if f.example {
		d.Notes.Example = "true"
	}
	d.Announce = (f.kept || f.config.OverflowsWhenFull(sub)) && f.WantsDeadLetters(sub.Namespace)
	if filterErr == nil {
		return d, result{}
	}
	if *cmp.Or(sub.Spec.History.FailedLimit, f.config.Defaults.History.FailedLimit) == 0 {
		f.Observer.FilterFailed(client.ObjectKeyFromObject(sub), f.event.Event, filterErr)
		return nil, resultOf(sub, f.event, store.Accepted{Outcome: webhook.Skipped, FilterFailed: true}, nil)
	}
	// The event is kept as a delivery that is not sent.
	d.Notes.FilterFailure = text.Line(filterErr.Error(), 256)
	return d, result{}
}

// observe tells the Observer what a store has done with a delivery, and returns the result.
func (f *fanOut) observe(s *recipient, accepted store.Accepted, err error) result {
	sub, filterErr := s.WebhookSubscription, s.filterErr
	if accepted.Outcome == webhook.Skipped {
		f.Observer.Skipped(sub)
	}
	if d := accepted.Created; d != nil && d.Status.Phase == v1alpha1.PhaseDeadLetter {
		f.Observer.Overflowed(sub, d)
	}
	if filterErr != nil && err == nil {
		f.Observer.FilterFailed(client.ObjectKeyFromObject(sub), f.event.Event, filterErr)
		accepted.FilterFailed = true
	}
	return resultOf(sub, f.event, accepted, err)
}

// findEarlier looks for a delivery that Accept would not find in time. A delivery has one store for life, though its
// subscription may move. And one that records only failures is sent to before anything is stored.
func (f *fanOut) findEarlier(ctx context.Context, sub *v1alpha1.WebhookSubscription, home store.Store) (found store.Accepted, err error) {
	for _, s := range f.Stores {
		if f.event.NewID || s == home && f.config.RecordsAll(sub) {
			continue
		}
		found, err = s.Find(ctx, sub, f.event)
		if found.Outcome != "" || err != nil {
			break
		}
	}
	return found, err
}
