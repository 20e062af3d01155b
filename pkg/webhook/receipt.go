package webhook

import (
	"fmt"
	"net/http"
)

// An Outcome says what became of one subscription's copy of an event.
type Outcome string

// The outcomes.
const (
	// Created means that a WebhookDelivery now holds the copy.
	Created Outcome = "Created"
	// Duplicate means that one already did.
	Duplicate Outcome = "Duplicate"
	// Delivered means that the receiver has it, and no record was kept.
	Delivered Outcome = "Delivered"
	// Skipped means that the subscription has no room, and goes without.
	Skipped Outcome = "Skipped"
)

// A Receipt is Outhook's answer to a published event.
type Receipt struct {
	ID string `json:"id"`
	// UniqueID is set for an event with a source. It is the id that receivers get.
	UniqueID string `json:"uniqueId,omitempty"`
	// Known says that Outhook's database had the event already.
	Known      bool       `json:"known,omitempty"`
	Deliveries []Delivery `json:"deliveries"`
	// FilterFailed lists the subscriptions whose filter failed on the event. Their WebhookDeliveries are Failed,
	// and are sent only if somebody retries them.
	FilterFailed []Delivery `json:"filterFailed,omitempty"`
}

// A Delivery is one subscription's copy of an event.
type Delivery struct {
	Subscription string `json:"subscription"`
	// Name is the WebhookDelivery's or WebhookRecord's, if there is one.
	Name    string  `json:"name,omitempty"`
	Outcome Outcome `json:"outcome"`
}

// A BatchReceipt is Outhook's answer to a batch whose events were all accepted.
type BatchReceipt struct {
	Events []Result `json:"events"`
}

// A Result is what became of one event of a batch.
type Result struct {
	Receipt
	// Status is what the event would have been answered by itself: 202 if it was accepted.
	Status int `json:"status"`
	// Detail says why it was not.
	Detail string `json:"detail,omitempty"`
}

// A Problem is Outhook's refusal of an event, in the form of RFC 9457.
type Problem struct {
	Status int    `json:"status"`
	Title  string `json:"title"`
	Detail string `json:"detail"`
	// ID and Deliveries say which subscriptions did get their copy.
	ID         string     `json:"id,omitempty"`
	Deliveries []Delivery `json:"deliveries,omitempty"`
	// Events is set for a batch that was checked and then published in part. It has each event, in order.
	Events []Result `json:"events,omitempty"`
}

func (p *Problem) Error() string {
	return fmt.Sprintf("%d %s: %s", p.Status, http.StatusText(p.Status), p.Detail)
}
