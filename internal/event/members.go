package event

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// A member is one name and value of a JSON object, and where it stands.
type member struct {
	name  string
	value []byte
	doc   []byte
	// offset is that of the name.
	offset, valueOffset int
}

// membersOf checks a document and returns the members of its object. encoding/json would match names
// in any case, take the last of two alike, and not say where an unknown one is.
func membersOf(doc []byte) ([]member, error) {
	if len(doc) > MaxDocumentSize {
		return nil, redact.Errorf("the event has %d bytes: %w", len(doc), ErrTooLarge)
	}
	if err := checkDepth(doc, MaxDepth+1); err != nil {
		return nil, err
	}
	if err := checkJSON(doc); err != nil {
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
func membersAt(doc []byte, start int) ([]member, error) {
	members := make([]member, 0, 4)
	for i := skipSpace(doc, start+1); doc[i] == '"'; {
		nameEnd := stringEnd(doc, i)
		start := skipSpace(doc, skipSpace(doc, nameEnd)+1)
		end := valueEnd(doc, start)
		m := member{name: unquote(doc[i:nameEnd]), value: bytes.TrimSpace(doc[start:end]), doc: doc, offset: i, valueOffset: start}
		switch {
		case hasMember(members, m.name):
			return nil, m.errorf("a second member %.64q", redact.Quote(m.name))
		case len(members) == maxMembers:
			return nil, m.errorf("too many members (an event has at most %d extensions)", maxExtensions)
		}
		if members = append(members, m); doc[end] == '}' {
			break
		}
		i = skipSpace(doc, end+1)
	}
	return members, nil
}

func hasMember(members []member, name string) bool {
	return slices.ContainsFunc(members, func(m member) bool { return m.name == name })
}

func (m member) isNull() bool { return m.value[0] == 'n' }

// asText returns a string's content, and any other value as it is written.
func (m member) asText() string {
	if m.value[0] == '"' {
		return unquote(m.value)
	}
	return string(m.value)
}

// extensions gives an event an object's members as text, without those that are null.
func (m member) extensions(e *webhook.Event) error {
	if m.isNull() {
		return nil
	}
	if m.value[0] != '{' {
		return m.errorf("%s must be an object", m.name)
	}
	members, err := membersAt(m.doc, m.valueOffset)
	for _, inner := range members {
		if !inner.isNull() {
			Extend(e, inner.name, inner.asText())
		}
	}
	return err
}

// text stores a string. A null leaves into as it is.
func (m member) text(into *string) error {
	switch m.value[0] {
	case '"':
		*into = unquote(m.value)
	case 'n':
	default:
		return m.errorf("%s must be a string", m.name)
	}
	return nil
}

// texts stores an array of strings, or a null.
func (m member) texts(into *[]string) error {
	if json.Unmarshal(m.value, into) != nil {
		return m.errorf("%s must be an array of strings", m.name)
	}
	return nil
}

func (m member) errorf(format string, args ...any) error {
	return syntaxErrorf(m.doc, m.offset, format, args...)
}

// unquote decodes a valid JSON string.
func unquote(quoted []byte) (s string) {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return string(quoted[1 : len(quoted)-1])
	}
	_ = json.Unmarshal(quoted, &s)
	return s
}

func skipSpace(doc []byte, i int) int {
	for i < len(doc) && doc[i] <= ' ' {
		i++
	}
	return i
}

// valueEnd returns the offset of the comma or bracket after a value in valid JSON.
func valueEnd(doc []byte, i int) int {
	for depth := 0; ; i++ {
		switch c := doc[i]; {
		case c == '"':
			i = stringEnd(doc, i) - 1
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == ',' || c == '}' || c == ']'):
			return i
		case c == '}' || c == ']':
			depth--
		}
	}
}
