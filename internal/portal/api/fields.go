package api

import (
	"encoding/json"
	"math"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"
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

// maxThrottleRate is the highest that the SDK for Go can read.
const maxThrottleRate = math.MaxUint16

// Throttling is the fields that limit the messages to an endpoint in a second.
type Throttling struct {
	ThrottleRate optional[int32] `json:"throttleRate,omitzero" minimum:"1" maximum:"100000" doc:"More than 65535 counts as 65535. An application's is for each of its endpoints that has none."`
	RateLimit    optional[int32] `json:"rateLimit,omitzero" minimum:"1" maximum:"100000" deprecated:"true" doc:"An older name of throttleRate."`
}

// throttle stores the rate, if one was sent.
func (t Throttling) throttle(field *int32) error {
	if t.ThrottleRate.value > 0 && t.RateLimit.value > 0 && t.ThrottleRate.value != t.RateLimit.value {
		return invalid("body.rateLimit", "it is an older name of throttleRate, and must not differ from that")
	}
	if t.ThrottleRate.sent || t.RateLimit.sent {
		*field = min(max(t.ThrottleRate.value, t.RateLimit.value), maxThrottleRate)
	}
	return nil
}

// Throttled is Throttling in an answer.
type Throttled struct {
	ThrottleRate *int32 `json:"throttleRate"`
	RateLimit    *int32 `json:"rateLimit" deprecated:"true"`
}

func throttled(perSecond int32) Throttled {
	shown := orNull(min(perSecond, maxThrottleRate))
	return Throttled{shown, shown}
}

// maxMetadata bounds the bytes of an application's or an endpoint's keys and values.
const maxMetadata = 4096

// metadata is for the caller's own programs.
type metadata map[string]string

func (m metadata) check() error {
	size := 0
	for key, value := range m {
		size += len(key) + len(value)
	}
	if size > maxMetadata {
		return invalid("body.metadata", "its keys and values may have %d bytes in all", maxMetadata)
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
