package api

import (
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/util/request"
)

// asRequest is this call as a request by annotation. The operator acts on each of those once.
func (c *call) asRequest() request.Request { return request.Request("portal-" + c.requestID()) }

type nothing struct{}

func (c *call) resend(*none) (*answer[nothing], error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	} else if c.hides(sub) {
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
	return reply(c, nothing{}), c.namespace.Retry(c.ctx, d, c.asRequest())
}

type example struct {
	EventType    string `json:"eventType" doc:"A type that has an example, or outhook.test, which is tried only once."`
	ExampleIndex int    `json:"exampleIndex,omitempty" minimum:"0" maximum:"1000"`
}

// sendExample asks the operator for it, so that the portal needs no right to publish.
func (c *call) sendExample(in *with[example]) (*answer[Message], error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	r, data := c.asRequest(), []byte(nil)
	if in.Body.EventType != v1alpha1.EventTest {
		t, err := c.findEventType(in.Body.EventType)
		if err != nil {
			return nil, err
		} else if t == nil || t.Spec.Archived {
			return nil, invalid("body.eventType", "there is no such event type")
		}
		if data, err = catalog.Example([]v1alpha1.WebhookEventType{*t}, in.Body.EventType, in.Body.ExampleIndex); err != nil {
			return nil, invalid("body.exampleIndex", "%v", err)
		}
		r = request.ForExample(in.Body.EventType, in.Body.ExampleIndex, string(r))
	}

	errBusy := refuse(http.StatusServiceUnavailable, "another example for this endpoint is under way: try again")
	if sub, err = change(c, sub, func(sub *v1alpha1.WebhookSubscription) error {
		if waiting := request.Pending(sub, v1alpha1.TestAnnotation, sub.Status.LastHandledTest); waiting != "" && waiting != r {
			return errBusy
		}
		annotate(sub, v1alpha1.TestAnnotation, string(r))
		return nil
	}); err != nil {
		return nil, err
	}
	handled, inTime := view.Await(c.ctx, c.namespace, sub, func(cached *v1alpha1.WebhookSubscription, found bool) bool {
		return found && cached.Status.LastHandledTest == string(r)
	})
	if inTime && handled.Status.LastTestDelivery == "" {
		return nil, refuse(http.StatusTooManyRequests, "the example could not be queued, perhaps because too many messages wait for this endpoint")
	}
	e := own.Test(sub, r)
	if data == nil {
		data = e.Data
	}
	return reply(c, Message{ID: e.ID, EventType: in.Body.EventType, Timestamp: c.Clock.Now().UTC(), Payload: data}), nil
}
