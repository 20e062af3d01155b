package store

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/util/clock"
)

var (
	bySubscription = []string{"namespace", "subscription"}

	backlog = prometheus.NewDesc("outhook_backlog", "Unfinished deliveries. Those without a subscription have an empty name.", bySubscription, nil)
	overdue = prometheus.NewDesc("outhook_oldest_overdue_seconds",
		"How long the longest-waiting delivery has been due for an attempt; 0 while suspended.", bySubscription, nil)
	held         = prometheus.NewDesc("outhook_held_seconds", "How much longer the receiver's Retry-After holds the subscription, while it does.", bySubscription, nil)
	backlogLimit = prometheus.NewDesc("outhook_backlog_limit", "The backlog limit in force.", bySubscription, nil)
	ready        = prometheus.NewDesc("outhook_subscription_ready", "1 if the configuration works and the subscription is not disabled.", bySubscription, nil)
	ofTenants    = prometheus.NewDesc("outhook_tenant_subscriptions", "Subscriptions and endpoints of tenants, which have no series of their own.", []string{"namespace", "state"}, nil)
	limited      = prometheus.NewDesc("outhook_limited_subscriptions", "Subscriptions that a limit keeps events from.", []string{"namespace"}, nil)
)

// Gauges reports the state of each subscription. Every replica reports the same, so queries take the maximum.
type Gauges struct {
	Stores
	Cache  client.Reader
	Config func(context.Context) *config.Config
	Clock  clock.Clock
	// Ready is false while the cache is being filled.
	Ready func() bool
}

// Describe implements prometheus.Collector.
func (*Gauges) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{backlog, overdue, held, backlogLimit, ready, ofTenants, limited} {
		descs <- desc
	}
}

// Collect implements prometheus.Collector.
func (g *Gauges) Collect(out chan<- prometheus.Metric) {
	ctx := context.Background()
	var subs v1alpha1.WebhookSubscriptionList
	if !g.Ready() || g.Cache.List(ctx, &subs, client.UnsafeDisableDeepCopy) != nil {
		return
	}
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	cfg, limitedIn := g.Config(ctx), map[string]int64{}

	customers := map[string]*EndpointSums{}
	if events := g.Events(); events != nil {
		for _, sums := range events.SumEndpoints(ctx) {
			customers[sums.Namespace] = &sums
		}
	}
	exists := make(map[types.NamespacedName]bool, len(subs.Items))
	for i := range subs.Items {
		sub := &subs.Items[i]
		key := client.ObjectKeyFromObject(sub)
		exists[key] = true
		var isReady, isLimited, late int64
		// A customer's trouble is the owner's once it has the publisher refused.
		if g.Limited(sub, cfg) != nil && (sub.Spec.Customer() == "" || !cfg.SkipsWhenFull(sub) && !cfg.OverflowsWhenFull(sub)) {
			isLimited = 1
		}
		limitedIn[key.Namespace] += isLimited
		if sub.Spec.Customer() != "" {
			if customers[key.Namespace] == nil {
				customers[key.Namespace] = &EndpointSums{}
			}
			customers[key.Namespace].add(sub, g.Counts(sub))
			continue
		}
		if meta.IsStatusConditionTrue(sub.Status.Conditions, v1alpha1.ConditionReady) {
			isReady = 1
		}
		if !sub.Spec.Suspend && !cfg.Suspend {
			late = int64(g.Overdue(key).Seconds())
		}
		if until, now := sub.Status.HeldUntil, g.Clock.Now(); until != nil && until.After(now) {
			gauge(held, int64(until.Sub(now).Seconds()), key.Namespace, key.Name)
		}
		gauge(ready, isReady, key.Namespace, key.Name)
		gauge(overdue, late, key.Namespace, key.Name)
		gauge(backlog, g.Counts(sub).Backlog(), key.Namespace, key.Name)
		gauge(backlogLimit, cfg.BacklogLimit(sub), key.Namespace, key.Name)
	}

	for namespace, sums := range customers {
		gauge(backlog, sums.Backlog, namespace, metrics.Tenants)
		gauge(ofTenants, sums.Healthy, namespace, "Healthy")
		gauge(ofTenants, sums.Failing, namespace, "Failing")
		gauge(ofTenants, sums.NotReady, namespace, "NotReady")
	}
	for namespace, n := range g.orphans(exists) {
		gauge(backlog, n, namespace, "")
	}
	for namespace, n := range limitedIn {
		gauge(limited, n, namespace)
	}
}

// orphans returns the backlog of each namespace's subscriptions that are gone.
func (g *Gauges) orphans(exists map[types.NamespacedName]bool) map[string]int64 {
	orphans := map[string]int64{}
	for _, s := range g.Stores {
		for _, key := range s.Keys() {
			counts, _ := s.Counts(key)
			if counts.Backlog() > 0 && (!exists[key.NamespacedName] || s.KeyOf(key.NamespacedName) != key) {
				orphans[key.Namespace] += counts.Backlog()
			}
		}
	}
	return orphans
}

// add counts a subscription that has been declared for a tenant.
func (s *EndpointSums) add(sub *v1alpha1.WebhookSubscription, counts v1alpha1.DeliveryCounts) {
	s.Backlog += counts.Backlog()
	switch {
	case !meta.IsStatusConditionTrue(sub.Status.Conditions, v1alpha1.ConditionReady):
		s.NotReady++
	case meta.IsStatusConditionFalse(sub.Status.Conditions, v1alpha1.ConditionDelivering):
		s.Failing++
	default:
		s.Healthy++
	}
}
