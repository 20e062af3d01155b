// Package config holds what the administrator has decided for the whole cluster.
package config

import (
	"cmp"
	"net/url"
	"slices"

	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/egress"
)

// Config is the configuration in force. It is never changed, only replaced.
type Config struct {
	// Defaults has every field set but retry.maxAttempts, which otherwise follows from the schedule, and backlog.maxAge.
	Defaults v1alpha1.Settings
	// DatabaseDefaults has the backlog and history of deliveries in the database. A nil limit on history is none.
	DatabaseDefaults v1alpha1.Settings
	// HasDatabase says that the operator was given one.
	HasDatabase bool
	// keptEvents says that a WebhookConfig which is missing now had the database keep events.
	keptEvents bool
	// Limits has every field set.
	Limits v1alpha1.Limits
	Egress egress.Rules
	// Proxy may be nil.
	Proxy          *egress.Proxy
	Suspend        bool
	HideExcerpts   bool
	WatchableKinds []v1alpha1.GroupKind
}

// BuiltIn returns the configuration of a manager without flags.
func BuiltIn() Config {
	return Config{
		Defaults: v1alpha1.Settings{
			Timeout: "10s",
			Retry: v1alpha1.Retry{
				Schedule:      []v1alpha1.Duration{"1m", "5m", "15m", "1h", "4h", "12h", "24h", "48h", "72h"},
				JitterPercent: new(int32(10)),
				ClientErrors:  v1alpha1.ClientErrorsRetry,
			},
			AutoDisable: v1alpha1.AutoDisable{FailingFor: "120h"},
			MaxInFlight: 32,
			Backlog:     v1alpha1.Backlog{Limit: 5000, WhenFull: v1alpha1.WhenFullReject},
			History: v1alpha1.History{
				Store: v1alpha1.StoreKubernetes, Record: v1alpha1.RecordAll,
				SucceededLimit: new(int32(1000)), SucceededTTL: "24h", FailedLimit: new(int32(5000)), FailedTTL: "336h",
			},
		},
		DatabaseDefaults: v1alpha1.Settings{
			Backlog: v1alpha1.Backlog{Limit: 1_000_000},
			History: v1alpha1.History{SucceededTTL: "30d", FailedTTL: "90d"},
		},
		Limits: v1alpha1.Limits{
			Deliveries: 50_000, Bytes: new(resource.MustParse("512Mi")),
			DeliveriesPerNamespace: 20_000, BytesPerNamespace: new(resource.MustParse("256Mi")),
			WrittenBytes: new(resource.MustParse("384Mi")), DatabaseBytes: new(resource.MustParse("10Gi")),
			Sources: 500, SourcesPerNamespace: 50,
		},
	}
}

// With returns c under a WebhookConfig. What the CRD admits always parses; anything else is left out,
// which can only narrow what is allowed.
func (c Config) With(spec v1alpha1.WebhookConfigSpec) *Config {
	c.Defaults, c.DatabaseDefaults = Merge(spec.Defaults, c.Defaults), Merge(spec.Defaults, c.DatabaseDefaults)
	c.Limits = v1alpha1.Limits{
		Deliveries:             cmp.Or(spec.Limits.Deliveries, c.Limits.Deliveries),
		Bytes:                  cmp.Or(spec.Limits.Bytes, c.Limits.Bytes),
		DeliveriesPerNamespace: cmp.Or(spec.Limits.DeliveriesPerNamespace, c.Limits.DeliveriesPerNamespace),
		BytesPerNamespace:      cmp.Or(spec.Limits.BytesPerNamespace, c.Limits.BytesPerNamespace),
		WrittenBytes:           cmp.Or(spec.Limits.WrittenBytes, c.Limits.WrittenBytes),
		DatabaseBytes:          cmp.Or(spec.Limits.DatabaseBytes, c.Limits.DatabaseBytes),
		Sources:                cmp.Or(spec.Limits.Sources, c.Limits.Sources),
		SourcesPerNamespace:    cmp.Or(spec.Limits.SourcesPerNamespace, c.Limits.SourcesPerNamespace),
	}
	c.WatchableKinds = slices.Concat(c.WatchableKinds, spec.WatchableKinds)
	c.Suspend = spec.Suspend
	c.HideExcerpts = spec.ResponseExcerpts != nil && !*spec.ResponseExcerpts

	c.Egress = slices.Clone(c.Egress)
	for _, allow := range spec.Egress.Allow {
		rule, err := egress.CIDRRule(allow.CIDR)
		if allow.Host != "" {
			rule, err = egress.HostRule(allow.Host)
		}
		for _, namespace := range allow.Namespaces {
			rule.Namespaces = append(rule.Namespaces, string(namespace))
		}
		if err == nil {
			c.Egress = append(c.Egress, rule)
		}
	}
	if u, err := url.Parse(string(spec.Egress.ProxyURL)); err == nil && u.Host != "" {
		c.Proxy = egress.AdministratorsProxy(u, spec.Egress.NoProxy)
	}
	return &c
}

// StoreOf returns the history.store that a subscription asks for.
func (c *Config) StoreOf(sub *v1alpha1.WebhookSubscription) v1alpha1.Store {
	return cmp.Or(sub.Spec.History.Store, c.Defaults.History.Store)
}

func (c *Config) inDatabase(sub *v1alpha1.WebhookSubscription) bool {
	return c.HasDatabase && c.StoreOf(sub) == v1alpha1.StoreDatabase
}

// OfDefaultStore returns the defaults of a subscription that names no store.
func (c *Config) OfDefaultStore() v1alpha1.Settings {
	defaults := c.Defaults
	if c.inDatabase(&v1alpha1.WebhookSubscription{}) {
		own := c.DatabaseDefaults
		defaults.Backlog.Limit, defaults.History.SucceededTTL, defaults.History.FailedTTL = own.Backlog.Limit, own.History.SucceededTTL, own.History.FailedTTL
		defaults.History.SucceededLimit, defaults.History.FailedLimit = own.History.SucceededLimit, own.History.FailedLimit
	}
	return defaults
}

// KeepsEvents reports whether the database stores every event, whether or not anything matches it.
func (c *Config) KeepsEvents() bool {
	return c.HasDatabase && (c.Defaults.History.Store == v1alpha1.StoreDatabase || c.keptEvents)
}

// BacklogLimit returns the limit of the store to which a subscription's new deliveries go.
func (c *Config) BacklogLimit(sub *v1alpha1.WebhookSubscription) int64 {
	if c.inDatabase(sub) {
		return int64(cmp.Or(sub.Spec.Backlog.Limit, c.DatabaseDefaults.Backlog.Limit))
	}
	return int64(cmp.Or(sub.Spec.Backlog.Limit, c.Defaults.Backlog.Limit))
}

// RecordsAll reports whether each of a subscription's deliveries is stored before it is sent.
func (c *Config) RecordsAll(sub *v1alpha1.WebhookSubscription) bool {
	return cmp.Or(sub.Spec.History.Record, c.Defaults.History.Record) == v1alpha1.RecordAll || sub.Spec.Ordering == v1alpha1.OrderingFIFO || sub.Spec.RateLimit != nil
}

// SkipsWhenFull reports whether a subscription that has no room goes without an event.
func (c *Config) SkipsWhenFull(sub *v1alpha1.WebhookSubscription) bool {
	// A disabled subscription may stay so for weeks, and must not hold its publishers up.
	return cmp.Or(sub.Spec.Backlog.WhenFull, c.Defaults.Backlog.WhenFull) == v1alpha1.WhenFullSkip || sub.Status.DisabledAt != nil && !c.inDatabase(sub)
}

// OverflowsWhenFull reports whether a subscription that has no room gets an event as a dead letter. If it neither skips nor
// overflows, the event is refused.
func (c *Config) OverflowsWhenFull(sub *v1alpha1.WebhookSubscription) bool {
	return c.inDatabase(sub) && !c.SkipsWhenFull(sub) &&
		(sub.Status.DisabledAt != nil || sub.Spec.Customer() != "" && sub.Spec.Backlog.WhenFull != v1alpha1.WhenFullReject)
}

// Merge returns own, with each field that it leaves out taken from defaults.
func Merge(own, defaults v1alpha1.Settings) v1alpha1.Settings {
	merged := v1alpha1.Settings{
		Timeout: cmp.Or(own.Timeout, defaults.Timeout),
		Retry: v1alpha1.Retry{
			Schedule:      own.Retry.Schedule,
			MaxAttempts:   cmp.Or(own.Retry.MaxAttempts, defaults.Retry.MaxAttempts),
			JitterPercent: cmp.Or(own.Retry.JitterPercent, defaults.Retry.JitterPercent),
			ClientErrors:  cmp.Or(own.Retry.ClientErrors, defaults.Retry.ClientErrors),
		},
		// Its fields are alternatives, so it is taken as one.
		AutoDisable: cmp.Or(own.AutoDisable, defaults.AutoDisable),
		MaxInFlight: cmp.Or(own.MaxInFlight, defaults.MaxInFlight),
		Backlog: v1alpha1.Backlog{
			Limit:    cmp.Or(own.Backlog.Limit, defaults.Backlog.Limit),
			WhenFull: cmp.Or(own.Backlog.WhenFull, defaults.Backlog.WhenFull),
			MaxAge:   cmp.Or(own.Backlog.MaxAge, defaults.Backlog.MaxAge),
		},
		History: v1alpha1.History{
			Store:          cmp.Or(own.History.Store, defaults.History.Store),
			Record:         cmp.Or(own.History.Record, defaults.History.Record),
			SucceededLimit: cmp.Or(own.History.SucceededLimit, defaults.History.SucceededLimit),
			SucceededTTL:   cmp.Or(own.History.SucceededTTL, defaults.History.SucceededTTL),
			FailedLimit:    cmp.Or(own.History.FailedLimit, defaults.History.FailedLimit),
			FailedTTL:      cmp.Or(own.History.FailedTTL, defaults.History.FailedTTL),
		},
	}
	if len(merged.Retry.Schedule) == 0 {
		merged.Retry.Schedule = defaults.Retry.Schedule
	}
	return merged
}
