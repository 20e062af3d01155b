// Package redact keeps payloads out of logs, Kubernetes Events, traces and the status of anything but their own records.
// An error may quote a payload, so those places show only a summary that the error's maker has vouched for.
package redact

import (
	"errors"
	"fmt"
	"slices"
)

type summarized struct {
	error
	summary string
}

func (e *summarized) Unwrap() error { return e.error }

// WithSummary returns err, with a text that says what is wrong and quotes no payload.
func WithSummary(err error, summary string) error { return &summarized{err, summary} }

// A Quote is a piece of a payload among the arguments for a format.
type Quote string

// Sprintf returns a text in full, and with "..." for each Quote.
func Sprintf(format string, args ...any) (full, summary string) {
	hidden := slices.Clone(args)
	for i, arg := range args {
		if _, isQuote := arg.(Quote); isQuote {
			hidden[i] = "..."
		}
	}
	return fmt.Sprintf(format, args...), fmt.Sprintf(format, hidden...)
}

// Errorf returns an error that quotes no payload, and so is its own summary.
func Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	return WithSummary(err, err.Error())
}

// Summary returns the outermost summary that an error has, or else otherwise.
func Summary(err error, otherwise string) string {
	if e, found := errors.AsType[*summarized](err); found {
		return e.summary
	}
	return otherwise
}
