package api

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
)

// maxPageBytes ends a page early once it has so much of payloads.
const maxPageBytes = 4 << 20

// Paging is the parameters of every list.
type Paging struct {
	Limit    int    `query:"limit" minimum:"1" maximum:"250" default:"50"`
	Iterator string `query:"iterator" maxLength:"2048" doc:"The iterator or the prevIterator of another page."`
}

// A page is a part of a list.
type page[T any] struct {
	Data         []T     `json:"data" nullable:"false"`
	Iterator     *string `json:"iterator" doc:"It leads to the items after these."`
	PrevIterator *string `json:"prevIterator" doc:"It leads to the items before these."`
	Done         bool    `json:"done" doc:"There are no more in the direction that was asked for."`
}

const (
	descending = "descending"
	// backwards starts a prevIterator. Base64 of a place never does.
	backwards = "-"
)

var errIterator = invalid("query.iterator", "it is not a value that an earlier page gave")

// A window asks for the items of a list that are next to a place, the nearest first. An empty place is the list's start.
type window struct {
	from      string
	backwards bool
	limit     int
}

// isDescending reports the direction in which to read a list with an order.
func (w window) isDescending(order string) bool { return (order == descending) != w.backwards }

// rowID returns the place in a list of rows, or zero.
func (w window) rowID() (int64, error) {
	id, err := strconv.ParseInt(cmp.Or(w.from, "0"), 10, 64)
	if err != nil {
		return 0, errIterator
	}
	return id, nil
}

// list returns a page of what read finds. place says where an item stands.
func list[T, Out any](c *call, p Paging, read func(window) ([]T, error), place func(T) string, show func(T) (Out, error)) (*answer[page[Out]], error) {
	encoded, isPrevious := strings.CutPrefix(p.Iterator, backwards)
	from, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return nil, errIterator
	}
	items, err := read(window{string(from), isPrevious, p.Limit + 1})
	if err != nil {
		return nil, err
	}
	out, places := page[Out]{Data: []Out{}}, []string{}
	for _, item := range items {
		if len(out.Data) == p.Limit || c.payloadBytes > maxPageBytes {
			break
		}
		shown, err := show(item)
		if err != nil {
			return nil, err
		}
		out.Data, places = append(out.Data, shown), append(places, base64.RawURLEncoding.EncodeToString([]byte(place(item))))
	}
	out.Done = len(out.Data) == len(items)
	if isPrevious {
		slices.Reverse(out.Data)
		slices.Reverse(places)
	}
	if len(places) == 0 && encoded != "" {
		// Whoever waits for new items asks again from the same place.
		places = []string{encoded}
	}
	if len(places) > 0 {
		out.PrevIterator, out.Iterator = new(backwards+places[0]), &places[len(places)-1]
	}
	return reply(c, out), nil
}

// pageOf is list for items that are all at hand, in the order of their keys.
func pageOf[T, Out any](c *call, items []T, p Paging, order string, key func(T) string, show func(T) Out) (*answer[page[Out]], error) {
	return list(c, p, func(w window) ([]T, error) {
		direction := +1
		if w.isDescending(order) {
			direction = -1
		}
		rest := slices.DeleteFunc(slices.Clone(items), func(item T) bool { return w.from != "" && direction*strings.Compare(key(item), w.from) <= 0 })
		slices.SortFunc(rest, func(a, b T) int { return direction * strings.Compare(key(a), key(b)) })
		return rest, nil
	}, key, func(item T) (Out, error) { return show(item), nil })
}

// history is list for what read selects of an application's history, newest first.
func history[Out any](c *call, p Paging, f view.Filter, read func(context.Context, view.Filter, view.Page) ([]view.Entry, error), show func(view.Entry) (Out, error)) (*answer[page[Out]], error) {
	return list(c, p, func(w window) ([]view.Entry, error) {
		if _, err := database.ParsePosition(w.from); err != nil && w.from != "" {
			return nil, errIterator
		}
		return read(c.ctx, f, view.Page{After: w.from, OldestFirst: w.backwards, Limit: w.limit})
	}, func(e view.Entry) string { return e.Position.String() }, show)
}

// byAge is the key of an endpoint in a list.
func byAge(e *customer.Endpoint) string {
	return fmt.Sprintf("%011d.%010d.%s", e.CreationTimestamp.Unix(), e.ID, e.Name)
}
