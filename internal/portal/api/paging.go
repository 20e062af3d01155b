package api

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/outhook/outhook/internal/customer"
)

// Paging is the parameters of every list.
type Paging struct {
	Limit    int    `query:"limit" minimum:"1" maximum:"250" default:"50"`
	Iterator string `query:"iterator" maxLength:"2048" doc:"That of the page before."`
}

// A page is a part of a list.
type page[T any] struct {
	Data     []T     `json:"data" nullable:"false"`
	Iterator *string `json:"iterator"`
	Done     bool    `json:"done"`
}

const descending = "descending"

var errIterator = invalid("query.iterator", "it is not a value that an earlier page gave")

func encodeIterator[T any](place T) *string {
	encoded, _ := json.Marshal(place) // It has only texts and numbers.
	return new(base64.RawURLEncoding.EncodeToString(encoded))
}

// decodeIterator returns the zero value for the first page.
func decodeIterator[T any](iterator string) (place T, err error) {
	if encoded, err := base64.RawURLEncoding.DecodeString(iterator); err != nil || iterator != "" && json.Unmarshal(encoded, &place) != nil {
		return place, errIterator
	}
	return place, nil
}

// pageOf returns a page of items that are all at hand, in the order of their keys.
func pageOf[T, Out any](c *call, items []T, p Paging, order string, key func(T) string, show func(T) Out) (*answer[page[Out]], error) {
	after, err := decodeIterator[string](p.Iterator)
	if err != nil {
		return nil, err
	}
	direction := +1
	if order == descending {
		direction = -1
	}
	rest := slices.DeleteFunc(slices.Clone(items), func(item T) bool { return after != "" && direction*strings.Compare(key(item), after) <= 0 })
	slices.SortFunc(rest, func(a, b T) int { return direction * strings.Compare(key(a), key(b)) })
	out := page[Out]{Data: []Out{}, Done: len(rest) <= p.Limit}
	for _, item := range rest[:min(len(rest), p.Limit)] {
		out.Data, out.Iterator = append(out.Data, show(item)), encodeIterator(key(item))
	}
	return reply(c, out), nil
}

// byAge is the key of an endpoint in a list.
func byAge(e *customer.Endpoint) string {
	return fmt.Sprintf("%011d.%010d.%s", e.CreationTimestamp.Unix(), e.ID, e.Name)
}
