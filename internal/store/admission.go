package store

import (
	"fmt"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
)

// FewRetries is the number of retrying deliveries from which they count as a backlog.
const FewRetries = 10

// A FullError names the limit that leaves a subscription no room for a delivery.
type FullError struct {
	// Reason is one of the condition Limited.
	Reason  string
	Message string
	// Temporary says that pruning, or the attempts under way, are about to make room.
	Temporary bool
}

func (e *FullError) Error() string { return e.Message }

// Fullf returns a *FullError.
func Fullf(reason, format string, args ...any) *FullError {
	return &FullError{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// CheckBacklog applies backlog.limit to a subscription that has some unfinished deliveries. It returns nil if there is room for another.
func CheckBacklog(unfinished, limit int64) *FullError {
	if unfinished < limit {
		return nil
	}
	return Fullf(v1alpha1.ReasonBacklogFull, "its backlog is full (backlog.limit is %d unfinished deliveries)", limit)
}

// BlockedBy returns the reason for which a subscription is suspended, disabled or misconfigured, or "".
func BlockedBy(sub *v1alpha1.WebhookSubscription, cfg *config.Config) string {
	switch problem := condition.Blocking(sub.Status.Conditions); {
	case sub.Spec.Suspend || cfg.Suspend || sub.Status.Suspended && sub.Spec.Customer() != "":
		return v1alpha1.ReasonSuspended
	case sub.Status.DisabledAt != nil:
		return v1alpha1.ReasonDisabled
	case problem != nil:
		return problem.Reason
	default:
		return ""
	}
}

// IsDown reports whether a subscription's receiver keeps failing.
func IsDown(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Status.ConsecutiveFailures >= delivery.DownAfter
}

// MostlyRetrying reports whether half of a backlog or more waits for a retry.
func MostlyRetrying(retrying, unfinished int64) bool {
	return retrying >= FewRetries && 2*retrying >= unfinished
}
