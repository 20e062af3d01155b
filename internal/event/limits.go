// Package event checks events, and converts them to and from the forms in which they travel.
package event

import (
	"bytes"
	"errors"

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
	return checkJSON(data, MaxDepth)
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
