package api

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/customer/operational"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/advice"
	"github.com/outhook/outhook/internal/subscription/health"
)

// EndpointFields are those that every write of an endpoint takes.
type EndpointFields struct {
	UID         optional[string]   `json:"uid,omitzero" doc:"Another id for the endpoint."`
	Description optional[string]   `json:"description,omitzero" maxLength:"4096"`
	Disabled    optional[bool]     `json:"disabled,omitzero" doc:"Its messages wait until it is enabled."`
	EventTypes  optional[[]string] `json:"eventTypes,omitzero" minItems:"1" maxItems:"256" doc:"Null means all."`
	Channels    optional[[]string] `json:"channels,omitzero" minItems:"1" maxItems:"10" doc:"Null means all."`
	Metadata    optional[metadata] `json:"metadata,omitzero"`
	Throttling

	FilterTypes optional[[]string] `json:"filterTypes,omitzero" minItems:"1" maxItems:"256" deprecated:"true" doc:"An older name of eventTypes."`
	Version     int32              `json:"version,omitempty" minimum:"1" maximum:"65535" nullable:"true" deprecated:"true" doc:"A number for your own use."`
}

type endpointUpsert struct {
	URL string `json:"url" maxLength:"8192"`
	EndpointFields
}

type endpointIn struct {
	URL string `json:"url" maxLength:"8192"`
	EndpointFields
	Secret  string  `json:"secret,omitempty" maxLength:"512" nullable:"true" doc:"Without it one is made."`
	Headers headers `json:"headers,omitempty" nullable:"true"`
}

type endpointPatch struct {
	URL optional[string] `json:"url,omitzero" maxLength:"8192"`
	EndpointFields

	Secret string `json:"secret,omitempty" maxLength:"512" nullable:"true" deprecated:"true" doc:"An older way to rotate the key."`
	// Svix has no such fields. With them a new URL never gets the credentials of the old one.
	Headers       headers  `json:"headers,omitempty" doc:"Headers to set, in the same write."`
	DeleteHeaders []string `json:"deleteHeaders,omitempty"`
	IfRevision    int64    `json:"ifRevision,omitempty" doc:"Unless the endpoint's overview still has this revision, the answer is 412."`
}

// Endpoint is a subscription as the API shows it.
type Endpoint struct {
	ID          string   `json:"id" doc:"Its name in kubectl, unless it was imported from Svix."`
	UID         *string  `json:"uid"`
	URL         string   `json:"url"`
	Description string   `json:"description"`
	Disabled    bool     `json:"disabled"`
	EventTypes  []string `json:"eventTypes"`
	Channels    []string `json:"channels"`
	Metadata    metadata `json:"metadata"`
	Throttled
	Times

	FilterTypes []string `json:"filterTypes" deprecated:"true"`
	Version     int32    `json:"version" deprecated:"true"`
}

func (c *call) showEndpoint(sub *customer.Endpoint) Endpoint {
	out := Endpoint{
		ID: sub.PublicID(), UID: orNull(sub.Alias), URL: c.showURL(sub, string(sub.Spec.URL)), Throttled: throttled(sub.ThrottleRate), Description: sub.Spec.Description,
		Disabled: isDisabled(sub.WebhookSubscription), Channels: sub.Spec.Channels, Times: newTimes(sub.CreationTimestamp.Time, sub.UpdatedAt), Version: max(sub.Version, 1),
	}
	for _, pattern := range sub.Spec.Events {
		out.EventTypes = append(out.EventTypes, string(pattern))
	}
	out.Metadata, out.FilterTypes = metadata(sub.Metadata).orEmpty(), out.EventTypes
	return out
}

func isDisabled(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Spec.Suspend || advice.IsDisabled(sub)
}

// replacing returns a patch that also resets the fields which were left out.
func replacing(address string, f EndpointFields) endpointPatch {
	f.EventTypes.sent = f.EventTypes.sent || !f.FilterTypes.sent
	f.Description.sent, f.Disabled.sent, f.Channels.sent, f.ThrottleRate.sent, f.Metadata.sent = true, true, true, true, true
	f.UID.sent = f.UID.value != ""
	return endpointPatch{URL: optional[string]{true, address}, EndpointFields: f}
}

// applyTo checks the fields that were sent, and gives them to an endpoint.
func (p endpointPatch) applyTo(c *call, sub *customer.Endpoint) error {
	if p.IfRevision != 0 && p.IfRevision != sub.Generation {
		return refuse(http.StatusPreconditionFailed, "the endpoint has been changed since that revision")
	}
	if uid := p.UID.value; uid != "" && uid != sub.Alias {
		if err := checkUID("body.uid", uid); err != nil {
			return err
		}
	}
	types := p.EventTypes
	if !types.sent {
		types = p.FilterTypes
	} else if p.FilterTypes.sent && !slices.Equal(types.value, p.FilterTypes.value) {
		return invalid("body.filterTypes", "it is an older name of eventTypes, and must not differ from that")
	}
	if c.operational && p.Channels.value != nil {
		return invalid("body.channels", "operational webhooks have none")
	}
	if i := slices.IndexFunc(p.Channels.value, func(channel string) bool { return !event.ValidChannel(channel) }); i >= 0 {
		return invalid("body.channels", "%.64q must be 1 to 128 letters, digits and _.:+-", p.Channels.value[i])
	}
	if err := cmp.Or(
		p.Metadata.value.check(), p.throttle(&sub.ThrottleRate), c.setURL(sub, p.URL), c.setEventTypes(sub, types), setHeaders(sub, p.Headers, p.DeleteHeaders),
	); err != nil {
		return err
	}
	if p.Secret != "" {
		key, err := keyOrNew("body.secret", p.Secret, "")
		if err != nil {
			return err
		}
		sub.Keys.Rotate(key, defaultGrace, c.Clock.Now())
	}
	p.Description.into(&sub.Spec.Description)
	p.Channels.into((*[]string)(&sub.Spec.Channels))
	p.UID.into(&sub.Alias)
	sub.Version = cmp.Or(p.Version, sub.Version)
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

var typePattern = regexp.MustCompile(`^([A-Za-z0-9_.:/-]{1,252}[A-Za-z0-9_.:/*-]?|[*])$`)

func (c *call) setEventTypes(sub *customer.Endpoint, types optional[[]string]) error {
	if !types.sent {
		return nil
	}
	before := sub.Spec.Events
	sub.Spec.Events = nil
	for _, name := range types.value {
		pattern := v1alpha1.EventPattern(name)
		if !slices.Contains(before, pattern) && !c.offers(pattern) {
			return invalid("body.eventTypes", "there is no event type %.64q", name)
		}
		sub.Spec.Events = append(sub.Spec.Events, pattern)
	}
	return nil
}

// offers reports whether the caller may have an endpoint ask for a pattern.
func (c *call) offers(pattern v1alpha1.EventPattern) bool {
	if c.operational {
		return slices.Contains(operational.Types, string(pattern))
	}
	known := c.namespace.EventTypes()
	matches := func(t *v1alpha1.WebhookEventType) bool {
		return !t.Spec.Archived && c.sees(t) && event.Matches(pattern, string(t.Spec.Type))
	}
	isClosed := slices.ContainsFunc(known, (*v1alpha1.WebhookEventType).Enforces)
	return typePattern.MatchString(string(pattern)) && !event.IsOwn(string(pattern)) && (!isClosed || slices.ContainsFunc(known, matches))
}
