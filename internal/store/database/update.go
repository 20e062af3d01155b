package database

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

var resource = historyv1alpha1.GroupVersion.WithResource(historyv1alpha1.Records).GroupResource()

// attemptOverhead is about what an attempt adds to a status, besides its texts.
const attemptOverhead = 80

// A write is a delivery's next version on its way.
type write struct {
	state
	before, next          *delivery.Delivery
	id                    rowID
	fromVersion, nameHash int64
	withData              bool

	// version stays zero if the delivery was no longer at fromVersion.
	version int64
	data    []byte
	erased  *string
}

// Update implements store.Writer.
func (s *Store) Update(_ context.Context, d *delivery.Delivery, _ *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*delivery.Delivery, error) {
	status := newStatus()
	if status.Phase == v1alpha1.PhaseInFlight {
		return s.put(s.writes, d, status)
	}
	return s.put(s.tidying, d, status)
}

// Record implements store.Writer.
func (s *Store) Record(ctx context.Context, d *delivery.Delivery, attempt delivery.EndedAttempt) (written *delivery.Delivery, _ error) {
	via := s.outcomes
	if attempt.Subscription.Spec.Ordering == v1alpha1.OrderingFIFO {
		// The next delivery waits for this.
		via = s.writes
	}
	if result := attempt.Result; !result.Succeeded() {
		release := s.reserveGrowth(d, s.Config(ctx), int64(attemptOverhead+len(result.Message)+len(result.Excerpt)))
		attempt.Brief = release == nil
		if release != nil {
			defer func() { release(written != nil) }()
		}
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
	next.Status = status
	w := s.newWrite(d, &next, false)
	if err := via.do(w, len(w.status)); err != nil {
		return nil, failure(err)
	}
	if w.version == 0 {
		return nil, apierrors.NewConflict(resource, d.Name, errors.New("it has changed"))
	}
	return s.written(w), nil
}

func (s *Store) newWrite(before, next *delivery.Delivery, newRequest bool) *write {
	return &write{
		state: stateOf(next, newRequest, s.Clock.Now()), before: before, next: next,
		id: idOf(before.UID), fromVersion: before.Version, nameHash: nameHash(before.Name), withData: next.Status.AttemptCount > before.Status.AttemptCount,
	}
}

// written returns the version that a write has made.
func (s *Store) written(w *write) *delivery.Delivery {
	d := w.next
	d.Version, d.Event.Data = w.version, w.data
	if w.erased != nil {
		d.EraseRequest = *w.erased
	}
	s.noteWrite(w.before, w)
	return d
}

// noteWrite spares this replica the wait for its next poll.
func (s *Store) noteWrite(before *delivery.Delivery, w *write) {
	s.mu.Lock()
	e := s.entryOf(before)
	if e == nil || e.id != w.id.subscription {
		s.mu.Unlock()
		return
	}
	if finished := v1alpha1.Phase(w.phase).Finished(); finished && !before.Status.Phase.Finished() && !before.IsTest() {
		e.addBacklog(-1)
	} else if !finished && before.Status.Phase.Finished() {
		e.addBacklog(+1)
	}
	key := e.Key
	s.mu.Unlock()
	s.notify(key, w.change(false))
}

func (s *Store) writeAll(ctx context.Context, all []*write) error {
	for _, w := range all {
		w.version = 0
	}
	var place, version int64
	var data []byte
	var erased *string
	rows, _ := s.db.Query(ctx, `SELECT * FROM outhook.update_deliveries($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)`,
		append(s.stateParams(column(all, func(w *write) *state { return &w.state })),
			column(all, func(w *write) int64 { return w.id.event }),
			column(all, func(w *write) int32 { return w.id.subscription }),
			column(all, func(w *write) int64 { return w.fromVersion }),
			column(all, func(w *write) int64 { return w.nameHash }),
			column(all, func(w *write) bool { return w.withData }))...)
	_, err := pgx.ForEachRow(rows, []any{&place, &version, &data, &erased}, func() error {
		w := all[place-1]
		w.version, w.data, w.erased = version, data, erased
		return nil
	})
	return err
}

// reread returns the latest version of a delivery, without its payload.
func (s *Store) reread(ctx context.Context, d *delivery.Delivery) (*v1alpha1.WebhookDelivery, error) {
	ctx, cancel, err := s.begin(ctx, timeout)
	defer cancel()
	if err == nil {
		err = s.settle(ctx)
	}
	if err != nil {
		return nil, err
	}
	id := idOf(d.UID)
	rows, err := s.rows(ctx, `SELECT `+rowColumns+` FROM outhook.deliveries d`+rowJoins+`WHERE d.event = $1 AND d.subscription = $2`, id.event, id.subscription)
	switch {
	case err != nil:
		return nil, failure(err)
	case len(rows) == 0 || rows[0].Name != d.Name:
		return nil, apierrors.NewNotFound(resource, d.Name)
	}
	return rows[0].WebhookDelivery, nil
}

// Read implements store.Writer.
func (s *Store) Read(ctx context.Context, d *delivery.Delivery) (*delivery.Delivery, error) {
	latest, err := s.reread(ctx, d)
	if err != nil {
		return nil, err
	}
	err = s.AddData(ctx, []Row{{WebhookDelivery: latest}})
	return delivery.Whole(latest), err
}
