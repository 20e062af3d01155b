// Package endpoint renders, signs and sends one request, and says how that went. It has no Kubernetes client.
package endpoint

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

const maxExcerpt = 1 << 10

// A Message is an event on its way to one subscription.
type Message struct {
	Event webhook.Event
	// Subscription gets it, as the WebhookDelivery of the name DeliveryID.
	Subscription types.NamespacedName
	DeliveryID   string
	// Attempt counts from 1.
	Attempt int
	// Round changes with each retry by hand, which has to arrive even where a repeat is dropped.
	Round string
	// Rendered, if set, is told the size of the body.
	Rendered func(size int)

	// eventID is the id that the receiver gets.
	eventID string
}

// A Request is a message as it goes over the wire.
type Request struct {
	// Header has canonical names. Spelling maps them to the names that go out over HTTP.
	Header   http.Header
	Spelling map[string]string
	Body     []byte
	// EventID is the event's unique id.
	EventID, EventType string
	DeliveryID, Round  string
}

// Respell gives the headers the names that a receiver gets over HTTP/1.1. Some look one up in one spelling only.
func (r Request) Respell() {
	for canonical, name := range r.Spelling {
		if values, found := r.Header[canonical]; found {
			delete(r.Header, canonical)
			r.Header[name] = values
		}
	}
}

// A Destination is where requests go: a URL or a broker.
type Destination interface {
	Send(ctx context.Context, request Request) delivery.Result
	// Check returns an error that wraps *egress.BlockedError if a request would be blocked.
	Check(ctx context.Context) error
	// Address says where an event of a type goes. It may hold a Secret's value.
	Address(eventType string) string
	// Close closes the connections once their requests have ended.
	Close()
}

// An Endpoint is a subscription's receiver, with all that it takes to send to it.
type Endpoint struct {
	Format      Format
	Destination Destination
	Timeout     time.Duration
	Clock       clock.Clock
}

// Attempt renders, signs and sends a message, once.
func (e *Endpoint) Attempt(ctx context.Context, m Message) delivery.Result {
	ctx, cancel := context.WithTimeout(ctx, e.Timeout)
	defer cancel()

	request, err := e.Format.Render(m, e.Clock.Now())
	if err != nil {
		return delivery.Result{Reason: v1alpha1.ReasonTransformFailed, Message: "format.transform failed on this event", Detail: text.Line(err.Error(), delivery.MaxMessage)}
	}
	if m.Rendered != nil {
		m.Rendered(len(request.Body))
	}
	tracing.Inject(ctx, request.Header)
	start := time.Now()
	result := e.Destination.Send(ctx, request)
	result.Duration = time.Since(start)
	if result.Reason == v1alpha1.ReasonTimeout {
		result.Message += fmt.Sprintf(" of %s", e.Timeout)
	}
	return result
}
