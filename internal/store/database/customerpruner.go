package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

const (
	// endpointsPerSweep is the most endpoints or applications on which one step of a sweep works.
	endpointsPerSweep = 200
	// applicationDeleted is the request that erases the events of one.
	applicationDeleted = "application.delete"
	// retentionEnded is the one that erases a payload whose publisher has asked for that.
	retentionEnded = "payloadRetention"
	// eraseBatch is the most events that one transaction erases. A message that was on its way at the deletion is stored within eraseWait.
	eraseBatch, eraseWait = 200, 2 * store.AcceptTimeout
)

// sweepCustomers is the part of a sweep for the namespaces that the portal serves.
func (w *sweep) sweepCustomers(ctx context.Context) error {
	if len(w.served) == 0 {
		return nil
	}
	more := w.more
	err := errors.Join(w.eraseDeleted(ctx), w.eraseExpired(ctx), w.pruneOldEndpoints(ctx), w.scanEndpoints(ctx), w.encryptAgain(ctx),
		w.slow.DeleteOldTasks(ctx, queries.DeleteOldTasksParams{Before: timestamp(w.now.Add(-taskLife)), Size: pruneBatch}),
		w.slow.DeleteOldUsage(ctx, queries.DeleteOldUsageParams{Before: timestamp(w.now.Add(-UsageLife)), Size: pruneBatch}))
	if err != nil {
		// What keeps failing, as on a full disk, must neither spin nor keep room from being made.
		w.more = more
	}
	return err
}

// scanEndpoints does what no index serves. It takes a hundredth of the time at most, unless it keeps finding work.
func (w *sweep) scanEndpoints(ctx context.Context) error {
	began := time.Now()
	if began.Before(w.scanAt) {
		return nil
	}
	var full []int32
	deleted, err := w.slow.DeletedEndpointsWithoutRecords(ctx, queries.DeletedEndpointsWithoutRecordsParams{DeletedBy: timestamp(w.now.Add(-delivery.AbsenceWait)), Size: endpointsPerSweep})
	if limits := w.config.DatabaseDefaults.History; err == nil && (limits.SucceededLimit != nil || limits.FailedLimit != nil) {
		full, err = w.slow.EndpointsPastLimit(ctx, queries.EndpointsPastLimitParams{
			NamespaceIds: w.served, Succeeded: limits.SucceededLimit, Failed: limits.FailedLimit, Size: endpointsPerSweep,
		})
	}
	if max(len(deleted), len(full)) < endpointsPerSweep {
		w.scanAt = began.Add(100 * time.Since(began))
	}
	for _, id := range deleted {
		err = errors.Join(err, w.quick.transact(ctx, func(tx *transaction) error {
			return errors.Join(tx.DeleteEmptyTotals(ctx, id), tx.DeleteSubscription(ctx, id))
		}))
	}
	return errors.Join(err, w.pruneEndpoints(ctx, full))
}

// pruneOldEndpoints is for those that have records past a TTL.
func (w *sweep) pruneOldEndpoints(ctx context.Context) error {
	settings := w.config.DatabaseDefaults.History
	// An endpoint waits until it has some records to lose, or each record of a quiet one would cost a transaction.
	pastBy := func(ttl time.Duration) time.Time { return w.now.Add(-ttl - min(ttl/10, time.Hour)) }
	ids, err := w.slow.EndpointsPastTTL(ctx, queries.EndpointsPastTTLParams{
		NamespaceIds: w.served, SucceededBy: timestamp(pastBy(settings.SucceededTTL.Value())), FailedBy: timestamp(pastBy(settings.FailedTTL.Value())), Size: endpointsPerSweep,
	})
	return errors.Join(err, w.pruneEndpoints(ctx, ids))
}

// pruneEndpoints applies the default TTLs and limits to some.
func (w *sweep) pruneEndpoints(ctx context.Context, ids []int32) error {
	if len(ids) == 0 {
		return nil
	}
	before := w.deleted
	summaries, err := readSummaries(ctx, w.slow.Queries, ids, nil)
	for _, m := range summaries {
		err = errors.Join(err, w.pruneHistories(ctx, m, w.config.DatabaseDefaults.History))
	}
	w.more = w.more || len(ids) >= endpointsPerSweep && w.deleted > before
	return errors.Join(err, w.quick.transact(ctx, func(tx *transaction) error {
		locked, err := tx.LockTotals(ctx, ids)
		return errors.Join(err, tx.ResetOldest(ctx, queries.ResetOldestParams{
			Ids: column(locked, func(row queries.LockTotalsRow) int32 { return row.SubscriptionID }), Phases: column(locked, func(row queries.LockTotalsRow) string { return row.Phase }),
		}))
	}))
}

// largestEndpoints returns those with the largest histories. If there are more, no history may be cut below the floor in this sweep, or
// these would bear all that the others should share.
func (w *sweep) largestEndpoints(ctx context.Context) (largest []Summary, floor int64, _ error) {
	if len(w.served) == 0 {
		return nil, 0, nil
	}
	ids, err := w.slow.LargestHistoriesOfEndpoints(ctx, queries.LargestHistoriesOfEndpointsParams{NamespaceIds: w.served, Size: pruneBatch})
	if err == nil {
		largest, err = readSummaries(ctx, w.slow.Queries, ids, nil)
	}
	if len(largest) == pruneBatch {
		floor = slices.Min(column(largest, func(m Summary) int64 { return m.historyBytes })) * 9 / 10
	}
	return largest, floor, err
}

// eraseDeleted erases a batch of events for each of some applications that have been deleted.
func (w *sweep) eraseDeleted(ctx context.Context) error {
	deleted, err := w.slow.NextDeletedApplications(ctx, queries.NextDeletedApplicationsParams{NamespaceIds: w.served, Size: endpointsPerSweep})
	for _, app := range deleted {
		err = errors.Join(err, w.slow.transact(ctx, func(tx *transaction) error { return w.eraseBatchOf(ctx, tx, app) }))
	}
	return err
}

func (w *sweep) eraseBatchOf(ctx context.Context, tx *transaction, app queries.DeletedApplication) error {
	events, err := tx.EventsToErase(ctx, queries.EventsToEraseParams{ApplicationID: app.ID, Since: app.ErasedUntil, Deletion: applicationDeleted, Size: eraseBatch})
	switch {
	case err != nil, len(events) == 0 && w.now.Sub(app.DeletedAt.Time) < eraseWait:
		return err
	case len(events) == 0:
		return tx.ForgetApplication(ctx, app.ID)
	}
	w.more = true
	ids, until := column(events, func(e queries.EventsToEraseRow) int64 { return e.ID }), events[len(events)-1].CreatedAt.Time
	if settled := app.DeletedAt.Time.Add(-eraseWait); until.After(settled) {
		until = settled
	}
	if _, err := w.erase(ctx, tx, ids, applicationDeleted); err != nil {
		return err
	}
	return tx.AdvanceErasure(ctx, queries.AdvanceErasureParams{ID: app.ID, EventIds: ids, Deletion: applicationDeleted, ErasedUntil: timestamp(until)})
}

// eraseExpired erases a batch of the payloads whose retention has ended.
func (w *sweep) eraseExpired(ctx context.Context) error {
	ids, err := w.slow.EventsPastRetention(ctx, queries.EventsPastRetentionParams{Now: timestamp(w.now), Size: eraseBatch})
	if err != nil || len(ids) == 0 {
		return err
	}
	w.more = w.more || len(ids) == eraseBatch
	_, err = w.change(ctx, nil, func(tx *transaction) ([]*write, error) { return w.erase(ctx, tx, ids, retentionEnded) })
	return err
}

// encryptAgain gives the first key to a batch of the endpoints that have one of the others.
func (w *sweep) encryptAgain(ctx context.Context) error {
	keys, _ := w.Keyring.Keys() // The endpoints themselves say that there is none.
	if len(keys) < 2 {
		return nil
	}
	return w.slow.transact(ctx, func(tx *transaction) error {
		ids, err := tx.LockEndpointsWithKeys(ctx, queries.LockEndpointsWithKeysParams{KeyIds: keys.IDs()[1:], Size: pruneBatch})
		if err != nil || len(ids) == 0 {
			return err
		}
		endpoints, err := w.toEndpoints(tx.ReadEndpoints(ctx, ids))
		endpoints = slices.DeleteFunc(endpoints, func(e *customer.Endpoint) bool { return e.Unreadable != nil })
		w.more = w.more || len(endpoints) > 0
		return errors.Join(err, tx.SaveCredentials(ctx, queries.SaveCredentialsParams{
			KeyID: keys.IDs()[0], Ids: column(endpoints, func(e *customer.Endpoint) int32 { return e.ID }),
			Credentials: column(endpoints, func(e *customer.Endpoint) []byte { return e.Seal(keys).Bytes }),
		}))
	})
}
