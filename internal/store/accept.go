package store

import (
	"sync"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// ErrConflict is wrapped by the error for an id that is on record with other content.
var ErrConflict = redact.Errorf("the id is known, with other content")

// An Event is one that is being published. All its deliveries share it.
type Event struct {
	webhook.Event
	// NewID says that the id was made just now, so it is on record nowhere.
	NewID bool
	// Application is the portal's for its tenant, or zero.
	Application int64
	// IsMessage says that the portal has taken it, and given it the time of that. Only its first publication decides who gets it.
	IsMessage bool
	// Digest is that of its type and data.
	Digest func() uint64
	// ownTime says that the publisher gave the time, which is then part of the content.
	ownTime bool
	spec    func() v1alpha1.Event
}

// NewEvent gives an event an id and a time, unless it has them. It drops a deliverAt that has passed.
func NewEvent(e webhook.Event, now time.Time) *Event {
	newID, ownTime := e.ID == "", !e.Time.IsZero()
	if newID {
		e.ID = webhook.NewID()
	}
	if !ownTime {
		e.Time = now
	}
	if !e.DeliverAt.After(now) {
		e.DeliverAt = time.Time{}
	}
	return &Event{
		Event: e, NewID: newID, ownTime: ownTime,
		Digest: sync.OnceValue(func() uint64 { return event.Digest(e.Type, e.Data) }),
		spec:   sync.OnceValue(func() v1alpha1.Event { return event.ToSpec(e) }),
	}
}

// Is reports whether the event is the same as a stored one with its id.
func (e *Event) Is(digest uint64, at time.Time) bool {
	return digest == e.Digest() && (!e.ownTime || e.IsMessage || at.Equal(e.Time))
}

// AcceptedAt returns the time by which the event is listed, if it is stored now.
func (e *Event) AcceptedAt(now time.Time) time.Time {
	if e.ownTime && !e.IsMessage {
		return now
	}
	return e.Time
}

// DeliveryName returns the name of a subscription's delivery of the event, in any store.
func (e *Event) DeliveryName(sub *v1alpha1.WebhookSubscription) string {
	return delivery.Name(sub.Name, event.Key(e.Event))
}

// A New is a delivery that is to be stored.
type New struct {
	Subscription *v1alpha1.WebhookSubscription
	Event        *Event
	Notes        delivery.Notes
	// Claim, if set, runs just before the write, and returns until when the first attempt is claimed.
	Claim func() time.Time
	// WhenFull, if set, says what becomes of it if a limit leaves no room.
	WhenFull func(*v1alpha1.WebhookSubscription, *FullError) Fallback
	// Announce says that a subscription asks to be told of dead letters.
	Announce bool
}

// A Fallback is what becomes of a delivery for which there is no room.
type Fallback int

// The fallbacks.
const (
	// Refuse fails with the *FullError.
	Refuse Fallback = iota
	// Skip has the subscription go without the event.
	Skip
	// DeadLetter stores it as one, with the reason BacklogFull. Only an EventStore can do that.
	DeadLetter
)

// FallbackFor returns what becomes of the delivery if a limit is in its way.
func (n New) FallbackFor(full *FullError) Fallback {
	if n.WhenFull == nil {
		return Refuse
	}
	return n.WhenFull(n.Subscription, full)
}

// An Offer is an event, and all its deliveries for one store.
type Offer struct {
	Namespace  string
	Event      *Event
	Deliveries []New
	// Keep says that the event is stored even without a delivery, and may outlast those that it has.
	Keep bool
}

// A Receipt is what has become of an Offer.
type Receipt struct {
	// Known says that the store had the event already.
	Known bool
	// Deliveries are in the order of the Offer's.
	Deliveries []Accepted
}

// Object is for a store, which starts from the API's form of the delivery. It has no claim yet.
func (n New) Object() *v1alpha1.WebhookDelivery {
	return delivery.NewObject(n.Subscription, n.Event.spec(), n.Notes)
}

// An Accepted is what has become of a New.
type Accepted struct {
	Outcome webhook.Outcome
	// FilterFailed says that the delivery is not sent, because the subscription's filter failed on its event.
	FilterFailed bool
	// Created is the new delivery with its status, or nil. It is InFlight if it has the claim.
	Created *delivery.Delivery
}

// A Match is how an event compares with what is on record under its id.
type Match int

// The matches.
const (
	NotOnRecord Match = iota
	SameContent
	OtherContent
)
