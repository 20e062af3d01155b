package database

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

func hang[T any](ctx context.Context, _ []*T) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestAnOfferBeforeTheFirstConnectionBelongsToThatConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Store{
			started: make(chan struct{}), present: map[string]types.UID{"shop": "1"},
			namespaces: map[string][]queries.Namespace{"shop": {{ID: 1, UID: "1", Name: "shop"}}},
		}
		time.AfterFunc(time.Second, func() { s.connections.Add(1); close(s.started) })
		o, err := s.newOffer(store.Offer{Namespace: "shop", Event: store.NewEvent(webhook.Event{ID: "1"}, time.Now())})
		g := NewWithT(t)
		g.Expect(err).NotTo(HaveOccurred())
		g.Expect(o.connection).To(BeEquivalentTo(1))
	})
}

func TestAttemptsCountAgainstTheSizeLimitBeforeTheNextPoll(t *testing.T) {
	cfg, d := new(config.BuiltIn()), &delivery.Delivery{}
	half := cfg.Limits.DatabaseBytes.Value() / 2
	e := &entry{Summary: Summary{Counts: v1alpha1.DeliveryCounts{Pending: 1000}, backlogBytes: half - 5000}}
	s := &Store{state: queries.ReadStateRow{Bytes: e.backlogBytes, BacklogBytes: e.backlogBytes}, subscriptions: map[store.Key]*entry{{}: e}}
	whole := 0
	for range 1000 {
		reserved := s.reserveAttempt(d, delivery.Result{Excerpt: strings.Repeat("x", 1000-attemptOverhead)}, cfg)
		if reserved {
			whole++
		}
	}
	NewWithT(t).Expect(whole).To(Equal(5))
}

func TestNoPublisherWaitsForADatabaseThatHasMissedAPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, writer := new(config.BuiltIn()), newBatcher(hang[offer], 0)
		s := &Store{
			Options: Options{Clock: clock.Real{}, Config: func(context.Context) *config.Config { return cfg }}, started: make(chan struct{}),
			newEvents: writer, knownEvents: writer, registrations: newBatcher(hang[registration], 0),
		}
		go writer.run(t.Context())
		go s.registrations.run(t.Context())
		t.Cleanup(func() { <-writer.stopped; <-s.registrations.stopped })
		close(s.started)
		away := pool.Explain(context.DeadlineExceeded)
		s.report(t.Context(), away, 1)

		g, began := NewWithT(t), time.Now()
		_, err := s.Compare(t.Context(), "shop", webhook.Event{ID: "1"})
		g.Expect(err).To(MatchError(away))
		g.Expect(s.AcceptAll(t.Context(), store.Offer{Event: store.NewEvent(webhook.Event{ID: "1"}, began)})).Error().To(And(MatchError(away), MatchError(store.ErrAway)))
		g.Expect(time.Since(began)).To(BeZero())
	})
}
