package event

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/outhook/outhook/pkg/webhook"
)

// ErrBatchTooLarge is wrapped by every error about the size of a batch.
var ErrBatchTooLarge = fmt.Errorf("the limit of a batch is %d events and %d MiB", webhook.MaxBatchEvents, webhook.MaxBatchSize>>20)

// An Item is an event of a batch, and the line on which it starts.
type Item struct {
	webhook.Event
	Line int
}

// A Batch collects events. It has all of a document's or none.
type Batch struct {
	// Parse reads one event.
	Parse func([]byte) (webhook.Event, error)
	// Limit is the most events that it takes. Zero means any number.
	Limit int
}

// IsArray reports whether a normalized document starts as a JSON array.
func IsArray(doc []byte) bool {
	start := skipSpace(doc, 0)
	return start < len(doc) && doc[start] == '['
}

// FromArray reads a normalized JSON array of events.
func (b Batch) FromArray(doc []byte) (items []Item, err error) {
	if err := checkJSON(doc, MaxDepth+2); err != nil {
		return nil, err
	}
	start := skipSpace(doc, 0)
	if doc[start] != '[' {
		return nil, syntaxErrorf(doc, start, "a batch must be a JSON array, but something else starts")
	}
	line, counted := 1, 0
	for v := range valuesIn(doc, start) {
		line, counted = line+bytes.Count(doc[counted:v.offset], []byte("\n")), v.offset
		items, err = b.add(items, doc, v.offset, v.offset+len(v.raw), line)
		if err != nil {
			return nil, err
		}
	}
	return items, nil
}

// FromLines reads normalized JSON Lines. It passes over blank lines.
func (b Batch) FromLines(doc []byte) (items []Item, err error) {
	number, end := 0, 0
	for line := range bytes.Lines(doc) {
		number, end = number+1, end+len(line)
		// Files that were joined have a byte-order mark each.
		line = bytes.TrimPrefix(line, []byte("\ufeff"))
		if content := bytes.TrimRight(line, whiteSpace); len(content) > 0 {
			start := end - len(line)
			if items, err = b.add(items, doc, start, start+len(content), number); err != nil {
				return nil, err
			}
		}
	}
	return items, nil
}

// FromFile reads what a person may save: one event that can span lines, an array, or JSON Lines.
func (b Batch) FromFile(raw []byte) ([]Item, error) {
	doc, err := Normalize(raw)
	if err != nil {
		return nil, err
	}
	switch first, rest, _ := bytes.Cut(bytes.TrimSpace(doc), []byte("\n")); {
	case len(first) == 0:
		return nil, errors.New("there is no event in it")
	case IsArray(doc):
		return b.FromArray(doc)
	case len(rest) > 0 && !bytes.HasSuffix(bytes.TrimSpace(first), []byte("}")), !json.Valid(first) && json.Valid(doc):
		// A line of JSON Lines is a whole event, and this one is not.
		e, err := b.Parse(doc)
		if err != nil {
			return nil, err
		}
		return []Item{{e, 1}}, nil
	default:
		return b.FromLines(doc)
	}
}

// add parses doc[start:end]. Its errors give their place in the whole document.
func (b Batch) add(items []Item, doc []byte, start, end, line int) ([]Item, error) {
	if b.Limit > 0 && len(items) == b.Limit {
		return nil, fmt.Errorf("event %d is one too many: %w", len(items)+1, ErrBatchTooLarge)
	}
	e, err := b.Parse(doc[start:end])
	if syntax, ok := errors.AsType[*SyntaxError](err); ok {
		if syntax.Line == 1 {
			syntax.Column += position(doc, start).Column - 1
		}
		syntax.Line += line - 1
		return nil, fmt.Errorf("event %d: %w", len(items)+1, syntax)
	}
	if err != nil {
		return nil, Item{Line: line}.Wrap(len(items), err)
	}
	return append(items, Item{e, line}), nil
}

// Wrap says which item of a batch an error is about. index counts from 0.
func (i Item) Wrap(index int, err error) error {
	return fmt.Errorf("event %d, on line %d: %w", index+1, i.Line, err)
}
