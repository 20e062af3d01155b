package event

import (
	"encoding/base64"
	"fmt"
	"iter"
	"mime"
	"net/url"
	"strings"

	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// A cloudEvent is an event of CloudEvents 1.0 that is being read.
type cloudEvent struct {
	webhook.Event
	specVersion, time, contentType string
}

// attribute returns where an attribute that is no extension belongs, or nil.
func (c *cloudEvent) attribute(name string) *string {
	switch name {
	case "specversion":
		return &c.specVersion
	case "id":
		return &c.ID
	case "source":
		return &c.Source
	case "subject":
		return &c.Subject
	case "type":
		return &c.Type
	case "time":
		return &c.time
	case "datacontenttype":
		return &c.contentType
	default:
		return nil
	}
}

// ParseStructured reads a normalized CloudEvent in structured mode.
func ParseStructured(doc []byte) (webhook.Event, error) {
	members, err := membersOf(doc)
	if err != nil {
		return webhook.Event{}, err
	}
	return fromStructured(members)
}

func fromStructured(members []member) (_ webhook.Event, err error) {
	var c cloudEvent
	var encoded string
	for _, m := range members {
		switch into := c.attribute(m.name); {
		case into != nil:
			err = m.text(into)
		case m.name == "data":
			c.Data = []byte(m.raw)
		case m.name == "data_base64":
			err = m.text(&encoded)
		case !isExtensionName(m.name):
			err = m.errorf("unknown member %.64q (a CloudEvents attribute has lower-case letters and digits)", redact.Quote(m.name))
		case !m.isNull():
			Extend(&c.Event, m.name, m.asText())
		}
		if err != nil {
			return webhook.Event{}, err
		}
	}
	if encoded != "" {
		if c.Data != nil {
			return webhook.Event{}, Invalidf("a CloudEvent has at most one of data and data_base64")
		}
		c.Data, err = base64.StdEncoding.DecodeString(encoded)
		if err == nil {
			c.Data, err = Normalize(c.Data)
		}
		if err != nil {
			return webhook.Event{}, fmt.Errorf("data_base64: %w", err)
		}
	}
	return c.event()
}

// ParseBinary reads a CloudEvent in binary mode, from its normalized body and its attributes by lower-case name.
func ParseBinary(attributes iter.Seq2[string, string], body []byte) (webhook.Event, error) {
	c := cloudEvent{Event: webhook.Event{Data: body}}
	for name, value := range attributes {
		value = strings.ToValidUTF8(value, "\ufffd")
		if into := c.attribute(name); into != nil {
			*into = value
		} else if isExtensionName(name) {
			Extend(&c.Event, name, value)
		}
	}
	return c.event()
}

func (c cloudEvent) event() (webhook.Event, error) {
	mediaType, _, _ := mime.ParseMediaType(c.contentType)
	switch {
	case c.specVersion != "1.0":
		return webhook.Event{}, Invalidf("the CloudEvent's specversion is %.16q and must be 1.0", redact.Quote(c.specVersion))
	case c.ID == "" || c.Source == "":
		return webhook.Event{}, Invalidf("a CloudEvent must have id and source")
	case c.contentType != "" && !IsJSON(mediaType):
		return webhook.Event{}, Invalidf("the CloudEvent's datacontenttype is %.64q and must be JSON", redact.Quote(c.contentType))
	}
	return New(c.Event, c.time)
}

// IsJSON reports whether a media type without parameters is one of JSON's.
func IsJSON(mediaType string) bool {
	return strings.HasSuffix(mediaType, "/json") || strings.HasSuffix(mediaType, "+json")
}

// PercentDecoded returns an attribute from a header of HTTP or NATS. Not every sender encodes it, so one
// that cannot be decoded is taken as it is.
func PercentDecoded(value string) string {
	if decoded, err := url.PathUnescape(value); err == nil {
		return decoded
	}
	return value
}
