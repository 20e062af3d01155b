package delivery

import (
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
)

// ClaimGrace is how much longer than the request timeout a claim lasts. Half is for writing the claim, and
// half for recording the outcome.
const ClaimGrace = 30 * time.Second

// ClaimExpiry returns when a claim ends that is written now.
func ClaimExpiry(now time.Time, timeout time.Duration) time.Time {
	return RoundUp(now.Add(timeout + ClaimGrace))
}

// ClaimCovers reports whether an attempt that starts now ends well within a claim. A slow write or a
// frozen process can use a claim up, and another sender is then next.
func ClaimCovers(expiry, now time.Time, timeout time.Duration) bool {
	return !now.Add(timeout + ClaimGrace/2).After(expiry)
}

// noteForPortal completes an attempt that starts now, if it is for a customer's endpoint. The portal orders attempts by their time, and shows the URL of each.
func noteForPortal(a *v1alpha1.Attempt, sub *v1alpha1.WebhookSubscription, now time.Time) {
	if customer.IsEndpoint(sub) {
		a.StartedAt.Time, a.DestinationHash = now.UTC().Truncate(time.Microsecond), sub.Status.DestinationHash
	}
}
