package delivery

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"math"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/pkg/webhook"
)

// A Delivery is one version of an event's way to one subscription, in any store.
type Delivery struct {
	Name         string
	Subscription types.NamespacedName
	UID          types.UID
	// Version rises with each write. Generation is that of the spec.
	Version, Generation int64
	CreatedAt           metav1.Time
	// Event is sure to have only its type, whom it is for and its DeliverAt, unless a store says that the delivery is whole. Invalid is
	// then set if the event cannot be sent.
	Event   webhook.Event
	Invalid error
	Status  v1alpha1.WebhookDeliveryStatus
	Notes
	// Restored says that it was created from a backup, and Deleting that only a finalizer keeps it.
	Restored, Deleting bool
}

// Notes are what a delivery is told besides its event. Each is an annotation of its object.
type Notes struct {
	TraceParent, TraceState string
	// FilterFailure is the error of the subscription's filter, if that failed on the event.
	FilterFailure string
	// RetryRequest and EraseRequest are the latest, as they were written.
	RetryRequest, EraseRequest string
	// Example is set if its event is a WebhookEventType's example.
	Example string
}

// Name returns the name of a subscription's delivery of the event with an event.Key. It follows from those two, which is what
// makes publishing an id again safe. So it must never change.
func Name(subscription, eventID string) string {
	sum := sha256.Sum256([]byte(subscription + "/" + eventID))
	return strings.TrimRight(subscription[:min(len(subscription), 42)], ".-") + "-" + hex.EncodeToString(sum[:10])
}

// Key returns the delivery's namespace and name.
func (d *Delivery) Key() types.NamespacedName {
	return types.NamespacedName{Namespace: d.Subscription.Namespace, Name: d.Name}
}

// Retry returns the request to retry it that has yet to be acted on, or "".
func (d *Delivery) Retry() request.Request {
	return request.Unhandled(d.RetryRequest, d.Status.LastHandledRetry)
}

// Round returns a text that changes with each retry by hand, and stays the same for the attempts in between.
func (d *Delivery) Round() string {
	if d.Status.RestartedAt == nil {
		return d.Status.LastHandledRetry
	}
	return d.Status.LastHandledRetry + d.Status.RestartedAt.UTC().Format(time.RFC3339)
}

// IsTest reports whether it holds a test event.
func (d *Delivery) IsTest() bool { return d.Event.Type == v1alpha1.EventTest }

// IsErased reports whether its event has lost its payload.
func (d *Delivery) IsErased() bool { return d.EraseRequest != "" }

// IsScheduled reports whether it waits for its event's deliverAt, or has not been looked at since then. It is in no line meanwhile.
func (d *Delivery) IsScheduled() bool {
	status := d.Status
	return !d.Event.DeliverAt.IsZero() && status.Phase == v1alpha1.PhasePending && status.AttemptCount == 0 && (status.NextRetryAt != nil || status.ObservedGeneration < 1)
}

// WaitingSince returns the time from which backlog.maxAge counts.
func (d *Delivery) WaitingSince() time.Time {
	since := cmp.Or(d.Status.RestartedAt, &d.CreatedAt).Time
	if d.Event.DeliverAt.After(since) {
		return d.Event.DeliverAt
	}
	return since
}

// LostStatus reports whether it was restored without its status, and has not had a new one yet.
func (d *Delivery) LostStatus() bool { return d.Status.ObservedGeneration < 1 && d.Restored }

// FilterError returns why a filter could not judge its event, or "" if it has been retried since.
func (d *Delivery) FilterError() string {
	if d.Status.AttemptCount > 0 || d.Status.RestartedAt != nil {
		return ""
	}
	return d.FilterFailure
}

// Sequence returns its place in line. Versions rise with each write to a store, so the first one orders deliveries across
// replicas without trusting a clock. The first status write keeps it. A finished delivery that is retried goes to the back.
func (d *Delivery) Sequence() int64 {
	switch status := d.Status; {
	case status.Sequence == 0 || status.Phase.Finished():
		return d.Version
	case status.Sequence > 0 && d.Restored && (status.RestartedAt == nil || status.RestartedAt.Before(&d.CreatedAt)):
		// Its place is from another cluster, whose versions may be higher. It goes before all of this one's.
		return status.Sequence + math.MinInt64/2
	default:
		return status.Sequence
	}
}
