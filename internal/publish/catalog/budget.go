package catalog

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// maxSteps bounds how many subschemas one validation may apply. A few references that each name the
// next one twice would otherwise take for ever, and all memory.
const maxSteps = 200_000

var errTooManySteps = fmt.Errorf("checking it takes more than the limit of %d steps", maxSteps)

// A budgeted schema gives up after maxSteps. The validator cannot be cancelled, but it checks a subschema's
// format before it descends. So the steps are counted there, and past the limit every subschema fails at once.
type budgeted struct {
	schema *jsonschema.Schema
	mu     sync.Mutex
	steps  int
	// spent is the time that its patterns have taken.
	spent time.Duration
}

func (b *budgeted) countSteps(root *jsonschema.Schema) {
	b.schema = root
	seen := map[*jsonschema.Schema]bool{nil: true}
	for pending := []*jsonschema.Schema{root}; len(pending) > 0; pending = pending[1:] {
		s := pending[0]
		if seen[s] {
			continue
		}
		seen[s], pending = true, append(pending, subschemas(s)...)
		own := s.Format
		// Generators have their own ideas of these formats, and say in a pattern what they mean.
		if own == nil || s.Pattern != nil && slices.Contains([]string{"email", "hostname", "duration"}, own.Name) {
			own = &jsonschema.Format{Validate: func(any) error { return nil }}
		}
		s.Format = &jsonschema.Format{Name: own.Name, Validate: func(value any) error {
			b.steps++
			if b.steps > maxSteps {
				return errTooManySteps
			}
			return own.Validate(value)
		}}
	}
}

func (b *budgeted) validate(doc any) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.steps, b.spent = 0, 0
	switch err := b.schema.Validate(doc); {
	case b.steps > maxSteps:
		return errTooManySteps
	case b.spent >= patternTime:
		return errSlowPatterns
	default:
		return err
	}
}

// subschemas returns those that a schema applies directly. Some are nil.
func subschemas(s *jsonschema.Schema) []*jsonschema.Schema {
	all := slices.Concat(s.AllOf, s.AnyOf, s.OneOf, s.PrefixItems, []*jsonschema.Schema{
		s.Ref, s.RecursiveRef, s.Not, s.If, s.Then, s.Else, s.PropertyNames, s.UnevaluatedProperties, s.Contains, s.Items2020, s.UnevaluatedItems, s.ContentSchema,
	}, slices.Collect(maps.Values(s.Properties)), slices.Collect(maps.Values(s.PatternProperties)), slices.Collect(maps.Values(s.DependentSchemas)))
	if s.DynamicRef != nil {
		all = append(all, s.DynamicRef.Ref)
	}
	for _, value := range slices.AppendSeq([]any{s.AdditionalProperties, s.Items, s.AdditionalItems}, maps.Values(s.Dependencies)) {
		switch value := value.(type) {
		case *jsonschema.Schema:
			all = append(all, value)
		case []*jsonschema.Schema:
			all = append(all, value...)
		}
	}
	return all
}
