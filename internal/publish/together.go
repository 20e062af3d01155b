package publish

import (
	"cmp"
	"context"
	"errors"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

// giveInBothStores starts with the database, which decides between two events with one id.
func (f *fanOut) giveInBothStores(ctx context.Context, namespace string, subscribers []*Subscriber) {
	together, others := f.split(subscribers)
	stored, err := false, f.checkRoom(ctx, others)
	if err == nil {
		stored, err = f.giveTogether(ctx, namespace, together)
	}
	if err != nil {
		f.results = append(f.results, result{err: err})
	}
	switch {
	case errors.Is(err, store.ErrConflict), err != nil && f.keep:
	case stored:
		f.giveAll(ctx, others)
	default:
		f.giveAll(ctx, f.secureID(ctx, others))
	}
}

// split returns the subscribers whose deliveries the database stores together with the event, and the others. One that
// records only failures is among those, because it is sent to first. So is each that gets one of the operator's own events:
// those are published until all have them, and one full listener must not hold the others up.
func (f *fanOut) split(subscribers []*Subscriber) (together, others []*Subscriber) {
	for _, s := range subscribers {
		_, inDatabase := f.Stores.For(s.WebhookSubscription, f.config).(store.EventStore)
		if inDatabase && !event.IsOwn(f.event.Type) && (f.leaveToLeader || f.config.RecordsAll(s.WebhookSubscription)) {
			together = append(together, s)
		} else {
			others = append(others, s)
		}
	}
	return together, others
}

// checkRoom refuses an event that is to be kept before anybody has it, if one of the subscribers that get it by themselves has no room.
func (f *fanOut) checkRoom(ctx context.Context, others []*Subscriber) error {
	if !f.keep {
		return nil
	}
	for _, s := range others {
		sub := s.WebhookSubscription
		full := f.Stores.Limited(sub, f.config)
		if full == nil || f.whenFull(sub, full) != store.Refuse {
			continue
		}
		// One that has the event already needs no room.
		found, err := f.Stores.For(sub, f.config).Find(ctx, sub, f.event)
		if matches, filterErr := s.Wants(f.input); (matches || filterErr != nil) && found.Outcome == "" {
			return resultOf(sub, f.event, store.Accepted{}, cmp.Or[error](err, full)).err
		}
	}
	return nil
}

// giveTogether has the database store the event with the deliveries of those subscribers that want it, or nothing. It reports
// whether the database has the event now.
func (f *fanOut) giveTogether(ctx context.Context, namespace string, subscribers []*Subscriber) (stored bool, err error) {
	events := f.Stores.Events()
	offer := store.Offer{Namespace: namespace, Event: f.event, Keep: f.keep && events != nil}
	var filterErrs []error
	for _, s := range subscribers {
		matches, filterErr := s.Wants(f.input)
		if !matches && filterErr == nil {
			continue
		}
		switch d, r := f.prepare(ctx, s.WebhookSubscription, events, filterErr); {
		case r.err != nil:
			return false, r.err
		case d == nil:
			f.results = append(f.results, r)
		default:
			offer.Deliveries, filterErrs = append(offer.Deliveries, *d), append(filterErrs, filterErr)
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
		f.results = append(f.results, f.observe(offer.Deliveries[i].Subscription, accepted, filterErrs[i], nil))
		stored = stored || accepted.Outcome != webhook.Skipped
	}
	f.known = receipt.Known
	return stored || offer.Keep && err == nil, err
}
