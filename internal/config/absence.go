package config

import (
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/outhook/outhook/api/v1alpha1"
)

// keeping returns c with each of last's values that keeps more, or shows less. What last allowed, such as egress, does not outlast it.
func (c Config) keeping(last *Config) *Config {
	c.Defaults, c.DatabaseDefaults = keepingSettings(c.Defaults, last.Defaults), keepingSettings(c.DatabaseDefaults, last.DatabaseDefaults)
	c.Limits = v1alpha1.Limits{
		Deliveries:             max(c.Limits.Deliveries, last.Limits.Deliveries),
		Bytes:                  larger(c.Limits.Bytes, last.Limits.Bytes),
		DeliveriesPerNamespace: max(c.Limits.DeliveriesPerNamespace, last.Limits.DeliveriesPerNamespace),
		BytesPerNamespace:      larger(c.Limits.BytesPerNamespace, last.Limits.BytesPerNamespace),
		WrittenBytes:           larger(c.Limits.WrittenBytes, last.Limits.WrittenBytes),
		DatabaseBytes:          larger(c.Limits.DatabaseBytes, last.Limits.DatabaseBytes),
		Sources:                max(c.Limits.Sources, last.Limits.Sources),
		SourcesPerNamespace:    max(c.Limits.SourcesPerNamespace, last.Limits.SourcesPerNamespace),
	}
	c.keptEvents = last.KeepsEvents()
	c.HideExcerpts = c.HideExcerpts || last.HideExcerpts
	return &c
}

func keepingSettings(s, last v1alpha1.Settings) v1alpha1.Settings {
	s.Backlog.Limit, s.Backlog.MaxAge = max(s.Backlog.Limit, last.Backlog.Limit), longer(s.Backlog.MaxAge, last.Backlog.MaxAge)
	if last.Backlog.WhenFull == v1alpha1.WhenFullReject {
		s.Backlog.WhenFull = v1alpha1.WhenFullReject
	}
	h := &s.History
	h.SucceededLimit, h.SucceededTTL = higher(h.SucceededLimit, last.History.SucceededLimit), longer(h.SucceededTTL, last.History.SucceededTTL)
	h.FailedLimit, h.FailedTTL = higher(h.FailedLimit, last.History.FailedLimit), longer(h.FailedTTL, last.History.FailedTTL)
	if last.History.Record == v1alpha1.RecordAll {
		h.Record = v1alpha1.RecordAll
	}
	return s
}

func larger(a, b *resource.Quantity) *resource.Quantity {
	if b.Value() > a.Value() {
		return b
	}
	return a
}

// higher takes nil for no limit.
func higher(a, b *int32) *int32 {
	if a == nil || b == nil {
		return nil
	}
	return new(max(*a, *b))
}

// longer takes "" for not set.
func longer(a, b v1alpha1.Duration) v1alpha1.Duration {
	if a == "" || b == "" {
		return ""
	}
	if b.Value() > a.Value() {
		return b
	}
	return a
}
