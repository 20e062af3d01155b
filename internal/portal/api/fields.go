package api

import (
	"encoding/json"
	"reflect"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/outhook/outhook/internal/event"
)

// An optional is a field that a request may leave out, which is not the same as to send null. That is the zero value.
type optional[T any] struct {
	sent  bool
	value T
}

// UnmarshalJSON implements json.Unmarshaler.
func (o *optional[T]) UnmarshalJSON(data []byte) error {
	o.sent = true
	return json.Unmarshal(data, &o.value)
}

// Schema implements huma.SchemaProvider.
func (optional[T]) Schema(registry huma.Registry) *huma.Schema {
	schema := registry.Schema(reflect.TypeFor[T](), true, "")
	schema.Nullable = true
	return schema
}

// into stores the value, if it was sent.
func (o optional[T]) into(field *T) {
	if o.sent {
		*field = o.value
	}
}

// or returns the first of two spellings of a field that was sent.
func (o optional[T]) or(other optional[T]) optional[T] {
	if o.sent {
		return o
	}
	return other
}

// An unsupported is a field of Svix's that Outhook does not act on. A request that gives it a value is refused.
type unsupported struct{ used bool }

const notSupported = "Outhook does not support this field"

// UnmarshalJSON implements json.Unmarshaler.
func (u *unsupported) UnmarshalJSON(data []byte) error {
	u.used = !slices.Contains([]string{"null", "[]", "{}"}, string(event.Compact(data)))
	return nil
}

// Schema implements huma.SchemaProvider.
func (unsupported) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Description: notSupported + ": it must be null or empty."}
}

// Resolve implements huma.ResolverWithPath.
func (u *unsupported) Resolve(_ huma.Context, path *huma.PathBuffer) []error {
	if u.used {
		return []error{&huma.ErrorDetail{Location: path.String(), Message: notSupported}}
	}
	return nil
}

// maxMetadata bounds the metadata of an application or an endpoint, as JSON.
const maxMetadata = 4096

// metadata is for the caller's own programs.
type metadata map[string]string

func (m metadata) check() error {
	if encoded, _ := json.Marshal(m); len(encoded) > maxMetadata || len(m) > 64 {
		return invalid("body.metadata", "it may have 64 entries, and %d bytes as JSON", maxMetadata)
	}
	return nil
}

// orEmpty is for the SDKs, which take null for a missing field.
func (m metadata) orEmpty() metadata {
	if m == nil {
		return metadata{}
	}
	return m
}

// orNull returns nil for a zero value.
func orNull[T comparable](value T) *T {
	if value == *new(T) {
		return nil
	}
	return &value
}

// Times are those of every object in an answer.
type Times struct {
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt" doc:"When this API last changed it."`
}

func newTimes(created, updated time.Time) Times {
	return Times{created.UTC().Truncate(time.Second), updated.UTC().Truncate(time.Second)}
}
