package database

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// A transaction changes events and deliveries, and gathers what that adds to their sums.
type transaction struct {
	*queries.Queries
	namespaces map[int32]queries.AddToNamespaceParams
	totals     map[totalsKey]sums
}

type totalsKey struct {
	subscription int32
	phase        string
}

type sums struct{ records, notMatched, bytes, eventBytes int64 }

// A runner is a pool.Runner that knows our statements.
type runner struct {
	pool.Runner
	*queries.Queries
}

func newRunner(r pool.Runner) runner { return runner{r, queries.New(r)} }

// transact calls f in a transaction. The sums are written with the commit, so their rows are locked only while that takes.
func (r runner) transact(ctx context.Context, f func(*transaction) error) error {
	return r.InTx(ctx, func(raw *pool.Tx) error {
		tx := &transaction{queries.New(raw), map[int32]queries.AddToNamespaceParams{}, map[totalsKey]sums{}}
		if err := f(tx); err != nil {
			return err
		}
		return tx.saveSums(ctx)
	})
}

// countEvent adds an event to the sums for n = 1, and takes it out for n = -1.
func (tx *transaction) countEvent(n int64, namespace, bytes int32, unused bool) {
	sum := tx.namespaces[namespace]
	sum.ID, sum.EventBytes = namespace, sum.EventBytes+n*int64(bytes)
	if unused {
		sum.UnusedBytes += n * int64(bytes)
	}
	tx.namespaces[namespace] = sum
}

// countDelivery is countEvent for a delivery. With n = 0 it only makes the replicas read the subscription again.
func (tx *transaction) countDelivery(n int64, subscription int32, phase, reason string, bytes, eventBytes int32) {
	key := totalsKey{subscription, phase}
	sum := tx.totals[key]
	sum.records, sum.bytes, sum.eventBytes = sum.records+n, sum.bytes+n*int64(bytes), sum.eventBytes+n*int64(eventBytes)
	if phase == string(v1alpha1.PhasePending) && reason == v1alpha1.ReasonNotMatched {
		sum.notMatched += n
	}
	tx.totals[key] = sum
}

// saveSums takes the rows in one order, so that no two transactions wait for each other.
func (tx *transaction) saveSums(ctx context.Context) error {
	for _, id := range slices.Sorted(maps.Keys(tx.namespaces)) {
		if err := tx.AddToNamespace(ctx, tx.namespaces[id]); err != nil {
			return err
		}
	}
	if len(tx.totals) == 0 {
		return nil
	}
	keys := slices.SortedFunc(maps.Keys(tx.totals), func(a, b totalsKey) int {
		return cmp.Or(cmp.Compare(a.subscription, b.subscription), cmp.Compare(a.phase, b.phase))
	})
	return tx.AddToTotals(ctx, queries.AddToTotalsParams{
		SubscriptionIds: column(keys, func(k totalsKey) int32 { return k.subscription }),
		Phases:          column(keys, func(k totalsKey) string { return k.phase }),
		Records:         column(keys, func(k totalsKey) int64 { return tx.totals[k].records }),
		NotMatched:      column(keys, func(k totalsKey) int64 { return tx.totals[k].notMatched }),
		Bytes:           column(keys, func(k totalsKey) int64 { return tx.totals[k].bytes }),
		EventBytes:      column(keys, func(k totalsKey) int64 { return tx.totals[k].eventBytes }),
	})
}
