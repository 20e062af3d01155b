package catalog

import (
	"encoding/json"
	"fmt"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
)

// Examples returns the data of an event type's example, and then that of each in its schema's examples.
func Examples(eventType *v1alpha1.WebhookEventType) (all []json.RawMessage) {
	if example := eventType.Spec.Example; example != nil {
		all = append(all, event.StoredData(v1alpha1.Event{Data: example}))
	}
	var schema struct{ Examples []json.RawMessage }
	if json.Unmarshal(Source(eventType), &schema) == nil {
		all = append(all, schema.Examples...)
	}
	return all
}

// Example returns one of the Examples of a type, by its index.
func Example(known []v1alpha1.WebhookEventType, eventType string, index int) ([]byte, error) {
	for i := range known {
		if string(known[i].Spec.Type) != eventType || known[i].Spec.Archived {
			continue
		}
		if all := Examples(&known[i]); 0 <= index && index < len(all) {
			return all[index], event.CheckData(all[index])
		}
	}
	return nil, fmt.Errorf("the catalogue has no example number %d of the type %.64q", index+1, eventType)
}
