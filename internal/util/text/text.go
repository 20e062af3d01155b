// Package text cleans up text that comes from people and from other programs.
package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Line makes s safe for a status field, a log or a terminal: valid UTF-8 on one line, without control
// or direction-changing characters, in at most limit bytes.
func Line(s string, limit int) string {
	if s = strings.TrimSpace(s); len(s) <= limit && isPlain(s) {
		return s
	}
	var out strings.Builder
	for _, r := range s {
		switch {
		case unicode.IsSpace(r):
			r = ' '
		case unicode.IsControl(r), unicode.Is(unicode.Bidi_Control, r):
			r = utf8.RuneError
		}
		if out.Len()+utf8.RuneLen(r) > limit {
			break
		}
		out.WriteRune(r)
	}
	return out.String()
}

// isPlain reports whether s is printable ASCII that needs no escape, as nearly all text is.
func isPlain(s string) bool {
	for _, c := range []byte(s) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			return false
		}
	}
	return true
}

// ErrInvalidUTF16 is returned for input that has the byte-order mark of UTF-16 but is not.
var ErrInvalidUTF16 = errors.New("the text starts with a UTF-16 byte-order mark, but is not valid UTF-16")

// Decode drops a byte-order mark, and converts to UTF-8 if the mark is that of UTF-16. It never
// replaces a character, which the decoders of golang.org/x/text do in silence.
func Decode(raw []byte) ([]byte, error) {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(raw, []byte{0xFF, 0xFE}):
		order = binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xFE, 0xFF}):
		order = binary.BigEndian
	default:
		return bytes.TrimPrefix(raw, []byte("\ufeff")), nil
	}
	if len(raw)%2 != 0 {
		return nil, ErrInvalidUTF16
	}
	out := make([]byte, 0, len(raw)/2)
	for raw = raw[2:]; len(raw) > 0; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if raw = raw[2:]; len(raw) == 0 {
				return nil, ErrInvalidUTF16
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == utf8.RuneError {
				return nil, ErrInvalidUTF16
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

// FromSecret returns a Secret's value without its byte-order mark and surrounding white space.
// It reports false if the value is binary.
func FromSecret(value []byte) (string, bool) {
	decoded, err := Decode(value)
	binaryControl := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if err != nil || !utf8.Valid(decoded) || bytes.ContainsFunc(decoded, binaryControl) {
		return "", false
	}
	return string(bytes.TrimSpace(decoded)), true
}

// AppendJSON appends s as a JSON string with no more escapes than JavaScript's JSON.stringify uses.
// encoding/json escapes more, which breaks receivers that verify a re-serialised body.
func AppendJSON(out []byte, s string) []byte {
	if out = append(out, '"'); isPlain(s) {
		return append(append(out, s...), '"')
	}
	for _, r := range s {
		switch short := strings.IndexRune("\"\\\b\f\n\r\t", r); {
		case short >= 0:
			out = append(out, '\\', `"\bfnrt`[short])
		case r < ' ':
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}
