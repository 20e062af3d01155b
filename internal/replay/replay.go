// Package replay sends a subscription the events that the database has kept.
package replay

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
)

const (
	// window is the backlog up to which a replay adds deliveries. So it leaves room for new events, and can be stopped.
	window = 1000
	// A page has fewer events if a filter needs their payloads.
	pageSize, pageSizeWithData = 500, 50
)

// A Replayer moves the running replays on. All that it knows of them is in the database.
type Replayer struct {
	Database *database.Store
	// Kubernetes may have deliveries from before a subscription moved to the database.
	Kubernetes store.Acceptor
	Cache      client.Reader
	Config     func(context.Context) *config.Config
}

// Run gives each replay a page in turn, until ctx ends. It runs on the leader.
func (r *Replayer) Run(ctx context.Context) error {
	logging := rate.Sometimes{Interval: time.Minute}
	for ctx.Err() == nil {
		running, err := r.Database.RunningReplays(ctx)
		busy := false
		for key, replay := range running {
			moved, ownErr := r.step(ctx, key, replay)
			busy, err = busy || moved, errors.Join(err, ownErr)
		}
		if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrAway) {
			logging.Do(func() { log.FromContext(ctx).Error(err, "Could not replay events, trying again") })
		}
		if !busy {
			clock.Sleep(ctx, r.Database.PollInterval)
		}
	}
	return nil
}

// A Target is a subscription that can be replayed to.
type Target struct {
	*v1alpha1.WebhookSubscription
	// Waiting says why nothing can be added to its backlog now, or is empty.
	Waiting string
	room    int64
	// filter may be nil.
	filter *expression.Filter
}

// Target returns a subscription as it is now, or why nothing can be replayed to it.
func (r *Replayer) Target(ctx context.Context, key types.NamespacedName) (t Target, err error) {
	sub, cfg := &v1alpha1.WebhookSubscription{}, r.Config(ctx)
	if r.Cache.Get(ctx, key, sub) != nil {
		sub, err = r.Database.Endpoint(ctx, key)
	}
	switch {
	case sub == nil:
		return t, cmp.Or(err, errors.New("the subscription does not exist"))
	case cfg.StoreOf(sub) != v1alpha1.StoreDatabase:
		return t, errors.New("the subscription's history.store is not Database")
	case sub.Spec.Filter != "":
		t.filter, err = expression.CompileFilter(sub.Spec.Filter)
		if err != nil {
			return t, errors.New("the subscription's filter is not valid")
		}
	}
	t.WebhookSubscription, t.room = sub, r.Database.RoomForReplay(ctx, sub, min(window, (cfg.BacklogLimit(sub)+1)/2))
	if full := r.Database.Limited(sub, cfg); full != nil {
		t.Waiting = full.Message
	} else if t.room == 0 {
		t.Waiting = "the subscription's backlog has to shrink first"
	}
	return t, nil
}

// step reports whether the replay has moved on.
func (r *Replayer) step(ctx context.Context, key types.NamespacedName, replay database.Replay) (bool, error) {
	t, unusable := r.Target(ctx, key)
	if unusable != nil || t.Waiting != "" && replay.NextEventID <= replay.LastEventID {
		// Whoever follows the replay is told why.
		return false, nil
	}
	size := int32(pageSize)
	if t.filter != nil {
		size = pageSizeWithData
	}
	events, err := r.Database.NextEvents(ctx, replay, size, t.filter != nil)
	if err != nil {
		return false, err
	}
	for i := 0; i < len(events); i++ {
		events[i].Delivery, err = r.deliveryOf(ctx, t, events[i].Event, replay.Again)
		if err != nil {
			return false, err
		}
		if events[i].Delivery != nil {
			t.room--
		}
		if t.room == 0 {
			events = events[:i+1]
		}
	}
	err = r.Database.Advance(ctx, replay, events)
	return err == nil, err
}

// deliveryOf returns nil if a subscription, as it is now, is not to get a kept event.
func (r *Replayer) deliveryOf(ctx context.Context, t Target, kept v1alpha1.Event, again bool) (*store.New, error) {
	sub, filter := t.WebhookSubscription, t.filter
	if !event.Selects(&sub.Spec, kept) {
		return nil, nil
	}
	e, err := event.FromDelivery(&v1alpha1.WebhookDelivery{Spec: v1alpha1.WebhookDeliverySpec{Event: kept}})
	if err != nil {
		return nil, err
	}
	d := &store.New{Subscription: sub, Event: store.NewEvent(e, r.Database.Clock.Now())}
	if filter != nil {
		matches, err := filter.Matches(expression.EventInput(e))
		if err != nil {
			// It becomes a record that is not sent, as it would if it were published now.
			d.Notes.FilterFailure = text.Line(err.Error(), 256)
		} else if !matches {
			return nil, nil
		}
	}
	if again {
		return d, nil
	}
	// The event may lack its payload here, so a conflict also means that the subscription has it.
	found, err := r.Kubernetes.Find(ctx, sub, d.Event)
	if found.Outcome != "" || errors.Is(err, store.ErrConflict) {
		return nil, nil
	}
	return d, err
}
