package subscription

import (
	"context"
	"errors"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/util/condition"
)

// ErrNotObserved says that a subscription's status does not describe its spec yet. It will in a moment.
var ErrNotObserved = errors.New("the subscription has not been checked yet")

// Open returns the Target of a subscription that may be sent to now. Otherwise its error is ErrNotObserved,
// a LookingUpError, or a *condition.Problem that says why deliveries wait. It waits for the first check of the
// receiver's address for at most lookupWait.
func (r *Resolver) Open(ctx context.Context, sub *v1alpha1.WebhookSubscription, cfg *config.Config, lookupWait time.Duration) (*Target, error) {
	switch problem := condition.NotReady(sub.Status.Conditions); {
	case customer.IsEndpoint(sub) && sub.Spec.Suspend:
		return nil, condition.Problemf(v1alpha1.ReasonSuspended, "the endpoint has been paused in the portal")
	case customer.IsEndpoint(sub) && problem != nil:
		return nil, problem
	case sub.Spec.Suspend:
		return nil, condition.Problemf(v1alpha1.ReasonSuspended, "WebhookSubscription %q is suspended: set its spec.suspend to false", sub.Name)
	case cfg.Suspend:
		return nil, condition.Problemf(v1alpha1.ReasonSuspended, "all sending is suspended: an administrator can set the WebhookConfig's spec.suspend to false")
	case sub.Status.ObservedGeneration != sub.Generation:
		return nil, ErrNotObserved
	case sub.Status.Suspended && sub.Spec.Customer() != "":
		return nil, condition.Problemf(v1alpha1.ReasonSuspended, "tenant %q is suspended: set its WebhookTenant's spec.suspend to false", sub.Spec.Tenant)
	case sub.Status.DisabledAt != nil:
		return nil, Disabled(sub)
	}
	target, err := r.Resolve(ctx, sub, cfg)
	if err != nil {
		return nil, err
	}
	verdict := target.CheckAddress(ctx)
	if lookup, running := errors.AsType[LookingUpError](verdict.Err); running && lookupWait > 0 {
		select {
		case <-lookup:
			verdict = target.CheckAddress(ctx)
		case <-time.After(lookupWait):
		}
	}
	if verdict.Err == nil && target.DestinationHash != sub.Status.DestinationHash {
		// Attempts would not be counted, since the counters are still about the old destination.
		return nil, ErrNotObserved
	}
	return target, verdict.Err
}

// Disabled returns why a subscription is disabled and how to resume it, or nil.
func Disabled(sub *v1alpha1.WebhookSubscription) *condition.Problem {
	if sub.Status.DisabledAt == nil {
		return nil
	}
	return condition.Problemf(v1alpha1.ReasonDisabled, "disabled because %s; once the receiver works: kubectl outhook resume %s -n %s",
		sub.Status.DisabledFor, sub.Name, sub.Namespace)
}
