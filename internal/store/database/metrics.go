package database

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	up       = prometheus.NewDesc("outhook_database_up", "1 if this replica can use the database.", nil, nil)
	size     = prometheus.NewDesc("outhook_database_bytes", "The estimated size of all events and records, which limits.databaseBytes bounds.", nil, nil)
	limit    = prometheus.NewDesc("outhook_database_limit_bytes", "limits.databaseBytes.", nil, nil)
	records  = prometheus.NewDesc("outhook_database_records", "WebhookRecords. Those of deleted namespaces have an empty name.", []string{"namespace"}, nil)
	stranded = prometheus.NewDesc("outhook_database_stranded_records", "Unfinished records of a deleted namespace, and the Failed ones too if another has taken its name.", []string{"namespace"}, nil)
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
	for _, desc := range []*prometheus.Desc{up, size, limit, records, stranded} {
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

	all, unfinished := map[string]int64{}, map[string]int64{}
	for _, summary := range s.Summaries() {
		name, left := summary.Namespace, int64(0)
		if s.KeyOf(summary.NamespacedName) != summary.Key {
			left = summary.Counts.Backlog()
			if s.KeyOf(summary.NamespacedName).NamespaceUID != "" {
				// They fail after a day, and the namespace that has taken the name may still want them.
				left += summary.Counts.Failed
			}
			summary.Namespace = ""
		}
		unfinished[name] += left
		all[summary.Namespace] += summary.Counts.Backlog() + summary.finished()
	}
	for namespace, n := range all {
		gauge(records, n, namespace)
	}
	for namespace, n := range unfinished {
		gauge(stranded, n, namespace)
	}
}
