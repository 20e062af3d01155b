package api

import (
	"net/http"
	"regexp"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/portal/view"
)

// schemaVersionAnnotation holds a field of the API that the operator has no use for.
const schemaVersionAnnotation = "portal.outhook.dev/schema-version"

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// nameFor returns an object's name for any id. It follows from the id, so the API server lets only one object have that.
func nameFor(id string) string {
	readable := notInName.ReplaceAllString(strings.ToLower(id), "-")
	return strings.TrimLeft(strings.TrimRight(readable[:min(len(readable), 40)], "-")+"-"+digest(id)[:12], "-")
}

// newEventType returns one that this call makes.
func (c *call) newEventType(name string) *v1alpha1.WebhookEventType {
	return &v1alpha1.WebhookEventType{Spec: v1alpha1.WebhookEventTypeSpec{Type: v1alpha1.EventType(name)}, ObjectMeta: metav1.ObjectMeta{
		Namespace: c.namespace.Name, Name: nameFor(name),
		Labels: map[string]string{view.ManagedByLabel: view.ManagedByPortal}, Annotations: map[string]string{view.RequestAnnotation: c.requestID()},
	}}
}

var (
	errNotOwn  = refuse(http.StatusConflict, "it is managed outside this API, so it cannot be changed here, and its keys cannot be read")
	errDeleted = refuse(http.StatusNotFound, "it has just been deleted")
)

// readOwn returns the latest version of an event type that the portal may change.
func (c *call) readOwn(known *v1alpha1.WebhookEventType) (*v1alpha1.WebhookEventType, error) {
	var latest v1alpha1.WebhookEventType
	switch err := c.Client.Get(c.ctx, client.ObjectKeyFromObject(known), &latest); {
	case err != nil:
		return nil, err
	case known.UID != "" && known.UID != latest.UID:
		return nil, errDeleted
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
		annotate(written, view.UpdatedAnnotation, c.Clock.Now().UTC().Format(time.RFC3339))
		return c.Client.Update(c.ctx, written)
	})
	return written, err
}

// remove deletes one, unless it is gone already.
func (c *call) remove(known *v1alpha1.WebhookEventType) error {
	latest, err := c.readOwn(known)
	if err == nil {
		err = c.Client.Delete(c.ctx, latest, client.Preconditions{UID: &latest.UID})
	}
	return client.IgnoreNotFound(err)
}

// annotate sets an annotation, or removes it if the value is empty.
func annotate(obj client.Object, name, value string) {
	annotations := obj.GetAnnotations()
	if annotations == nil {
		annotations = map[string]string{}
	}
	if annotations[name] = value; value == "" {
		delete(annotations, name)
	}
	obj.SetAnnotations(annotations)
}
