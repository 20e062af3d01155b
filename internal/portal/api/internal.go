package api

import (
	"net/url"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/outhook/outhook/api/v1alpha1"
)

// hides reports whether the caller is a customer, and a subscription that the owner has made for them may lead to one of the
// owner's own servers. They then see neither its URL nor what it answers.
func (c *call) hides(sub *v1alpha1.WebhookSubscription) bool {
	return c.claims != nil && !isOwn(sub) && !looksPublic(string(sub.Spec.URL))
}

func (c *call) urlOf(sub *v1alpha1.WebhookSubscription) string {
	if c.hides(sub) {
		return ""
	}
	return string(sub.Spec.URL)
}

// looksPublic reports whether a URL has HTTPS, and a name under one of the internet's top-level domains.
func looksPublic(address string) bool {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "https" {
		return false
	}
	host := strings.ToLower(strings.TrimSuffix(u.Hostname(), "."))
	dot := strings.LastIndex(host, ".")
	_, isPublic := publicsuffix.PublicSuffix(host[dot+1:])
	return dot > 0 && isPublic
}
