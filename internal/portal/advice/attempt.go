// Package advice says in a customer's words how an endpoint or a delivery is doing, and what to do about it. The operator's own
// messages are for whoever runs the cluster, so it never passes one on.
package advice

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
)

// A Problem is what is wrong, and what to do.
type Problem struct {
	Summary string `json:"summary"`
	Advice  string `json:"advice"`
}

var onOurSide = Problem{"The message could not be sent.", "The fault is on our side. Contact support if this lasts."}

var byReason = map[string]Problem{
	v1alpha1.ReasonDNSError: {
		"The endpoint's host name could not be found.", "Check the spelling of the URL, and that the name has a public DNS record.",
	},
	v1alpha1.ReasonTLSError: {
		"A secure connection could not be made.",
		"Check that the certificate has not expired, is for this host name, and comes with its chain from a public authority.",
	},
	v1alpha1.ReasonConnectionError: {
		"The connection was refused, or broke off.", "Check that your server is running, and that no firewall keeps us out.",
	},
	v1alpha1.ReasonTimeout: {
		"The endpoint did not answer in time.", "Have your server answer first, and do slow work afterwards.",
	},
	v1alpha1.ReasonDestinationBlocked: {
		"The endpoint's address is not on the public internet.", "Use a URL that can be reached from outside your network.",
	},
	v1alpha1.ReasonAborted: {
		"The endpoint asked that this message is not sent again.", "Its answer had the header webhook-delivery: abort-message. You can still resend the message.",
	},
	v1alpha1.ReasonInterrupted: {
		"The answer was not recorded. The endpoint may have received the message.", "Ignore a message whose id you have handled already.",
	},
	v1alpha1.ReasonOAuth2Error: {
		"We could not get an access token for the endpoint.", "If the credentials have changed, contact support.",
	},
}

// ForAttempt explains a failed attempt. Its status code is 0 if it had no answer.
func ForAttempt(reason string, code int) Problem {
	if problem, known := byReason[reason]; known {
		return problem
	} else if code == 0 {
		return onOurSide
	}
	return Problem{strings.TrimSpace(fmt.Sprintf("The endpoint answered %d %s", code, http.StatusText(code))) + ".", forStatus(code)}
}

func forStatus(code int) string {
	switch code {
	case http.StatusUnauthorized, http.StatusForbidden:
		return "Your server did not let us in. Check that it has the current signing key, and any header that it needs."
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		return "Check the path in the URL, and that your server accepts POST requests there."
	case http.StatusGone:
		return "That answer asks us to stop. If you did not mean it, change the URL or your server."
	case http.StatusRequestEntityTooLarge:
		return "Raise your server's limit on the size of a request."
	case http.StatusTooManyRequests:
		return "Your server asks us to slow down. Raise its rate limit for these requests."
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return "Your server seems to be down or overloaded. Check that it runs, and that its proxy can reach it."
	}
	switch code / 100 {
	case 2:
		return "The body of the answer did not confirm the message. Check what your server replies."
	case 3:
		return "Redirects are not followed. Change the endpoint's URL to the final address."
	case 4:
		return "Your server refused the message. Its response may say why: a signature check that fails is a common cause."
	default:
		return "Your server failed while it handled the message. Its logs should say why."
	}
}
