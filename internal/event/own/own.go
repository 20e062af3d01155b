// Package own makes the operator's own events. Each one's id follows from its cause, so to
// publish it twice does no harm.
package own

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/internal/util/text"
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
	Earlier      int32  `json:"earlier,omitempty"`
	Message      string `json:"message"`
}

func (d data) event(eventType, id string) webhook.Event {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(d) // Strings and integers always encode.
	return webhook.Event{ID: id, Type: eventType, Data: bytes.TrimSpace(encoded.Bytes())}
}

func (d data) announced(a v1alpha1.Announcement) webhook.Event {
	d.Earlier = a.Earlier
	e := d.event(string(a.Type), a.ID)
	e.Time = a.Time.UTC()
	return e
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
	e := test.event(v1alpha1.EventTest, event.DerivedID(v1alpha1.EventTest, string(sub.UID), string(r)))
	e.Tenant = test.Tenant
	return e
}

// NewAnnouncement returns that of something that has happened to an object. occasion tells it from the other times.
func NewAnnouncement(eventType string, uid types.UID, occasion, message string, now time.Time) v1alpha1.Announcement {
	return v1alpha1.Announcement{
		Type: v1alpha1.EventType(eventType), ID: event.DerivedID(eventType, string(uid), occasion), Time: clock.Seconds(now), Message: text.Line(message, 1024),
	}
}

// Owe adds an announcement to a subscription's status. If too many wait, an early one is merged into the next of its type.
func Owe(sub *v1alpha1.WebhookSubscription, eventType, message string, now time.Time) {
	all := append(sub.Status.Announcements, NewAnnouncement(eventType, sub.UID, sub.ResourceVersion, message, now))
	// The first may have been published already, so it stays as it is.
	for i := 1; i < len(all) && len(all) > v1alpha1.MaxAnnouncements; i++ {
		later := all[i+1:]
		if next := slices.IndexFunc(later, func(a v1alpha1.Announcement) bool { return a.Type == all[i].Type }); next >= 0 {
			later[next].Earlier += all[i].Earlier + 1
			all = slices.Delete(all, i, i+1)
		}
	}
	sub.Status.Announcements = all
}

// AboutSubscription returns the event for one of a subscription's announcements.
func AboutSubscription(sub *v1alpha1.WebhookSubscription, a v1alpha1.Announcement) webhook.Event {
	return about(sub, a.Message).announced(a)
}

// AboutDelivery returns the event for the announcement of a subscription's delivery of e. eventID is the id that its receiver got, if any.
func AboutDelivery(sub types.NamespacedName, name string, e webhook.Event, eventID string, a v1alpha1.Announcement) webhook.Event {
	return data{
		Namespace: sub.Namespace, Subscription: sub.Name, Tenant: e.Tenant, Delivery: name,
		EventID: cmp.Or(eventID, event.UniqueID(e.Source, e.ID)), EventType: e.Type, Attempts: a.Attempts, Message: a.Message,
	}.announced(a)
}
