package delivery

import (
	"crypto/sha256"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/request"
)

// Name returns the name of a subscription's delivery of the event with an event.Key. It follows from those two, which is what
// makes publishing an id again safe. So it must never change.
func Name(subscription, eventID string) string {
	sum := sha256.Sum256([]byte(subscription + "/" + eventID))
	return strings.TrimRight(subscription[:min(len(subscription), 42)], ".-") + "-" + hex.EncodeToString(sum[:10])
}

// New returns a subscription's delivery of an event. The API server drops the status of a create, so what
// it starts with is in annotations, for SetInitialStatus.
func New(sub *v1alpha1.WebhookSubscription, e v1alpha1.Event, annotations map[string]string) *v1alpha1.WebhookDelivery {
	d := &v1alpha1.WebhookDelivery{
		ObjectMeta: metav1.ObjectMeta{Namespace: sub.Namespace, Name: Name(sub.Name, event.StoredKey(e)), Annotations: annotations},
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
	if expiry, err := time.Parse(time.RFC3339, d.Annotations[v1alpha1.ClaimAnnotation]); err == nil && !LostStatus(d) {
		d.Status.Phase, d.Status.AttemptCount, d.Status.ClaimExpiresAt = v1alpha1.PhaseInFlight, 1, new(metav1.NewTime(expiry))
		d.Status.Attempts = []v1alpha1.Attempt{{
			Number: 1, StartedAt: d.CreationTimestamp, Reason: v1alpha1.ReasonSending, TriggeredBy: v1alpha1.TriggeredBySchedule,
		}}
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

// Round returns a text that changes with each retry by hand, and stays the same for the attempts in between.
func Round(d *v1alpha1.WebhookDelivery) string {
	if d.Status.RestartedAt == nil {
		return d.Status.LastHandledRetry
	}
	return d.Status.LastHandledRetry + d.Status.RestartedAt.UTC().Format(time.RFC3339)
}

// IsTest reports whether a delivery holds a test event.
func IsTest(d *v1alpha1.WebhookDelivery) bool { return d.Spec.Event.Type == v1alpha1.EventTest }

// IsErased reports whether a delivery's event has lost its payload.
func IsErased(d *v1alpha1.WebhookDelivery) bool {
	return d.Annotations[v1alpha1.ErasedAnnotation] != ""
}

// LostStatus reports whether a delivery was restored without its status, and has not had a new one yet.
func LostStatus(d *v1alpha1.WebhookDelivery) bool {
	return d.Status.ObservedGeneration < 1 && request.IsRestored(d)
}

// FilterError returns why a filter could not judge the event of a delivery that nobody has retried, or "".
func FilterError(d *v1alpha1.WebhookDelivery) string {
	if d.Status.AttemptCount > 0 || d.Status.RestartedAt != nil {
		return ""
	}
	return d.Annotations[v1alpha1.FilterErrorAnnotation]
}

// SubscriptionOf returns the key of a delivery's subscription.
func SubscriptionOf(d *v1alpha1.WebhookDelivery) types.NamespacedName {
	return types.NamespacedName{Namespace: d.Namespace, Name: string(d.Spec.Subscription)}
}

// Sequence returns a delivery's place in line. The resourceVersions of a kind rise with each write, so
// the first one orders deliveries across replicas without trusting a clock. The first status write
// keeps it. A finished delivery that is retried goes to the back.
func Sequence(d *v1alpha1.WebhookDelivery) int64 {
	switch status := d.Status; {
	case status.Sequence == 0 || status.Phase.Finished():
		return Version(d)
	case status.Sequence > 0 && request.IsRestored(d) && (status.RestartedAt == nil || status.RestartedAt.Before(&d.CreationTimestamp)):
		// Its place is from another cluster, whose versions may be higher. It goes before all of this one's.
		return status.Sequence + math.MinInt64/2
	default:
		return status.Sequence
	}
}

// Version returns an object's resourceVersion as a number.
func Version(obj metav1.Object) int64 {
	version, _ := strconv.ParseInt(obj.GetResourceVersion(), 10, 64)
	return version
}
