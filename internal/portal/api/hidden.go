package api

import (
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
)

// sharedAnnotation, if it is true, says that a subscription which the owner has made leads to the customer's own server.
const sharedAnnotation = "portal.outhook.dev/shared"

var errHidden = refuse(http.StatusConflict, "the endpoint is managed outside this API, so its messages cannot be sent again from here")

// hides reports whether the caller is a customer, and a subscription may lead to one of the owner's servers. They then see neither
// its URL nor what it answers, and cannot have anything sent to it.
func (c *call) hides(sub *v1alpha1.WebhookSubscription) bool {
	return c.claims != nil && !isOwn(sub) && sub.Annotations[sharedAnnotation] != "true"
}

func (c *call) urlOf(sub *v1alpha1.WebhookSubscription) string {
	if c.hides(sub) {
		return ""
	}
	return string(sub.Spec.URL)
}
