package event

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/outhook/outhook/pkg/webhook"
)

// The extensions of a message that the portal took.
const (
	// PortalIDExtension holds its eventId.
	PortalIDExtension = "eventid"
	// TagsExtension holds its tags, joined by commas.
	TagsExtension = "portaltags"
	// EraseAfterExtension holds how long after its time the payload is erased, such as 24h.
	EraseAfterExtension = "portaleraseafter"
	// ContentTypeExtension holds that of a raw payload.
	ContentTypeExtension = "portalcontenttype"
	// TextExtension says that the payload is not JSON. The data is then a string that holds it.
	TextExtension = "portaltext"
)

// OperationalTenant is that of a namespace's operational webhooks, and of their endpoints.
const OperationalTenant = "outhook:operational"

// PortalID returns that extension, or "" if it has none that could be an eventId.
func PortalID(extensions map[string]string) string {
	if id := extensions[PortalIDExtension]; isToken(id, "_.:-", 256) {
		return id
	}
	return ""
}

// ValidTag reports whether a text can be a tag.
func ValidTag(tag string) bool { return isToken(tag, `_./\#:-`, 128) }

// Tags returns those in that extension.
func Tags(extensions map[string]string) (tags []string) {
	for tag := range strings.SplitSeq(extensions[TagsExtension], ",") {
		if ValidTag(tag) {
			tags = append(tags, tag)
		}
	}
	return tags
}

// EraseAt returns when the payload of an event that was accepted at a time is to be erased, or zero.
func EraseAt(extensions map[string]string, accepted time.Time) time.Time {
	if after, err := time.ParseDuration(cmp.Or(extensions[EraseAfterExtension], "0")); err == nil && after > 0 {
		return accepted.Add(after)
	}
	return time.Time{}
}

// Payload returns the body that an event has where that is its data alone.
func Payload(e webhook.Event) []byte {
	var text string
	if e.Extensions[TextExtension] != "" && json.Unmarshal(e.Data, &text) == nil {
		return []byte(text)
	}
	return e.Data
}
