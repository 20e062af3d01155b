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
	defer f.cancelUnusedRoom()
	stored, err := false, f.reserveRoom(ctx, others)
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

// split returns the subscribers whose deliveries the database stores together with the event, and the others. One that
// records only failures is among those, because it is sent to first. So is each that gets one of the operator's own events:
// those are published until all have them, and one full listener must not hold the others up.
func (f *fanOut) split(subscribers []*Subscriber) (together, others []*recipient) {
	for _, s := range f.recipients(subscribers) {
		_, inDatabase := f.Stores.For(s.WebhookSubscription, f.config).(store.EventStore)
		if inDatabase && !event.IsOwn(f.event.Type) && (f.leaveToLeader || f.config.RecordsAll(s.WebhookSubscription)) {
			together = append(together, s)
		} else {
			others = append(others, s)
		}
	}
	return together, others
}

// reserveRoom refuses an event that is to be kept before anybody has it, if one of the recipients that get it by themselves has no room.
func (f *fanOut) reserveRoom(ctx context.Context, others []*recipient) error {
	for _, s := range others {
		if _, done := f.done[s.Name]; !f.keep || done || !s.gets() {
			continue
		}
		sub, home := s.WebhookSubscription, f.Stores.For(s.WebhookSubscription, f.config)
		cancel, full := home.Reserve(ctx, store.New{Subscription: sub, Event: f.event})
		if full == nil {
			f.reserved[sub.Name] = cancel
		} else if f.whenFull(sub, full) == store.Refuse {
			// One that has the event already needs no room.
			found, err := home.Find(ctx, sub, f.event)
			if found.Outcome == "" {
				return resultOf(sub, f.event, found, cmp.Or[error](err, full)).err
			}
		}
	}
	return nil
}

func (f *fanOut) cancelUnusedRoom() {
	for _, r := range f.results {
		if r.Outcome == webhook.Created {
			delete(f.reserved, r.Subscription)
		}
	}
	for _, cancel := range f.reserved {
		cancel()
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
