package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// errKnown says that a delivery exists, or that its event's id is on record with any difference. A lookup tells which.
var errKnown = errors.New("the event's id is on record")

// eventOverhead and deliveryOverhead are about what the migrations count for a row, besides its payload.
const eventOverhead, deliveryOverhead = 200, 1500

// A storedEvent is an event in the form in which it is stored, once for all its deliveries.
type storedEvent struct {
	uniqueID, attributes string
	publishedID, data    []byte
	digest               int64
}

func storedForm(published *store.Event) *storedEvent {
	e := published.Event
	stored := &storedEvent{uniqueID: event.Key(e), data: e.Data, digest: int64(published.Digest())}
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

func (e *storedEvent) size() int { return eventOverhead + len(e.attributes) + len(e.data) }

// Accept implements store.Acceptor. It inserts first, and asks what is there only if that fails.
func (s *Store) Accept(ctx context.Context, n store.New) (store.Accepted, error) {
	e := storedForm(n.Event)
	created, err := s.create(ctx, n, e)
	// One more turn is enough, unless the event is being pruned or published again just now.
	for range 3 {
		// A known id needs no room.
		_, isFull := errors.AsType[*store.FullError](err)
		if !errors.Is(err, errKnown) && (!isFull || n.Event.NewID) {
			break
		}
		known, lookupErr := s.lookUp(client.ObjectKeyFromObject(n.Subscription), e.uniqueID)
		found, conflict := known.judge(n.Event)
		if found.Outcome != "" {
			return found, nil
		}
		if lookupErr != nil || conflict != nil || isFull {
			return store.Accepted{}, cmp.Or(lookupErr, conflict, err)
		}
		// Other subscriptions have the event, with the time at which it was first published. The first attempt would have
		// this one's, so it is left to the queue.
		if known != nil {
			e = &storedEvent{e.uniqueID, known.attributes, e.publishedID, e.data, e.digest}
		}
		n.Claim = nil
		created, err = s.create(ctx, n, e)
	}
	if err != nil {
		return store.Accepted{}, err
	}
	return store.Accepted{Outcome: webhook.Created, Created: created}, nil
}

func (s *Store) create(ctx context.Context, n store.New, e *storedEvent) (*delivery.Delivery, error) {
	if err := s.usable(); err != nil {
		return nil, err
	}
	sub, cfg, now := n.Subscription, s.Config(ctx), s.Clock.Now()
	d := firstVersion(n, now)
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
			return nil, failure(err)
		}
		release, full := s.reserve(owner, sub, cfg, wanted)
		if full != nil {
			return nil, full
		}
		in := &insert{
			state: st, event: e, subscription: summary.id, namespace: summary.namespaceID,
			eventType: d.Event.Type, tenant: d.Event.Tenant, nameHash: nameHash(d.Name), createdAt: now,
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
			err = s.poll(ctx, true)
			if err == nil {
				continue
			}
		}
		switch {
		case err != nil:
			return nil, failure(err)
		case in.version == 0:
			return nil, errKnown
		}
		d.UID, d.Version = rowID{in.eventID, summary.id}.uid(in.nameHash), in.version
		if st.queued && st.queue != Timed {
			// Other replicas find it with their next poll, and so does this one if its claim ever expires.
			s.notify(summary.Key, st.change(true))
		}
		return d, nil
	}
}

// firstVersion has the status that an object would get from its annotations, since this store can write that at once.
func firstVersion(n store.New, now time.Time) *delivery.Delivery {
	obj := n.Object()
	if n.Claim != nil {
		delivery.ClaimOnCreate(obj, n.Claim())
	}
	obj.CreationTimestamp, obj.Generation, obj.Status.Phase = clock.Seconds(now), 1, v1alpha1.PhasePending
	delivery.SetInitialStatus(obj)
	d := delivery.From(obj)
	d.Status.ObservedGeneration = 1
	if d.FilterError() != "" {
		d.Status, d.FilterFailure = delivery.Plan(delivery.Situation{Delivery: d, Subscription: n.Subscription, Now: now}).Status, ""
	}
	return d
}
