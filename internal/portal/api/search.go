package api

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/view"
)

// Search is the parameters of every list of messages or attempts.
type Search struct {
	Paging
	Before      time.Time `query:"before" doc:"Only those from before this time."`
	After       time.Time `query:"after" doc:"Only those from this time on."`
	EventTypes  []string  `query:"event_types" maxItems:"256" pattern:"^[A-Za-z0-9_.:/-]{1,256}$"`
	Channel     string    `query:"channel" pattern:"^[A-Za-z0-9_.:+-]{1,128}$"`
	Tag         string    `query:"tag" pattern:"^[A-Za-z0-9_./\\\\#:-]{1,128}$"`
	WithContent bool      `query:"with_content" default:"true"`
}

const anyStatus = -1

// ByStatus is the parameters of a list whose items have a Standing.
type ByStatus struct {
	Status           int  `query:"status" minimum:"-1" maximum:"4" default:"-1"`
	ExpandedStatuses bool `query:"expanded_statuses" doc:"It allows the status 4, which nothing ever has here."`
}

// narrow adds the search to a filter.
func (s Search) narrow(f view.Filter) view.Filter {
	f.Since, f.Until, f.Types, f.Channel, f.Tag = s.After, s.Before, s.EventTypes, s.Channel, s.Tag
	return f
}

// filterOfTenant selects what the endpoints of the path's application were sent. What went to the owner's subscriptions for all tenants is none of its business.
func (c *call) filterOfTenant() (f view.Filter, _ error) {
	all, err := c.endpoints()
	if err != nil {
		return f, err
	}
	f.Tenant = c.own.Tenant
	for _, e := range all {
		f.Endpoints = append(f.Endpoints, e.Name)
	}
	return f, nil
}

// filterOf is filterOfTenant, or for an endpoint's id filterOfEndpoint.
func (c *call) filterOf(endpointID string) (view.Filter, error) {
	f, err := c.filterOfTenant()
	if err != nil || endpointID == "" {
		return f, err
	} else if sub := findEndpoint(c.ownEndpoints, endpointID); sub != nil {
		return filterOfEndpoint(sub), nil
	}
	return f, notFound("endpoint", endpointID)
}

// filterOfMessages selects the application's messages. For an API key those are all events with its tenant.
func (c *call) filterOfMessages() (view.Filter, error) {
	f, err := c.filterOfTenant()
	f.AnyEndpoint = c.claims == nil
	return f, err
}

// filterOfEndpoint selects what one endpoint was sent.
func filterOfEndpoint(sub *customer.Endpoint) view.Filter {
	return view.Filter{Tenant: sub.Spec.Tenant, Endpoints: []string{sub.Name}}
}

// withoutSeconds matches a time as Java writes a full minute.
var withoutSeconds = regexp.MustCompile(`^(\d{4}-\d\d-\d\dT\d\d:\d\d)(Z|[+-]\d\d:\d\d)$`)

// tidyQuery makes one list of the event_types, refuses any other parameter that has two values, and gives each time its seconds.
func tidyQuery(u *url.URL) error {
	const listed = "event_types"
	if !strings.ContainsAny(u.RawQuery, "&[%:") {
		return nil
	}
	query, joined := u.Query(), url.Values{}
	for name, values := range query {
		// Some clients number the items, as in event_types[0].
		if plain, _, _ := strings.Cut(name, "["); plain == listed {
			joined.Set(listed, strings.Join(append(joined[listed], values...), ","))
		} else if len(slices.Compact(values)) > 1 {
			return invalid("query."+name, "it is there twice, and can have only one value")
		} else if slices.Contains([]string{"before", "after", "since", "until"}, name) {
			joined.Set(name, withoutSeconds.ReplaceAllString(values[0], "$1:00$2"))
		} else {
			joined.Set(name, values[0])
		}
	}
	u.RawQuery = joined.Encode()
	return nil
}
