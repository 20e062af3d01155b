package event

import (
	"cmp"
	"maps"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

// The limits on whom an event is for.
const (
	MaxChannels = 10
	maxTenant   = 256
	maxChannel  = 128
)

// The CloudEvents extensions that say whom an event is for. The channels are joined by commas.
const (
	TenantExtension   = "tenant"
	ChannelsExtension = "channels"
)

// Key returns what tells an event from all others in its namespace: its UniqueID, or one derived from that and its tenant.
func Key(e webhook.Event) string { return KeyIn(e.Tenant, UniqueID(e.Source, e.ID)) }

// StoredKey is Key for a delivery's event.
func StoredKey(e v1alpha1.Event) string { return KeyIn(string(e.Tenant), UniqueID(e.Source, e.ID)) }

// KeyIn returns the Key of a tenant's event with a UniqueID.
func KeyIn(tenant, uniqueID string) string {
	if tenant == "" || uniqueID == "" {
		return uniqueID
	}
	// The empty part keeps it apart from an id with a source.
	return DerivedID("", tenant, uniqueID)
}

// IDFor returns the id by which the receiver of a subscription drops repeats. A tenant's own gets the UniqueID. Any
// other may get that from several tenants, and so gets the Key.
func IDFor(subscriptionTenant string, e webhook.Event) string {
	if e.Tenant == subscriptionTenant {
		return UniqueID(e.Source, e.ID)
	}
	return Key(e)
}

// Address gives an event a tenant, and channels that are joined by commas, unless it has its own.
func Address(e webhook.Event, tenant, channels string) (webhook.Event, error) {
	e.Tenant = cmp.Or(e.Tenant, strings.TrimSpace(tenant))
	if len(e.Channels) == 0 && strings.TrimSpace(channels) != "" {
		for channel := range strings.SplitSeq(channels, ",") {
			e.Channels = append(e.Channels, strings.TrimSpace(channel))
		}
	}
	return e, checkAddress(e)
}

// AddressByExtensions turns an event's extensions of those names into its tenant and its channels.
func AddressByExtensions(e webhook.Event) (webhook.Event, error) {
	tenant, channels := e.Extensions[TenantExtension], e.Extensions[ChannelsExtension]
	if tenant == "" && channels == "" {
		return e, nil
	}
	e.Extensions = maps.Clone(e.Extensions)
	delete(e.Extensions, TenantExtension)
	delete(e.Extensions, ChannelsExtension)
	return Address(e, tenant, channels)
}

// ValidChannel reports whether a text can be a channel.
func ValidChannel(channel string) bool { return isToken(channel, "_.:+-", maxChannel) }

func checkAddress(e webhook.Event) error {
	if e.Tenant != "" && !isToken(e.Tenant, "_.:-", maxTenant) {
		return Invalidf("tenant %.64q must be at most %d letters, digits and _.:-", redact.Quote(e.Tenant), maxTenant)
	}
	if len(e.Channels) > MaxChannels {
		return Invalidf("the event has %d channels, and the limit is %d", len(e.Channels), MaxChannels)
	}
	for _, channel := range e.Channels {
		if !ValidChannel(channel) {
			return Invalidf("channel %.64q must be 1 to %d letters, digits and _.:+-", redact.Quote(channel), maxChannel)
		}
	}
	return nil
}
