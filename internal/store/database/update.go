package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer/operational"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
	"github.com/outhook/outhook/internal/util/condition"
)

var resource = historyv1alpha1.GroupVersion.WithResource(historyv1alpha1.Records).GroupResource()

// A write is a delivery's next version on its way.
type write struct {
	state
	id           rowID
	before, next *delivery.Delivery

	// version stays zero if the delivery was no longer as before.
	version int64
}

func (w *write) isClaim() bool { return w.next.Status.AttemptCount > w.before.Status.AttemptCount }

// Update implements store.Writer.
func (s *Store) Update(_ context.Context, d *delivery.Delivery, _ *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*delivery.Delivery, error) {
	status := newStatus()
	if status.Phase == v1alpha1.PhaseInFlight {
		return s.put(s.writes, d, status)
	}
	return s.put(s.tidying, d, status)
}

// Record implements store.Writer.
func (s *Store) Record(ctx context.Context, d *delivery.Delivery, attempt delivery.EndedAttempt) (*delivery.Delivery, error) {
	via := s.outcomes
	if attempt.Subscription.Spec.Ordering == v1alpha1.OrderingFIFO {
		// The next delivery waits for this.
		via = s.writes
	}
	if !attempt.Result.Succeeded() {
		attempt.Brief = !s.reserveAttempt(d, attempt.Result, s.Config(ctx))
	}
	status, current := delivery.Outcome(d, attempt)
	if !current {
		return nil, nil
	}
	return s.put(via, d, status)
}

// put writes a status, if the stored delivery has d's version.
func (s *Store) put(via *batcher[write], d *delivery.Delivery, status v1alpha1.WebhookDeliveryStatus) (*delivery.Delivery, error) {
	if err := s.usable(); err != nil {
		return nil, err
	}
	next := *d
	next.Status, next.Event.Data = status, nil
	w := &write{state: stateOf(&next, false, s.Clock.Now()), id: idOf(d.UID), before: d, next: &next}
	if err := via.do(w, len(w.status)); err != nil {
		return nil, err
	}
	if w.version == 0 {
		return nil, apierrors.NewConflict(resource, d.Name, errors.New("it has changed"))
	}
	s.written(w)
	return w.next, nil
}

// writeBatch also gives each claim its payload.
func (s *Store) writeBatch(ctx context.Context, all []*write) error {
	return s.quick.transact(ctx, func(tx *transaction) error {
		if err := tx.writeAll(ctx, all, s.KubernetesVersion(), s.Clock.Now()); err != nil {
			return err
		}
		claims := slices.DeleteFunc(slices.Clone(all), func(w *write) bool { return w.version == 0 || !w.isClaim() })
		data, err := readData(ctx, tx.Queries, column(claims, func(w *write) int64 { return w.id.event }))
		for _, w := range claims {
			w.next.Event.Data = []byte(data[w.id.event])
		}
		return err
	})
}

// writeAll puts those that go to the back of a line behind the WebhookDeliveries up to a resourceVersion.
func (tx *transaction) writeAll(ctx context.Context, all []*write, follows int64, now time.Time) error {
	for _, w := range all {
		// A batch that was rolled back may have set it.
		w.version = 0
	}
	rows, err := tx.UpdateDeliveries(ctx, queries.UpdateDeliveriesParams{
		EventIds:        column(all, func(w *write) int64 { return w.id.event }),
		SubscriptionIds: column(all, func(w *write) int32 { return w.id.subscription }),
		Names:           column(all, func(w *write) string { return w.before.Name }),
		OldVersions:     column(all, func(w *write) int64 { return w.before.Version }),
		Bytes:           column(all, func(w *write) int32 { return w.bytes }),
		Phases:          column(all, func(w *write) string { return w.phase }),
		Reasons:         column(all, func(w *write) string { return w.reason }),
		Queues:          column(all, func(w *write) string { return queueNames[w.queue] }),
		DueAts:          column(all, func(w *write) pgtype.Timestamptz { return orNull(w.dueAt) }),
		WaitingSinces:   column(all, func(w *write) pgtype.Timestamptz { return orNull(w.waitingSince) }),
		InLine:          column(all, func(w *write) bool { return w.inLine }),
		Places:          column(all, func(w *write) int64 { return w.place }),
		Follows:         follows,
		Histories:       column(all, func(w *write) string { return historyNames[w.history] }),
		CompletedAts:    column(all, func(w *write) pgtype.Timestamptz { return orNull(w.completedAt) }),
		Annotations:     column(all, func(w *write) []byte { return w.annotations }),
		Statuses:        column(all, func(w *write) []byte { return w.status }),
	})
	if err != nil {
		return err
	}
	written, notices := make([]*write, len(rows)), []notice(nil)
	for i, row := range rows {
		w, before := all[row.Item], all[row.Item].before.Status
		written[i], w.version = w, row.Version
		notices = append(notices, noticesOf(w.id.subscription, operational.OfDelivery(w.before, w.next)...)...)
		tx.countDelivery(-1, counted{
			namespace: row.NamespaceID, subscription: w.id.subscription, phase: string(before.Phase), reason: condition.Reason(before.Conditions), bytes: row.OldBytes, eventBytes: row.EventBytes,
		})
		tx.countDelivery(+1, w.counted(row.NamespaceID, w.id.subscription, row.EventBytes))
	}
	return errors.Join(tx.writeAttempts(ctx, written), tx.saveNotices(ctx, notices, now))
}

// An attemptRow is an attempt, and whose it is.
type attemptRow struct {
	id rowID
	*v1alpha1.Attempt
}

// writeAttempts saves the attempts that have ended or changed, and deletes those that the statuses no longer have.
func (tx *transaction) writeAttempts(ctx context.Context, writes []*write) error {
	var changed, firstKept []attemptRow
	for _, w := range writes {
		before, ended := endedAttempts(w.before), endedAttempts(w.next)
		for i := range ended {
			if !slices.Contains(before, ended[i]) {
				changed = append(changed, attemptRow{w.id, &ended[i]})
			}
		}
		if all := w.next.Status.Attempts; len(before) > 0 && before[0].Number < all[0].Number {
			firstKept = append(firstKept, attemptRow{w.id, &all[0]})
		}
	}
	event, subscription, number := func(a attemptRow) int64 { return a.id.event }, func(a attemptRow) int32 { return a.id.subscription }, func(a attemptRow) int32 { return a.Number }
	if len(firstKept) > 0 {
		err := tx.DeleteEarlierAttempts(ctx, queries.DeleteEarlierAttemptsParams{
			EventIds: column(firstKept, event), SubscriptionIds: column(firstKept, subscription), Numbers: column(firstKept, number),
		})
		if err != nil {
			return err
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return tx.SaveAttempts(ctx, queries.SaveAttemptsParams{
		EventIds: column(changed, event), SubscriptionIds: column(changed, subscription), Numbers: column(changed, number),
		StartedAts:        column(changed, func(a attemptRow) pgtype.Timestamptz { return timestamp(a.StartedAt.Time) }),
		DurationMillis:    column(changed, func(a attemptRow) int32 { return a.DurationMillis }),
		StatusCodes:       column(changed, func(a attemptRow) int32 { return a.StatusCode }),
		Reasons:           column(changed, func(a attemptRow) string { return a.Reason }),
		Messages:          column(changed, func(a attemptRow) string { return schema.Text(a.Message) }),
		ResponseExcerpts:  column(changed, func(a attemptRow) string { return schema.Text(a.ResponseExcerpt) }),
		TriggeredBys:      column(changed, func(a attemptRow) string { return schema.Text(a.TriggeredBy) }),
		DestinationHashes: column(changed, func(a attemptRow) string { return a.DestinationHash }),
	})
}

// written completes a write that has been committed, and spares this replica the wait for its next poll.
func (s *Store) written(w *write) {
	before := w.before
	w.next.Version = w.version
	s.mu.Lock()
	e := s.worked(s.keyOf(before.Subscription))
	if e == nil || e.ID != w.id.subscription {
		s.mu.Unlock()
		return
	}
	if finished := w.next.Status.Phase.Finished(); finished && !before.Status.Phase.Finished() && !before.IsTest() {
		e.addBacklog(-1)
	} else if !finished && before.Status.Phase.Finished() {
		e.addBacklog(+1)
	}
	key, c := e.Key, w.change(false)
	s.mu.Unlock()
	if before.IsScheduled() && e.backlog.fifo.Load() {
		// The next one has been waiting for this one to join the line.
		c.due[Scheduled] = AtOnce
	}
	s.notify(key, c)
}

// Read implements store.Writer.
func (s *Store) Read(ctx context.Context, d *delivery.Delivery) (*delivery.Delivery, error) {
	rows, err := toRows(s.quick.ReadRecords(ctx, keysOf([]rowID{idOf(d.UID)})))
	switch {
	case err != nil:
		return nil, err
	case len(rows) == 0 || rows[0].Name != d.Name:
		return nil, apierrors.NewNotFound(resource, d.Name)
	}
	err = s.AddData(ctx, rows)
	return delivery.Whole(rows[0].WebhookDelivery), err
}
