package database

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	up      = prometheus.NewDesc("outhook_database_up", "1 if this replica can use the database.", nil, nil)
	size    = prometheus.NewDesc("outhook_database_bytes", "The estimated size of all records, which limits.databaseBytes bounds.", nil, nil)
	limit   = prometheus.NewDesc("outhook_database_limit_bytes", "limits.databaseBytes.", nil, nil)
	records = prometheus.NewDesc("outhook_database_records", "WebhookRecords. Those of deleted namespaces have an empty name.", []string{"namespace"}, nil)
)

// storeMetrics tells about the database. Only the leader prunes, and every replica reports the same sizes.
type storeMetrics struct {
	store       *Store
	pruned      *prometheus.CounterVec
	pruneErrors prometheus.Counter
	pruneLag    prometheus.Gauge
}

func newMetrics(s *Store) *storeMetrics {
	with := promauto.With(s.Registry)
	m := &storeMetrics{
		store: s,
		pruned: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_database_pruned_records_total", Help: "Finished records that were deleted: for their Age, their Count, or the database's Size.",
		}, []string{"reason"}),
		pruneErrors: with.NewCounter(prometheus.CounterOpts{Name: "outhook_database_prune_errors_total", Help: "Sweeps of the pruner that failed."}),
		pruneLag:    with.NewGauge(prometheus.GaugeOpts{Name: "outhook_database_prune_lag_seconds", Help: "How long the oldest record has been past its TTL."}),
	}
	for _, reason := range []string{byAge, byCount, bySize} {
		m.pruned.WithLabelValues(reason)
	}
	s.Registry.MustRegister(m)
	return m
}

// Describe implements prometheus.Collector.
func (*storeMetrics) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{up, size, limit, records} {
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
	s.mu.Lock()
	bytes := s.bytes
	s.mu.Unlock()
	gauge(size, bytes)

	byNamespace := map[string]int64{}
	for _, summary := range s.Summaries() {
		if s.KeyOf(summary.NamespacedName) != summary.Key {
			summary.Namespace = ""
		}
		c := summary.Counts
		byNamespace[summary.Namespace] += c.Backlog() + c.Succeeded + c.Failed + c.DeadLetter
	}
	for namespace, n := range byNamespace {
		gauge(records, n, namespace)
	}
}
