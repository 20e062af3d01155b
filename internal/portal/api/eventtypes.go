package api

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/publish/catalog"
)

// EventTypeFields are those that every write of an event type takes.
type EventTypeFields struct {
	Archived     optional[bool]     `json:"archived,omitzero"`
	Deprecated   optional[bool]     `json:"deprecated,omitzero"`
	GroupName    optional[string]   `json:"groupName,omitzero" maxLength:"256"`
	Schemas      optional[schemas]  `json:"schemas,omitzero" doc:"It maps a version, such as 1, to a JSON Schema."`
	FeatureFlags optional[[]string] `json:"featureFlags,omitzero" maxItems:"64" doc:"They hide it from portal tokens that have none of them."`
	FeatureFlag  optional[string]   `json:"featureFlag,omitzero" maxLength:"256" deprecated:"true" doc:"An older way to give one of featureFlags."`
}

type eventTypeIn struct {
	Name        string `json:"name"`
	Description string `json:"description" maxLength:"16384"`
	EventTypeFields
}

type eventTypeUpsert struct {
	Description string `json:"description" maxLength:"16384"`
	EventTypeFields
}

type eventTypePatch struct {
	Description optional[string] `json:"description,omitzero" maxLength:"16384"`
	EventTypeFields
}

type eventType struct {
	Name         string   `json:"name"`
	Description  string   `json:"description"`
	Archived     bool     `json:"archived"`
	Deprecated   bool     `json:"deprecated"`
	GroupName    *string  `json:"groupName"`
	FeatureFlags []string `json:"featureFlags"`
	FeatureFlag  *string  `json:"featureFlag" deprecated:"true"`
	Schemas      schemas  `json:"schemas,omitempty"`
	HasExample   bool     `json:"hasExample" doc:"Whether send-example can send it."`
	Times
}

// A catalogEntry has the documents of an event type as text, so that reading them rounds no number.
type catalogEntry struct {
	Schema   string   `json:"schema"`
	Examples []string `json:"examples" nullable:"false"`
}

var (
	typeName  = regexp.MustCompile(`^[A-Za-z0-9_.:/-]{1,253}$`)
	notInName = regexp.MustCompile(`[^a-z0-9]+`)
)

// nameFor returns an object's name for any id. It follows from the id, so the API server lets only one object have that.
func nameFor(id string) string {
	readable := notInName.ReplaceAllString(strings.ToLower(id), "-")
	return strings.TrimLeft(strings.TrimRight(readable[:min(len(readable), 40)], "-")+"-"+digest(id)[:12], "-")
}

func showEventType(t *v1alpha1.WebhookEventType, withContent bool) eventType {
	out := eventType{
		Name: string(t.Spec.Type), Description: t.Spec.Description, Archived: t.Spec.Archived, Deprecated: t.Spec.Deprecated,
		GroupName: orNull(t.Spec.Group), HasExample: len(catalog.Examples(t)) > 0, Times: newTimes(t.CreationTimestamp.Time, view.UpdatedAt(t)),
	}
	if flags := t.Spec.FeatureFlags; len(flags) > 0 {
		out.FeatureFlags, out.FeatureFlag = flags, &flags[0]
	}
	if withContent {
		out.Schemas = schemasOf(t)
	}
	return out
}

func (p eventTypePatch) applyTo(t *v1alpha1.WebhookEventType) error {
	p.Description.into(&t.Spec.Description)
	p.Archived.into(&t.Spec.Archived)
	p.Deprecated.into(&t.Spec.Deprecated)
	p.GroupName.into(&t.Spec.Group)
	if flags, one := p.FeatureFlags.value, p.FeatureFlag.value; p.FeatureFlags.sent || p.FeatureFlag.sent {
		if one != "" && !slices.Contains(flags, one) {
			flags = append(flags, one)
		}
		if len(flags) > 64 || slices.ContainsFunc(flags, func(flag string) bool { return flag == "" || len(flag) > 256 }) {
			return invalid("body.featureFlags", "there may be 64, each of 1 to 256 characters")
		}
		t.Spec.FeatureFlags = flags
	}
	if !p.Schemas.sent {
		return nil
	}
	return p.Schemas.value.applyTo(t)
}

// sees reports whether an event type's feature flags let the caller know of it.
func (c *call) sees(t *v1alpha1.WebhookEventType) bool {
	return c.claims == nil || len(t.Spec.FeatureFlags) == 0 ||
		slices.ContainsFunc(t.Spec.FeatureFlags, func(flag string) bool { return slices.Contains(c.claims.FeatureFlags, flag) })
}

// findEventType returns nil if the catalogue lacks the type, or hides it from the caller.
func (c *call) findEventType(name string) (*v1alpha1.WebhookEventType, error) {
	t := c.namespace.EventType(name)
	if t == nil && typeName.MatchString(name) {
		// Another replica may have made it just now.
		t = &v1alpha1.WebhookEventType{}
		if err := c.Client.Get(c.ctx, client.ObjectKey{Namespace: c.namespace.Name, Name: nameFor(name)}, t); err != nil {
			return nil, client.IgnoreNotFound(err)
		}
	}
	if t == nil || string(t.Spec.Type) != name || !c.sees(t) {
		return nil, nil
	}
	return t, nil
}

// eventType returns the one that the path names.
func (c *call) eventType() (*v1alpha1.WebhookEventType, error) {
	t, err := c.findEventType(c.req.PathValue("event_type_name"))
	if t == nil && err == nil {
		err = notFound("event type", c.req.PathValue("event_type_name"))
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
	all := slices.DeleteFunc(c.namespace.EventTypes(), func(t *v1alpha1.WebhookEventType) bool { return t.Spec.Archived && !in.IncludeArchived || !c.sees(t) })
	return pageOf(c, all, in.Paging, in.Order,
		func(t *v1alpha1.WebhookEventType) string { return string(t.Spec.Type) },
		func(t *v1alpha1.WebhookEventType) eventType { return showEventType(t, in.WithContent) })
}

func (c *call) getEventType(t *v1alpha1.WebhookEventType, _ *none) (*answer[eventType], error) {
	return reply(c, showEventType(t, true)), nil
}

func (c *call) getCatalogEntry(t *v1alpha1.WebhookEventType, _ *none) (*answer[catalogEntry], error) {
	out := catalogEntry{Schema: string(catalog.Source(t)), Examples: []string{}}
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
		metav1.SetMetaDataAnnotation(&t.ObjectMeta, view.RequestAnnotation, c.requestID())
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
	f.Archived.sent, f.Deprecated.sent, f.GroupName.sent, f.Schemas.sent, f.FeatureFlags.sent = true, true, true, true, true
	patch := eventTypePatch{optional[string]{true, description}, f}
	t := c.namespace.EventType(name)
	if t == nil {
		t = &v1alpha1.WebhookEventType{Spec: v1alpha1.WebhookEventTypeSpec{Type: v1alpha1.EventType(name), Enforcement: v1alpha1.Describe}, ObjectMeta: metav1.ObjectMeta{
			Namespace: c.namespace.Name, Name: nameFor(name),
			Labels: map[string]string{view.ManagedByLabel: view.ManagedByPortal}, Annotations: map[string]string{view.RequestAnnotation: c.requestID()},
		}}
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

func (c *call) patchEventType(t *v1alpha1.WebhookEventType, in *with[eventTypePatch]) (*answer[eventType], error) {
	return c.eventTypeWritten(c.change(t, in.Body.applyTo))
}

// eventTypeWritten answers once the operator has seen a write, since it checks the caller's next message against it.
func (c *call) eventTypeWritten(t *v1alpha1.WebhookEventType, err error) (*answer[eventType], error) {
	if err != nil {
		return nil, err
	}
	c.namespace.AwaitEventType(c.ctx, t, func(cached *v1alpha1.WebhookEventType) bool {
		return cached != nil && cached.Status.ObservedGeneration >= t.Generation
	})
	return reply(c, showEventType(t, true)), nil
}

func (c *call) deleteEventType(t *v1alpha1.WebhookEventType, in *struct {
	Expunge bool `query:"expunge" doc:"Delete it. Without this it is archived."`
},
) (*none, error) {
	if !in.Expunge {
		_, err := c.eventTypeWritten(c.change(t, func(t *v1alpha1.WebhookEventType) error { t.Spec.Archived = true; return nil }))
		return nil, err
	}
	latest, err := c.readOwn(t)
	if err == nil {
		err = c.Client.Delete(c.ctx, latest, client.Preconditions{UID: &latest.UID})
	}
	if err = client.IgnoreNotFound(err); err == nil {
		c.namespace.AwaitEventType(c.ctx, t, func(cached *v1alpha1.WebhookEventType) bool { return cached == nil || cached.DeletionTimestamp != nil })
	}
	return nil, err
}

// readOwn returns the latest version of an event type that the portal may change.
func (c *call) readOwn(known *v1alpha1.WebhookEventType) (*v1alpha1.WebhookEventType, error) {
	var latest v1alpha1.WebhookEventType
	switch err := c.Client.Get(c.ctx, client.ObjectKeyFromObject(known), &latest); {
	case err != nil:
		return nil, err
	case known.UID != "" && known.UID != latest.UID:
		return nil, notFound("event type", string(known.Spec.Type))
	case !view.IsOwn(&latest):
		return nil, errNotOwn
	}
	return &latest, nil
}

// change edits the latest version of one, and returns what it wrote. It races with the operator's writes to status.
func (c *call) change(known *v1alpha1.WebhookEventType, edit func(*v1alpha1.WebhookEventType) error) (written *v1alpha1.WebhookEventType, err error) {
	err = retry.RetryOnConflict(wait.Backoff{Steps: 10, Duration: 5 * time.Millisecond, Factor: 1.6, Jitter: 1}, func() error {
		if written, err = c.readOwn(known); err != nil {
			return err
		}
		if err := edit(written); err != nil {
			return err
		}
		metav1.SetMetaDataAnnotation(&written.ObjectMeta, view.UpdatedAnnotation, c.Clock.Now().UTC().Format(time.RFC3339))
		return c.Client.Update(c.ctx, written)
	})
	return written, err
}
