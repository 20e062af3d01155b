package database

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// ErrKnown is returned by Create if the delivery exists, or if its event's id is on record with any difference.
// Lookup tells which.
var ErrKnown = errors.New("the event's id is on record")

// eventOverhead and deliveryOverhead are about what the migrations count for a row, besides its payload.
const eventOverhead, deliveryOverhead = 200, 1500

// An Event is an event in the form in which it is stored, once for all its deliveries.
type Event struct {
	uniqueID, attributes string
	publishedID, data    []byte
	digest               int64
}

// NewEvent returns the stored form of an event.
func NewEvent(e webhook.Event) *Event {
	stored := &Event{uniqueID: event.Key(e), data: e.Data, digest: int64(event.Digest(e.Type, e.Data))}
	if len(e.Data) == 0 {
		stored.data = event.StoredData(v1alpha1.Event{})
	}
	if stored.uniqueID != e.ID {
		stored.publishedID = []byte(e.ID)
	}
	e.Data = nil
	attributes, _ := json.Marshal(event.ToSpec(e)) // It has only strings.
	stored.attributes = string(attributes)
	return stored
}

func (e *Event) size() int { return eventOverhead + len(e.attributes) + len(e.data) }

// Create stores a new delivery of an event, and then completes it. It fails with ErrKnown, with an
// *inventory.FullError if the limits leave no room, or with a *condition.Problem.
func (s *Store) Create(ctx context.Context, created *v1alpha1.WebhookDelivery, e *Event, sub *v1alpha1.WebhookSubscription, cfg *config.Config) error {
	if err := s.usable(); err != nil {
		return err
	}
	now := s.Clock.Now()
	d := withFirstStatus(*created, sub, now)
	st := stateOf(d, false, now)
	wanted := usage{bytes: int64(e.size() + deliveryOverhead)}
	if st.inLine {
		wanted.backlog = 1
	}

	// A first attempt that is claimed here is not ordered, and cannot expire before its outcome is written.
	st.inLine = st.inLine && st.queue != Timed

	for retried := false; ; retried = true {
		owner, summary, err := s.entryFor(sub)
		if err != nil {
			return failure(err)
		}
		release, full := s.reserve(owner, sub, cfg, wanted)
		if full != nil {
			return full
		}
		in := &insert{
			state: st, event: e, subscription: summary.id, namespace: summary.namespaceID,
			eventType: string(d.Spec.Event.Type), tenant: string(d.Spec.Event.Tenant), nameHash: nameHash(d.Name), createdAt: now,
		}
		if d.Status.Phase == v1alpha1.PhaseInFlight {
			err = s.firstAttempts.do(in, len(e.data))
		}
		if err == nil && in.version == 0 {
			err = s.inserts.do(in, len(e.data))
		}
		release(err == nil && in.version != 0)
		if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal != nil && refusal.Code == "23503" && !retried {
			// The subscription's row was empty, and has just been removed.
			if err = s.poll(ctx, true); err == nil {
				continue
			}
		}
		switch {
		case err != nil:
			return failure(err)
		case in.version == 0:
			return ErrKnown
		}
		d.UID, d.ResourceVersion = rowID{in.eventID, summary.id}.uid(in.nameHash), strconv.FormatInt(in.version, 10)
		if *created = *d; st.queued && st.queue != Timed {
			// Other replicas find it with their next poll, and so does this one if its claim ever expires.
			s.Changed(st.change(summary, true))
		}
		return nil
	}
}

// YieldToPublishers waits for a few milliseconds at most, while a busy store gathers its next events. First attempts then
// run during the commit of those, when the processor would otherwise be idle.
func (s *Store) YieldToPublishers() { s.firstAttempts.awaitGathered() }

// withFirstStatus moves what delivery.New has put into annotations to the status, which this store can write at once.
func withFirstStatus(copied v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, now time.Time) *v1alpha1.WebhookDelivery {
	d := &copied
	d.CreationTimestamp, d.Generation = clock.Seconds(now), 1
	d.Status = v1alpha1.WebhookDeliveryStatus{Phase: v1alpha1.PhasePending}
	delivery.SetInitialStatus(d)
	if d.Status.ObservedGeneration = 1; delivery.FilterError(d) != "" {
		d.Status = delivery.Plan(delivery.Situation{Delivery: d, Subscription: sub, Now: now}).Status
	}
	all := d.Annotations
	d.Annotations = nil
	for _, name := range []string{v1alpha1.TraceParentAnnotation, v1alpha1.TraceStateAnnotation} {
		if value := all[name]; value != "" {
			metav1.SetMetaDataAnnotation(&d.ObjectMeta, name, value)
		}
	}
	return d
}
