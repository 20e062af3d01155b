package delivery

import (
	"fmt"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/own"
)

// longestPostponement is the most that an announcement waits between tries.
const longestPostponement = time.Hour

// oweAnnouncement notes that d is to be announced, if it has just become a dead letter.
func (e *editor) oweAnnouncement(d *Delivery, message string) {
	// A dead letter about a dead letter could go on for ever.
	if e.Phase == v1alpha1.PhaseDeadLetter && !event.IsOwn(d.Event.Type) {
		e.Announcement = new(own.NewAnnouncement(v1alpha1.EventDeadLettered, d.UID, fmt.Sprint(e.AttemptCount, " ", d.Round()), message, e.now))
		e.Announcement.Attempts = e.AttemptCount
	}
}

// announce plans for a finished delivery.
func (s Situation) announce() Step {
	switch a := s.Delivery.Status.Announcement; {
	case a == nil:
		return Step{}
	case a.RetryAt != nil && a.RetryAt.After(s.Now):
		return Step{WakeAt: a.RetryAt.Time}
	default:
		status := s.Delivery.Status.DeepCopy()
		status.Announcement = nil
		return Step{Action: Announce, Status: *status}
	}
}

// Postponed returns the status of a delivery whose announcement has to wait for a subscription. Each try is a write, so the
// waits grow with its age.
func Postponed(d *Delivery, now time.Time) v1alpha1.WebhookDeliveryStatus {
	status := d.Status.DeepCopy()
	wait := min(max(now.Sub(status.Announcement.Time.Time), 5*time.Second), longestPostponement)
	status.Announcement.RetryAt = seconds(now.Add(wait))
	return *status
}
