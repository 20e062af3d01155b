package api

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish/catalog"
)

// An event type's spec has the latest version of its schema. The operator has no use for these.
const (
	schemaVersionAnnotation = "portal.outhook.dev/schema-version"
	otherSchemasAnnotation  = "portal.outhook.dev/other-schemas"
)

// maxOtherSchemas leaves room for the other annotations.
const maxOtherSchemas = 200 << 10

// schemas maps a version to a JSON Schema.
type schemas map[string]json.RawMessage

var schemaVersion = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,32}$`)

func schemasOf(t *v1alpha1.WebhookEventType) schemas {
	latest := catalog.Source(t)
	if !json.Valid(latest) {
		return nil
	}
	all := schemas{cmp.Or(t.Annotations[schemaVersionAnnotation], "1"): latest}
	_ = json.Unmarshal([]byte(t.Annotations[otherSchemasAnnotation]), &all) // Without it there are none.
	return all
}

// applyTo replaces all of an event type's schemas.
func (all schemas) applyTo(t *v1alpha1.WebhookEventType) error {
	t.Spec.Schema, t.Spec.SchemaJSON, t.Spec.SchemaDraft = nil, "", ""
	delete(t.Annotations, schemaVersionAnnotation)
	delete(t.Annotations, otherSchemasAnnotation)
	// Version 10 comes after version 9.
	for _, version := range slices.SortedFunc(maps.Keys(all), func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) }) {
		if !schemaVersion.MatchString(version) || all[version][0] != '{' || json.Unmarshal(all[version], new(map[string]any)) != nil {
			return invalid("body.schemas", "it must map a version, such as 1, to an object")
		}
		t.Spec.SchemaJSON, t.Spec.SchemaDraft = string(event.Compact(all[version])), v1alpha1.Draft7
		metav1.SetMetaDataAnnotation(&t.ObjectMeta, schemaVersionAnnotation, version)
		if _, err := catalog.Compile(t); err != nil {
			return invalid("body.schemas", "version %s: %v", version, err)
		}
	}
	if len(all) < 2 {
		return nil
	}
	others := maps.Clone(all)
	delete(others, t.Annotations[schemaVersionAnnotation])
	encoded, _ := json.Marshal(others) // Each has just been compiled.
	if len(encoded) > maxOtherSchemas {
		return invalid("body.schemas", "the earlier versions may have %d bytes in all", maxOtherSchemas)
	}
	t.Annotations[otherSchemasAnnotation] = string(encoded)
	return nil
}
