package webhook

import (
	"encoding/hex"
	"encoding/json"
	"time"
)

// An Event is something that happened.
type Event struct {
	// ID lets everybody drop repeats: letters, digits and _:-, at most 128. With a Source it may be any text.
	ID string
	// Type names the kind of event, such as order.created: letters, digits and _.:/-, at most 253.
	Type string
	// Time is when it happened.
	Time time.Time
	// DeliverAt, unless it is zero, is the earliest time at which it is sent. It may be at most 30 days ahead. Receivers do not get it.
	DeliverAt time.Time
	// Data is JSON. It reaches receivers with its key order, number spelling and escapes.
	Data json.RawMessage

	// Tenant is the customer whom it is for: letters, digits and _.:-, at most 256. It then reaches only that tenant's
	// subscriptions and those to all tenants, and its ID needs to be unique only for that tenant.
	Tenant string
	// Channels, of which there may be 10, let it reach the subscriptions that ask for one of them.
	Channels []string

	// Source says where it happened, as in CloudEvents. Events with different sources are different events,
	// whatever their ids.
	Source string
	// Subject says what it is about, within its source.
	Subject string
	// Extensions holds further CloudEvents attributes. A name has lower-case letters and digits.
	Extensions map[string]string
}

// NewID returns a random event id: evt_ and 32 hex digits.
func NewID() string {
	return "evt_" + hex.EncodeToString(randomBytes(16))
}
