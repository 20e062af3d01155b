package event

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
)

// NoData is the payload of an event that has none.
const NoData = "{}"

// unescape takes back the escapes that the API server adds to embedded JSON. Receivers that verify a
// parsed and re-serialised body would not put them back.
var unescape = strings.NewReplacer(`\\`, `\\`, `\u003c`, "<", `\u003e`, ">", `\u0026`, "&", `\u2028`, "\u2028", `\u2029`, "\u2029")

// FromDelivery returns a delivery's event with its defaults. The id is set even with an error.
func FromDelivery(d *v1alpha1.WebhookDelivery) (webhook.Event, error) {
	stored := d.Spec.Event
	e := webhook.Event{
		ID: stored.ID, Type: string(stored.Type), Time: d.CreationTimestamp.Time, Data: StoredData(stored),
		Tenant: string(stored.Tenant), Channels: stored.Channels.List(), Source: stored.Source, Subject: stored.Subject, Extensions: stored.Extensions.Map(),
	}
	switch {
	case e.ID != "":
	case d.Status.EventID != "" && e.Source == "" && e.Tenant == "":
		e.ID = d.Status.EventID
	case IsHook(d):
		e.ID = DerivedID(string(d.UID))
	default:
		e.ID = DerivedID(d.Namespace, d.Name, string(d.Spec.Subscription), e.Type, stored.Time, string(e.Data))
	}
	if stored.Time != "" {
		var err error
		if e.Time, err = ParseTime(stored.Time); err != nil {
			return e, fmt.Errorf("spec.event.time: %w", err)
		}
	}
	e.DeliverAt = DeliverAt(stored)
	_, badTime := Schedule(e, stored.DeliverAt)
	if err := cmp.Or(badTime, checkAttributes(e)); err != nil {
		return e, fmt.Errorf("spec.event: %w", err)
	}
	if err := CheckData(e.Data); err != nil {
		if stored.Data != nil {
			return e, fmt.Errorf("spec.event.data: %w", err)
		}
		return e, fmt.Errorf("spec.event.dataJSON: %w", err)
	}
	return e, nil
}

// IsHook reports whether Argo CD or Helm creates a delivery anew for each deploy, which makes it a new event each time.
func IsHook(d *v1alpha1.WebhookDelivery) bool {
	// Flux applies such an object like any other.
	return d.Labels["kustomize.toolkit.fluxcd.io/name"] == "" && (d.Annotations["argocd.argoproj.io/hook"] != "" || d.Annotations["helm.sh/hook"] != "")
}

// StoredData returns the payload of a delivery's event, unchecked.
func StoredData(stored v1alpha1.Event) []byte {
	if stored.Data != nil {
		return []byte(unescape.Replace(string(stored.Data.Raw)))
	}
	return []byte(cmp.Or(stored.DataJSON, NoData))
}

// DerivedID returns the event id that follows from parts.
func DerivedID(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return "evt_" + hex.EncodeToString(sum[:16])
}

// ParseTime reads an RFC 3339 time and returns it in UTC. It also takes a space for the T and an
// offset without its colon, as databases and date(1) write them.
func ParseTime(text string) (time.Time, error) {
	spelt := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	t, err := time.Parse(time.RFC3339, spelt)
	if err != nil {
		t, err = time.Parse("2006-01-02T15:04:05Z0700", spelt)
	}
	t = t.UTC()
	if err != nil || t.Year() < 1 || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("%.64q is not an RFC 3339 time such as 2026-01-15T10:30:00Z", text)
	}
	return t, nil
}

// ToSpec returns an event as a delivery stores it. Its data is a string, which Kubernetes leaves alone.
func ToSpec(e webhook.Event) v1alpha1.Event {
	stored := v1alpha1.Event{
		Type: v1alpha1.EventType(e.Type), ID: e.ID, Time: e.Time.UTC().Format(time.RFC3339Nano), DataJSON: string(e.Data),
		Tenant: v1alpha1.TenantID(e.Tenant), Source: e.Source, Subject: e.Subject,
	}
	if !e.DeliverAt.IsZero() {
		stored.DeliverAt = e.DeliverAt.UTC().Format(time.RFC3339Nano)
	}
	if len(e.Channels) > 0 {
		stored.Channels = new(v1alpha1.Channels(e.Channels))
	}
	if len(e.Extensions) > 0 {
		stored.Extensions = new(v1alpha1.Extensions(e.Extensions))
	}
	return stored
}

// Digest is equal for two events whose type and data are, white space apart.
func Digest(eventType string, data []byte) uint64 {
	hash := sha256.New()
	hash.Write([]byte(eventType + " "))
	hash.Write(Compact(data))
	return binary.BigEndian.Uint64(hash.Sum(nil))
}
