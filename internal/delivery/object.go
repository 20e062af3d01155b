package delivery

import (
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/pkg/webhook"
)

// From returns an object's Delivery, which shares its status and has no payload.
func From(obj *v1alpha1.WebhookDelivery) *Delivery {
	e, a := obj.Spec.Event, obj.Annotations
	return &Delivery{
		Name: obj.Name, Subscription: types.NamespacedName{Namespace: obj.Namespace, Name: string(obj.Spec.Subscription)}, UID: obj.UID,
		Version: Version(obj), Generation: obj.Generation, CreatedAt: obj.CreationTimestamp, Status: obj.Status,
		Event: webhook.Event{Type: string(e.Type), Tenant: string(e.Tenant), Channels: e.Channels.List(), DeliverAt: event.DeliverAt(e)},
		Notes: Notes{
			TraceParent: a[v1alpha1.TraceParentAnnotation], TraceState: a[v1alpha1.TraceStateAnnotation],
			FilterFailure: a[v1alpha1.FilterErrorAnnotation], RetryRequest: a[v1alpha1.RetryAnnotation], EraseRequest: a[v1alpha1.ErasedAnnotation],
			Example: a[v1alpha1.ExampleAnnotation],
		},
		Restored: request.IsRestored(obj), Deleting: obj.DeletionTimestamp != nil,
	}
}

// Whole is From with the whole event.
func Whole(obj *v1alpha1.WebhookDelivery) *Delivery {
	d := From(obj)
	d.Event, d.Invalid = event.FromDelivery(obj)
	return d
}

// Annotations returns the notes as an object has them, or nil if there are none.
func (n Notes) Annotations() map[string]string {
	var meta metav1.ObjectMeta
	for name, note := range map[string]string{
		v1alpha1.TraceParentAnnotation: n.TraceParent, v1alpha1.TraceStateAnnotation: n.TraceState, v1alpha1.ExampleAnnotation: n.Example,
		v1alpha1.FilterErrorAnnotation: n.FilterFailure, v1alpha1.RetryAnnotation: n.RetryRequest, v1alpha1.ErasedAnnotation: n.EraseRequest,
	} {
		if note != "" {
			metav1.SetMetaDataAnnotation(&meta, name, note)
		}
	}
	return meta.Annotations
}

// NewObject returns the object for a subscription's delivery of an event. The API server drops the status of a create, so what
// it starts with is in annotations, for SetInitialStatus.
func NewObject(sub *v1alpha1.WebhookSubscription, e v1alpha1.Event, notes Notes) *v1alpha1.WebhookDelivery {
	d := &v1alpha1.WebhookDelivery{
		ObjectMeta: metav1.ObjectMeta{Namespace: sub.Namespace, Name: Name(sub.Name, event.StoredKey(e)), Annotations: notes.Annotations()},
		Spec:       v1alpha1.WebhookDeliverySpec{Subscription: v1alpha1.ObjectName(sub.Name), Event: e},
	}
	origin := OriginOf(sub)
	for name, value := range map[string]string{
		v1alpha1.SubscriptionUIDAnnotation: string(origin.UID), v1alpha1.SucceededTTLAnnotation: origin.SucceededTTL, v1alpha1.FailedTTLAnnotation: origin.FailedTTL,
	} {
		if value != "" {
			metav1.SetMetaDataAnnotation(&d.ObjectMeta, name, value)
		}
	}
	return d
}

// ClaimOnCreate makes a new delivery claim its own first attempt, which saves a write.
func ClaimOnCreate(d *v1alpha1.WebhookDelivery, expiry time.Time) {
	metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.ClaimAnnotation, expiry.UTC().Format(time.RFC3339))
}

// SetInitialStatus gives a delivery whose status has never been written the one that its annotations stand
// for. Anybody can write annotations, so it leaves out what the CRD would refuse.
func SetInitialStatus(d *v1alpha1.WebhookDelivery) {
	if d.Status.ObservedGeneration > 0 {
		return
	}
	if uid := d.Annotations[v1alpha1.SubscriptionUIDAnnotation]; uid != "" && len(uid) <= 64 {
		d.Status.Subscription = v1alpha1.SubscriptionRecord{
			UID:          types.UID(uid),
			SucceededTTL: validDuration(d.Annotations[v1alpha1.SucceededTTLAnnotation]), FailedTTL: validDuration(d.Annotations[v1alpha1.FailedTTLAnnotation]),
		}
	}
	if expiry, err := time.Parse(time.RFC3339, d.Annotations[v1alpha1.ClaimAnnotation]); err == nil && !request.IsRestored(d) {
		claimFirst(&d.Status, d.CreationTimestamp, expiry)
	}
}

func validDuration(text string) string {
	valid, _ := v1alpha1.ParseDuration(text)
	return string(valid)
}

// OriginOf returns what a delivery remembers of a subscription.
func OriginOf(sub *v1alpha1.WebhookSubscription) v1alpha1.SubscriptionRecord {
	return v1alpha1.SubscriptionRecord{UID: sub.UID, SucceededTTL: string(sub.Spec.History.SucceededTTL), FailedTTL: string(sub.Spec.History.FailedTTL)}
}

// Version returns an object's resourceVersion as a number.
func Version(obj metav1.Object) int64 {
	version, _ := strconv.ParseInt(obj.GetResourceVersion(), 10, 64)
	return version
}
