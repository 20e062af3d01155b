// Package own makes the operator's own events. Each one's id follows from its cause, so to
// publish it twice does no harm.
package own

import (
	"bytes"
	"cmp"
	"encoding/json"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/pkg/webhook"
)

type data struct {
	Namespace    string `json:"namespace,omitempty"`
	Subscription string `json:"subscription,omitempty"`
	Tenant       string `json:"tenant,omitempty"`
	Delivery     string `json:"delivery,omitempty"`
	EventID      string `json:"eventId,omitempty"`
	EventType    string `json:"eventType,omitempty"`
	Attempts     int32  `json:"attempts,omitempty"`
	Message      string `json:"message"`
}

func (d data) event(eventType string, uid types.UID, occasion string) webhook.Event {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(d) // Strings and an integer always encode.
	return webhook.Event{ID: event.DerivedID(eventType, string(uid), occasion), Type: eventType, Data: bytes.TrimSpace(encoded.Bytes())}
}

func about(sub *v1alpha1.WebhookSubscription, message string) data {
	return data{Namespace: sub.Namespace, Subscription: sub.Name, Tenant: sub.Spec.Customer(), Message: message}
}

// Test is the event that a request for a test sends. It alone is for the subscription's tenant: the others only name that in their data.
func Test(sub *v1alpha1.WebhookSubscription, r request.Request) webhook.Event {
	test := about(sub, "This is a test from Outhook.")
	if test.Tenant != "" {
		// A customer is told nothing of the cluster.
		test = data{Tenant: test.Tenant, Message: "This is a test."}
	}
	e := test.event(v1alpha1.EventTest, sub.UID, string(r))
	e.Tenant = test.Tenant
	return e
}

// Disabled says that this version of a subscription is the first in which it is disabled.
func Disabled(sub *v1alpha1.WebhookSubscription) webhook.Event {
	return about(sub, sub.Status.DisabledFor).event(v1alpha1.EventDisabled, sub.UID, sub.ResourceVersion)
}

// Recovered says that this version of a subscription is the first in which it delivers again.
func Recovered(sub *v1alpha1.WebhookSubscription) webhook.Event {
	return about(sub, "the receiver accepts events again").event(v1alpha1.EventRecovered, sub.UID, sub.ResourceVersion)
}

// DeadLettered says that a delivery has used up its attempts, or has expired.
func DeadLettered(d *v1alpha1.WebhookDelivery, message string) webhook.Event {
	return data{
		Namespace: d.Namespace, Subscription: string(d.Spec.Subscription), Tenant: string(d.Spec.Event.Tenant), Delivery: d.Name,
		EventID: cmp.Or(d.Status.EventID, event.UniqueID(d.Spec.Event.Source, d.Spec.Event.ID)), EventType: string(d.Spec.Event.Type), Attempts: d.Status.AttemptCount, Message: message,
	}.event(v1alpha1.EventDeadLettered, d.UID, d.ResourceVersion)
}
