// Package wire reads and writes plain structs in the format of Protocol Buffers. The generator would need a second
// set of types, and code to convert them. Here one function lists a struct's fields, and serves both directions.
package wire

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Fields calls Int, String and their like for each field of a struct, in the order of their numbers.
type Fields[T any] func(*Codec, *T)

// A Codec writes the fields that it is shown, or reads into them.
type Codec struct {
	reading bool
	// data is what has been written, or what is left to read.
	data []byte
	err  error
}

// Marshal returns a message. It leaves out the fields that are zero.
func Marshal[T any](value *T, fields Fields[T]) []byte {
	c := &Codec{data: make([]byte, 0, 256)}
	fields(c, value)
	return c.data
}

// Unmarshal reads a message from Marshal into a zero value. It skips the fields that it does not know, such as a later release's.
func Unmarshal[T any](message []byte, into *T, fields Fields[T]) error {
	c := &Codec{reading: true, data: message}
	fields(c, into)
	// What is left must be well formed too.
	c.seek(protowire.MaxValidNumber, protowire.VarintType)
	return c.err
}

// Int is a field of the type int32 or int64.
func Int[T ~int32 | ~int64](c *Codec, number protowire.Number, value *T) {
	if n, found := c.varint(number, int64(*value), *value != 0); found {
		*value = T(n)
	}
}

// Time is an int64 of seconds since 1970, which is as exact as a time is in Kubernetes.
func Time(c *Codec, number protowire.Number, value *metav1.Time) {
	if seconds, found := c.varint(number, value.Unix(), !value.IsZero()); found {
		*value = metav1.Unix(seconds, 0)
	}
}

// OptionalTime is Time for one that may be nil.
func OptionalTime(c *Codec, number protowire.Number, value **metav1.Time) {
	if *value != nil {
		Time(c, number, *value)
	} else if seconds, found := c.varint(number, 0, false); found {
		*value = new(metav1.Unix(seconds, 0))
	}
}

// String is a field of the type bytes, so it keeps any string as it is.
func String[T ~string](c *Codec, number protowire.Number, value *T) {
	if c.reading && c.seek(number, protowire.BytesType) {
		*value = T(c.bytes())
	} else if !c.reading && *value != "" {
		c.data = protowire.AppendString(protowire.AppendTag(c.data, number, protowire.BytesType), string(*value))
	}
}

// List is a repeated message.
func List[L ~[]T, T any](c *Codec, number protowire.Number, list *L, fields Fields[T]) {
	if c.reading {
		for c.seek(number, protowire.BytesType) {
			*list = append(*list, *new(T))
			if err := Unmarshal(c.bytes(), &(*list)[len(*list)-1], fields); err != nil {
				c.data, c.err = nil, err
			}
		}
		return
	}
	for i := range *list {
		c.data = protowire.AppendTag(c.data, number, protowire.BytesType)
		start := len(c.data)
		fields(c, &(*list)[i])
		length := protowire.AppendVarint(make([]byte, 0, binary.MaxVarintLen64), uint64(len(c.data)-start))
		c.data = slices.Insert(c.data, start, length...)
	}
}

// Optional is a message that may be nil.
func Optional[T any](c *Codec, number protowire.Number, value **T, fields Fields[T]) {
	var list []T
	if *value != nil {
		list = []T{**value}
	}
	List(c, number, &list, fields)
	if c.reading && len(list) > 0 {
		*value = &list[0]
	}
}

// varint writes a value if it is set, or reads one if the message has it.
func (c *Codec) varint(number protowire.Number, value int64, isSet bool) (read int64, found bool) {
	if c.reading && c.seek(number, protowire.VarintType) {
		n, size := protowire.ConsumeVarint(c.data)
		return int64(n), c.skip(size)
	} else if !c.reading && isSet {
		c.data = protowire.AppendVarint(protowire.AppendTag(c.data, number, protowire.VarintType), uint64(value))
	}
	return 0, false
}

func (c *Codec) bytes() []byte {
	value, size := protowire.ConsumeBytes(c.data)
	c.skip(size)
	return value
}

// seek moves to the value of a field, and reports whether the message has that.
func (c *Codec) seek(number protowire.Number, kind protowire.Type) bool {
	for len(c.data) > 0 {
		next, nextKind, size := protowire.ConsumeTag(c.data)
		if next > number || !c.skip(size) {
			return false
		}
		if next == number && nextKind == kind {
			return true
		}
		c.skip(protowire.ConsumeFieldValue(next, nextKind, c.data))
	}
	return false
}

// skip takes a size from protowire, for which a negative one is an error.
func (c *Codec) skip(size int) bool {
	if size < 0 {
		c.data, c.err = nil, protowire.ParseError(size)
		return false
	}
	c.data = c.data[size:]
	return true
}
