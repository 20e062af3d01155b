package endpoint

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/pkg/webhook"
)

// Format says what a request looks like.
type Format struct {
	Scheme webhook.Scheme
	// Keys holds the current key and, during a rotation, earlier ones.
	Keys []webhook.Key
	// EarlierKeysUntil has the time at which each earlier key stops signing, or zero for never.
	EarlierKeysUntil []time.Time
	// Tenant is the subscription's.
	Tenant string
	// EndpointID is signed by an ed25519 key, besides the request.
	EndpointID string
	// Header holds the headers that are the same in every request.
	Header http.Header

	spelling map[string]string
	headers  []field
	// copies maps a header to another that gets its value.
	copies map[string]string

	encoding encoding
	// With neither an envelope nor a transform, the body is the data alone.
	envelope   []field
	cloudEvent bool
	transform  *expression.Transform
}

// A field is a header or a member of the envelope. Its value is text, or else what from gives.
type field struct {
	name, text string
	from       v1alpha1.Source
	secret     bool
}

// Spell notes how headers' names are written.
func (f *Format) Spell(names ...string) {
	for _, name := range names {
		if canonical := http.CanonicalHeaderKey(name); canonical != name {
			f.spelling[canonical] = name
		}
	}
}

// SetSecretMember gives a member of the envelope its value from a Secret.
func (f *Format) SetSecretMember(index int, value string) {
	f.envelope[index].text, f.envelope[index].secret = value, true
}

// Render returns the signed request for an attempt that starts now. The body does not depend on the
// attempt. With a valid event, only a transform can make it fail.
func (f *Format) Render(m Message, now time.Time) (Request, error) {
	m.eventID = event.IDFor(f.Tenant, m.Event)
	body, err := f.body(&m)
	if err != nil {
		return Request{}, err
	}
	header := make(http.Header, len(f.Header)+len(f.headers)+4)
	maps.Copy(header, f.Header)
	for _, h := range f.headers {
		header.Set(h.name, h.headerValue(&m, now))
	}
	if own := m.Event.Extensions[event.ContentTypeExtension]; own != "" && f.sendsPayload() && httpguts.ValidHeaderFieldValue(own) {
		header.Set("Content-Type", own)
	}
	f.Scheme.SignForEndpoint(header, f.EndpointID, m.eventID, now, body, f.keysAt(now)...)
	for from, to := range f.copies {
		if values := header[from]; values != nil {
			header[to] = values
		}
	}
	return Request{
		Header: header, Spelling: f.spelling, Body: body, EventID: m.eventID, EventType: m.Event.Type, DeliveryID: m.DeliveryID, Round: m.Round,
	}, nil
}

func (f *Format) keysAt(now time.Time) []webhook.Key {
	keys := f.Keys
	for i, until := range slices.Backward(f.EarlierKeysUntil) {
		if !until.IsZero() && !now.Before(until) {
			keys = slices.Concat(keys[:i+1], keys[i+2:])
		}
	}
	return keys
}

func (f field) value(m *Message, now time.Time) string {
	switch f.from {
	case v1alpha1.FromEventID:
		return m.eventID
	case v1alpha1.FromPublishedID:
		return m.Event.ID
	case v1alpha1.FromEventType:
		return m.Event.Type
	case v1alpha1.FromEventCategory:
		category, _, _ := strings.Cut(m.Event.Type, ".")
		return category
	case v1alpha1.FromEventSource:
		return m.Event.Source
	case v1alpha1.FromEventSubject:
		return m.Event.Subject
	case v1alpha1.FromEventTime:
		return m.Event.Time.UTC().Format(time.RFC3339Nano)
	case v1alpha1.FromDeliveryID:
		return m.DeliveryID
	case v1alpha1.FromSubscription:
		return m.Subscription.Name
	case v1alpha1.FromNamespace:
		return m.Subscription.Namespace
	case v1alpha1.FromTenant:
		return m.Event.Tenant
	case v1alpha1.FromAttemptUnixTime:
		return strconv.FormatInt(now.Unix(), 10)
	case v1alpha1.FromAttemptNumber:
		return strconv.Itoa(m.Attempt)
	default:
		return f.text
	}
}

// headerValue percent-encodes a publisher's free text, as CloudEvents does in its headers.
func (f field) headerValue(m *Message, now time.Time) string {
	value := f.value(m, now)
	if f.from != v1alpha1.FromPublishedID && f.from != v1alpha1.FromEventSource && f.from != v1alpha1.FromEventSubject {
		return value
	}
	var encoded []byte
	for _, c := range []byte(value) {
		if c <= ' ' || c > '~' || c == '"' || c == '%' {
			encoded = fmt.Appendf(encoded, "%%%02X", c)
		} else {
			encoded = append(encoded, c)
		}
	}
	return string(encoded)
}
