package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"k8s.io/apimachinery/pkg/types"
)

type sources struct {
	messages, errors, gaps *prometheus.CounterVec
	ready, lag, lagAge     *prometheus.GaugeVec
}

func newSources(with promauto.Factory) sources {
	return sources{
		messages: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_source_messages_total", Help: "Messages, rows and changes that were Published or SetAside.",
		}, []string{"namespace", "source", "outcome"}),
		errors: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_source_errors_total", Help: "Failures to connect, to read, or to store an event.",
		}, []string{"namespace", "source", "reason"}),
		gaps: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_source_gaps_total", Help: "Times that a source could not carry on from where it had stopped, and may have missed events.",
		}, []string{"namespace", "source", "reason"}),
		ready: with.NewGaugeVec(prometheus.GaugeOpts{
			Name: "outhook_source_ready", Help: "1 while a source can read, and else 0.",
		}, []string{"namespace", "source"}),
		lag: with.NewGaugeVec(prometheus.GaugeOpts{
			Name: "outhook_source_lag", Help: "Messages at the broker that have not been acknowledged, or up to 100,000 rows that wait in an outbox.",
		}, []string{"namespace", "source"}),
		lagAge: with.NewGaugeVec(prometheus.GaugeOpts{
			Name: "outhook_source_lag_seconds", Help: "The age of the oldest row that waits in an outbox.",
		}, []string{"namespace", "source"}),
	}
}

// SourceRead counts a message or change that a source is done with.
func (s sources) SourceRead(key types.NamespacedName, outcome string) {
	s.messages.WithLabelValues(key.Namespace, key.Name, outcome).Inc()
}

// SourceFailed counts an error of a source.
func (s sources) SourceFailed(key types.NamespacedName, reason string) {
	s.errors.WithLabelValues(key.Namespace, key.Name, reason).Inc()
}

// SourceGap counts a gap in what a source has read.
func (s sources) SourceGap(key types.NamespacedName, reason string) {
	s.gaps.WithLabelValues(key.Namespace, key.Name, reason).Inc()
}

// SourceReady notes whether a source can read. While it cannot, its lag is unknown.
func (s sources) SourceReady(key types.NamespacedName, ready bool) {
	if ready {
		s.ready.WithLabelValues(key.Namespace, key.Name).Set(1)
		return
	}
	s.ready.WithLabelValues(key.Namespace, key.Name).Set(0)
	s.lag.DeleteLabelValues(key.Namespace, key.Name)
	s.lagAge.DeleteLabelValues(key.Namespace, key.Name)
}

// SourceLag notes how far a source is behind its broker or its table.
func (s sources) SourceLag(key types.NamespacedName, messages int64) {
	s.lag.WithLabelValues(key.Namespace, key.Name).Set(float64(messages))
}

// SourceLagAge notes for how long the oldest row of an outbox has waited.
func (s sources) SourceLagAge(key types.NamespacedName, seconds float64) {
	s.lagAge.WithLabelValues(key.Namespace, key.Name).Set(seconds)
}

// ForgetSource drops the series of a source that is gone.
func (s sources) ForgetSource(key types.NamespacedName) {
	for _, vec := range []*prometheus.MetricVec{s.messages.MetricVec, s.errors.MetricVec, s.gaps.MetricVec, s.ready.MetricVec, s.lag.MetricVec, s.lagAge.MetricVec} {
		vec.DeletePartialMatch(prometheus.Labels{"namespace": key.Namespace, "source": key.Name})
	}
}
