package event

import (
	"encoding/json"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// A member is one name and value of a JSON object, and where it stands.
type member struct {
	name string
	value
	doc        []byte
	nameOffset int
}

// membersOf checks a document and returns the members of its object. encoding/json would match names
// in any case, take the last of two alike, and not say where an unknown one is.
func membersOf(doc []byte) ([]member, error) {
	if len(doc) > MaxDocumentSize {
		return nil, redact.Errorf("the event has %d bytes: %w", len(doc), ErrTooLarge)
	}
	if err := checkJSON(doc, MaxDepth+1); err != nil {
		return nil, err
	}
	start := skipSpace(doc, 0)
	if doc[start] != '{' {
		return nil, syntaxErrorf(doc, start, "an event must be a JSON object, but something else starts")
	}
	return membersAt(doc, start)
}

// maxMembers is more than an event can have: its extensions, and a few others.
const maxMembers = 2 * maxExtensions

// membersAt returns the members of the object that opens at start, in valid JSON.
func membersAt(doc []byte, start int) (members []member, err error) {
	var m *member
	for v := range valuesIn(doc, start) {
		if m != nil {
			m.value = v
			members, m = append(members, *m), nil
			continue
		}
		m = &member{name: unquote(v.raw), doc: doc, nameOffset: v.offset}
		switch {
		case hasMember(members, m.name):
			return nil, m.errorf("a second member %.64q", redact.Quote(m.name))
		case len(members) == maxMembers:
			return nil, m.errorf("too many members (an event has at most %d extensions)", maxExtensions)
		}
	}
	return members, nil
}

func hasMember(members []member, name string) bool {
	return slices.ContainsFunc(members, func(m member) bool { return m.name == name })
}

func (m member) isNull() bool { return m.raw.Kind() == 'n' }

// asText returns a string's content, and any other value as it is written.
func (m member) asText() string {
	if m.raw.Kind() == '"' {
		return unquote(m.raw)
	}
	return string(m.raw)
}

// extensions gives an event an object's members as text, without those that are null.
func (m member) extensions(e *webhook.Event) error {
	if m.isNull() {
		return nil
	}
	if m.raw.Kind() != '{' {
		return m.errorf("%s must be an object", m.name)
	}
	members, err := membersAt(m.doc, m.offset)
	for _, inner := range members {
		if !inner.isNull() {
			Extend(e, inner.name, inner.asText())
		}
	}
	return err
}

// text stores a string. A null leaves into as it is.
func (m member) text(into *string) error {
	switch m.raw.Kind() {
	case '"':
		*into = unquote(m.raw)
	case 'n':
	default:
		return m.errorf("%s must be a string", m.name)
	}
	return nil
}

// texts stores an array of strings, or a null.
func (m member) texts(into *[]string) error {
	if json.Unmarshal(m.raw, into) != nil {
		return m.errorf("%s must be an array of strings", m.name)
	}
	return nil
}

func (m member) errorf(format string, args ...any) error {
	return syntaxErrorf(m.doc, m.nameOffset, format, args...)
}

// unquote decodes a valid JSON string. Half a surrogate pair becomes the replacement character.
func unquote(quoted []byte) string {
	text, _ := jsontext.AppendUnquote(nil, quoted)
	return string(text)
}
