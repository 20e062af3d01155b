package event

import (
	"slices"
	"strings"

	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// The limits on an event's source, subject and extensions.
const (
	maxAttributesSize = 16 << 10
	maxExtensions     = 64
	maxSourcedID      = 256
)

// reservedNames are the members of a CloudEvent that are no extension.
var reservedNames = []string{"specversion", "id", "source", "type", "time", "subject", "datacontenttype", "data"}

// UniqueID returns the id that tells an event from all others of its tenant, whatever their source.
func UniqueID(source, id string) string {
	if source == "" || id == "" {
		return id
	}
	return DerivedID(source, id)
}

func attributesSize(e webhook.Event) int {
	size := len(e.Source) + len(e.Subject)
	for name, value := range e.Extensions {
		size += len(name) + len(value)
	}
	return size
}

// CanAddExtension reports whether an event lacks an extension, and has room for it.
func CanAddExtension(e webhook.Event, name, value string) bool {
	_, has := e.Extensions[name]
	return !has && len(e.Extensions) < maxExtensions && attributesSize(e)+len(name)+len(value) <= maxAttributesSize
}

// Extend sets an extension, and checks nothing.
func Extend(e *webhook.Event, name, value string) {
	if e.Extensions == nil {
		e.Extensions = map[string]string{}
	}
	e.Extensions[name] = value
}

func checkAttributes(e webhook.Event) error {
	if err := checkAddress(e); err != nil {
		return err
	}
	if len(e.Extensions) > maxExtensions {
		return Invalidf("the event has %d extensions, and the limit is %d", len(e.Extensions), maxExtensions)
	}
	if size := attributesSize(e); size > maxAttributesSize {
		return Invalidf("source, subject and extensions have %d bytes, and the limit is %d", size, maxAttributesSize)
	}
	// UniqueID joins source and id with this character.
	if strings.ContainsRune(e.Source, 0) {
		return Invalidf("source %.64q must not hold a NUL character", redact.Quote(e.Source))
	}
	for name := range e.Extensions {
		if !isExtensionName(name) {
			return Invalidf("extension %.64q must have a name of lower-case letters and digits, and none of %s", redact.Quote(name), strings.Join(reservedNames, ", "))
		}
	}
	return nil
}

func isExtensionName(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789") == "" && !slices.Contains(reservedNames, name)
}

// storableID returns the id of an event with a source. CloudEvents allows any text, so one that could not
// be stored or printed is replaced by one that follows from it.
func storableID(id string) string {
	if text.Line(id, maxSourcedID) == id {
		return id
	}
	return DerivedID(id)
}
