package event

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxDelay is how far ahead an event's deliverAt may be. The minute is for a publisher whose clock is ahead.
const maxDelay = 30*24*time.Hour + time.Minute

// Schedule gives an event a deliverAt, unless that is empty.
func Schedule(e webhook.Event, deliverAt string) (_ webhook.Event, err error) {
	if deliverAt == "" {
		return e, nil
	}
	e.DeliverAt, err = ParseTime(deliverAt)
	if err != nil {
		return webhook.Event{}, Invalidf("deliverAt: %v", redact.Quote(err.Error()))
	}
	return e, nil
}

// CheckDelay returns an *InvalidError if a deliverAt is too far ahead.
func CheckDelay(deliverAt, now time.Time) error {
	if deliverAt.After(now.Add(maxDelay)) {
		return Invalidf("deliverAt is %s, and may be at most 30 days ahead", deliverAt.Format(time.RFC3339))
	}
	return nil
}

// DeliverAt returns that of a stored event, or zero.
func DeliverAt(stored v1alpha1.Event) time.Time {
	if stored.DeliverAt == "" {
		return time.Time{}
	}
	at, _ := ParseTime(stored.DeliverAt) // FromDelivery reports the error.
	return at
}
