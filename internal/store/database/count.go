package database

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
)

// maxCounted bounds the work of one Count.
const maxCounted = 1_000_000

// ErrTooMany is returned by Count for a query that selects more than that.
var ErrTooMany = errors.New("more than 1,000,000 records match: count a shorter time")

// Count counts the records that a query selects, in some periods of equal length from its Since to its Until.
func (s *Store) Count(ctx context.Context, q Query, periods int) ([]historyv1alpha1.Period, error) {
	ctx, cancel, b, ranges, err := s.beginList(ctx, q)
	defer cancel()
	if err != nil {
		return nil, err
	}
	counted := historyv1alpha1.NewPeriods(q.Since, q.Until, periods)
	starts := make([]time.Time, 0, periods)
	for _, period := range counted[1:] {
		starts = append(starts, period.Start.Time)
	}
	rows, _ := s.db.Query(ctx, `SELECT width_bucket(created_at, `+b.param(starts)+`::timestamptz[]),
			phase::text, count(*), count(completed_at) FROM (
			SELECT d.* FROM `+ranges+`, LATERAL (SELECT created_at, completed_at, phase FROM outhook.deliveries d WHERE `+strings.Join(b.where, " AND ")+` OFFSET 0) d
			LIMIT `+b.param(maxCounted+1)+`
		) d GROUP BY 1, 2`, b.args...)
	var period, n, completed, total int64
	var phase string
	if _, err := pgx.ForEachRow(rows, []any{&period, &phase, &n, &completed}, func() error {
		*counted[period].Counts.Of(v1alpha1.Phase(phase)), total = n, total+n
		if v1alpha1.Phase(phase).Finished() {
			*counted[period].Requested.Of(v1alpha1.Phase(phase)) = n - completed
		}
		return nil
	}); err != nil {
		return nil, failure(err)
	}
	if total > maxCounted {
		return nil, ErrTooMany
	}
	return counted, nil
}
