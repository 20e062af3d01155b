package api

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
)

// The portal's annotations.
const (
	// requestAnnotation holds the requestID that made an object, or that last rotated a Secret.
	requestAnnotation = "portal.outhook.dev/request"
	updatedAnnotation = "portal.outhook.dev/updated"
	// These hold fields of the API that the operator has no use for.
	uidAnnotation           = "portal.outhook.dev/uid"
	metadataAnnotation      = "portal.outhook.dev/metadata"
	schemaVersionAnnotation = "portal.outhook.dev/schema-version"
)

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// nameFor returns an object's name for any id. It follows from the id, so the API server lets only one object have that.
func nameFor(id string) string {
	readable := notInName.ReplaceAllString(strings.ToLower(id), "-")
	return strings.TrimLeft(strings.TrimRight(readable[:min(len(readable), 40)], "-")+"-"+digest(id)[:12], "-")
}

// newMeta returns the metadata of an object that this call makes.
func (c *call) newMeta(name string) metav1.ObjectMeta {
	return metav1.ObjectMeta{
		Namespace: c.namespace.Name, Name: name,
		Labels: map[string]string{view.ManagedByLabel: view.ManagedByPortal}, Annotations: map[string]string{requestAnnotation: c.requestID()},
	}
}

// madeByThisRequest reports whether an earlier try of this request has made an object.
func (c *call) madeByThisRequest(obj client.Object) bool {
	return obj.GetAnnotations()[requestAnnotation] == c.requestID()
}

// isOwn reports whether the portal has made an object, and neither git nor a person has taken it over.
func isOwn(obj client.Object) bool {
	sub, isEndpoint := obj.(*v1alpha1.WebhookSubscription)
	return obj.GetLabels()[view.ManagedByLabel] == view.ManagedByPortal && (!isEndpoint || isPlainEndpoint(sub)) &&
		!kube.IsApplied(metav1.ObjectMeta{Labels: obj.GetLabels(), Annotations: obj.GetAnnotations(), ManagedFields: obj.GetManagedFields()})
}

var errNotOwn = refuse(http.StatusConflict, "it is managed outside this API, so it cannot be changed here, and its keys cannot be read")

// An object is a pointer to one of the kinds.
type object[T any] interface {
	*T
	client.Object
}

// readByID returns the object that the portal has made for an id, or nil. Another replica may have made it just now, so the view may lack it.
func readByID[T any, P object[T]](c *call, id string, idOf func(P) string) (P, error) {
	obj := P(new(T))
	if err := c.Client.Get(c.ctx, client.ObjectKey{Namespace: c.namespace.Name, Name: nameFor(id)}, obj); err != nil || idOf(obj) != id {
		return nil, client.IgnoreNotFound(err)
	}
	return obj, nil
}

// readOwn returns the latest version of an object that the portal may change.
func readOwn[T any, P object[T]](c *call, known P) (P, error) {
	latest := P(new(T))
	switch err := c.Client.Get(c.ctx, client.ObjectKeyFromObject(known), latest); {
	case err != nil:
		return nil, err
	case known.GetUID() != "" && known.GetUID() != latest.GetUID():
		return nil, refuse(http.StatusNotFound, "it has just been deleted")
	case !isOwn(latest):
		return nil, errNotOwn
	}
	return latest, nil
}

// onConflict is for writes that race with the operator's writes to status.
func onConflict(write func() error) error {
	return retry.RetryOnConflict(wait.Backoff{Steps: 10, Duration: 5 * time.Millisecond, Factor: 1.6, Jitter: 1}, write)
}

// change edits the latest version of one of the portal's own objects, and returns what it wrote.
func change[T any, P object[T]](c *call, known P, edit func(P) error) (written P, err error) {
	err = onConflict(func() error {
		if written, err = readOwn(c, known); err != nil {
			return err
		}
		if err := edit(written); err != nil {
			return err
		}
		annotate(written, updatedAnnotation, c.Clock.Now().UTC().Format(time.RFC3339))
		return c.Client.Update(c.ctx, written)
	})
	return written, err
}

// remove deletes one of the portal's own objects, unless it is gone already.
func remove[T any, P object[T]](c *call, known P) error {
	latest, err := readOwn(c, known)
	if err == nil {
		err = c.Client.Delete(c.ctx, latest, client.Preconditions{UID: new(latest.GetUID())})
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

// Times are those of every object in an answer.
type Times struct {
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt" doc:"When this API last changed it."`
}

func timesOf(obj client.Object) Times {
	created := obj.GetCreationTimestamp().UTC()
	updated, _ := time.Parse(time.RFC3339, obj.GetAnnotations()[updatedAnnotation])
	return Times{CreatedAt: created, UpdatedAt: cmp.Or(updated, created)}
}
