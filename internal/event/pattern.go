package event

import (
	"slices"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
)

// IsOwn reports whether a type or a pattern lies under the operator's own prefix.
func IsOwn[T ~string](name T) bool { return strings.HasPrefix(string(name), v1alpha1.OwnEventPrefix) }

// Matches reports whether a subscription's pattern selects a type.
func Matches(pattern v1alpha1.EventPattern, eventType string) bool {
	if prefix, wildcard := strings.CutSuffix(string(pattern), "*"); wildcard {
		return strings.HasPrefix(eventType, prefix) && IsOwn(eventType) == IsOwn(prefix)
	}
	return string(pattern) == eventType
}

// Selects reports whether a subscription's tenant, channels and patterns select an event. It runs no filter.
func Selects(spec *v1alpha1.WebhookSubscriptionSpec, e v1alpha1.Event) bool {
	return (spec.Tenant == string(e.Tenant) || spec.Tenant == v1alpha1.AllTenants) &&
		(len(spec.Channels) == 0 || slices.ContainsFunc(e.Channels.List(), func(channel string) bool { return slices.Contains(spec.Channels, channel) })) &&
		(len(spec.Events) == 0 && !IsOwn(e.Type) || slices.ContainsFunc(spec.Events, func(p v1alpha1.EventPattern) bool { return Matches(p, string(e.Type)) }))
}
