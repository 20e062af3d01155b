package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// idBytes is the size of a subscription's id.
const idBytes = 4

// A cut says which of a history's oldest records to delete.
type cut struct {
	Summary
	history     history
	completedBy time.Time
	// most bounds those that are deleted. leave is how many successes, or failures of any kind, have to stay.
	most, leave int64
	// bytes, unless it is nil, is how many are still to be freed.
	bytes  *int64
	reason string
}

// inBatches has a function delete up to so many, a batch at a time, until that finds too few.
func (w *sweep) inBatches(ctx context.Context, most int64, remove func(tx *transaction, n int64) (int, error)) (deleted int64, err error) {
	for most = min(most, pruneTurn); deleted < most; {
		wanted, found := min(most-deleted, pruneBatch), 0
		err := w.slow.transact(ctx, func(tx *transaction) (err error) {
			found, err = remove(tx, wanted)
			return err
		})
		if err != nil {
			return deleted, err
		}
		deleted, w.deleted = deleted+int64(found), w.deleted+int64(found)
		if int64(found) < wanted {
			break
		}
	}
	w.more = w.more || deleted == pruneTurn
	return deleted, nil
}

// prune deletes records, and returns how many.
func (w *sweep) prune(ctx context.Context, c cut) (int64, error) {
	phases := []string{string(v1alpha1.PhaseFailed), string(v1alpha1.PhaseDeadLetter)}
	if c.history == succeeded {
		phases = []string{string(v1alpha1.PhaseSucceeded)}
	}
	besides := histories
	if c.history == failed && c.reason == byCount {
		// Any that have come since those were pruned must not push a real failure out.
		besides = filterFailed
	}
	deleted, err := w.inBatches(ctx, c.most, func(tx *transaction, n int64) (int, error) {
		oldest, err := tx.OldestInHistory(ctx, queries.OldestInHistoryParams{
			SubscriptionID: c.ID, History: historyNames[c.history], CompletedBy: timestamp(c.completedBy), Most: n, Phases: phases, Leave: c.leave, Besides: historyNames[besides],
		})
		if err != nil {
			return 0, err
		}
		for i := 0; c.bytes != nil && i < len(oldest); i++ {
			if *c.bytes <= 0 {
				oldest = oldest[:i]
				break
			}
			*c.bytes -= oldest[i].Bytes
		}
		if len(oldest) == 0 {
			return 0, nil
		}
		return w.deleteRecords(ctx, tx, c, oldest)
	})
	w.metrics.pruned.WithLabelValues(c.reason).Add(float64(deleted))
	return deleted, err
}

// deleteRecords also deletes the events that they leave without a record, unless those are kept.
func (w *sweep) deleteRecords(ctx context.Context, tx *transaction, c cut, oldest []queries.OldestInHistoryRow) (int, error) {
	events, namespace := column(oldest, func(r queries.OldestInHistoryRow) int64 { return r.EventID }), c.row.NamespaceID
	records := queries.LockDeliveriesParams{EventIds: events, SubscriptionIds: slices.Repeat([]int32{c.ID}, len(events))}
	if err := errors.Join(tx.HoldEvents(ctx, events), tx.LockDeliveries(ctx, records)); err != nil {
		return 0, err
	}
	deleted, err := tx.DeleteDeliveries(ctx, queries.DeleteDeliveriesParams{
		EventIds: events, SubscriptionID: c.ID, History: historyNames[c.history], CompletedBy: oldest[len(oldest)-1].CompletedAt,
	})
	if err != nil || len(deleted) == 0 {
		return 0, err
	}
	for _, d := range deleted {
		tx.countDelivery(-1, counted{namespace: namespace, subscription: c.ID, phase: d.Phase, bytes: d.Bytes, eventBytes: d.EventBytes})
	}

	keptSince := w.keptSince
	if c.reason == bySize {
		// To keep the events would make little room.
		keptSince = never
		if err := tx.MarkSubscriptionPruned(ctx, queries.MarkSubscriptionPrunedParams{ID: c.ID, At: timestamp(w.now)}); err != nil {
			return 0, err
		}
	}
	gone, err := tx.DeleteEventsWithoutDeliveries(ctx, queries.DeleteEventsWithoutDeliveriesParams{Ids: events, NamespaceID: namespace, CreatedBy: timestamp(keptSince)})
	if err != nil {
		return 0, err
	}
	if c.history == succeeded {
		delivered := column(deleted, func(d queries.DeleteDeliveriesRow) int64 { return d.EventID })
		marked, err := tx.MarkEventsDelivered(ctx, queries.MarkEventsDeliveredParams{Ids: delivered, SubscriptionID: c.ID, Bytes: idBytes})
		if err != nil {
			return 0, err
		}
		for _, namespace := range marked {
			tx.countEvent(+1, namespace, idBytes, false)
		}
	}
	unused, err := tx.MarkEventsUnused(ctx, queries.MarkEventsUnusedParams{Ids: events, NamespaceID: namespace})
	for _, bytes := range append(gone, unused...) {
		tx.countEvent(-1, namespace, bytes, false)
	}
	for _, bytes := range unused {
		tx.countEvent(+1, namespace, bytes, true)
	}
	return len(deleted), err
}

// pruneEvents deletes a namespace's oldest events that have no record, until that has freed so many bytes.
func (w *sweep) pruneEvents(ctx context.Context, namespace int32, createdBy time.Time, bytes int64, reason string) error {
	if bytes <= 0 {
		return nil
	}
	deleted, err := w.inBatches(ctx, pruneTurn, func(tx *transaction, n int64) (int, error) {
		gone, err := tx.DeleteUnusedEvents(ctx, queries.DeleteUnusedEventsParams{NamespaceID: namespace, CreatedBy: timestamp(createdBy), Most: int32(n), Bytes: bytes})
		for _, size := range gone {
			tx.countEvent(-1, namespace, size, true)
			bytes -= int64(size)
		}
		if len(gone) > 0 && reason == bySize {
			err = tx.MarkNamespacePruned(ctx, queries.MarkNamespacePrunedParams{ID: namespace, At: timestamp(w.now)})
		}
		return len(gone), err
	})
	w.metrics.prunedEvents.WithLabelValues(reason).Add(float64(deleted))
	return err
}

// removeSubscription deletes a subscription's row, unless somebody has just given it a delivery.
func (w *sweep) removeSubscription(ctx context.Context, id int32) error {
	return w.quick.transact(ctx, func(tx *transaction) error {
		return errors.Join(tx.DeleteEmptyTotals(ctx, id), tx.DeleteSubscription(ctx, id), tx.RaiseGeneration(ctx))
	})
}

// removeNamespace deletes the row of an empty namespace that has been missing for so long that no replica will write to it.
func (w *sweep) removeNamespace(ctx context.Context, n queries.Namespace, missingSince map[int32]time.Time) error {
	if w.now.Sub(missingSince[n.ID]) < delivery.AbsenceWait {
		return nil
	}
	delete(missingSince, n.ID)
	return w.quick.DeleteNamespace(ctx, n.ID)
}
