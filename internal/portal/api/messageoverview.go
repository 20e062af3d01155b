package api

import (
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/portal/view"
)

// A messageOverview is a message, and how its deliveries to the application's endpoints stand.
type messageOverview struct {
	Message
	Outcomes Outcomes `json:"outcomes"`
}

type messageDetails struct {
	Message
	Payload string `json:"payload" doc:"As text, so that reading it rounds no number. Empty once it is erased."`
	Erased  bool   `json:"erased"`
}

func (c *call) listMessageOverviews(f view.Filter, in *PageSearch) (*answer[page[messageOverview]], error) {
	f, err := c.narrow(f, *in)
	if err != nil {
		return nil, err
	}
	return history(c, in.Paging, f, c.namespace.ListMessages, func(m view.Entry) (messageOverview, error) {
		found, err := c.namespace.ListDeliveries(c.ctx, view.Filter{Tenant: f.Tenant, Endpoints: f.Endpoints, MessageID: view.MessageID(m.WebhookDelivery)}, view.Page{Limit: len(f.Endpoints)})
		var counts v1alpha1.DeliveryCounts
		for _, d := range found {
			*counts.Of(d.Status.Phase)++
		}
		return messageOverview{showMessage(m.WebhookDelivery), outcomesOf(counts)}, err
	})
}

func (c *call) getMessageOverview(m view.Entry, _ *none) (*answer[messageDetails], error) {
	d, err := c.namespace.Whole(c.ctx, m)
	if err != nil {
		return nil, err
	}
	out := messageDetails{Message: showMessage(d), Erased: delivery.From(d).IsErased()}
	if !out.Erased {
		out.Payload = string(payloadOf(d))
	}
	return reply(c, out), nil
}
