package database

import (
	"context"
	"errors"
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
	f, err := s.newFilter(ctx, q)
	if err != nil {
		return nil, err
	}
	counted := historyv1alpha1.NewPeriods(q.Since, q.Until, periods)
	starts := make([]time.Time, 0, periods)
	for _, period := range counted[1:] {
		starts = append(starts, period.Start.Time)
	}
	limit := ` LIMIT ` + f.param(maxCounted+1)
	statement := `SELECT width_bucket(created_at, ` + f.param(starts) + `::timestamptz[]), phase, count(*), count(completed_at)
		FROM (SELECT found.* FROM ` + f.from(`created_at, completed_at, phase`, limit) + limit + `) d GROUP BY 1, 2`
	rows, err := s.slow.Query(ctx, statement, f.args...)
	if err != nil {
		return nil, err
	}
	var period, n, completed, total int64
	var phase string
	if _, err := pgx.ForEachRow(rows, []any{&period, &phase, &n, &completed}, func() error {
		*counted[period].Counts.Of(v1alpha1.Phase(phase)), total = n, total+n
		if v1alpha1.Phase(phase).Finished() {
			*counted[period].Requested.Of(v1alpha1.Phase(phase)) = n - completed
		}
		return nil
	}); err != nil {
		return nil, err
	}
	if total > maxCounted {
		return nil, ErrTooMany
	}
	return counted, nil
}
