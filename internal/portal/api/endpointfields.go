package api

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/util/redact"
)

// EndpointFields are those that every write of an endpoint takes.
type EndpointFields struct {
	UID          optional[string]   `json:"uid,omitzero" doc:"Another id for the endpoint. It cannot be changed."`
	Description  optional[string]   `json:"description,omitzero" maxLength:"255"`
	Disabled     optional[bool]     `json:"disabled,omitzero" doc:"Its messages wait until it is enabled."`
	EventTypes   optional[[]string] `json:"eventTypes,omitzero" minItems:"1" maxItems:"256" doc:"Null means all."`
	Channels     optional[[]string] `json:"channels,omitzero" minItems:"1" maxItems:"10" doc:"Null means all."`
	ThrottleRate optional[int32]    `json:"throttleRate,omitzero" minimum:"1" maximum:"100000"`
	Metadata     optional[metadata] `json:"metadata,omitzero"`

	FilterTypes optional[[]string] `json:"filterTypes,omitzero" minItems:"1" maxItems:"256" deprecated:"true" doc:"An older name of eventTypes."`
	RateLimit   optional[int32]    `json:"rateLimit,omitzero" minimum:"1" maximum:"100000" deprecated:"true" doc:"An older name of throttleRate."`
	Version     int                `json:"version,omitempty" minimum:"1" maximum:"1" deprecated:"true" doc:"Older SDKs send it. There is only one."`
}

type endpointUpsert struct {
	URL string `json:"url" maxLength:"2048"`
	EndpointFields
}

type endpointIn struct {
	URL string `json:"url" maxLength:"2048"`
	EndpointFields
	Secret  string  `json:"secret,omitempty" maxLength:"512" nullable:"true" doc:"Without it one is made."`
	Headers headers `json:"headers,omitempty" nullable:"true"`
}

type endpointPatch struct {
	URL optional[string] `json:"url,omitzero" maxLength:"2048"`
	EndpointFields

	// Svix has no such fields. With them a new URL never gets the credentials of the old one.
	Headers       headers  `json:"headers,omitempty" doc:"Headers to set, in the same write."`
	DeleteHeaders []string `json:"deleteHeaders,omitempty"`
}

// Endpoint is a subscription as the API shows it.
type Endpoint struct {
	ID           string   `json:"id" doc:"Its name in kubectl."`
	UID          *string  `json:"uid"`
	URL          string   `json:"url"`
	Description  string   `json:"description"`
	Disabled     bool     `json:"disabled"`
	EventTypes   []string `json:"eventTypes"`
	Channels     []string `json:"channels"`
	ThrottleRate *int32   `json:"throttleRate"`
	Metadata     metadata `json:"metadata"`
	Times

	FilterTypes []string `json:"filterTypes" deprecated:"true"`
	RateLimit   *int32   `json:"rateLimit" deprecated:"true"`
	Version     int      `json:"version" deprecated:"true"`
}

func (c *call) showEndpoint(sub *customer.Endpoint) Endpoint {
	out := Endpoint{
		ID: sub.Name, UID: orNull(sub.Alias), URL: c.urlOf(sub), Description: sub.Spec.Description,
		Disabled: isDisabled(sub.WebhookSubscription), Channels: sub.Spec.Channels, Times: newTimes(sub.CreationTimestamp.Time, sub.UpdatedAt), Version: 1,
	}
	for _, pattern := range sub.Spec.Events {
		out.EventTypes = append(out.EventTypes, string(pattern))
	}
	if limit := sub.Spec.RateLimit; limit != nil {
		out.ThrottleRate = &limit.PerSecond
	}
	out.Metadata, out.FilterTypes, out.RateLimit = metadata(sub.Metadata).orEmpty(), out.EventTypes, out.ThrottleRate
	return out
}

func isDisabled(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Spec.Suspend || advice.IsDisabled(sub)
}

// replacing returns a patch that also resets the fields which were left out.
func replacing(address string, f EndpointFields) endpointPatch {
	f.EventTypes, f.ThrottleRate = f.EventTypes.or(f.FilterTypes), f.ThrottleRate.or(f.RateLimit)
	f.Description.sent, f.Disabled.sent, f.EventTypes.sent, f.Channels.sent, f.ThrottleRate.sent, f.Metadata.sent = true, true, true, true, true, true
	f.UID.sent = f.UID.value != ""
	return endpointPatch{URL: optional[string]{true, address}, EndpointFields: f}
}

// applyTo checks the fields that were sent, and gives them to an endpoint.
func (p endpointPatch) applyTo(c *call, sub *customer.Endpoint) error {
	if p.UID.sent && p.UID.value != sub.Alias {
		return invalid("body.uid", "it cannot be changed")
	}
	if p.EventTypes.sent && p.FilterTypes.sent && !slices.Equal(p.EventTypes.value, p.FilterTypes.value) {
		return invalid("body.filterTypes", "it is an older name of eventTypes, and must not differ from that")
	}
	if p.ThrottleRate.sent && p.RateLimit.sent && p.ThrottleRate.value != p.RateLimit.value {
		return invalid("body.rateLimit", "it is an older name of throttleRate, and must not differ from that")
	}
	if i := slices.IndexFunc(p.Channels.value, func(channel string) bool { return !event.ValidChannel(channel) }); i >= 0 {
		return invalid("body.channels", "%.64q must be 1 to 128 letters, digits and _.:-", p.Channels.value[i])
	}
	if err := cmp.Or(p.Metadata.value.check(), c.setURL(sub, p.URL), c.setEventTypes(sub, p.EventTypes.or(p.FilterTypes)), setHeaders(sub, p.Headers, p.DeleteHeaders)); err != nil {
		return err
	}
	p.Description.into(&sub.Spec.Description)
	p.Channels.into((*[]string)(&sub.Spec.Channels))
	if rate := p.ThrottleRate.or(p.RateLimit); rate.value > 0 {
		sub.Spec.RateLimit = &v1alpha1.RateLimit{PerSecond: rate.value}
	} else if rate.sent {
		sub.Spec.RateLimit = nil
	}
	p.Metadata.into((*metadata)(&sub.Metadata))
	c.setDisabled(sub.WebhookSubscription, p.Disabled)
	return nil
}

func (c *call) setDisabled(sub *v1alpha1.WebhookSubscription, disabled optional[bool]) {
	// Each PUT has this field, so there it is no wish to cut a Retry-After short.
	endsHold := c.req.Method == http.MethodPatch && !sub.Spec.Suspend && advice.IsHeld(sub, c.Clock.Now())
	switch enables := disabled.sent && !disabled.value; {
	case enables && (sub.Status.DisabledAt != nil || endsHold):
		health.Resume(sub, c.Clock.Now())
	case enables && sub.Spec.Suspend:
		delivery.RetryNow(sub)
	}
	disabled.into(&sub.Spec.Suspend)
}

var (
	urlPattern  = regexp.MustCompile(`^https?://[^\s#:/?][^\s#]*$`)
	typePattern = regexp.MustCompile(`^([A-Za-z0-9_.:/-]{1,252}[A-Za-z0-9_.:/*-]?|[*])$`)
)

// setURL also gives an endpoint with a new one a fresh start.
func (c *call) setURL(sub *customer.Endpoint, address optional[string]) error {
	whole := strings.TrimSpace(address.value)
	if !address.sent || whole == string(sub.Spec.URL) && whole != "" {
		return nil
	}
	u, err := url.Parse(whole)
	if err != nil || u.Hostname() == "" || !urlPattern.MatchString(whole) {
		return invalid("body.url", "it must be a URL such as https://example.com/webhook, without spaces or a #fragment")
	}
	switch port, err := strconv.ParseUint(cmp.Or(u.Port(), "443"), 10, 16); {
	case err != nil || port == 0:
		return invalid("body.url", "it must have a port from 1 to 65535")
	case u.Scheme == "http" && !c.AllowHTTP:
		return invalid("body.url", "it must start with https://")
	case strings.Contains(whole, redact.Hidden):
		return invalid("body.url", "it has %s, which stands for a part that was not shown to you: send the whole URL", redact.Hidden)
	case u.User != nil:
		return invalid("body.url", "it must not hold a user or a password: use the header Authorization")
	}
	sub.SetURL(whole)
	sub.Status.DestinationHash = customer.RandomID()[:6]
	health.Resume(sub.WebhookSubscription, c.Clock.Now())
	return nil
}

func (c *call) setEventTypes(sub *customer.Endpoint, types optional[[]string]) error {
	if !types.sent {
		return nil
	}
	known, before := c.namespace.EventTypes(), sub.Spec.Events
	sub.Spec.Events = nil
	for _, name := range types.value {
		pattern := v1alpha1.EventPattern(name)
		offered := func(t *v1alpha1.WebhookEventType) bool {
			return !t.Spec.Archived && event.Matches(pattern, string(t.Spec.Type))
		}
		if !slices.Contains(before, pattern) && (!typePattern.MatchString(name) || event.IsOwn(name) || len(known) > 0 && !slices.ContainsFunc(known, offered)) {
			return invalid("body.eventTypes", "there is no event type %.64q", name)
		}
		sub.Spec.Events = append(sub.Spec.Events, pattern)
	}
	return nil
}
