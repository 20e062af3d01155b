// Package operational decides which operational webhooks a change calls for. They tell the vendor about customers' endpoints, in Svix's shapes.
package operational

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// Their types.
const (
	EndpointCreated  = "endpoint.created"
	EndpointUpdated  = "endpoint.updated"
	EndpointDeleted  = "endpoint.deleted"
	EndpointDisabled = "endpoint.disabled"
	EndpointEnabled  = "endpoint.enabled"
	AttemptExhausted = "message.attempt.exhausted"
	AttemptFailing   = "message.attempt.failing"
	AttemptRecovered = "message.attempt.recovered"
)

// Types has them all.
var Types = []string{EndpointCreated, EndpointUpdated, EndpointDeleted, EndpointDisabled, EndpointEnabled, AttemptExhausted, AttemptFailing, AttemptRecovered}

// failingAfter is how many of a message's attempts must fail in a row for it to count as failing.
const failingAfter = 4

// A Notice is an operational webhook, without the ids of its endpoint and its application.
type Notice struct {
	Type string `json:"-"`

	Trigger     string       `json:"trigger,omitempty"`
	FailSince   *metav1.Time `json:"failSince,omitempty"`
	MsgID       string       `json:"msgId,omitempty"`
	MsgEventID  string       `json:"msgEventId,omitempty"`
	LastAttempt *Attempt     `json:"lastAttempt,omitempty"`
}

// An Attempt is the one that a Notice is about.
type Attempt struct {
	ID                 string    `json:"id"`
	ResponseStatusCode int32     `json:"responseStatusCode"`
	Timestamp          time.Time `json:"timestamp"`
}

// Details returns the notice as JSON.
func (n Notice) Details() string {
	encoded, _ := json.Marshal(n) // It has only plain values.
	return string(encoded)
}

// Event returns the message for a notice with all its data.
func Event(id, eventType string, data json.RawMessage, at time.Time) webhook.Event {
	return webhook.Event{
		ID: id, Type: eventType, Tenant: event.OperationalTenant, Time: at, Data: fmt.Appendf(nil, `{"type":%q,"data":%s}`, eventType, event.Compact(data)),
	}
}

// AttemptID returns the id that the portal's API has for an attempt of the delivery with a name.
func AttemptID(delivery string, number int32) string {
	sum := sha256.Sum256([]byte(delivery))
	return fmt.Sprintf("atmpt_%x_%d", sum[:12], number)
}

// IsDisabled reports whether somebody has paused an endpoint, or its failures have disabled it.
func IsDisabled(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Spec.Suspend || sub.Status.DisabledAt != nil
}

// OfSwitch returns the notice for an endpoint that has just been disabled or enabled, if it has.
func OfSwitch(wasDisabled bool, sub *v1alpha1.WebhookSubscription) []Notice {
	switch {
	case wasDisabled == IsDisabled(sub):
		return nil
	case wasDisabled:
		return []Notice{{Type: EndpointEnabled}}
	case sub.Spec.Suspend:
		return []Notice{{Type: EndpointDisabled, Trigger: "manual"}}
	default:
		return []Notice{{Type: EndpointDisabled, Trigger: "automatic", FailSince: cmp.Or(sub.Status.FailingSince, sub.Status.DisabledAt)}}
	}
}

// OfDelivery returns the notice that a delivery's next version calls for, if any.
func OfDelivery(before, next *delivery.Delivery) []Notice {
	attempts := next.Status.Attempts
	if next.Event.Tenant == "" || len(attempts) == 0 || next.IsTest() || next.Example != "" || before.Status.Phase == next.Status.Phase || before.Status.Phase.Finished() {
		return nil
	}
	if before.Status.Phase == v1alpha1.PhasePending && before.RetryRequest != "" && next.RetryRequest == "" {
		// A resend has been stopped, and the message is as it was before that.
		return nil
	}
	last := attempts[len(attempts)-1]
	var eventType string
	switch phase := next.Status.Phase; {
	case phase == v1alpha1.PhaseSucceeded:
		// One that was sent again by hand had been given up.
		if failures := failuresAtEnd(attempts[:len(attempts)-1]); failures >= failingAfter || failures > 0 && next.Status.RestartedAt != nil {
			eventType = AttemptRecovered
		}
	case phase.Finished() && last.Reason != v1alpha1.ReasonAborted && !next.IsErased():
		eventType = AttemptExhausted
	case phase == v1alpha1.PhaseRetrying && before.Status.Phase == v1alpha1.PhaseInFlight && failuresAtEnd(attempts) == failingAfter:
		eventType = AttemptFailing
	}
	if eventType == "" {
		return nil
	}
	return []Notice{{
		Type: eventType, MsgID: event.UniqueID(next.Event.Source, next.Event.ID), MsgEventID: event.PortalID(next.Event.Extensions),
		LastAttempt: &Attempt{AttemptID(next.Name, last.Number), last.StatusCode, last.StartedAt.UTC()},
	}}
}

// failuresAtEnd also counts the attempts that a status has had no room for, unless it shows a success.
func failuresAtEnd(attempts []v1alpha1.Attempt) int32 {
	if len(attempts) == 0 {
		return 0
	}
	last := attempts[len(attempts)-1].Number
	for _, a := range slices.Backward(attempts) {
		if a.Reason == v1alpha1.ReasonDelivered {
			return last - a.Number
		}
	}
	return last
}
