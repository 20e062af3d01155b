package database

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
)

// entryFor returns a subscription's entry, and adds its row to the database if that has none.
func (s *Store) entryFor(sub *v1alpha1.WebhookSubscription) (*entry, Summary, error) {
	key := s.KeyOf(types.NamespacedName{Namespace: sub.Namespace, Name: sub.Name})
	if key.NamespaceUID == "" {
		return nil, Summary{}, pool.Unavailable("the operator has not seen namespace %q yet", sub.Namespace)
	}
	for {
		s.mu.Lock()
		if e := s.subscriptions[key]; e != nil {
			defer s.mu.Unlock()
			return e, e.Summary, nil
		}
		s.mu.Unlock()
		if err := s.registrations.do(&registration{key, sub}, 0); err != nil {
			return nil, Summary{}, err
		}
	}
}

// A registration asks for a subscription's row.
type registration struct {
	key store.Key
	sub *v1alpha1.WebhookSubscription
}

func (s *Store) registerAll(ctx context.Context, all []*registration) error {
	uids := column(all, func(r *registration) string { return string(r.key.NamespaceUID) })
	batch := &pgx.Batch{}
	// This keeps fold out, which takes the same rows in another order.
	batch.Queue(`SELECT FROM outhook.state FOR NO KEY UPDATE`)
	batch.Queue(`INSERT INTO outhook.namespaces (uid, name) SELECT DISTINCT * FROM unnest($1::text[], $2::text[]) ORDER BY 1 ON CONFLICT DO NOTHING`,
		uids, column(all, func(r *registration) string { return r.sub.Namespace }))
	// The empty change makes the next poll bring the row.
	batch.Queue(`
		WITH registered AS (
			INSERT INTO outhook.subscriptions AS s (namespace, name, succeeded_ttl, failed_ttl)
			SELECT DISTINCT ON (n.id, u.name) n.id, u.name, u.succeeded_ttl, u.failed_ttl
			FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) u(uid, name, succeeded_ttl, failed_ttl) JOIN outhook.namespaces n USING (uid)
			ON CONFLICT (namespace, name) DO UPDATE SET succeeded_ttl = excluded.succeeded_ttl, failed_ttl = excluded.failed_ttl
			RETURNING id
		)
		INSERT INTO outhook.changes (subscription, phase) SELECT id, 'Pending' FROM registered`,
		uids, column(all, func(r *registration) string { return r.key.Name }),
		column(all, func(r *registration) string { return string(r.sub.Spec.History.SucceededTTL) }),
		column(all, func(r *registration) string { return string(r.sub.Spec.History.FailedTTL) }))
	if err := s.db.Run(ctx, batch); err != nil {
		return err
	}
	return s.poll(ctx, false)
}

// unregister removes a subscription's row if it has no deliveries, and with the last one that of its namespace.
func (s *Store) unregister(ctx context.Context, summary Summary) error {
	batch := &pgx.Batch{}
	// The first keeps fold out, and the second whoever would add a delivery.
	// A poll locks the subscription before the state, so without NOWAIT there could be a deadlock.
	batch.Queue(`UPDATE outhook.state SET removals = removals + 1`)
	batch.Queue(`SELECT FROM outhook.subscriptions WHERE id = $1 FOR UPDATE NOWAIT`, summary.id)
	batch.Queue(`DELETE FROM outhook.subscriptions WHERE id = $1 AND pending + in_flight + retrying + succeeded + failed + dead_letter = 0
		AND NOT EXISTS (SELECT FROM outhook.changes WHERE subscription = $1) AND NOT EXISTS (SELECT FROM outhook.uncounted() WHERE subscription = $1)`, summary.id)
	batch.Queue(`DELETE FROM outhook.namespaces WHERE id = $1 AND NOT EXISTS (SELECT FROM outhook.subscriptions WHERE namespace = $1)`, summary.namespaceID)
	err := s.db.Run(ctx, batch)
	if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal != nil && refusal.Code == "55P03" {
		// The row is in use. The next sweep tries again.
		return nil
	}
	return err
}
