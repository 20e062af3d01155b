// Package catalog checks events and patterns against a namespace's WebhookEventTypes.
package catalog

import (
	"fmt"
	"slices"
	"sync"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// A Catalog holds the event types of every namespace. The zero Catalog is empty.
type Catalog struct {
	mu sync.RWMutex
	// namespaces maps a namespace and a type to the objects that describe it, usually one.
	namespaces map[string]map[v1alpha1.EventType][]entry
	// enforcing counts the types that close each namespace.
	enforcing map[string]int
}

type entry struct {
	name               string
	enforces, archived bool
	schema             func() (Schema, error)
}

// Replace takes out an object's old version and puts in its new one. Either may be nil.
func (c *Catalog) Replace(before, after *v1alpha1.WebhookEventType) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.namespaces == nil {
		c.namespaces, c.enforcing = map[string]map[v1alpha1.EventType][]entry{}, map[string]int{}
	}
	if before != nil && before.Enforces() {
		c.enforcing[before.Namespace]--
	}
	if after != nil && after.Enforces() {
		c.enforcing[after.Namespace]++
	}
	if before != nil {
		known := c.namespaces[before.Namespace]
		// Readers may still hold the slice.
		rest := slices.DeleteFunc(slices.Clone(known[before.Spec.Type]), func(e entry) bool { return e.name == before.Name })
		if len(rest) > 0 {
			known[before.Spec.Type] = rest
		} else if delete(known, before.Spec.Type); len(known) == 0 {
			delete(c.namespaces, before.Namespace)
		}
		if c.enforcing[before.Namespace] == 0 {
			delete(c.enforcing, before.Namespace)
		}
	}
	if after != nil {
		if c.namespaces[after.Namespace] == nil {
			c.namespaces[after.Namespace] = map[v1alpha1.EventType][]entry{}
		}
		known := c.namespaces[after.Namespace]
		known[after.Spec.Type] = append(known[after.Spec.Type], entry{after.Name, after.Enforces(), after.Spec.Archived, sync.OnceValues(func() (Schema, error) { return Compile(after) })})
	}
}

// Check returns an *event.InvalidError if the namespace has a catalogue, and the event does not fit it.
func (c *Catalog) Check(namespace string, e webhook.Event) error {
	c.mu.RLock()
	closed, entries := c.enforcing[namespace] > 0, c.namespaces[namespace][v1alpha1.EventType(e.Type)]
	c.mu.RUnlock()

	if closed && len(entries) == 0 {
		return event.Invalidf("type %q is not in the catalogue: see kubectl -n %s get webhookeventtypes", e.Type, namespace)
	}
	for _, entry := range entries {
		if !entry.enforces {
			continue
		}
		if entry.archived {
			return event.Invalidf("type %q is archived in WebhookEventType %q", e.Type, entry.name)
		}
		schema, err := entry.schema()
		if err != nil {
			return event.Invalidf("the data cannot be checked, because WebhookEventType %q has an invalid schema: %v", entry.name, err)
		}
		if err := schema.Validate(e.Data); err != nil {
			const fails = "the data fails the schema of WebhookEventType %q: %v"
			return redact.WithSummary(event.Invalidf(fails, entry.name, err), fmt.Sprintf(fails, entry.name, redact.Summary(err, "it is too large to be checked")))
		}
	}
	return nil
}

var ownTypes = []string{v1alpha1.EventTest, v1alpha1.EventDeadLettered, v1alpha1.EventDisabled, v1alpha1.EventRecovered}

// CheckPatterns returns a *condition.Problem if an event type enforces, and a pattern matches no type.
func CheckPatterns(patterns []v1alpha1.EventPattern, known []v1alpha1.WebhookEventType) error {
	closed := slices.ContainsFunc(known, func(t v1alpha1.WebhookEventType) bool { return t.Enforces() })
	for _, pattern := range patterns {
		matches := func(t v1alpha1.WebhookEventType) bool { return event.Matches(pattern, string(t.Spec.Type)) }
		matchesOwn := func(own string) bool { return event.Matches(pattern, own) }
		if closed && !slices.ContainsFunc(known, matches) && !slices.ContainsFunc(ownTypes, matchesOwn) {
			return condition.Problemf(v1alpha1.ReasonUnknownEventType,
				"%q in spec.events matches no WebhookEventType of this namespace: correct it, or add the type. Events that match other patterns are still sent", pattern)
		}
	}
	return nil
}
