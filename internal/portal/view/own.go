package view

import (
	"cmp"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/kube"
)

// The portal changes only objects with this label, and the admission policy in config/portal holds it to that.
const (
	ManagedByLabel  = "app.kubernetes.io/managed-by"
	ManagedByPortal = "outhook-portal"
)

// The annotations of those objects.
const (
	// RequestAnnotation follows from the Idempotency-Key of the request that made one.
	RequestAnnotation = "portal.outhook.dev/request"
	UpdatedAnnotation = "portal.outhook.dev/updated"
)

// SharedAnnotation is true if a subscription of the owner's leads to the customer's own server.
const SharedAnnotation = "portal.outhook.dev/shared"

// IsOwn reports whether the portal has made an object, and neither git nor a person has taken it over.
func IsOwn(obj client.Object) bool {
	return obj.GetLabels()[ManagedByLabel] == ManagedByPortal &&
		!kube.IsApplied(metav1.ObjectMeta{Labels: obj.GetLabels(), Annotations: obj.GetAnnotations(), ManagedFields: obj.GetManagedFields()})
}

// UpdatedAt returns when the portal last changed an object, or else when that was made.
func UpdatedAt(obj client.Object) time.Time {
	updated, _ := time.Parse(time.RFC3339, obj.GetAnnotations()[UpdatedAnnotation])
	return cmp.Or(updated, obj.GetCreationTimestamp().UTC())
}
