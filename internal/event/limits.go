// Package event checks events, and converts them to and from the forms in which they travel.
package event

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/outhook/outhook/internal/util/redact"
)

// The limits on an event's data.
const (
	MaxDataSize = 256 << 10
	MaxDepth    = 64
	maxEscaped  = 200_000
)

// ErrTooLarge is wrapped by every error about size.
var ErrTooLarge = errors.New("the limit is 256 KiB (262144 bytes) of data")

// CheckData reports why data is not JSON within the limits.
func CheckData(data []byte) error {
	if err := checkSize(data); err != nil {
		return err
	}
	if err := checkDepth(data, MaxDepth); err != nil {
		return err
	}
	return checkJSON(data)
}

func checkSize(data []byte) error {
	if len(data) > MaxDataSize {
		return redact.Errorf("it has %d bytes: %w", len(data), ErrTooLarge)
	}
	// Kubernetes stores each of these as a six-byte escape, and etcd takes 1.5 MiB with the status.
	if len(data) > maxEscaped {
		if n := bytes.Count(data, []byte("<")) + bytes.Count(data, []byte(">")) + bytes.Count(data, []byte("&")); n > maxEscaped {
			return redact.Errorf("it has %d of the characters <, > and &: %w, with at most %d of those", n, ErrTooLarge, maxEscaped)
		}
	}
	return nil
}

func checkJSON(doc []byte) error {
	if !utf8.Valid(doc) {
		offset := 0
		for r, size := utf8.DecodeRune(doc); r != utf8.RuneError || size > 1; r, size = utf8.DecodeRune(doc[offset:]) {
			offset += size
		}
		return syntaxErrorf(doc, offset, "invalid UTF-8")
	}
	// This takes less than half the time of encoding/json, whose errors are easier to read.
	if jsontext.Value(doc).IsValid(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) {
		return nil
	}
	err := json.Unmarshal(doc, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return syntaxErrorf(doc, max(int(syntax.Offset)-1, 0), "invalid JSON (%s)", redact.Quote(syntax.Error()))
	}
	return err
}

func checkDepth(doc []byte, limit int) error {
	if bytes.Count(doc, []byte("{"))+bytes.Count(doc, []byte("[")) <= limit {
		return nil
	}
	depth := 0
	for i := 0; i < len(doc); i++ {
		switch doc[i] {
		case '"':
			i = stringEnd(doc, i) - 1
		case '{', '[':
			if depth++; depth > limit {
				return syntaxErrorf(doc, i, "nesting deeper than the limit of %d", MaxDepth)
			}
		case '}', ']':
			depth--
		}
	}
	return nil
}

// stringEnd returns the offset after the JSON string that opens at start.
func stringEnd(doc []byte, start int) int {
	for i := start + 1; i < len(doc); i++ {
		switch doc[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(doc)
}

// A SyntaxError is a fault at one place of a document.
type SyntaxError struct {
	Position
	Cause string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("%s at line %d, column %d", e.Cause, e.Line, e.Column)
}

// syntaxErrorf returns a *SyntaxError. An argument that comes from the document must be a redact.Quote.
func syntaxErrorf(doc []byte, offset int, format string, args ...any) error {
	at := position(doc, offset)
	full, summary := redact.Sprintf(format, args...)
	return redact.WithSummary(&SyntaxError{at, full}, (&SyntaxError{at, summary}).Error())
}

// Position counts lines and characters from 1.
type Position struct{ Line, Column int }

func position(doc []byte, offset int) Position {
	before := doc[:offset]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return Position{Line: bytes.Count(before, []byte("\n")) + 1, Column: utf8.RuneCount(line) + 1}
}
