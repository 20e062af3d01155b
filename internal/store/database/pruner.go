package database

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// pruneBatch is the most records that one transaction deletes.
	pruneBatch = 1000
	// pollsPerSweep is the rest between sweeps that leave nothing to do.
	pollsPerSweep = 4
	// visitsPerBatch is how many histories can lose a few records each in the time of one full batch.
	visitsPerBatch = 8
)

// Why a record is pruned.
const (
	byAge   = "Age"
	byCount = "Count"
	bySize  = "Size"
)

// A pruner deletes the finished records that are past a TTL or a limit, and each event with its last record.
type pruner struct {
	*Store
	// oldest holds when the oldest record of a history finished, so that one with nothing to prune costs no query.
	oldest map[history]time.Time
	// seenReloads is the Store's count, for which oldest holds.
	seenReloads int64
	// visits counts the histories that have cost a query, since the start of the latest round.
	visits int
}

// A history is a subscription's succeeded records, or its failed ones and dead letters.
type history struct {
	subscription int32
	failed       bool
}

func (h history) phases() []string {
	if h.failed {
		return []string{string(v1alpha1.PhaseFailed), string(v1alpha1.PhaseDeadLetter)}
	}
	return []string{string(v1alpha1.PhaseSucceeded)}
}

// Prune implements store.Store.
func (s *Store) Prune(ctx context.Context) error {
	p := &pruner{Store: s, oldest: map[history]time.Time{}}
	// While others have more to delete, one that keeps failing does so many times a second.
	logging := rate.Sometimes{Interval: pollsPerSweep * p.PollInterval}
	for ctx.Err() == nil {
		more, err := p.round(ctx)
		if err != nil {
			p.metrics.pruneErrors.Inc()
			if ctx.Err() == nil && p.down.Load() == nil {
				logging.Do(func() { log.FromContext(ctx).Error(failure(err), "Could not prune records, trying again") })
			}
		}
		if !more {
			clock.Sleep(ctx, pollsPerSweep*p.PollInterval)
		}
	}
	return nil
}

// round sweeps all subscriptions, and then gives about as much time to those that have more to delete. Otherwise a
// thousand quiet ones would keep a busy one to a batch every few seconds. It reports whether any still has more.
func (p *pruner) round(ctx context.Context) (more bool, err error) {
	p.visits = 0
	behind, err := p.sweep(ctx, nil)
	for batches := p.visits / visitsPerBatch; len(behind) > 0 && batches >= len(behind); {
		batches -= len(behind)
		var turnErr error
		behind, turnErr = p.sweep(ctx, behind)
		err = errors.Join(err, turnErr)
	}
	return len(behind) > 0, err
}

// sweep deletes at most one batch from each history of some subscriptions, or for nil of all. It returns those that have more to delete.
func (p *pruner) sweep(ctx context.Context, only sets.Set[int32]) (behind sets.Set[int32], err error) {
	s, behind := p.Store, sets.New[int32]()
	if err := s.Poll(ctx); err != nil {
		return nil, err
	}
	if reloads := s.reloads.Load(); reloads != p.seenReloads {
		p.seenReloads = reloads
		clear(p.oldest)
	}
	cfg, now, lag := s.Config(ctx), s.Clock.Now(), time.Duration(0)
	summaries := s.Summaries()
	shares := make([]share, len(summaries))
	for i, summary := range summaries {
		shares[i] = summary.share(s.Tenants)
	}
	s.mu.Lock()
	total := s.bytes
	s.mu.Unlock()
	over, kept := excess(shares, total, cfg.Limits.DatabaseBytes.Value()), make(map[history]time.Time, len(p.oldest))
	for _, summary := range summaries {
		if only != nil && !only.Has(summary.id) {
			continue
		}
		settings, ownErr := p.settings(ctx, summary, cfg)
		c, tooLarge := summary.Counts, over[summary.id]
		for _, rule := range []pruneRule{
			{history{summary.id, false}, c.Succeeded, settings.SucceededLimit, now.Add(-settings.SucceededTTL.Value())},
			{history{summary.id, true}, c.Failed + c.DeadLetter, settings.FailedLimit, now.Add(-settings.FailedTTL.Value())},
		} {
			if rule.stored == 0 || ownErr != nil {
				continue
			}
			var full bool
			var bytes int64
			full, bytes, ownErr = p.apply(ctx, rule, tooLarge)
			// Failed records make room only once the succeeded ones are gone.
			tooLarge -= bytes
			if full {
				tooLarge = 0
				behind.Insert(summary.id)
			}
			if oldest, known := p.oldest[rule.history]; known {
				kept[rule.history], lag = oldest, max(lag, rule.cutoff.Sub(oldest))
			}
		}
		// One subscription's trouble must not keep the others from being pruned.
		err = errors.Join(err, ownErr)
		if ownErr != nil && s.down.Load() != nil {
			return nil, ownErr
		}
	}
	if only == nil {
		p.oldest = kept
		p.metrics.pruneLag.Set(lag.Seconds())
	}
	return behind, err
}

// settings returns how long a subscription's records are kept. It also keeps the subscription's row in step with it.
func (p *pruner) settings(ctx context.Context, summary Summary, cfg *config.Config) (v1alpha1.History, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var sub v1alpha1.WebhookSubscription
	key := summary.NamespacedName
	if p.KeyOf(key) == summary.Key && p.Cache.Get(ctx, key, &sub, client.UnsafeDisableDeepCopy) == nil {
		var err error
		if own := sub.Spec.History; string(own.SucceededTTL) != summary.succeededTTL || string(own.FailedTTL) != summary.failedTTL {
			err = p.registrations.do(&registration{summary.Key, &sub}, 0)
		}
		return config.Merge(sub.Spec.Settings, cfg.DatabaseDefaults).History, err
	}

	settings := cfg.DatabaseDefaults.History
	settings.SucceededTTL, settings.FailedTTL = shorter(settings.SucceededTTL, summary.succeededTTL), shorter(settings.FailedTTL, summary.failedTTL)
	if summary.Counts == (v1alpha1.DeliveryCounts{}) {
		return settings, p.unregister(ctx, summary)
	}
	return settings, nil
}

// shorter returns the TTL in force, or a shorter one that the subscription had before it was deleted.
func shorter(inForce v1alpha1.Duration, own string) v1alpha1.Duration {
	if ttl := cmp.Or(v1alpha1.Duration(own), inForce); ttl.Value() < inForce.Value() {
		return ttl
	}
	return inForce
}

// A pruneRule says what a history may keep.
type pruneRule struct {
	history
	stored int64
	// limit is nil for none.
	limit  *int32
	cutoff time.Time
}

// beyondLimit returns how many of so many records the rule's limit has no room for.
func (r pruneRule) beyondLimit(stored int64) int64 {
	if r.limit == nil {
		return 0
	}
	return stored - int64(*r.limit)
}

// A finished is a record that may be pruned.
type finished struct {
	event, version, size int64
	completedAt          time.Time
}

// apply deletes one batch: what is past the rule, and at least tooLarge bytes. It returns whether the batch was full, and its size.
func (p *pruner) apply(ctx context.Context, rule pruneRule, tooLarge int64) (full bool, bytes int64, err error) {
	tooMany := rule.beyondLimit(rule.stored)
	if oldest, known := p.oldest[rule.history]; known && oldest.After(rule.cutoff) && tooMany <= 0 && tooLarge <= 0 {
		return false, 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	p.visits++
	unexpired := min(max(tooMany, 0), pruneBatch)
	if tooLarge > 0 {
		// How many must go shows only when they are read.
		unexpired = pruneBatch
	}
	candidates, stored, err := p.oldestFinished(ctx, rule, unexpired)
	if err != nil {
		return false, 0, err
	}
	tooMany = min(tooMany, rule.beyondLimit(stored))
	delete(p.oldest, rule.history)
	var chosen []*finished
	reasons := map[int64]string{}
	for _, f := range candidates {
		switch {
		case len(chosen) == pruneBatch:
		case !f.completedAt.After(rule.cutoff):
			reasons[f.event] = byAge
		case int64(len(chosen)) < tooMany:
			reasons[f.event] = byCount
		case bytes < tooLarge:
			reasons[f.event] = bySize
		}
		if reasons[f.event] != "" {
			chosen, bytes = append(chosen, f), bytes+f.size
		} else if oldest, known := p.oldest[rule.history]; !known || f.completedAt.Before(oldest) {
			p.oldest[rule.history] = f.completedAt
		}
	}
	if rule.failed && len(candidates) > pruneBatch && p.oldest[rule.history].After(rule.cutoff) {
		// Those on which a filter failed may have kept an older one from the candidates.
		delete(p.oldest, rule.history)
	}
	if len(chosen) == 0 {
		return false, 0, nil
	}
	events, err := p.deleteFinished(ctx, rule.subscription, chosen)
	if err != nil {
		// The history stays due, and counts in the lag.
		p.oldest[rule.history] = slices.MinFunc([]time.Time{chosen[0].completedAt, rule.cutoff}, time.Time.Compare)
		return false, 0, err
	}
	for _, event := range events {
		p.metrics.pruned.WithLabelValues(reasons[event]).Inc()
	}
	return len(chosen) == pruneBatch, bytes, nil
}
