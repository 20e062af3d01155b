package advice

import (
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

// A State is how an endpoint is doing, in one word.
type State string

// The states.
const (
	// Ready is that of an endpoint that has had no attempt since it was made or mended.
	Ready   State = "ready"
	Healthy State = "healthy"
	Failing State = "failing"
	// Paused is the customer's doing, Disabled the operator's, Held their server's, and Suspended the owner's.
	Paused    State = "paused"
	Disabled  State = "disabled"
	Held      State = "held"
	Suspended State = "suspended"
	// Unavailable is a fault that only the owner can mend.
	Unavailable State = "unavailable"
)

// Health is a State, and unless all is well, a Problem.
type Health struct {
	State   State    `json:"state" enum:"ready,healthy,failing,paused,disabled,held,suspended,unavailable"`
	Problem *Problem `json:"problem,omitempty"`
}

// IsDisabled reports whether the operator has disabled a subscription, and nobody has asked to resume it.
func IsDisabled(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Status.DisabledAt != nil && request.Pending(sub, v1alpha1.ResumeAnnotation, sub.Status.LastHandledResume) == ""
}

// IsHeld reports whether a subscription waits for the end of a Retry-After.
func IsHeld(sub *v1alpha1.WebhookSubscription, now time.Time) bool {
	return sub.Status.HeldUntil != nil && sub.Status.HeldUntil.After(now)
}

const notForEver = " There is a limit to how many can wait, and to how long."

// ForEndpoint says how a subscription is doing.
func ForEndpoint(sub *v1alpha1.WebhookSubscription, now time.Time) Health {
	status, blocking := sub.Status, condition.Blocking(sub.Status.Conditions)
	delivering := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionDelivering)
	if delivering == nil {
		delivering = &metav1.Condition{}
	}
	lastFailure := ForAttempt(delivering.Reason, endpoint.StatusCodeIn(status.LastError))
	switch {
	case sub.Spec.Suspend:
		return Health{Paused, &Problem{"This endpoint is paused.", "New messages wait, and are sent when it is resumed." + notForEver}}
	case IsDisabled(sub):
		return Health{Disabled, &Problem{"We have stopped sending. " + lastFailure.Summary, lastFailure.Advice + " Then resume the endpoint, and the messages that wait are sent." + notForEver}}
	case status.Suspended && status.ObservedGeneration == sub.Generation:
		return Health{Suspended, &Problem{"We have put sending on hold.", "New messages wait. Contact support to learn more."}}
	case blocking != nil && blocking.Reason == v1alpha1.ReasonDestinationBlocked:
		return Health{Failing, new(byReason[blocking.Reason])}
	case blocking != nil && blocking.Reason != v1alpha1.ReasonDisabled:
		return Health{Unavailable, &Problem{"We cannot send to this endpoint just now.", onOurSide.Advice}}
	case IsHeld(sub, now):
		return Health{Held, &Problem{"Your server has asked us to wait, with the header Retry-After.", "New messages wait, and are sent when that time is over."}}
	case delivering.Status == metav1.ConditionTrue:
		return Health{State: Healthy}
	case status.ConsecutiveFailures > 0:
		return Health{Failing, &lastFailure}
	default:
		return Health{State: Ready}
	}
}
