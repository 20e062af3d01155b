package source

import (
	"cmp"
	"context"
	"time"

	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// brokerProblem turns a broker's error into a condition.
func brokerProblem(reason, message string) error {
	return condition.Problemf(reason, "%s", message)
}

// lagInterval is how often a source asks its broker how far behind it is, which also tests the connection.
const lagInterval = 5 * time.Second

// watchLag reports lag until ctx ends or asking fails.
func (r *Runner) watchLag(ctx context.Context, ask func(context.Context) (int64, error)) error {
	for first := true; ; first = false {
		timed, cancel := context.WithTimeout(ctx, 2*lagInterval)
		lag, err := ask(timed)
		cancel()
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		r.Metrics.SourceLag(r.key, lag)
		if first {
			r.connected()
		}
		if !clock.Sleep(ctx, lagInterval) {
			return ctx.Err()
		}
	}
}
