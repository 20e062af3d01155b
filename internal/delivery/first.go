package delivery

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

// New returns a subscription's delivery of the event with an event.Key, before its first status. It has no payload.
func New(sub *v1alpha1.WebhookSubscription, key string, e webhook.Event, notes Notes, now time.Time) *Delivery {
	return &Delivery{
		Name: Name(sub.Name, key), Subscription: types.NamespacedName{Namespace: sub.Namespace, Name: sub.Name}, Generation: 1, CreatedAt: clock.Seconds(now),
		Event: webhook.Event{Type: e.Type, Tenant: e.Tenant, Channels: e.Channels, DeliverAt: e.DeliverAt}, Notes: notes,
		Status: v1alpha1.WebhookDeliveryStatus{Phase: v1alpha1.PhasePending, Subscription: OriginOf(sub)},
	}
}

// A Start is what a delivery's first status depends on.
type Start struct {
	Subscription *v1alpha1.WebhookSubscription
	// ClaimExpiry is set if the first attempt is claimed, and NoRoom if the backlog cannot take it.
	ClaimExpiry time.Time
	NoRoom      error
	// Announce says that a subscription asks to be told of dead letters.
	Announce bool
	Now      time.Time
}

// FirstStatus is for a store that can write a status together with a new delivery.
func FirstStatus(d *Delivery, start Start) v1alpha1.WebhookDeliveryStatus {
	s := Situation{Delivery: d, Subscription: start.Subscription, Announce: start.Announce, Now: start.Now}
	switch {
	case d.FilterError() != "":
		return Plan(s).Status
	case start.NoRoom != nil:
		return s.end(v1alpha1.PhaseDeadLetter, condition.Problemf(v1alpha1.ReasonBacklogFull, "it was not sent, because %v", start.NoRoom)).Status
	case d.Event.DeliverAt.After(start.Now):
		return s.schedule().Status
	}
	status := d.Status
	status.ObservedGeneration = d.Generation
	if !start.ClaimExpiry.IsZero() {
		claimFirst(&status, d.CreatedAt, start.ClaimExpiry)
		noteForPortal(&status.Attempts[0], start.Subscription, start.Now)
	}
	return status
}

// claimFirst gives a status the first attempt, which was claimed when the delivery was created.
func claimFirst(status *v1alpha1.WebhookDeliveryStatus, createdAt metav1.Time, expiry time.Time) {
	status.Phase, status.AttemptCount, status.ClaimExpiresAt = v1alpha1.PhaseInFlight, 1, new(metav1.NewTime(expiry))
	status.Attempts = []v1alpha1.Attempt{{Number: 1, StartedAt: createdAt, Reason: v1alpha1.ReasonSending, TriggeredBy: v1alpha1.TriggeredBySchedule}}
}
