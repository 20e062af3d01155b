package source

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// A message is one of NATS or Kafka.
type message struct {
	// log is the stream, or the topic and partition.
	log     string
	offset  uint64
	time    time.Time
	subject string
	body    []byte
	// headers has lower-case names.
	headers map[string]string
	// key is a Kafka record's. With a key and a nil body, the record is a tombstone.
	key []byte
}

func (m *message) String() string { return fmt.Sprintf("message %d of %s", m.offset, m.log) }

func (m *message) header(name, defaultName string) string {
	return m.headers[strings.ToLower(cmp.Or(name, defaultName))]
}

// address gives an event the tenant and the channels of the message's headers, unless it names its own.
func (m *message) address(how v1alpha1.Messages, e webhook.Event) (webhook.Event, error) {
	tenant, channels := m.header(how.TenantHeader, "outhook-tenant"), m.header(how.ChannelsHeader, "outhook-channels")
	if tenant == "" && channels == "" {
		return e, nil
	}
	e, err := event.AddressByExtensions(e)
	if err != nil {
		return e, err
	}
	return event.Address(e, tenant, channels)
}

// idHeaders are where senders put an id that the body does not have.
var idHeaders = []string{"webhook-id", "ce-id", "ce_id", "nats-msg-id"}

// publishMessage is emit for a message. Only one for which it returns nil is stored anywhere but at its broker.
func (r *Runner) publishMessage(ctx context.Context, how v1alpha1.Messages, m *message) error {
	e, err := m.event(how)
	if err == nil {
		e, err = event.WithTypePrefix(e, string(r.source.Spec.TypePrefix))
	}
	if err == nil {
		e, err = m.address(how, e)
	}
	if err != nil {
		return err
	}
	// One CloudEvent that comes under several subjects has several types here.
	if cmp.Or(how.TypeFrom, v1alpha1.TypeFromMessage) != v1alpha1.TypeFromMessage && e.ID != "" && r.idIsTaken(ctx, e) {
		e.ID = ""
	}
	for _, name := range idHeaders {
		if e.ID == "" {
			e.ID = m.headers[name]
			if e.ID != "" && !event.ValidID(e.ID) {
				e.ID = event.DerivedID(e.ID)
			}
			// Such an id is unique only in its stream. If another event has it, the position serves.
			if e.ID != "" && r.idIsTaken(ctx, e) {
				e.ID = ""
			}
		}
	}
	if e.ID == "" {
		// The time tells the positions of a stream that was made again from those of the old one.
		e.ID = event.DerivedID(r.key.Name, m.log, strconv.FormatUint(m.offset, 10), strconv.FormatInt(m.time.UnixNano(), 10))
		if m.time.Year() > 1970 && m.time.Year() < 9999 {
			e.Time = cmp.Or(e.Time, m.time)
		}
	}
	return r.emit(ctx, e)
}

func (m *message) event(how v1alpha1.Messages) (webhook.Event, error) {
	body, err := m.json()
	if err != nil {
		return webhook.Event{}, err
	}
	e, err := m.parse(how, body)
	// This is the name that CloudEvents gives a record's key.
	if key := string(m.key); err == nil && key != "" && isText(key) && event.CanAddExtension(e, "partitionkey", key) {
		event.Extend(&e, "partitionkey", key)
	}
	return e, err
}

func (m *message) parse(how v1alpha1.Messages, body []byte) (webhook.Event, error) {
	eventType := m.subject
	switch how.TypeFrom {
	case v1alpha1.TypeFromSubject:
	case v1alpha1.TypeFromHeader:
		eventType = m.headers[strings.ToLower(how.TypeHeader)]
		if eventType == "" {
			return webhook.Event{}, redact.Errorf("it has no header %q", how.TypeHeader)
		}
	default:
		return m.parseWhole(body)
	}

	// A CloudEvent keeps its other attributes. If they are not in order, the message is still good.
	if attributes := m.attributes(); attributes != nil {
		attributes["type"] = eventType
		if e, err := event.ParseBinary(maps.All(attributes), body); err == nil {
			return e, nil
		}
	}
	e := webhook.Event{Type: eventType, Data: body}
	// Without these it would reach the wrong subscriptions.
	for _, name := range []string{event.TenantExtension, event.ChannelsExtension} {
		if value := m.attributes()[name]; value != "" && event.CanAddExtension(e, name, value) {
			event.Extend(&e, name, strings.ToValidUTF8(value, "\ufffd"))
		}
	}
	return event.New(e, "")
}

// parseWhole reads a message that is a whole event.
func (m *message) parseWhole(body []byte) (webhook.Event, error) {
	switch attributes := m.attributes(); {
	case strings.HasPrefix(strings.ToLower(m.headers["content-type"]), "application/cloudevents+json") && !m.isTombstone():
		return event.ParseStructured(body)
	case attributes != nil:
		return event.ParseBinary(maps.All(attributes), body)
	case m.isTombstone():
		return webhook.Event{}, redact.Errorf("it is a tombstone, which has no body to hold a type: use typeFrom: Subject or Header")
	default:
		return event.ParseMessage(body)
	}
}

// attributes returns those of a CloudEvent in binary mode, or nil. Kafka has them after ce_, and NATS after ce-.
func (m *message) attributes() map[string]string {
	if m.headers["ce_specversion"] == "" && m.headers["ce-specversion"] == "" {
		return nil
	}
	attributes := map[string]string{}
	for header, value := range m.headers {
		if name, found := strings.CutPrefix(header, "ce_"); found {
			attributes[name] = value
		} else if name, found := strings.CutPrefix(header, "ce-"); found {
			attributes[name] = event.PercentDecoded(value)
		}
	}
	return attributes
}

func (m *message) isTombstone() bool { return m.body == nil && m.key != nil }

// json returns the message's body, normalized. A tombstone gets one that names its key.
func (m *message) json() ([]byte, error) {
	const framing = 5
	switch body := m.body; {
	case m.isTombstone() && isText(string(m.key)):
		return append(text.AppendJSON([]byte(`{"tombstone":true,"key":`), string(m.key)), '}'), nil
	case m.isTombstone():
		return fmt.Appendf(nil, `{"tombstone":true,"keyBase64":%q}`, base64.StdEncoding.EncodeToString(m.key)), nil
	case len(body) < framing || body[0] != 0 || body[1] != 0:
		return event.Normalize(body)
	case json.Valid(body[framing:]) && bytes.ContainsAny(body[framing:framing+1], `{["`):
		// A Schema Registry's serializer puts a zero and the schema's id before the value.
		return event.Normalize(body[framing:])
	default:
		return nil, redact.Errorf("it is framed for a Schema Registry, with schema %d, and is not JSON: Avro and Protobuf cannot be read", binary.BigEndian.Uint32(body[1:]))
	}
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) }
