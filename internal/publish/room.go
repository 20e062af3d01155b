package publish

import (
	"cmp"
	"context"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
)

// reserveRoom refuses an event that is to be kept before anybody has it, if one of the recipients that get it by themselves has
// no room. cancelAll gives back what has not been used, and has to be called after an error too.
func (f *fanOut) reserveRoom(ctx context.Context, others []*recipient) (cancelAll func(), err error) {
	if !f.keep {
		return func() {}, nil
	}
	var cancels []func()
	cancelAll = func() {
		for _, cancel := range cancels {
			cancel()
		}
	}
	for _, s := range others {
		if _, done := f.done[s.Name]; done || !s.gets() {
			continue
		}
		sub, home := s.WebhookSubscription, f.Stores.For(s.WebhookSubscription, f.config)
		cancel, full := home.Reserve(ctx, store.New{Subscription: sub, Event: f.event})
		if full == nil {
			cancels = append(cancels, cancel)
		} else if f.whenFull(sub, full) == store.Refuse {
			// One that has the event already needs no room.
			found, err := home.Find(ctx, sub, f.event)
			if found.Outcome == "" {
				return cancelAll, resultOf(sub, f.event, found, cmp.Or[error](err, full)).err
			}
		}
	}
	return cancelAll, nil
}

// whenFull has a subscription without room go without the event only if somebody has chosen that.
func (f *fanOut) whenFull(sub *v1alpha1.WebhookSubscription, full *store.FullError) store.Fallback {
	switch {
	case f.neverSkip:
		return store.Refuse
	case f.config.OverflowsWhenFull(sub):
		return store.DeadLetter
	case f.config.SkipsWhenFull(sub), f.SkipFull && !full.Temporary:
		return store.Skip
	case f.kept:
		// Others have the event by now. The subscription had room then, and has filled up during its first attempt.
		return store.DeadLetter
	default:
		return store.Refuse
	}
}
