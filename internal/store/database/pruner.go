package database

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// pruneBatch is the most that one transaction deletes, and pruneTurn the most that one history loses before the others have their turn.
	pruneBatch, pruneTurn = 1000, 50_000
	// pollsPerSweep is the rest between sweeps that leave nothing to do.
	pollsPerSweep = 4
)

// Why a record or an event is pruned.
const (
	byAge   = "Age"
	byCount = "Count"
	bySize  = "Size"
)

// A sweep goes once through all histories.
type sweep struct {
	*Store
	config *config.Config
	now    time.Time
	// served has the namespaces that may have endpoints.
	served []int32
	// keptSince is the time before which an event is not kept without a record.
	keptSince time.Time
	// lag is how long the oldest record that was found had been past its TTL.
	lag time.Duration
	// deleted counts the records and events, and more says that some history had too many for one turn.
	deleted int64
	more    bool
}

// Prune implements store.Store.
func (s *Store) Prune(ctx context.Context) error {
	logging := rate.Sometimes{Interval: pollsPerSweep * s.PollInterval}
	missingSince := map[int32]time.Time{}
	for ctx.Err() == nil {
		w := &sweep{Store: s}
		err := w.run(ctx, missingSince)
		if err != nil {
			s.metrics.pruneErrors.Inc()
			if ctx.Err() == nil && s.down.Load() == nil {
				logging.Do(func() { log.FromContext(ctx).Error(pool.Explain(err), "Could not prune records, trying again") })
			}
		}
		if !w.more {
			clock.Sleep(ctx, pollsPerSweep*s.PollInterval)
		}
	}
	return nil
}

// run takes since when each namespace has been missing, and keeps that up to date.
func (w *sweep) run(ctx context.Context, missingSince map[int32]time.Time) (err error) {
	if err := w.Poll(ctx); err != nil {
		return err
	}
	w.config, w.now, w.served = w.Config(ctx), w.Clock.Now(), w.servedNamespaces(false)
	w.keptSince = w.now.Add(-w.config.DatabaseDefaults.History.SucceededTTL.Value())
	if err := w.saveConfig(ctx); err != nil {
		return err
	}
	// One subscription's trouble must not keep the others from being pruned.
	for _, summary := range w.Summaries() {
		err = errors.Join(err, w.pruneSubscription(ctx, summary))
		if errors.Is(err, store.ErrAway) {
			return err
		}
	}
	err = errors.Join(err, w.sweepCustomers(ctx))
	w.metrics.pruneLag.Set(w.lag.Seconds())
	for _, n := range w.namespaceRows() {
		err = errors.Join(err, w.pruneEvents(ctx, n.ID, w.keptSince, n.UnusedBytes, byAge))
		if w.KeyOf(types.NamespacedName{Namespace: n.Name}).NamespaceUID != types.UID(n.UID) && n.EventBytes == 0 {
			missingSince[n.ID] = cmp.Or(missingSince[n.ID], w.now)
			err = errors.Join(err, w.removeNamespace(ctx, n, missingSince))
		} else {
			delete(missingSince, n.ID)
		}
	}
	// What is past its TTL goes before anything that is not.
	if w.more {
		return err
	}
	return errors.Join(err, w.makeRoom(ctx))
}

// saveConfig keeps the WebhookConfig's retention and limits with the data, for a cluster that lacks them for a while.
func (w *sweep) saveConfig(ctx context.Context) error {
	memory, err := json.Marshal(w.Memory(ctx))
	if err != nil || bytes.Equal(memory, w.lastState().Config) {
		return err
	}
	return w.quick.SaveConfig(ctx, memory)
}

func (w *sweep) pruneSubscription(ctx context.Context, m Summary) error {
	settings, err := w.settings(ctx, m)
	if err != nil {
		return err
	}
	return w.pruneHistories(ctx, m, settings)
}

// pruneHistories applies the TTLs, and then the limits.
func (w *sweep) pruneHistories(ctx context.Context, m Summary, settings v1alpha1.History) error {
	ttls := [histories]v1alpha1.Duration{succeeded: settings.SucceededTTL, filterFailed: settings.FailedTTL, failed: settings.FailedTTL}
	for h, oldest := range m.oldest {
		cutoff := w.now.Add(-ttls[h].Value())
		if oldest.IsZero() || oldest.After(cutoff) {
			continue
		}
		w.lag = max(w.lag, cutoff.Sub(oldest))
		if _, err := w.prune(ctx, cut{Summary: m, history: history(h), completedBy: cutoff, most: pruneTurn, reason: byAge}); err != nil {
			return err
		}
	}
	limits := [histories]*int32{succeeded: settings.SucceededLimit, filterFailed: settings.FailedLimit, failed: settings.FailedLimit}
	stored := [histories]int64{succeeded: m.Counts.Succeeded, filterFailed: m.Counts.Failed + m.Counts.DeadLetter, failed: m.Counts.Failed + m.Counts.DeadLetter}
	for h, limit := range limits {
		if limit == nil || stored[h] <= int64(*limit) || m.oldest[h].IsZero() {
			continue
		}
		deleted, err := w.prune(ctx, cut{Summary: m, history: history(h), completedBy: never, most: stored[h] - int64(*limit), leave: int64(*limit), reason: byCount})
		if err != nil || deleted >= pruneTurn {
			return err
		}
	}
	return nil
}

// settings returns how long a subscription's records are kept. It also keeps the subscription's row in step with it.
func (w *sweep) settings(ctx context.Context, m Summary) (v1alpha1.History, error) {
	stored := queries.UpdateSubscriptionParams{
		ID: m.ID, SucceededTTL: m.row.SucceededTTL, FailedTTL: m.row.FailedTTL, MissingSince: m.row.MissingSince, BlockedBy: m.row.BlockedBy,
	}
	row, settings := stored, w.config.DatabaseDefaults.History
	ownSucceeded, ownFailed := cmp.Or(v1alpha1.Duration(row.SucceededTTL), settings.SucceededTTL), cmp.Or(v1alpha1.Duration(row.FailedTTL), settings.FailedTTL)
	var sub v1alpha1.WebhookSubscription
	switch {
	case w.KeyOf(m.NamespacedName) == m.Key && w.Cache.Get(ctx, m.NamespacedName, &sub, client.UnsafeDisableDeepCopy) == nil:
		own := sub.Spec.History
		row = queries.UpdateSubscriptionParams{ID: m.ID, SucceededTTL: string(own.SucceededTTL), FailedTTL: string(own.FailedTTL), BlockedBy: store.BlockedBy(&sub, w.config)}
		settings = config.Merge(sub.Spec.Settings, w.config.DatabaseDefaults).History
	case !row.MissingSince.Valid || w.now.Sub(row.MissingSince.Time) < delivery.AbsenceWait:
		// It may come back, so its own TTLs stand. Its own limits have been applied, and nothing is added meanwhile.
		row.MissingSince, row.BlockedBy = cmp.Or(row.MissingSince, timestamp(w.now)), v1alpha1.ReasonSubscriptionNotFound
		settings = v1alpha1.History{SucceededTTL: ownSucceeded, FailedTTL: ownFailed}
	case m.Counts == v1alpha1.DeliveryCounts{}:
		return settings, w.removeSubscription(ctx, m.ID)
	default:
		settings.SucceededTTL, settings.FailedTTL = shorter(settings.SucceededTTL, ownSucceeded), shorter(settings.FailedTTL, ownFailed)
	}
	if row == stored {
		return settings, nil
	}
	return settings, w.quick.transact(ctx, func(tx *transaction) error {
		tx.touch(m.ID)
		return tx.UpdateSubscription(ctx, row)
	})
}

func shorter(a, b v1alpha1.Duration) v1alpha1.Duration {
	if b.Value() < a.Value() {
		return b
	}
	return a
}

// makeRoom cuts the largest histories to one size, if the database is near its limit. A namespace's events without records count as one.
func (w *sweep) makeRoom(ctx context.Context) (err error) {
	if w.deleted > 0 {
		if err := w.Poll(ctx); err != nil {
			return err
		}
	}
	excess := w.lastState().Bytes - w.config.Limits.DatabaseBytes.Value()/100*pruneAbove
	if excess <= 0 {
		return nil
	}
	summaries, floor, err := w.largestEndpoints(ctx)
	if err != nil {
		return err
	} else if floor > 0 {
		// To find those has been slow, so the room should last a while.
		excess += w.config.Limits.DatabaseBytes.Value() / 1000
	}
	before := w.deleted
	summaries, namespaces := append(summaries, w.Summaries()...), w.namespaceRows()
	level := levelFor(append(column(summaries, func(m Summary) int64 { return m.historyBytes }), column(namespaces, func(n queries.Namespace) int64 { return n.UnusedBytes })...), excess)
	level = max(level, floor)
	for _, n := range namespaces {
		err = errors.Join(err, w.pruneEvents(ctx, n.ID, never, n.UnusedBytes-level, bySize))
	}
	for _, m := range summaries {
		for h, surplus := succeeded, m.historyBytes-level; h < histories && surplus > 0; h++ {
			deleted, ownErr := w.prune(ctx, cut{Summary: m, history: h, completedBy: never, most: pruneTurn, bytes: &surplus, reason: bySize})
			if ownErr != nil || deleted == pruneTurn {
				surplus, err = 0, errors.Join(err, ownErr)
			}
		}
	}
	w.more = w.more || level == floor && w.deleted > before
	return err
}
