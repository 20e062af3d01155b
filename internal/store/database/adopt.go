package database

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// moveBatch is the most events that one transaction moves to another namespace.
const moveBatch = 500

var errAnotherCluster = condition.Problemf(v1alpha1.ReasonDatabaseOfAnotherCluster,
	"the database cannot be used: it belongs to another cluster. If this one has replaced that, apply its namespaces and run: kubectl outhook database adopt")

// An adoption asks for the records of one namespace, or for "" of all.
type adoption struct{ namespace string }

// cluster returns what tells this cluster from any other.
func (s *Store) cluster() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.present[metav1.NamespaceSystem])
}

// open makes sure that the database is this cluster's, and has the current schema. adopting may be nil.
func (s *Store) open(ctx context.Context, adopting *adoption) error {
	for time.Now().After(s.migrateAgainAt) {
		began := time.Now()
		s.openErr = s.tryOpen(ctx, adopting)
		if errors.Is(s.openErr, schema.ErrMigrating) {
			// A migration locks the release before it out. If it keeps failing, as on a full disk, that should have most of the time.
			s.migrateAgainAt = time.Now().Add(10 * time.Since(began))
		}
		if !errors.Is(s.openErr, schema.ErrLocked) {
			break
		}
		// A replica that waited for the lock would hold a connection, and a pooler may have too few for that.
		clock.Sleep(ctx, 100*time.Millisecond)
	}
	return s.openErr
}

func (s *Store) tryOpen(ctx context.Context, adopting *adoption) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	limit := time.AfterFunc(timeout, cancel)
	defer limit.Stop()
	return pool.Runner{Pool: s.db, Limit: math.MaxInt64}.InTx(ctx, func(tx *pool.Tx) error {
		q := queries.New(tx)
		version, err := schema.Lock(ctx, tx)
		if err != nil {
			return err
		}
		switch own, err := s.owns(ctx, q, version); {
		case err != nil, own && version >= schema.Version:
			return err
		case !own && adopting == nil:
			return errAnotherCluster
		case s.passive:
			return pool.Unavailable("the operator has not set it up yet: give the operator the same database, and upgrade it first")
		}
		if version < schema.Version {
			// It takes as long as it takes.
			limit.Stop()
			if err := schema.Migrate(ctx, tx, version); err != nil {
				return err
			}
		}
		if err := q.SaveCluster(ctx, s.cluster()); err != nil || adopting == nil {
			return err
		}
		return q.RenewNamespaces(ctx, s.presentNamespaces(adopting.namespace))
	})
}

func (s *Store) owns(ctx context.Context, q *queries.Queries, version int) (bool, error) {
	switch version {
	case 0:
		return true, nil
	case 1:
		// That names no cluster, but only one can have its namespaces.
		uids, err := q.ReadNamespaceUIDs(ctx)
		return len(uids) == 0 || slices.ContainsFunc(s.presentNamespaces("").Uids, func(uid string) bool { return slices.Contains(uids, uid) }), err
	default:
		owner, err := q.ReadCluster(ctx)
		return owner == s.cluster(), err
	}
}

// presentNamespaces returns a namespace of the cluster, or for "" all that the operator watches.
func (s *Store) presentNamespaces(only string) (present queries.RenewNamespacesParams) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, uid := range s.present {
		if (name == only || only == "") && (len(s.Namespaces) == 0 || slices.Contains(s.Namespaces, name)) {
			present.Names, present.Uids = append(present.Names, name), append(present.Uids, string(uid))
		}
	}
	return present
}

// Adopt gives this cluster the database, and a namespace, or for "" each, what earlier ones of its name have left. It works
// for a few seconds, and has to be called again until it is done.
func (s *Store) Adopt(ctx context.Context, namespace string) (done bool, err error) {
	giveUp := time.Now().Add(timeout)
	err = s.slow.RenewNamespaces(ctx, s.presentNamespaces(namespace))
	if errors.Is(err, errAnotherCluster) {
		s.adopting.Store(&adoption{namespace})
		return false, nil
	}
	if err == nil {
		err = s.poll(ctx, false)
	}
	if err != nil {
		return false, err
	}

	// A namespace that has stored something since it was made again has two rows.
	for _, from := range s.namespaceRows() {
		s.mu.Lock()
		to := s.namespaceID(from.Name)
		s.mu.Unlock()
		for more := to != 0 && to != from.ID && (namespace == "" || namespace == from.Name); more; {
			if time.Now().After(giveUp) {
				return false, nil
			}
			more, err = s.moveApplications(ctx, from.ID, to)
			if err == nil && !more {
				more, err = s.move(ctx, from.ID, to)
			}
			if err != nil {
				return false, err
			}
		}
	}
	if err := s.poll(ctx, false); err != nil {
		return false, err
	}
	// Their deliveries have been waiting for a namespace.
	return true, s.WakeEndpoints(ctx, namespace, "")
}

// moveApplications moves some with their endpoints to another namespace, and reports whether there were any.
func (s *Store) moveApplications(ctx context.Context, from, to int32) (moved bool, err error) {
	err = s.slow.transact(ctx, func(tx *transaction) error {
		if err := tx.DropEmptyNamesakes(ctx, queries.DropEmptyNamesakesParams{FromID: from, ToID: to}); err != nil {
			return err
		}
		applications, err := tx.MoveApplications(ctx, queries.MoveApplicationsParams{FromID: from, ToID: to, Size: moveBatch})
		if err != nil || len(applications) == 0 {
			return err
		}
		moved = true
		for _, endpoints := range applications {
			tx.addToNamespace(from, func(sum *queries.AddToNamespaceParams) { sum.Endpoints -= endpoints })
			tx.addToNamespace(to, func(sum *queries.AddToNamespaceParams) { sum.Endpoints += endpoints })
		}
		return tx.MarkNamespaceServed(ctx, to)
	})
	return moved, err
}

// move moves some events and their deliveries to another namespace, and reports whether there were any.
func (s *Store) move(ctx context.Context, from, to int32) (moved bool, err error) {
	err = s.slow.transact(ctx, func(tx *transaction) error {
		events, err := tx.MoveEvents(ctx, queries.MoveEventsParams{FromID: from, ToID: to, Size: moveBatch})
		if err != nil || len(events) == 0 {
			return err
		}
		moved = true
		for _, e := range events {
			tx.countEvent(-1, from, e.Bytes, e.Unused)
			tx.countEvent(+1, to, e.Bytes, e.Unused)
		}
		ids := column(events, func(e queries.MoveEventsRow) int64 { return e.ID })
		if err := tx.CopySubscriptions(ctx, queries.CopySubscriptionsParams{FromID: from, ToID: to, EventIds: ids}); err != nil {
			return err
		}
		deliveries, err := tx.MoveDeliveries(ctx, queries.MoveDeliveriesParams{ToID: to, EventIds: ids, Now: timestamp(s.Clock.Now())})
		for _, d := range deliveries {
			tx.countDelivery(-1, counted{namespace: from, subscription: d.FromID, phase: d.Phase, reason: d.Reason, bytes: d.Bytes, eventBytes: d.EventBytes})
			tx.countDelivery(+1, counted{to, d.ToID, d.Phase, d.Reason, d.Bytes, d.EventBytes, earlier(d.DueAt.Time, s.Clock.Now()), d.CompletedAt.Time})
		}
		return errors.Join(err, tx.MoveAttempts(ctx, queries.MoveAttemptsParams{ToID: to, EventIds: ids}),
			tx.MoveDeliveredTo(ctx, queries.MoveDeliveredToParams{ToID: to, EventIds: ids}))
	})
	return moved, err
}
