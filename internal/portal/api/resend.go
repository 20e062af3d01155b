package api

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/pkg/webhook"
)

// asRequest is this call as a request by annotation. The operator acts on each of those once.
func (c *call) asRequest() request.Request { return request.Request("portal-" + c.requestID()) }

// A sighting is a delivery as a page has shown it.
type sighting struct {
	AttemptCount int32  `json:"attemptCount"`
	Outcome      string `json:"outcome" enum:"delivered,waiting,retrying,failed"`
}

func (c *call) resend(sub *customer.Endpoint, _ *none) (*answer[struct{}], error) {
	_, err := c.resendUnlessDelivered(sub, nil)
	return reply(c, struct{}{}), err
}

type resent struct {
	Queued bool `json:"queued" doc:"False if the message has arrived since it was shown."`
}

// resendUnlessDelivered does nothing if the message has arrived since the caller saw it. seen may be nil.
func (c *call) resendUnlessDelivered(sub *customer.Endpoint, seen *with[sighting]) (*answer[resent], error) {
	if c.hides(sub) {
		return nil, errHidden
	}
	// The copy may still show a request that the operator has handled.
	d, err := c.delivery(sub, true)
	if err != nil {
		return nil, err
	} else if delivery.From(d).IsErased() {
		return nil, refuse(http.StatusConflict, "the message's payload was erased, so it cannot be sent again")
	} else if delivery.From(d).IsScheduled() {
		return nil, refuse(http.StatusConflict, "the message is scheduled for later, and is sent then")
	} else if kube.IsApplied(d.ObjectMeta) {
		return nil, refuse(http.StatusConflict, "the message is managed outside this API, so it cannot be sent again from here")
	}
	if seen != nil && delivery.DeliveredSince(v1alpha1.WebhookDeliveryStatus{AttemptCount: seen.Body.AttemptCount, Phase: phasesOfOutcome[seen.Body.Outcome][0]}, d.Status) {
		return reply(c, resent{}), nil
	}
	return reply(c, resent{Queued: true}), c.namespace.Retry(c.ctx, []view.Entry{{WebhookDelivery: d}}, c.asRequest())
}

type example struct {
	EventType    string `json:"eventType" doc:"A type that has an example, or outhook.test, which is tried only once."`
	ExampleIndex int    `json:"exampleIndex,omitempty" minimum:"0" maximum:"1000"`
}

func (c *call) sendExample(endpoint *customer.Endpoint, in *with[example]) (*answer[Message], error) {
	e := own.Test(endpoint.WebhookSubscription, request.ForExample(in.Body.EventType, in.Body.ExampleIndex, string(c.asRequest())))
	if in.Body.EventType != v1alpha1.EventTest {
		t, err := c.findEventType(in.Body.EventType)
		if err != nil {
			return nil, err
		} else if t == nil || t.Spec.Archived {
			return nil, invalid("body.eventType", "there is no such event type")
		}
		e.Type = in.Body.EventType
		if e.Data, err = catalog.Example([]v1alpha1.WebhookEventType{*t}, e.Type, in.Body.ExampleIndex); err != nil {
			return nil, invalid("body.exampleIndex", "%v", err)
		}
	}
	_, err := c.sendEvent(server.PortalTest, endpoint.Name, e)
	if problem, refused := errors.AsType[*webhook.Problem](err); refused && problem.Status == http.StatusTooManyRequests {
		return nil, refuse(problem.Status, "the example could not be queued, perhaps because too many messages wait for this endpoint")
	}
	if err != nil {
		return nil, err
	}
	// The operator has given it its time.
	m, err := c.findMessage(e.ID)
	if m == nil {
		return nil, cmp.Or[error](err, notFound("message", e.ID))
	}
	out := showMessage(m.WebhookDelivery)
	out.Payload = asObject(e.Data)
	return reply(c, out), nil
}
