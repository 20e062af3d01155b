package database

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
)

// Poll brings the summaries up to date now.
func (s *Store) Poll(ctx context.Context) error {
	if err := s.usable(); err != nil {
		return err
	}
	return s.poll(ctx, false)
}

// A polled is what one poll has read.
type polled struct {
	state      queries.ReadStateRow
	namespaces []queries.Namespace
	summaries  []Summary
	// complete says that those are all, and not only the ones that have changed.
	complete bool
}

// poll reads the summaries that have changed, or all.
func (s *Store) poll(ctx context.Context, all bool) error {
	s.polling.Lock()
	defer s.polling.Unlock()

	// What has been written by now will be in the answer.
	included := map[*entry]usage{}
	s.mu.Lock()
	for _, e := range s.subscriptions {
		if e.unpolled != (usage{}) {
			included[e] = e.unpolled
		}
	}
	includedBytes, before := s.unpolledBytes, s.state
	s.mu.Unlock()

	// A poll runs even while the database counts as away, to find out when it is back.
	p, always := polled{complete: all}, newRunner(pool.Runner{Pool: s.db, Limit: timeout})
	err := always.transact(ctx, func(tx *transaction) error { return s.read(ctx, tx, before, &p) })
	if err != nil {
		return err
	}
	if !s.passive && (p.complete || !bytes.Equal(p.state.Config, before.Config)) {
		var memory config.Memory
		if err := json.Unmarshal(p.state.Config, &memory); err != nil {
			return err
		}
		s.Remember(memory)
	}

	s.mu.Lock()
	s.state, s.unpolledBytes, s.namespaces = p.state, s.unpolledBytes-includedBytes, map[string][]queries.Namespace{}
	for _, n := range p.namespaces {
		s.namespaces[n.Name] = append(s.namespaces[n.Name], n)
	}
	for e, u := range included {
		e.unpolled.add(-1, u)
	}
	changed := s.takeIn(p.summaries, p.complete)
	s.mu.Unlock()
	for _, summary := range changed {
		s.notify(summary.Key, change{due: summary.Due, polled: true})
	}
	return nil
}

func (s *Store) read(ctx context.Context, tx *transaction, before queries.ReadStateRow, p *polled) (err error) {
	p.state, err = tx.ReadState(ctx)
	switch {
	case err != nil:
		return err
	case p.state.OldestVersion > schema.Version:
		return pool.Unavailable("its schema is too new: it needs an operator that knows version %d, and this one knows %d. Upgrade the operator", p.state.OldestVersion, schema.Version)
	case p.state.Cluster != s.cluster():
		return errAnotherCluster
	}
	var watched []string
	watched = append(watched, s.Namespaces...)
	p.namespaces, err = tx.ReadNamespaces(ctx, watched)
	if err != nil || s.passive {
		return err
	}

	// A server that has gone back in time is a backup, or a standby that was behind.
	p.complete = p.complete || p.state.Generation != before.Generation || p.state.NextTransaction < before.NextTransaction
	since := &before.Snapshot
	if p.complete {
		since = nil
	}
	changed, err := tx.ChangedSubscriptions(ctx, since)
	if err == nil {
		p.summaries, err = readSummaries(ctx, tx.Queries, changed, watched)
	}
	return err
}

// readSummaries returns those of some subscriptions. It leaves out those of other namespaces, unless namespaces is nil.
func readSummaries(ctx context.Context, q *queries.Queries, ids []int32, namespaces []string) ([]Summary, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	totals, err := q.ReadTotals(ctx, ids)
	if err != nil {
		return nil, err
	}
	totalsOf := map[int32][]queries.ReadTotalsRow{}
	for _, t := range totals {
		totalsOf[t.SubscriptionID] = append(totalsOf[t.SubscriptionID], t)
	}
	rows, err := q.ReadSubscriptions(ctx, queries.ReadSubscriptionsParams{Ids: ids, Namespaces: namespaces, Queues: queueNames[:Queues], Histories: historyNames[:histories]})
	return column(rows, func(row queries.ReadSubscriptionsRow) Summary { return summaryOf(row, totalsOf[row.Subscription.ID]) }), err
}

func summaryOf(row queries.ReadSubscriptionsRow, totals []queries.ReadTotalsRow) Summary {
	m := Summary{
		Key: keyFor(row.NamespaceUID, row.Namespace, row.Subscription.Name), ID: row.Subscription.ID, row: row.Subscription, Follows: row.Follows, endpointVersion: row.EndpointVersion,
	}
	if row.WaitingSince.Valid {
		m.WaitingSince = &row.WaitingSince.Time
	}
	for queue, at := range row.Due {
		m.Due[queue] = at.Time
	}
	for h, at := range row.Oldest {
		m.oldest[h] = at.Time
	}
	for _, t := range totals {
		phase := v1alpha1.Phase(t.Phase)
		*m.Counts.Of(phase), m.notMatched = t.Records, m.notMatched+t.NotMatched
		if phase.Finished() {
			m.historyBytes += t.Bytes + t.EventBytes
		} else {
			m.backlogBytes += t.Bytes + t.EventBytes
		}
	}
	return m
}

// takeIn returns the summaries, and an empty one for each that has gone from a complete list. It needs the lock.
func (s *Store) takeIn(summaries []Summary, complete bool) []Summary {
	before := s.subscriptions
	if complete {
		s.subscriptions = make(map[store.Key]*entry, len(summaries))
	}
	for _, summary := range summaries {
		e := before[summary.Key]
		if e == nil {
			e = &entry{}
		}
		e.Summary, s.subscriptions[summary.Key] = summary, e
		e.addBacklog(0)
	}
	if complete {
		for key := range before {
			if s.subscriptions[key] == nil {
				summaries = append(summaries, Summary{Key: key})
			}
		}
	}
	return summaries
}
