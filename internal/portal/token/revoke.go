package token

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

// maxRevocations is what a tenant's status can hold.
const maxRevocations = 100

// HoldsFor reports whether the token is one of a tenant's, and has not been revoked.
func (c *Claims) HoldsFor(tenant *v1alpha1.WebhookTenant, now time.Time) bool {
	revocations := tenant.Status.Revocations
	// A serial from the future shows that revocations were lost in a restore.
	return c.TenantUID == tenant.UID && c.Serial <= latestSerial(revocations) && !slices.ContainsFunc(revocations, func(r v1alpha1.Revocation) bool {
		return c.Serial < r.Serial && hasBegun(r, now) && (r.Only == "" || r.Only == c.ID || r.Only == c.Session)
	})
}

// Revoke adds a revocation of the tokens so far: of the one with an id, of those of a session, or for "" of all. from may be nil, for at once.
//
// A list that is full merges its oldest two into one for all tokens that are older still. So it ends some too early, and none too late.
func Revoke(revocations []v1alpha1.Revocation, only string, from *metav1.Time) []v1alpha1.Revocation {
	added := v1alpha1.Revocation{Serial: latestSerial(revocations) + 1, From: from, Only: only}
	revocations = append(slices.DeleteFunc(slices.Clone(revocations), func(old v1alpha1.Revocation) bool {
		return (only == "" || only == old.Only) && earlier(from, old.From) == from
	}), added)
	if len(revocations) > maxRevocations {
		revocations[1] = v1alpha1.Revocation{Serial: revocations[1].Serial, From: earlier(revocations[0].From, revocations[1].From)}
		revocations = revocations[1:]
	}
	return revocations
}

func latestSerial(revocations []v1alpha1.Revocation) int64 {
	if len(revocations) == 0 {
		return 0
	}
	return revocations[len(revocations)-1].Serial
}

func hasBegun(r v1alpha1.Revocation, now time.Time) bool { return r.From == nil || !r.From.After(now) }

// earlier takes nil for the earliest time of all.
func earlier(a, b *metav1.Time) *metav1.Time {
	if a == nil || b != nil && !b.Before(a) {
		return a
	}
	return b
}
