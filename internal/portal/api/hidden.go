package api

import (
	"net/http"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/portal/move"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/weburl"
)

var errHidden = refuse(http.StatusConflict, "the endpoint is managed outside this API, so its messages cannot be sent again from here")

// hides reports whether the caller is a customer, and a subscription may lead to one of the owner's servers. They then see neither
// its URL nor what it answers, and cannot have anything sent to it.
func (c *call) hides(sub *customer.Endpoint) bool {
	return c.claims != nil && sub.ID == 0 && !move.IsCustomers(sub.WebhookSubscription) && sub.Annotations[view.SharedAnnotation] != "true"
}

// showURL returns as much as the caller may see of a URL that an endpoint has, or has had. Many receivers take their credential in it.
func (c *call) showURL(sub *customer.Endpoint, address string) string {
	if u, err := weburl.Parse(address); err == nil {
		address = u.String()
	}
	switch {
	case sub.Unreadable != nil:
		c.undecided = sub.Unreadable
		return ""
	case c.hides(sub):
		return ""
	case c.seesKeys():
		return weburl.Strict(redact.Login(address))
	default:
		shown, _ := redact.URL(address)
		return shown
	}
}

// withoutURL takes out of an answer what the caller may not see of the endpoint's URL. The operator masks that in new answers.
func (c *call) withoutURL(sub *customer.Endpoint, answer string) string {
	_, hidden := redact.URL(string(sub.Spec.URL))
	if len(hidden) == 0 || c.seesKeys() {
		return answer
	}
	return endpoint.Secrets(hidden).Clean(answer, 2*len(answer)+len(endpoint.Mask))
}
