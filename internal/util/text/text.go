// Package text cleans up text that comes from people and from other programs.
package text

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Line makes s safe for a status field, a log or a terminal: valid UTF-8 on one line, without control
// or direction-changing characters, in at most limit bytes.
func Line(s string, limit int) string {
	var out strings.Builder
	for _, r := range strings.TrimSpace(s) {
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

// ErrInvalidUTF16 is returned for input that has the byte-order mark of UTF-16 but is not.
var ErrInvalidUTF16 = errors.New("the text starts with a UTF-16 byte-order mark, but is not valid UTF-16")

// Decode drops a byte-order mark, and converts to UTF-8 if the mark is that of UTF-16.
func Decode(raw []byte) ([]byte, error) {
	decoded, _, err := transform.Bytes(encoding.BOMOverride(transform.Nop), raw)
	if bytes.Contains(decoded, []byte("\ufffd")) && !isLossless(raw, decoded) {
		return nil, ErrInvalidUTF16
	}
	return decoded, err
}

// isLossless is needed because the decoder puts U+FFFD in place of a broken character, and nothing may be changed in silence.
func isLossless(raw, decoded []byte) bool {
	little, _ := encoding.UTF16(encoding.LittleEndian, encoding.UseBOM).NewEncoder().Bytes(decoded)
	big, _ := encoding.UTF16(encoding.BigEndian, encoding.UseBOM).NewEncoder().Bytes(decoded)
	return bytes.HasSuffix(raw, decoded) || bytes.Equal(raw, little) || bytes.Equal(raw, big)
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
	out = append(out, '"')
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
