package kubernetes

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	stored       = prometheus.NewDesc("outhook_stored_deliveries", "WebhookDelivery objects.", []string{"namespace"}, nil)
	storedBytes  = prometheus.NewDesc("outhook_stored_bytes", "Their estimated size in etcd.", []string{"namespace"}, nil)
	writtenBytes = prometheus.NewDesc("outhook_written_bytes", "The size of all their versions within the compaction window.", []string{"namespace"}, nil)
	limit        = prometheus.NewDesc("outhook_limit", "The WebhookConfig's limits in force.", []string{"limit"}, nil)
)

// Gauges reports what a Store takes up in etcd.
type Gauges struct {
	Store *Store
	// Ready is false while the cache is being filled.
	Ready func() bool
}

// Describe implements prometheus.Collector.
func (Gauges) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{stored, storedBytes, writtenBytes, limit} {
		descs <- desc
	}
}

// Collect implements prometheus.Collector.
func (g Gauges) Collect(out chan<- prometheus.Metric) {
	if !g.Ready() {
		return
	}
	gauge := func(desc *prometheus.Desc, value int64, label string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), label)
	}
	for namespace, used := range g.Store.Namespaces() {
		gauge(stored, used.Stored.Deliveries, namespace)
		gauge(storedBytes, used.Stored.Bytes, namespace)
		gauge(writtenBytes, used.WrittenBytes, namespace)
	}
	limits := g.Store.Config(context.Background()).Limits
	gauge(limit, int64(limits.Deliveries), "deliveries")
	gauge(limit, limits.Bytes.Value(), "bytes")
	gauge(limit, int64(limits.DeliveriesPerNamespace), "deliveriesPerNamespace")
	gauge(limit, limits.BytesPerNamespace.Value(), "bytesPerNamespace")
	gauge(limit, limits.WrittenBytes.Value(), "writtenBytes")
}
