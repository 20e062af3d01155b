package event

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// MaxDocumentSize bounds one event as it is published: its data in UTF-16, and the members around it.
const MaxDocumentSize = 2*MaxDataSize + 16<<10

// An InvalidError is about an event that is well-formed JSON, but not acceptable.
type InvalidError struct{ Cause string }

func (e *InvalidError) Error() string { return e.Cause }

// Invalidf returns an *InvalidError. An argument that holds anything of the payload, or may, must be a redact.Quote.
func Invalidf(format string, args ...any) error {
	full, summary := redact.Sprintf(format, args...)
	return redact.WithSummary(&InvalidError{Cause: full}, summary)
}

// Normalize undoes what editors and shells do to a file: a byte-order mark, UTF-16 and CRLF. JSON can
// have a raw carriage return only as white space, so no value changes.
func Normalize(raw []byte) ([]byte, error) {
	doc, err := text.Decode(raw)
	if bytes.Contains(doc, []byte("\r\n")) {
		doc = bytes.ReplaceAll(doc, []byte("\r\n"), []byte("\n"))
	}
	return doc, err
}

// Parse reads a normalized event, in Outhook's own form or as a structured CloudEvent. The event's data is a slice of doc.
func Parse(doc []byte) (webhook.Event, error) { return parse(doc, "time") }

// ParseMessage is Parse for a broker's message, which may also be in the envelope that Outhook sends.
func ParseMessage(doc []byte) (webhook.Event, error) { return parse(doc, "timestamp") }

func parse(doc []byte, otherTime string) (webhook.Event, error) {
	members, err := membersOf(doc)
	if err != nil {
		return webhook.Event{}, err
	}
	if hasMember(members, "specversion") {
		return fromStructured(members)
	}
	var e webhook.Event
	var at, deliverAt string
	for _, m := range members {
		switch m.name {
		case "type":
			err = m.text(&e.Type)
		case "id":
			err = m.text(&e.ID)
		case "time", otherTime:
			err = m.text(&at)
		case "deliverAt":
			err = m.text(&deliverAt)
		case "data":
			e.Data = []byte(m.raw)
		case "tenant":
			err = m.text(&e.Tenant)
		case "channels":
			err = m.texts(&e.Channels)
		case "source":
			err = m.text(&e.Source)
		case "subject":
			err = m.text(&e.Subject)
		case "extensions":
			err = m.extensions(&e)
		default:
			err = m.errorf("unknown member %.64q (an event has type, data, id, time, deliverAt, tenant, channels, source, subject and extensions)", redact.Quote(m.name))
		}
		if err != nil {
			return webhook.Event{}, err
		}
	}
	e, err = complete(e, at)
	if err != nil {
		return webhook.Event{}, err
	}
	return Schedule(e, deliverAt)
}

// New checks an event that was put together from parts, and gives it a time unless at is empty. Its data must be normalized.
func New(e webhook.Event, at string) (webhook.Event, error) {
	if data := bytes.TrimSpace(e.Data); len(data) == 0 {
		e.Data = nil
	} else if err := CheckData(e.Data); err != nil {
		return webhook.Event{}, fmt.Errorf("data: %w", err)
	} else {
		e.Data = data
	}
	return complete(e, at)
}

// FromObject returns the event that has a Kubernetes object as its data.
func FromObject(eventType, id string, object map[string]any) (webhook.Event, error) {
	data, err := json.Marshal(object)
	if err != nil {
		return webhook.Event{}, err
	}
	return New(webhook.Event{Type: eventType, ID: id, Data: []byte(unescape.Replace(string(data)))}, "")
}

// WithTypePrefix returns the event with a prefix before its type.
func WithTypePrefix(e webhook.Event, prefix string) (webhook.Event, error) {
	if prefix == "" {
		return e, nil
	}
	e.Type = prefix + e.Type
	return complete(e, "")
}

// complete checks an event whose data is known to be JSON of a permitted depth.
func complete(e webhook.Event, at string) (webhook.Event, error) {
	if err := checkSize(e.Data); err != nil {
		return webhook.Event{}, fmt.Errorf("data: %w", err)
	}
	if e.Data == nil {
		e.Data = []byte(NoData)
	}
	switch {
	case e.Type == "":
		return webhook.Event{}, Invalidf("type is required")
	case !isToken(e.Type, "_.:/-", 253):
		return webhook.Event{}, Invalidf("type %.64q must be at most 253 letters, digits and _.:/-", redact.Quote(e.Type))
	case e.Source != "":
		e.ID = storableID(e.ID)
	case e.ID != "" && !ValidID(e.ID):
		return webhook.Event{}, Invalidf("id %.64q must be at most 128 letters, digits and _:-", redact.Quote(e.ID))
	}
	if err := checkAttributes(e); err != nil {
		return webhook.Event{}, err
	}
	if at != "" {
		var err error
		if e.Time, err = ParseTime(at); err != nil {
			return webhook.Event{}, Invalidf("time: %v", redact.Quote(err.Error()))
		}
	}
	return e, nil
}

// ValidID reports whether id can be that of an event without a source.
func ValidID(id string) bool { return isToken(id, "_:-", 128) }

func isToken(s, punctuation string, limit int) bool {
	return s != "" && len(s) <= limit && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(punctuation, r)
	})
}
