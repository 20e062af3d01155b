package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/publish/catalog"
)

// schemas maps a version to a JSON Schema.
type schemas map[string]json.RawMessage

// EventTypeFields are those that every write of an event type takes.
type EventTypeFields struct {
	Archived     optional[bool]    `json:"archived,omitzero"`
	Deprecated   optional[bool]    `json:"deprecated,omitzero"`
	GroupName    optional[string]  `json:"groupName,omitzero" maxLength:"256"`
	Schemas      optional[schemas] `json:"schemas,omitzero" maxProperties:"1" doc:"One version, such as 1, and its JSON Schema. Payloads must satisfy it."`
	FeatureFlags unsupported       `json:"featureFlags,omitzero"`
	FeatureFlag  unsupported       `json:"featureFlag,omitzero"`
}

type eventTypeIn struct {
	Name        string `json:"name"`
	Description string `json:"description" maxLength:"1024"`
	EventTypeFields
}

type eventTypeUpsert struct {
	Description string `json:"description" maxLength:"1024"`
	EventTypeFields
}

type eventTypePatch struct {
	Description optional[string] `json:"description,omitzero" maxLength:"1024"`
	EventTypeFields
}

type eventType struct {
	Name        string  `json:"name"`
	Description string  `json:"description"`
	Archived    bool    `json:"archived"`
	Deprecated  bool    `json:"deprecated"`
	GroupName   *string `json:"groupName"`
	Schemas     schemas `json:"schemas,omitempty"`
	HasExample  bool    `json:"hasExample" doc:"Whether send-example can send it."`
	Times
}

// A catalogEntry has the documents of an event type as text, so that reading them rounds no number.
type catalogEntry struct {
	Schema   string   `json:"schema"`
	Examples []string `json:"examples" nullable:"false"`
}

var (
	typeName      = regexp.MustCompile(`^[A-Za-z0-9_.:/-]{1,253}$`)
	schemaVersion = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,32}$`)
)

func showEventType(t *v1alpha1.WebhookEventType, withContent bool) eventType {
	out := eventType{
		Name: string(t.Spec.Type), Description: t.Spec.Description, Archived: t.Spec.Archived, Deprecated: t.Spec.Deprecated,
		GroupName: orNull(t.Spec.Group), HasExample: len(catalog.Examples(t)) > 0, Times: newTimes(t.CreationTimestamp.Time, view.UpdatedAt(t)),
	}
	if withContent && t.Spec.Schema != nil {
		out.Schemas = schemas{cmp.Or(t.Annotations[schemaVersionAnnotation], "1"): t.Spec.Schema.Raw}
	}
	return out
}

func (p eventTypePatch) applyTo(t *v1alpha1.WebhookEventType) error {
	p.Description.into(&t.Spec.Description)
	p.Archived.into(&t.Spec.Archived)
	p.Deprecated.into(&t.Spec.Deprecated)
	if p.GroupName.into(&t.Spec.Group); !p.Schemas.sent {
		return nil
	}
	t.Spec.Schema = nil
	annotate(t, schemaVersionAnnotation, "")
	for version, schema := range p.Schemas.value {
		if !schemaVersion.MatchString(version) || schema[0] != '{' {
			return invalid("body.schemas", "it must map a version, such as 1, to an object")
		}
		t.Spec.Schema = &runtime.RawExtension{Raw: schema}
		annotate(t, schemaVersionAnnotation, version)
	}
	if _, err := catalog.Compile(t); err != nil {
		return invalid("body.schemas", "%v", err)
	}
	return nil
}

// findEventType returns nil if the catalogue lacks the type.
func (c *call) findEventType(name string) (*v1alpha1.WebhookEventType, error) {
	if t := c.namespace.EventType(name); t != nil || !typeName.MatchString(name) {
		return t, nil
	}
	// Another replica may have made it just now.
	var t v1alpha1.WebhookEventType
	if err := c.Client.Get(c.ctx, client.ObjectKey{Namespace: c.namespace.Name, Name: nameFor(name)}, &t); err != nil || string(t.Spec.Type) != name {
		return nil, client.IgnoreNotFound(err)
	}
	return &t, nil
}

// eventType returns the one that the path names.
func (c *call) eventType() (*v1alpha1.WebhookEventType, error) {
	t, err := c.findEventType(c.req.PathValue("event_type_name"))
	if t == nil && err == nil {
		err = notFound("event type")
	}
	return t, err
}

func (c *call) listEventTypes(in *struct {
	Paging
	Order           string `query:"order" enum:"ascending,descending" default:"ascending"`
	IncludeArchived bool   `query:"include_archived"`
	WithContent     bool   `query:"with_content"`
},
) (*answer[page[eventType]], error) {
	all := slices.DeleteFunc(c.namespace.EventTypes(), func(t *v1alpha1.WebhookEventType) bool { return t.Spec.Archived && !in.IncludeArchived })
	return pageOf(c, all, in.Paging, in.Order,
		func(t *v1alpha1.WebhookEventType) string { return string(t.Spec.Type) },
		func(t *v1alpha1.WebhookEventType) eventType { return showEventType(t, in.WithContent) })
}

func (c *call) getEventType(*none) (*answer[eventType], error) {
	t, err := c.eventType()
	if err != nil {
		return nil, err
	}
	return reply(c, showEventType(t, true)), nil
}

func (c *call) getCatalogEntry(*none) (*answer[catalogEntry], error) {
	t, err := c.eventType()
	if err != nil {
		return nil, err
	}
	out := catalogEntry{Examples: []string{}}
	if t.Spec.Schema != nil {
		// The API server has escaped each < and &.
		out.Schema = string(event.StoredData(v1alpha1.Event{Data: t.Spec.Schema}))
	}
	for _, example := range catalog.Examples(t) {
		out.Examples = append(out.Examples, string(example))
	}
	return reply(c, out), nil
}

// createEventType also brings an archived one back.
func (c *call) createEventType(in *with[eventTypeIn]) (*answer[eventType], error) {
	return c.putEventType(in.Body.Name, in.Body.Description, in.Body.EventTypeFields, func(t *v1alpha1.WebhookEventType) error {
		if !t.Spec.Archived && t.Annotations[view.RequestAnnotation] != c.requestID() {
			return errTypeExists
		}
		annotate(t, view.RequestAnnotation, c.requestID())
		return nil
	})
}

var errTypeExists = refuse(http.StatusConflict, "an event type has that name already")

func (c *call) upsertEventType(in *with[eventTypeUpsert]) (*answer[eventType], error) {
	return c.putEventType(c.req.PathValue("event_type_name"), in.Body.Description, in.Body.EventTypeFields, func(*v1alpha1.WebhookEventType) error { return nil })
}

// putEventType creates a type, or replaces the one that is there if mayReplace agrees.
func (c *call) putEventType(name, description string, f EventTypeFields, mayReplace func(*v1alpha1.WebhookEventType) error) (*answer[eventType], error) {
	if !typeName.MatchString(name) || event.IsOwn(name) {
		return nil, invalid("body.name", "it must be 1 to 253 letters, digits and _.:/-, and not start with %s", v1alpha1.OwnEventPrefix)
	}
	f.Archived.sent, f.Deprecated.sent, f.GroupName.sent, f.Schemas.sent = true, true, true, true
	patch := eventTypePatch{optional[string]{true, description}, f}
	t := c.namespace.EventType(name)
	if t == nil {
		t = c.newEventType(name)
		if err := patch.applyTo(t); err != nil {
			return nil, err
		}
		if err := c.Client.Create(c.ctx, t); err == nil {
			c.status = http.StatusCreated
			return c.eventTypeWritten(t, nil)
		} else if !apierrors.IsAlreadyExists(err) {
			return nil, err
		}
	}
	return c.eventTypeWritten(c.change(t, func(t *v1alpha1.WebhookEventType) error { return cmp.Or(mayReplace(t), patch.applyTo(t)) }))
}

func (c *call) patchEventType(in *with[eventTypePatch]) (*answer[eventType], error) {
	t, err := c.eventType()
	if err != nil {
		return nil, err
	}
	return c.eventTypeWritten(c.change(t, in.Body.applyTo))
}

// eventTypeWritten answers once the operator has seen a write, since it checks the caller's next message against it.
func (c *call) eventTypeWritten(t *v1alpha1.WebhookEventType, err error) (*answer[eventType], error) {
	if err != nil {
		return nil, err
	}
	view.Await(c.ctx, c.namespace, t, func(cached *v1alpha1.WebhookEventType, found bool) bool {
		return found && cached.Status.ObservedGeneration >= t.Generation
	})
	return reply(c, showEventType(t, true)), nil
}

func (c *call) deleteEventType(in *struct {
	Expunge bool `query:"expunge" doc:"Delete it. Without this it is archived."`
},
) (*none, error) {
	t, err := c.eventType()
	switch {
	case err != nil:
	case !in.Expunge:
		_, err = c.eventTypeWritten(c.change(t, func(t *v1alpha1.WebhookEventType) error { t.Spec.Archived = true; return nil }))
	default:
		if err = c.remove(t); err == nil {
			view.Deleted(c.ctx, c.namespace, t)
		}
	}
	return nil, err
}
