package database

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// finishedOfOneKind is one range of the index deliveries_by_completion.
const finishedOfOneKind = `SELECT * FROM outhook.deliveries d WHERE d.subscription = $1 AND d.phase = p.phase AND (d.reason = 'FilterFailed') = f.filter_failed`

// oldestFinished returns up to a batch, of those past the rule's cutoff and so many unexpired ones, and one more. Those on which
// a filter failed lead the unexpired ones, so that they push no real failure out.
//
// stored counts the history at the same moment. With an older count, a pruner would delete again as many as another just has.
func (s *Store) oldestFinished(ctx context.Context, rule pruneRule, unexpired int64) (oldest []*finished, stored int64, err error) {
	rows, _ := s.db.Query(ctx, `
		SELECT event, version, event_size + octet_length(status) + 500, completed_at, (
			SELECT CASE WHEN $4 THEN failed + dead_letter ELSE succeeded END FROM outhook.subscriptions WHERE id = $1
		) + (
			SELECT coalesce(sum(deliveries), 0)::bigint FROM outhook.changes WHERE subscription = $1 AND phase = ANY ($2::text[]::outhook.phase[])
		)
		FROM unnest($2::text[]::outhook.phase[]) p(phase), unnest('{true,false}'::boolean[]) f(filter_failed), LATERAL (
			(`+finishedOfOneKind+` AND d.completed_at <= $5 ORDER BY completed_at, serial LIMIT $3)
			UNION ALL
			(`+finishedOfOneKind+` AND d.completed_at > $5 ORDER BY completed_at, serial LIMIT $6)
		) d
		ORDER BY completed_at > $5, completed_at > $5 AND NOT filter_failed, completed_at, serial LIMIT $3`,
		rule.subscription, rule.phases(), pruneBatch+1, rule.failed, rule.cutoff, unexpired+1)
	oldest, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (*finished, error) {
		f := &finished{}
		return f, row.Scan(&f.event, &f.version, &f.size, &f.completedAt, &stored)
	})
	return oldest, stored, err
}

// deleteFinished spares a record that somebody has just asked to retry. It returns the events of those that it deleted.
func (s *Store) deleteFinished(ctx context.Context, subscription int32, records []*finished) (deleted []int64, err error) {
	events := column(records, func(f *finished) int64 { return f.event })
	batch := &pgx.Batch{}
	// Nobody can add a delivery to these events until this is over. Inserts lock them in the same order.
	batch.Queue(`SELECT count(*) FROM (SELECT FROM outhook.events WHERE id = ANY ($1) ORDER BY namespace + 0, unique_id FOR UPDATE) e`, events)
	batch.Queue(`DELETE FROM outhook.deliveries WHERE event = ANY ($1) AND subscription + 0 = $2 AND version = ANY ($3) RETURNING event`,
		events, subscription, column(records, func(f *finished) int64 { return f.version }),
	).Query(func(rows pgx.Rows) (err error) {
		deleted, err = pgx.CollectRows(rows, pgx.RowTo[int64])
		return err
	})
	batch.Queue(`DELETE FROM outhook.events e WHERE id = ANY ($1) AND (SELECT true FROM outhook.deliveries WHERE event = e.id LIMIT 1) IS NULL
		AND (SELECT true FROM outhook.first_attempts WHERE event = e.id LIMIT 1) IS NULL`, events)
	if err := s.db.Run(ctx, batch); err != nil {
		return nil, err
	}
	return deleted, nil
}
