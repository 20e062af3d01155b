package api

import (
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/util/redact"
)

// sharedAnnotation, if it is true, says that a subscription which the owner has made leads to the customer's own server.
const sharedAnnotation = "portal.outhook.dev/shared"

var errHidden = refuse(http.StatusConflict, "the endpoint is managed outside this API, so its messages cannot be sent again from here")

// hides reports whether the caller is a customer, and a subscription may lead to one of the owner's servers. They then see neither
// its URL nor what it answers, and cannot have anything sent to it.
func (c *call) hides(sub *v1alpha1.WebhookSubscription) bool {
	return c.claims != nil && !isOwn(sub) && sub.Annotations[sharedAnnotation] != "true"
}

// urlOf returns as much of an endpoint's URL as the caller may see. Many receivers take their credential in it.
func (c *call) urlOf(sub *v1alpha1.WebhookSubscription) string {
	switch {
	case c.hides(sub):
		return ""
	case c.seesKeys():
		return string(sub.Spec.URL)
	default:
		shown, _ := redact.URL(string(sub.Spec.URL))
		return shown
	}
}

// withoutURL takes out of an answer what the caller may not see of the endpoint's URL. The operator masks that in new answers.
func (c *call) withoutURL(sub *v1alpha1.WebhookSubscription, answer string) string {
	_, hidden := redact.URL(string(sub.Spec.URL))
	if len(hidden) == 0 || c.seesKeys() {
		return answer
	}
	return endpoint.Secrets(hidden).Clean(answer, 2*len(answer)+len(endpoint.Mask))
}
