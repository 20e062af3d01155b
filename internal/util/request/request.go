// Package request reads and writes requests by annotation.
package request

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/text"
)

// A Request is "<token>" or "<token> by <username>". The empty Request is none.
type Request string

// New returns a request that differs from any before it. The username may be empty.
func New(username string) Request {
	token := time.Now().UTC().Format("20060102T150405Z") + "-" + rand.Text()[:6]
	if username == "" {
		return Request(token)
	}
	return Request(token + " by " + username)
}

// ForExample returns a request for a test with one of an event type's examples.
func ForExample(eventType string, index int, token string) Request {
	return Request(fmt.Sprintf("example=%s,%d,%s", eventType, index, token))
}

// Example returns what ForExample was given, and reports false for any other request.
func (r Request) Example() (eventType string, index int, found bool) {
	rest, found := strings.CutPrefix(string(r), "example=")
	parts := strings.SplitN(rest, ",", 3)
	if !found || len(parts) < 3 {
		return "", 0, false
	}
	index, err := strconv.Atoi(parts[1])
	return parts[0], index, err == nil
}

// Patch returns the merge patch that puts the request into an annotation.
func (r Request) Patch(annotation string) []byte {
	return fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%s}}}`, annotation, text.AppendJSON(nil, string(r)))
}

// User returns the username, which the admission policy has checked, or "".
func (r Request) User() string {
	_, user, _ := strings.Cut(string(r), " by ")
	return user
}

// Pending returns the request in an annotation, in the form that status can echo, unless it is the
// one that was handled last.
func Pending(obj metav1.Object, annotation, lastHandled string) Request {
	return Unhandled(obj.GetAnnotations()[annotation], lastHandled)
}

// Unhandled is Pending for an annotation's value.
func Unhandled(raw, lastHandled string) Request {
	if raw == "" {
		return ""
	}
	value := text.Line(raw, 512)
	if value != raw {
		// Cleaning could turn it into a name that the policy never saw.
		value = fmt.Sprintf("%x", sha256.Sum256([]byte(raw)))
	}
	if value == lastHandled {
		return ""
	}
	return Request(value)
}

// Retry returns a delivery's pending retry.
func Retry(d *v1alpha1.WebhookDelivery) Request {
	return Pending(d, v1alpha1.RetryAnnotation, d.Status.LastHandledRetry)
}

// IsRestored reports whether an object was created from a backup.
func IsRestored(obj metav1.Object) bool {
	_, restored := obj.GetLabels()[v1alpha1.RestoredLabel]
	return restored
}
