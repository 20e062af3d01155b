package database

import (
	"context"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
)

var (
	up       = prometheus.NewDesc("outhook_database_up", "1 if this replica can use the database.", nil, nil)
	size     = prometheus.NewDesc("outhook_database_bytes", "The estimated size of all events and records, which limits.databaseBytes bounds.", nil, nil)
	limit    = prometheus.NewDesc("outhook_database_limit_bytes", "limits.databaseBytes.", nil, nil)
	records  = prometheus.NewDesc("outhook_database_records", "WebhookRecords. Those of deleted namespaces have an empty name.", []string{"namespace"}, nil)
	stranded = prometheus.NewDesc("outhook_database_stranded_records", "Unfinished records of a deleted namespace, and the Failed ones too if another has taken its name.", []string{"namespace"}, nil)
	otherKey = prometheus.NewDesc("outhook_endpoints_with_other_key", "Endpoints that the first encryption key has not encrypted: a later one has (Old), or none (Missing).", []string{"key"}, nil)
)

// storeMetrics tells about the database. Only the leader prunes, and every replica reports the same sizes.
type storeMetrics struct {
	store                *Store
	pruned, prunedEvents *prometheus.CounterVec
	pruneErrors          prometheus.Counter
	pruneLag             prometheus.Gauge
}

func newMetrics(s *Store) *storeMetrics {
	with := promauto.With(s.Registry)
	m := &storeMetrics{
		store: s,
		pruned: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_database_pruned_records_total", Help: "Finished records that were deleted: for their Age, their Count, or the database's Size.",
		}, []string{"reason"}),
		prunedEvents: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_database_pruned_events_total", Help: "Kept events without a record that were deleted: for their Age, or the database's Size.",
		}, []string{"reason"}),
		pruneErrors: with.NewCounter(prometheus.CounterOpts{Name: "outhook_database_prune_errors_total", Help: "Sweeps of the pruner that failed."}),
		pruneLag:    with.NewGauge(prometheus.GaugeOpts{Name: "outhook_database_prune_lag_seconds", Help: "How long the oldest record has been past its TTL."}),
	}
	for _, reason := range []string{byAge, byCount, bySize} {
		m.pruned.WithLabelValues(reason)
	}
	m.prunedEvents.WithLabelValues(byAge)
	m.prunedEvents.WithLabelValues(bySize)
	s.Registry.MustRegister(m)
	return m
}

// Describe implements prometheus.Collector.
func (*storeMetrics) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{up, size, limit, records, stranded, otherKey} {
		descs <- desc
	}
}

// Collect implements prometheus.Collector.
func (m *storeMetrics) Collect(out chan<- prometheus.Metric) {
	s := m.store
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	if !s.Loaded() || s.down.Load() != nil || s.Problem() != nil {
		gauge(up, 0)
		return
	}
	gauge(up, 1)
	gauge(limit, s.Config(context.Background()).Limits.DatabaseBytes.Value())
	gauge(size, s.lastState().Bytes)

	present, left := s.RecordsByNamespace()
	for _, n := range left {
		present[""] += n
	}
	for namespace, n := range present {
		gauge(records, n, namespace)
	}
	if old, missing, counted := s.countOtherKeys(context.Background()); counted {
		gauge(otherKey, old, "Old")
		gauge(otherKey, missing, "Missing")
	}

	unfinished := map[string]int64{}
	for _, summary := range s.Summaries() {
		var left int64
		if s.KeyOf(summary.NamespacedName) != summary.Key {
			left = summary.Counts.Backlog()
			if s.KeyOf(summary.NamespacedName).NamespaceUID != "" {
				// They fail after a day, and the namespace that has taken the name may still want them.
				left += summary.Counts.Failed
			}
		}
		unfinished[summary.Namespace] += left
	}
	for _, sums := range s.sumEndpoints(context.Background(), false) {
		unfinished[sums.Namespace] += sums.Backlog
	}
	for namespace, n := range unfinished {
		gauge(stranded, n, namespace)
	}
}

// countOtherKeys reports false if the endpoints cannot be read.
func (s *Store) countOtherKeys(ctx context.Context) (old, missing int64, counted bool) {
	if len(s.servedNamespaces(false)) == 0 {
		return 0, 0, true
	}
	keys, _ := s.Keyring.Keys() // Without any, every endpoint's is missing.
	ids := append(keys.IDs(), "")
	rows, err := s.quick.CountOtherKeys(ctx, ids[0])
	for _, row := range rows {
		if slices.Contains(ids, row.KeyID) {
			old += row.Endpoints
		} else {
			missing += row.Endpoints
		}
	}
	return old, missing, err == nil
}

// SumEndpoints implements store.EventStore.
func (s *Store) SumEndpoints(ctx context.Context) []store.EndpointSums {
	return s.sumEndpoints(ctx, true)
}

// sumEndpoints is for the namespaces that exist, or for those that have been deleted.
func (s *Store) sumEndpoints(ctx context.Context, present bool) (all []store.EndpointSums) {
	existing := s.servedNamespaces(true)
	namespaces := slices.DeleteFunc(s.namespaceRows(), func(n queries.Namespace) bool {
		return !n.Served || present != slices.Contains(existing, n.ID)
	})
	if len(namespaces) == 0 {
		return nil
	}
	rows, err := s.quick.SumEndpointsInTrouble(ctx)
	if err != nil {
		return nil
	}
	for _, n := range namespaces {
		var row queries.SumEndpointsInTroubleRow
		if i := slices.IndexFunc(rows, func(row queries.SumEndpointsInTroubleRow) bool { return row.NamespaceID == n.ID }); i >= 0 {
			row = rows[i]
		}
		all = append(all, store.EndpointSums{Namespace: n.Name, Backlog: row.Backlog, Healthy: n.Endpoints - row.Failing - row.NotReady, Failing: row.Failing, NotReady: row.NotReady})
	}
	return all
}
