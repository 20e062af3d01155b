package endpoint

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/util/text"
)

// An encoding is how a body is written.
type encoding int

const (
	asJSON encoding = iota
	asForm
	asText
)

func encodingOf(contentType string) encoding {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	switch mediaType = strings.TrimSpace(mediaType); {
	case event.IsJSON(mediaType):
		return asJSON
	case mediaType == "application/x-www-form-urlencoded":
		return asForm
	default:
		return asText
	}
}

// sendsPayload reports whether the body is the event's payload, as it was published.
func (f *Format) sendsPayload() bool {
	return f.transform == nil && f.envelope == nil && !f.cloudEvent && f.encoding == asJSON
}

func (f *Format) body(m *Message) (_ []byte, err error) {
	data := m.Event.Data
	switch {
	case f.sendsPayload():
		return event.Payload(m.Event), nil
	case f.transform == nil:
	case f.encoding == asText:
		return f.transform.Text(expression.EventInput(m.Event))
	default:
		if data, err = f.transform.Apply(expression.EventInput(m.Event)); err != nil {
			return nil, err
		}
	}

	envelope := f.envelope
	if f.cloudEvent {
		envelope = cloudEventEnvelope(m)
	}
	switch {
	case f.encoding == asForm && envelope == nil:
		return formOf(data)
	case envelope == nil:
		return data, nil
	default:
		return f.wrap(envelope, m, data), nil
	}
}

// cloudEventEnvelope gives back the attributes that an event was published with.
func cloudEventEnvelope(m *Message) []field {
	e, extensions := m.Event, map[string]string{}
	maps.Copy(extensions, e.Extensions)
	if e.Tenant != "" {
		if extensions[event.TenantExtension] = e.Tenant; m.eventID == event.Key(e) {
			// Another tenant's event may have the same source and id.
			e.ID = m.eventID
		}
	}
	if len(e.Channels) > 0 {
		extensions[event.ChannelsExtension] = strings.Join(e.Channels, ",")
	}
	envelope := []field{
		{name: "specversion", text: "1.0"},
		{name: "id", text: e.ID},
		{name: "source", text: cmp.Or(e.Source, "/namespaces/"+m.Subscription.Namespace)},
		{name: "type", from: v1alpha1.FromEventType},
		{name: "time", from: v1alpha1.FromEventTime},
	}
	if e.Subject != "" {
		envelope = append(envelope, field{name: "subject", text: e.Subject})
	}
	for _, name := range slices.Sorted(maps.Keys(extensions)) {
		envelope = append(envelope, field{name: name, text: extensions[name]})
	}
	return append(envelope, field{name: "datacontenttype", text: "application/json"}, field{name: "data", from: v1alpha1.FromData})
}

// wrap writes an envelope around data, which is JSON.
func (f *Format) wrap(envelope []field, m *Message, data []byte) []byte {
	opening, separator, closing := "{", ",", "}"
	if f.encoding == asForm {
		opening, separator, closing = "", "&", ""
	}
	body := append(make([]byte, 0, len(data)+256), opening...)
	for i, member := range envelope {
		if i > 0 {
			body = append(body, separator...)
		}
		switch {
		case member.from != v1alpha1.FromData:
			body = f.appendMember(body, member.name, member.value(m, time.Time{}))
		case f.encoding == asForm:
			body = f.appendMember(body, member.name, formValue(data))
		default:
			body = append(append(text.AppendJSON(body, member.name), ':'), event.Compact(data)...)
		}
	}
	return append(body, closing...)
}

func (f *Format) appendMember(body []byte, name, value string) []byte {
	if f.encoding == asForm {
		return append(body, url.QueryEscape(name)+"="+url.QueryEscape(value)...)
	}
	return text.AppendJSON(append(text.AppendJSON(body, name), ':'), value)
}

// MaskBody returns a body of this format without the values that it has from Secrets.
func (f *Format) MaskBody(body []byte) []byte {
	for _, member := range f.envelope {
		if member.secret {
			body = bytes.ReplaceAll(body, f.appendMember(nil, member.name, member.text), f.appendMember(nil, member.name, Mask))
		}
	}
	return body
}

// formOf encodes a JSON object as a form, in which a list repeats its field and a null leaves it out.
// A string is taken to be a form already.
func formOf(data []byte) ([]byte, error) {
	var members map[string]json.RawMessage
	data = bytes.TrimSpace(data)
	switch {
	case data[0] == '"':
		return []byte(formValue(data)), nil
	case data[0] != '{' || json.Unmarshal(data, &members) != nil:
		return nil, errors.New("a form needs a map or a string")
	}
	form, size := url.Values{}, 0
	for name, value := range members {
		var items []json.RawMessage
		if json.Unmarshal(value, &items) != nil {
			items = append(items, value)
		}
		for _, item := range items {
			if size += len(name) + len(item); size > expression.MaxBody {
				return nil, errors.New("the form would have more than 1 MiB")
			}
			form.Add(name, formValue(item))
		}
	}
	return []byte(form.Encode()), nil
}

// formValue returns a JSON string's content, and any other value as compact JSON.
func formValue(data []byte) (value string) {
	if data[0] != '"' || json.Unmarshal(data, &value) != nil {
		return string(event.Compact(data))
	}
	return value
}
