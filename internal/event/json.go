package event

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/outhook/outhook/internal/util/redact"
)

// asWritten takes all that JSON's grammar allows, such as a repeated name or half a surrogate pair, and changes no escape.
var asWritten = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true)}

const whiteSpace = " \t\r\n"

func newDecoder(doc []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(doc), asWritten...)
}

// Compact returns JSON without the white space between its tokens. It returns anything else as it is.
func Compact(data []byte) []byte {
	compact, _ := jsontext.AppendFormat(make([]byte, 0, len(data)), data, asWritten...)
	return compact
}

// checkJSON reports why a document is not one JSON value in UTF-8, nested no deeper than depth.
func checkJSON(doc []byte, depth int) error {
	if !utf8.Valid(doc) {
		offset := 0
		for r, size := utf8.DecodeRune(doc); r != utf8.RuneError || size > 1; r, size = utf8.DecodeRune(doc[offset:]) {
			offset += size
		}
		return syntaxErrorf(doc, offset, "invalid UTF-8")
	}
	decoder := newDecoder(doc)
	for more := true; more; more = decoder.StackDepth() > 0 {
		if _, err := decoder.ReadToken(); err != nil {
			return invalidJSON(doc, err)
		}
		if decoder.StackDepth() > depth {
			return syntaxErrorf(doc, int(decoder.InputOffset())-1, "nesting deeper than the limit of %d", MaxDepth)
		}
	}
	if end := skipSpace(doc, int(decoder.InputOffset())); end < len(doc) {
		return syntaxErrorf(doc, end, "invalid JSON (more text after top-level value)")
	}
	return nil
}

func invalidJSON(doc []byte, err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !isSyntax || errors.Is(err, io.ErrUnexpectedEOF):
		return syntaxErrorf(doc, max(len(doc)-1, 0), "invalid JSON (unexpected end of JSON input)")
	case bytes.HasPrefix(doc[syntax.ByteOffset:], []byte{0}):
		return syntaxErrorf(doc, int(syntax.ByteOffset), "invalid JSON (a zero byte, as in binary data or in UTF-16 without a byte-order mark)")
	default:
		return syntaxErrorf(doc, int(syntax.ByteOffset), "invalid JSON (%s)", redact.Quote(syntax.Err.Error()))
	}
}

func skipSpace(doc []byte, from int) int {
	return len(doc) - len(bytes.TrimLeft(doc[from:], whiteSpace))
}

// A value is a part of a document, and where it starts.
type value struct {
	raw    jsontext.Value
	offset int
}

// valuesIn yields the elements of the array that opens at start in valid JSON, or the names and values of the object in turn.
func valuesIn(doc []byte, start int) iter.Seq[value] {
	return func(yield func(value) bool) {
		decoder := newDecoder(doc[start:])
		_, _ = decoder.ReadToken() // The opening bracket.
		for {
			raw, err := decoder.ReadValue()
			end := start + int(decoder.InputOffset())
			// The closing bracket is no value.
			if err != nil || !yield(value{doc[end-len(raw) : end], end - len(raw)}) {
				return
			}
		}
	}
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
