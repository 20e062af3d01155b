package api

import (
	"net/url"
	"slices"
	"strings"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/weburl"
)

// maxURL is what common servers take.
const maxURL = 8192

var errPlainHTTP = invalid("body.url", "it must start with https://")

// setURL takes one as a customer pastes it, or as the API has shown it.
func (c *call) setURL(sub *customer.Endpoint, address optional[string]) error {
	if !address.sent {
		return nil
	}
	whole, err := readURL(address.value, string(sub.Spec.URL))
	if err != nil {
		return err
	} else if whole != string(sub.Spec.URL) && strings.HasPrefix(whole, "http://") && !c.AllowHTTP {
		return errPlainHTTP
	}
	c.moveTo(sub, whole)
	return nil
}

// moveTo gives an endpoint with a new URL a fresh start.
func (c *call) moveTo(sub *customer.Endpoint, address string) {
	if address != string(sub.Spec.URL) {
		sub.MoveTo(address)
		health.Resume(sub.WebhookSubscription, c.Clock.Now())
	}
}

// readURL returns the URL that an endpoint is to have in place of its present one, which may be empty.
func readURL(given, present string) (string, error) {
	if present != "" && (given == present || given == weburl.Strict(redact.Login(present))) {
		return present, nil
	}
	u, err := weburl.Parse(given)
	if err != nil {
		return "", invalid("body.url", "%v", err)
	}
	// Nobody is shown the login. It stays with its server, and goes to no other.
	if before, err := weburl.Parse(present); err == nil && before.User != nil && u.User.String() == url.User(redact.Hidden).String() && u.Scheme == before.Scheme && u.Host == before.Host {
		u.User = before.User
	}
	switch whole := u.String(); {
	case strings.Contains(whole, redact.Hidden), strings.Contains(whole, url.User(redact.Hidden).String()):
		return "", invalid("body.url", "it has %s, which stands for a part that was not shown to you: send the whole URL", redact.Hidden)
	case len(whole) > maxURL:
		return "", invalid("body.url", "it may have %d characters", maxURL)
	default:
		return whole, nil
	}
}

// checkLogin refuses an endpoint that would send two of the header Authorization.
func checkLogin(sub *customer.Endpoint) error {
	if u, err := weburl.Parse(string(sub.Spec.URL)); err == nil && u.User != nil && slices.ContainsFunc(sub.Spec.Headers, named("Authorization")) {
		return invalid("body.url", "it has a user, and the endpoint has the header Authorization too: remove one of them")
	}
	return nil
}
