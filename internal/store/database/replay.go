package database

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// ErrReplaying is returned for a replay of a subscription that has one running.
var ErrReplaying = errors.New("a replay is running already")

// A Replay is how far a subscription's latest replay has got.
type Replay = queries.Replay

// A KeptEvent is one that a replay has come to.
type KeptEvent struct {
	v1alpha1.Event
	// Delivery is set, by the replay, if the subscription is to get it.
	Delivery *store.New
	id       int64
}

// StartReplay starts one of the kept events that were accepted in a time. again says that it also sends what the subscription has had.
func (s *Store) StartReplay(ctx context.Context, sub *v1alpha1.WebhookSubscription, since, until time.Time, again bool, request string) error {
	namespace, registered, err := s.register(sub.Namespace, []store.New{{Subscription: sub}})
	if err != nil {
		return err
	}
	params := queries.StartReplayParams{
		NamespaceID: namespace, SubscriptionID: registered[0].subscription, Since: timestamp(since), Until: timestamp(until), Again: again, Request: request,
	}
	if sub.Spec.Customer() != "" {
		params.Tenant = &sub.Spec.Tenant
	}
	started, err := s.slow.StartReplay(ctx, params)
	if err == nil && len(started) == 0 {
		return ErrReplaying
	}
	return err
}

// LatestReplay returns a subscription's, or nil. With stop, it first stops that if it is running.
func (s *Store) LatestReplay(ctx context.Context, sub types.NamespacedName, stop bool) (latest *Replay, err error) {
	err = s.quick.transact(ctx, func(tx *transaction) error {
		found, err := tx.ReadReplay(ctx, queries.ReadReplayParams{NamespaceUID: string(s.KeyOf(sub).NamespaceUID), Name: sub.Name})
		if err != nil || len(found) == 0 {
			return err
		}
		latest = &found[0]
		if !stop || latest.State != "Running" {
			return nil
		}
		latest.State = "Stopped"
		return tx.StopReplay(ctx, latest.SubscriptionID)
	})
	return latest, err
}

// RunningReplays returns those of the namespaces that exist.
func (s *Store) RunningReplays(ctx context.Context) (map[types.NamespacedName]Replay, error) {
	rows, err := s.quick.RunningReplays(ctx)
	running := map[types.NamespacedName]Replay{}
	for _, row := range rows {
		if key := keyFor(row.NamespaceUID, row.Namespace, row.Subscription); s.KeyOf(key.NamespacedName) == key {
			running[key.NamespacedName] = row.Replay
		}
	}
	return running, err
}

// RoomForReplay returns how many deliveries a replay may add, for a subscription's backlog to stay within a size. That is
// none until half of it is free, so that a replay does not go in many small steps.
func (s *Store) RoomForReplay(ctx context.Context, sub *v1alpha1.WebhookSubscription, size int64) int64 {
	key := client.ObjectKeyFromObject(sub)
	_, summary := s.entry(s.KeyOf(key))
	if customer.IsEndpoint(sub) {
		e, err := s.entryOfEndpoint(key)
		if err != nil {
			return 0
		}
		latest, _ := readSummaries(ctx, s.quick.Queries, []int32{e.ID}, nil) // It is asked again.
		if len(latest) == 0 {
			return 0
		}
		summary = latest[0]
	}
	room := size - summary.Counts.Backlog() + summary.notMatched
	// Finished records that are to be sent again count in no backlog, so those have to go first.
	if 2*room < size || !summary.Due[Requested].IsZero() {
		return 0
	}
	return room
}

// NextEvents returns those that a replay comes to next.
func (s *Store) NextEvents(ctx context.Context, r Replay, size int32, withData bool) ([]KeptEvent, error) {
	rows, err := s.slow.NextKeptEvents(ctx, queries.NextKeptEventsParams{
		SubscriptionID: r.SubscriptionID, NextEventID: r.NextEventID, LastEventID: r.LastEventID, Since: r.Since, Until: r.Until, Tenant: r.Tenant, Size: size, WithData: withData,
	})
	events := make([]KeptEvent, len(rows))
	for i, row := range rows {
		if err := json.Unmarshal(row.Attributes, &events[i].Event); err != nil {
			return nil, err
		}
		events[i].id, events[i].DataJSON = row.ID, row.Data
	}
	return events, err
}

// Advance queues the deliveries of some of a replay's next events, and moves it past those in the same transaction. Without any, it finishes.
func (s *Store) Advance(ctx context.Context, r Replay, events []KeptEvent) error {
	err := s.slow.transact(ctx, func(tx *transaction) error {
		locked, err := tx.LockReplay(ctx, queries.LockReplayParams{SubscriptionID: r.SubscriptionID, Request: r.Request, NextEventID: r.NextEventID})
		if err != nil || len(locked) == 0 {
			return err
		}
		step := queries.AdvanceReplayParams{SubscriptionID: r.SubscriptionID, State: "Finished", NextEventID: r.LastEventID + 1}
		if len(events) > 0 {
			step.State, step.NextEventID, step.Checked = r.State, events[len(events)-1].id+1, int64(len(events))
			step.Queued, err = s.queue(ctx, tx, r, events)
		}
		return errors.Join(err, tx.AdvanceReplay(ctx, step))
	})
	if err != nil {
		return err
	}
	return s.Poll(ctx)
}

// queue has the deliveries join their line in the order of their events, and returns how many there are.
func (s *Store) queue(ctx context.Context, tx *transaction, r Replay, events []KeptEvent) (queued int64, err error) {
	var wanted []int64
	for _, e := range events {
		if e.Delivery != nil {
			wanted = append(wanted, e.id)
		}
	}
	stored, err := tx.lockEvents(ctx, wanted, []int32{r.SubscriptionID})
	if err != nil {
		return 0, err
	}
	// These are written whenever the one kind follows the other.
	var inserts []*insert
	var retries []rowID
	now := s.Clock.Now()
	flush := func() error {
		_, err := s.edit(ctx, tx, retries, func(d *delivery.Delivery) { d.RetryRequest = r.Request })
		if err == nil {
			err = tx.insertDeliveries(ctx, inserts, s.KubernetesVersion(), now)
		}
		queued, inserts, retries = queued+int64(len(inserts)+len(retries)), nil, nil
		return err
	}
	for _, e := range events {
		kept := stored[e.id]
		if kept == nil || kept.erasedBy != "" || !r.Again && slices.Contains(kept.deliveredTo, r.SubscriptionID) {
			continue
		}
		existing, exists := kept.deliveries[r.SubscriptionID]
		if exists && (!r.Again || !v1alpha1.Phase(existing.Phase).Finished() || e.Delivery.Notes.FilterFailure != "") {
			continue
		}
		if exists && len(inserts) > 0 || !exists && len(retries) > 0 {
			if err := flush(); err != nil {
				return 0, err
			}
		}
		if exists {
			retries = append(retries, rowID{e.id, r.SubscriptionID})
		} else {
			inserts = append(inserts, kept.newDelivery(candidate{New: *e.Delivery, subscription: r.SubscriptionID}, now))
		}
	}
	err = flush()
	return queued, err
}
