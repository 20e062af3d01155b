// Package metrics defines the operator's Prometheus metrics.
package metrics

import (
	"cmp"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

// Tenants is the label under which the subscriptions of a namespace's tenants are counted together. There can be too
// many for each to have its own series.
const Tenants = "(tenants)"

// Metrics counts what one replica does. The only labels that users choose are namespaces and the
// names of subscriptions that exist.
type Metrics struct {
	sources
	attempts     *prometheus.CounterVec
	duration     *prometheus.HistogramVec
	latency      prometheus.Histogram
	pruned       prometheus.Counter
	skipped      *prometheus.CounterVec
	deadLetters  *prometheus.CounterVec
	failed       *prometheus.CounterVec
	published    *prometheus.CounterVec
	filterErrors *prometheus.CounterVec
	unmatched    *prometheus.CounterVec

	mu sync.RWMutex
	// tracked maps each subscription that exists to its labels, and users counts the subscriptions that have some labels.
	tracked map[types.NamespacedName]types.NamespacedName
	users   map[types.NamespacedName]int
	// namespaces counts the subscriptions of each that has any.
	namespaces map[string]int
}

// New registers the metrics.
func New(registry prometheus.Registerer) *Metrics {
	with := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	return &Metrics{
		tracked:      map[types.NamespacedName]types.NamespacedName{},
		users:        map[types.NamespacedName]int{},
		namespaces:   map[string]int{},
		sources:      newSources(with),
		attempts:     counter("outhook_attempts_total", "Attempts, by the reason of their outcome.", "namespace", "subscription", "reason"),
		deadLetters:  counter("outhook_dead_letters_total", "Deliveries that used up their attempts, expired, or had no room.", "namespace", "subscription"),
		failed:       counter("outhook_failed_deliveries_total", "Deliveries that ended as Failed.", "reason"),
		published:    counter("outhook_publish_requests_total", "Requests to the publish API, by HTTP status.", "code"),
		filterErrors: counter("outhook_filter_errors_total", "Events that a subscription's filter failed on.", "namespace", "subscription"),
		skipped:      counter("outhook_skipped_events_total", "Events that a subscription went without, because it had no room.", "namespace", "subscription"),
		unmatched:    counter("outhook_unmatched_events_total", "Events whose type, tenant and channels no subscription asks for.", "namespace"),
		pruned:       with.NewCounter(prometheus.CounterOpts{Name: "outhook_pruned_deliveries_total", Help: "Finished deliveries that were deleted."}),
		latency: with.NewHistogram(prometheus.HistogramOpts{
			Name: "outhook_delivery_latency_seconds", Help: "The time from accepting an event to its success, retries included.",
			Buckets: []float64{1, 2, 5, 15, 60, 300, 1800, 3600, 4 * 3600, 24 * 3600},
		}),
		duration: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "outhook_attempt_duration_seconds", Help: "How long attempts took.",
			Buckets: []float64{.005, .025, .1, .25, .5, 1, 2.5, 5, 10, 30, 60},
		}, []string{"reason"}),
	}
}

// Track starts a subscription's dead letters at zero, so that increase() sees the first.
func (m *Metrics) Track(sub types.NamespacedName, ofTenant bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, tracked := m.tracked[sub]; tracked {
		return
	}
	labels := sub
	if ofTenant {
		labels.Name = Tenants
	}
	m.tracked[sub] = labels
	m.users[labels]++
	m.namespaces[sub.Namespace]++
	m.deadLetters.WithLabelValues(labels.Namespace, labels.Name)
}

// TrackEndpoints is Track for all of a namespace's endpoints, under the name Tenants. There are too many to know each.
func (m *Metrics) TrackEndpoints(namespace string) {
	m.Track(types.NamespacedName{Namespace: namespace, Name: Tenants}, true)
}

// Forget drops the series of a subscription that is gone.
func (m *Metrics) Forget(key types.NamespacedName) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sub, tracked := m.tracked[key]
	if !tracked {
		return
	}
	delete(m.tracked, key)
	m.namespaces[key.Namespace]--
	if m.namespaces[key.Namespace] == 0 {
		delete(m.namespaces, key.Namespace)
		m.unmatched.DeleteLabelValues(key.Namespace)
	}
	m.users[sub]--
	if m.users[sub] > 0 {
		return
	}
	delete(m.users, sub)
	m.attempts.DeletePartialMatch(prometheus.Labels{"namespace": sub.Namespace, "subscription": sub.Name})
	m.deadLetters.DeleteLabelValues(sub.Namespace, sub.Name)
	m.skipped.DeleteLabelValues(sub.Namespace, sub.Name)
	m.filterErrors.DeleteLabelValues(sub.Namespace, sub.Name)
}

// count raises a subscription's counter. What ends after the subscription is gone must not bring a series
// back for ever, and is counted under an empty name.
func (m *Metrics) count(counter *prometheus.CounterVec, sub types.NamespacedName, more ...string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	sub = cmp.Or(m.tracked[sub], m.tracked[types.NamespacedName{Namespace: sub.Namespace, Name: Tenants}])
	counter.WithLabelValues(append([]string{sub.Namespace, sub.Name}, more...)...).Inc()
}

// Attempted counts an attempt.
func (m *Metrics) Attempted(sub types.NamespacedName, result delivery.Result) {
	m.count(m.attempts, sub, result.Reason)
	m.duration.WithLabelValues(result.Reason).Observe(result.Duration.Seconds())
}

// GaveUp counts a delivery that has become Failed or DeadLetter.
func (m *Metrics) GaveUp(d *delivery.Delivery, reason string) {
	if d.Status.Phase == v1alpha1.PhaseDeadLetter {
		m.count(m.deadLetters, d.Subscription)
	} else {
		m.failed.WithLabelValues(reason).Inc()
	}
}

// Published counts a request to the publish API.
func (m *Metrics) Published(status int) { m.published.WithLabelValues(strconv.Itoa(status)).Inc() }

// FilterFailed counts an event that a filter could not judge.
func (m *Metrics) FilterFailed(sub types.NamespacedName) {
	m.count(m.filterErrors, sub)
}

// Delivered notes how long an event took to succeed.
func (m *Metrics) Delivered(after time.Duration) { m.latency.Observe(max(after, 0).Seconds()) }

// Pruned counts a deleted delivery.
func (m *Metrics) Pruned() { m.pruned.Inc() }

// Skipped counts an event for which a backlog had no room.
func (m *Metrics) Skipped(sub types.NamespacedName) {
	m.count(m.skipped, sub)
}

// Unmatched counts an event that is for no subscription. In a namespace that has none at all, it is counted under an empty name.
func (m *Metrics) Unmatched(namespace string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.namespaces[namespace] == 0 {
		namespace = ""
	}
	m.unmatched.WithLabelValues(namespace).Inc()
}
