package catalog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
)

// A Schema checks the data of one WebhookEventType. The zero Schema accepts anything.
type Schema struct{ compiled *budgeted }

type noLoader struct{}

func (noLoader) Load(string) (any, error) {
	return nil, errors.New("references to other documents are never loaded: put the definition under $defs")
}

var dynamicAnchor = regexp.MustCompile(`"\$(dynamic|recursive)Anchor"\s*:`)

// Source returns an event type's schema as JSON, or nil.
func Source(eventType *v1alpha1.WebhookEventType) []byte {
	if spec := eventType.Spec; spec.Schema != nil || spec.SchemaJSON != "" {
		return event.StoredData(v1alpha1.Event{Data: spec.Schema, DataJSON: spec.SchemaJSON})
	}
	return nil
}

// Compile compiles an event type's schema.
func Compile(eventType *v1alpha1.WebhookEventType) (Schema, error) {
	source := Source(eventType)
	if source == nil {
		return Schema{}, nil
	}
	if err := event.CheckData(source); err != nil {
		return Schema{}, err
	}
	// What these lead to is found only while validating, where its steps could not be counted.
	if dynamicAnchor.Match(source) {
		return Schema{}, errors.New("$dynamicAnchor and $recursiveAnchor are not supported: use $ref")
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(source))
	if err != nil {
		return Schema{}, err
	}
	if hasHugeNumber(doc) {
		return Schema{}, errors.New("it has a number with more than 1000 digits")
	}
	const location = "outhook:///schema"
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(noLoader{})
	if eventType.Spec.SchemaDraft == v1alpha1.Draft7 {
		compiler.DefaultDraft(jsonschema.Draft7)
	}
	budget := &budgeted{}
	compiler.UseRegexpEngine(budget.compilePattern)
	if err := compiler.AddResource(location, doc); err != nil {
		return Schema{}, err
	}
	compiled, err := compiler.Compile(location)
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		err = summarize(invalid.Err)
	}
	if err != nil {
		return Schema{}, err
	}
	budget.countSteps(compiled)
	return Schema{budget}, nil
}

// hugeNumber finds an exponent with which the validator's exact arithmetic would take minutes.
var hugeNumber = regexp.MustCompile(`^-?[0-9.]+[eE][+-]?0*[0-9]{4}|^.{1000}`)

// Validate says where and how data fails the schema.
func (s Schema) Validate(data []byte) error {
	if s.compiled == nil {
		return nil
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	if err != nil {
		return err
	}
	if hasHugeNumber(doc) {
		return redact.Errorf("a number with more than 1000 digits cannot be checked")
	}
	return summarize(s.compiled.validate(doc))
}

func hasHugeNumber(value any) bool {
	switch value := value.(type) {
	case json.Number:
		return hugeNumber.MatchString(string(value))
	case []any:
		return slices.ContainsFunc(value, hasHugeNumber)
	case map[string]any:
		return slices.ContainsFunc(slices.Collect(maps.Values(value)), hasHugeNumber)
	default:
		return false
	}
}

// summarize puts the first few faults on one line, in a stable order. They quote the data, so its summary names the schema's rules instead.
func summarize(err error) error {
	root, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	var faults, rules []string
	for pending := []*jsonschema.ValidationError{root}; len(pending) > 0; pending = append(pending[1:], pending[0].Causes...) {
		if leaf := pending[0]; len(leaf.Causes) == 0 && len(faults) < 100 {
			_, place, _ := strings.Cut(leaf.SchemaURL, "#")
			faults = append(faults, text.Line(leaf.Error(), 200))
			rules = append(rules, text.Line("#"+path.Join(append([]string{place, "/"}, leaf.ErrorKind.KeywordPath()...)...), 200))
		}
	}
	return redact.WithSummary(errors.New(firstFew(faults)), "it breaks the rule at "+firstFew(rules))
}

func firstFew(texts []string) string {
	slices.Sort(texts)
	texts = slices.Compact(texts)
	if len(texts) > 3 {
		texts = append(texts[:3], fmt.Sprintf("and %d more", len(texts)-3))
	}
	return strings.Join(texts, "; ")
}
