package database

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// A transaction changes events and deliveries, and gathers what that adds to their sums.
type transaction struct {
	*queries.Queries
	namespaces map[int32]queries.AddToNamespaceParams
	totals     map[totalsKey]sums
	// wake has the endpoints that are to be visited.
	wake []int32
}

type totalsKey struct {
	subscription int32
	phase        string
}

type sums struct {
	records, notMatched, bytes, eventBytes int64
	// These are the earliest among the deliveries that were written, or zero.
	dueAt, completedAt time.Time
}

// A counted is what the sums know of a delivery.
type counted struct {
	namespace, subscription int32
	phase, reason           string
	bytes, eventBytes       int32
	dueAt, completedAt      time.Time
}

func (st *state) counted(namespace, subscription, eventBytes int32) counted {
	c := counted{namespace, subscription, st.phase, st.reason, st.bytes, eventBytes, st.dueAt, st.completedAt}
	if !st.dueAt.IsZero() && (st.queue == Test || st.queue == Requested) {
		// Somebody is waiting, so their endpoint goes before the others that are due.
		c.dueAt = AtOnce
	}
	return c
}

// A runner is a pool.Runner that knows our statements.
type runner struct {
	pool.Runner
	*queries.Queries
}

func newRunner(r pool.Runner) runner { return runner{r, queries.New(r)} }

// transact calls f in a transaction. The sums are written with the commit, so their rows are locked only while that takes.
func (r runner) transact(ctx context.Context, f func(*transaction) error) error {
	return r.InTx(ctx, func(raw *pool.Tx) error {
		tx := &transaction{Queries: queries.New(raw), namespaces: map[int32]queries.AddToNamespaceParams{}, totals: map[totalsKey]sums{}}
		if err := f(tx); err != nil {
			return err
		}
		if err := tx.saveSums(ctx); err != nil || len(tx.wake) == 0 {
			return err
		}
		return tx.Wake(ctx, queries.WakeParams{Ids: tx.wake, Now: timestamp(AtOnce)})
	})
}

func (tx *transaction) addToNamespace(id int32, add func(*queries.AddToNamespaceParams)) {
	sum := tx.namespaces[id]
	sum.ID = id
	add(&sum)
	tx.namespaces[id] = sum
}

// countEvent adds an event to the sums for n = 1, and takes it out for n = -1.
func (tx *transaction) countEvent(n int64, namespace, bytes int32, unused bool) {
	tx.addToNamespace(namespace, func(sum *queries.AddToNamespaceParams) {
		sum.EventBytes += n * int64(bytes)
		if unused {
			sum.UnusedBytes += n * int64(bytes)
		}
	})
}

// countDelivery is countEvent for a delivery.
func (tx *transaction) countDelivery(n int64, d counted) {
	key := totalsKey{d.subscription, d.phase}
	sum := tx.totals[key]
	sum.records, sum.bytes, sum.eventBytes = sum.records+n, sum.bytes+n*int64(d.bytes), sum.eventBytes+n*int64(d.eventBytes)
	if d.phase == string(v1alpha1.PhasePending) && d.reason == v1alpha1.ReasonNotMatched {
		sum.notMatched += n
	}
	sum.dueAt, sum.completedAt = earlier(sum.dueAt, d.dueAt), earlier(sum.completedAt, d.completedAt)
	tx.totals[key] = sum
	tx.addToNamespace(d.namespace, func(sum *queries.AddToNamespaceParams) {
		sum.Records, sum.RecordBytes = sum.Records+n, sum.RecordBytes+n*int64(d.bytes)
		if !v1alpha1.Phase(d.phase).Finished() {
			sum.BacklogBytes += n * int64(d.bytes+d.eventBytes)
		}
	})
}

// touch makes the replicas read a declared subscription again.
func (tx *transaction) touch(subscription int32) {
	key := totalsKey{subscription, string(v1alpha1.PhasePending)}
	if _, written := tx.totals[key]; !written {
		tx.totals[key] = sums{}
	}
}

// earlier takes zero for no time.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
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
		DueAts:          column(keys, func(k totalsKey) pgtype.Timestamptz { return orNull(tx.totals[k].dueAt) }),
		Oldest:          column(keys, func(k totalsKey) pgtype.Timestamptz { return orNull(tx.totals[k].completedAt) }),
	})
}
