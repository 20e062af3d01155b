package database

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

func hang[T any](ctx context.Context, _ []*T) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestNoPublisherWaitsForADatabaseThatHasMissedAPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Store{
			Options: Options{Clock: clock.Real{}}, started: make(chan struct{}),
			lookups: newBatcher(hang[lookup], 0), registrations: newBatcher(hang[registration], 0),
		}
		go s.lookups.run(t.Context())
		go s.registrations.run(t.Context())
		t.Cleanup(func() { <-s.lookups.stopped; <-s.registrations.stopped })
		close(s.started)
		away := pool.Explain(context.DeadlineExceeded)
		s.report(t.Context(), away, 1)

		g, began := NewWithT(t), time.Now()
		g.Expect(s.lookUp(types.NamespacedName{}, "1")).Error().To(MatchError(away))
		g.Expect(s.Accept(t.Context(), store.New{Event: store.NewEvent(webhook.Event{ID: "1"}, began)})).Error().To(And(MatchError(away), MatchError(store.ErrAway)))
		g.Expect(time.Since(began)).To(BeZero())
	})
}
