package advice

import (
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

// ForDelivery says why a delivery waits, or why it has ended without success. It returns nil for any other.
func ForDelivery(d *v1alpha1.WebhookDelivery) *Problem {
	phase, reason := d.Status.Phase, condition.Reason(d.Status.Conditions)
	switch {
	case phase == v1alpha1.PhasePending:
		return whyWaiting(reason)
	case request.Retry(d) != "":
		return &Problem{"This message is queued to be sent again.", "If that does not happen soon, the endpoint's page says why."}
	case phase != v1alpha1.PhaseFailed && phase != v1alpha1.PhaseDeadLetter:
		return nil
	case delivery.From(d).IsErased():
		return &Problem{"The payload was erased before the message was delivered.", "It cannot be sent again."}
	case reason == v1alpha1.ReasonExpired:
		return &Problem{"This message waited too long, so we stopped trying.", "Resend it once the endpoint works."}
	case reason == v1alpha1.ReasonBacklogFull:
		return &Problem{"This message was not sent, because too many others were waiting.", "Resend it once the endpoint has caught up."}
	case reason == v1alpha1.ReasonRestored:
		return &Problem{"We do not know whether this message was delivered.", "Resend it if you do not have it."}
	case d.Status.AttemptCount == 0:
		return &Problem{"This message was not sent.", "Resend it if you want it."}
	default:
		return &Problem{"We have stopped trying to deliver this message.", "Resend it once the endpoint works."}
	}
}

func whyWaiting(reason string) *Problem {
	switch reason {
	case "":
		return nil
	case v1alpha1.ReasonScheduled:
		return &Problem{"This message is scheduled for later.", "It is sent when its time has come."}
	case v1alpha1.ReasonQueued:
		return &Problem{"This message waits for the ones before it.", "Messages to this endpoint are sent in order."}
	default:
		return &Problem{"This message waits, because nothing is being sent to its endpoint.", "The endpoint's page says why."}
	}
}
