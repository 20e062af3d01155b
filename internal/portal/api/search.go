package api

import (
	"errors"
	"regexp"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
)

// A page of history ends early once it has looked at maxSearched deliveries, or has maxPageBytes of payloads.
const maxSearched, maxPageBytes = 2000, 4 << 20

// Search is the parameters of every list of messages or attempts.
type Search struct {
	Paging
	Before      time.Time `query:"before" doc:"Only messages that were created before this."`
	After       time.Time `query:"after" doc:"Only messages that were created at or after this."`
	EventTypes  []string  `query:"event_types" maxItems:"256" pattern:"^[A-Za-z0-9_.:/-]{1,253}$"`
	Channel     string    `query:"channel" maxLength:"128"`
	WithContent bool      `query:"with_content" default:"true"`
}

const anyStatus = -1

// ByStatus is the parameters of a list whose items have a Standing.
type ByStatus struct {
	Status           int  `query:"status" minimum:"-1" maximum:"4" default:"-1"`
	ExpandedStatuses bool `query:"expanded_statuses" doc:"It allows the status 4, which nothing ever has here."`
}

// narrow adds to a filter what the stores can do of a search.
func (s Search) narrow(f view.Filter) view.Filter {
	if f.Since, f.Until = s.After, s.Before; len(s.EventTypes) == 1 {
		f.Type = s.EventTypes[0]
	}
	return f
}

// matches is the rest of it.
func (s Search) matches(d *v1alpha1.WebhookDelivery) bool {
	return (len(s.EventTypes) == 0 || slices.Contains(s.EventTypes, string(d.Spec.Event.Type))) &&
		(s.Channel == "" || slices.Contains(d.Spec.Event.Channels.List(), s.Channel))
}

// A place is where a page of history ends.
type place struct {
	view.Cursor
	// Left counts the items of the delivery before the cursor that did not fit. They are its last, so new ones do not move them.
	Left     int    `json:"l,omitempty"`
	Delivery string `json:"d,omitempty"`
	IsRecord bool   `json:"s,omitempty"`
}

var deliveryName = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]{0,252}$`)

// search returns a page of what expand makes of each delivery, newest first.
func search[T any](c *call, f view.Filter, s Search, withData bool, expand func(*v1alpha1.WebhookDelivery) ([]T, error)) (*answer[page[T]], error) {
	from, err := decodeIterator[place](s.Iterator)
	if err != nil || from.Left < 0 || from.Left > 0 && !deliveryName.MatchString(from.Delivery) {
		return nil, errIterator
	}
	history, err := c.namespace.Read(c.ctx, f, from.Cursor, max(s.Limit, 50)+1, withData)
	if err != nil {
		return nil, err
	}
	out, end := page[T]{Data: []T{}}, place{}
	take := func(d *v1alpha1.WebhookDelivery, last int) error {
		items, err := expand(d)
		if last > 0 {
			items = items[max(len(items)-last, 0):]
		}
		fit := min(len(items), s.Limit-len(out.Data))
		if out.Data = append(out.Data, items[:fit]...); fit < len(items) {
			end = place{Left: len(items) - fit, Delivery: d.Name, IsRecord: records.Is(d)}
		}
		return err
	}

	if from.Left > 0 {
		d, err := c.namespace.Delivery(c.ctx, f, from.Delivery, from.IsRecord)
		if err == nil {
			err = take(d, from.Left)
		}
		if err != nil && !apierrors.IsNotFound(err) {
			return nil, err
		}
	}
	for searched := 0; len(out.Data) < s.Limit && searched < maxSearched && c.payloadBytes < maxPageBytes && !history.Done(); searched++ {
		d, err := history.Next(c.ctx)
		if d != nil && s.matches(d) {
			err = take(d, 0)
		}
		if errors.Is(err, database.ErrCursor) {
			return nil, errIterator
		} else if err != nil {
			return nil, err
		}
	}
	if end.Cursor, out.Done = history.Cursor, history.Done() && end.Left == 0; end != (place{}) {
		out.Iterator = encodeIterator(end)
	}
	return reply(c, out), nil
}
