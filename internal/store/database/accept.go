package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/pkg/webhook"
)

var (
	// errOnlyLooking is the refusal of an offer that only asks what is on record.
	errOnlyLooking = errors.New("it is not on record")
	// errOtherWriter says that a new event is on record after all, or that a known one is not. A publisher is told only of an id that
	// keeps changing between the two.
	errOtherWriter = pool.Unavailable("an earlier event with this id was being pruned")
	errReconnected = pool.Unavailable("the operator has just connected to it again")
)

// An offer is an event and its deliveries on their way.
type offer struct {
	*store.Event
	key        eventKey
	attributes string
	keep       bool
	candidates []candidate
	// refusal is set if the event is not to be stored. One that is there already may still get a 202.
	refusal error
	// connection is that of the database from which the ids are.
	connection int64

	receipt store.Receipt
	err     error
}

// A candidate is a delivery that may be stored.
type candidate struct {
	store.New
	entry        *entry
	subscription int32
	// noRoom is set if a limit is in its way, and fallback says what then becomes of it.
	noRoom   error
	fallback store.Fallback
}

func (c candidate) isSkipped() bool { return c.noRoom != nil && c.fallback == store.Skip }

func (o *offer) size() int32 { return int32(eventOverhead + len(o.attributes) + len(o.Data)) }

func (o *offer) isUnused() bool {
	return !slices.ContainsFunc(o.candidates, func(c candidate) bool { return !c.isSkipped() })
}

func (o *offer) storesEvent() bool { return o.refusal == nil && (o.keep || !o.isUnused()) }

// AcceptAll implements store.EventStore.
func (s *Store) AcceptAll(ctx context.Context, offered store.Offer) (store.Receipt, error) {
	o, err := s.newOffer(offered)
	if err != nil {
		return store.Receipt{}, err
	}
	release := s.reserve(o, s.Config(ctx))
	if o.refusal != nil && o.NewID {
		return store.Receipt{}, o.refusal
	}
	receipt, err := s.submit(o)
	release(receipt)
	return receipt, err
}

// Accept implements store.Acceptor.
func (s *Store) Accept(ctx context.Context, n store.New) (store.Accepted, error) {
	receipt, err := s.AcceptAll(ctx, store.Offer{Namespace: n.Subscription.Namespace, Event: n.Event, Deliveries: []store.New{n}})
	if full, isFull := errors.AsType[*store.FullError](err); isFull {
		// The caller knows whose it is.
		return store.Accepted{}, full
	} else if err != nil {
		return store.Accepted{}, err
	}
	return receipt.Deliveries[0], nil
}

// Find implements store.Acceptor.
func (s *Store) Find(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *store.Event) (store.Accepted, error) {
	isHome := s.Config(ctx).StoreOf(sub) == v1alpha1.StoreDatabase
	if _, hasRecords := s.Counts(s.KeyOf(client.ObjectKeyFromObject(sub))); !isHome && !hasRecords {
		return store.Accepted{}, nil
	}
	receipt, err := s.lookUp(store.Offer{Namespace: sub.Namespace, Event: e, Deliveries: []store.New{{Subscription: sub, Event: e}}})
	switch {
	case len(receipt.Deliveries) > 0:
		return receipt.Deliveries[0], nil
	case isHome || errors.Is(err, store.ErrConflict):
		return store.Accepted{}, err
	default:
		// A subscription that has moved away does not depend on the database. At worst its receiver gets a repeat.
		return store.Accepted{}, nil
	}
}

// Compare implements store.Acceptor. The lookups share a transaction.
func (s *Store) Compare(_ context.Context, namespace string, events ...webhook.Event) ([]store.Match, error) {
	matches := make([]store.Match, len(events))
	var lookups errgroup.Group
	for i, e := range events {
		e.Time = time.Time{}
		lookups.Go(func() error {
			receipt, err := s.lookUp(store.Offer{Namespace: namespace, Event: store.NewEvent(e, s.Clock.Now())})
			if errors.Is(err, store.ErrConflict) {
				matches[i], err = store.OtherContent, nil
			} else if receipt.Known {
				matches[i] = store.SameContent
			}
			return err
		})
	}
	return matches, lookups.Wait()
}

// lookUp is AcceptAll without the storing. The receipt is empty unless all that is offered is on record.
func (s *Store) lookUp(offered store.Offer) (store.Receipt, error) {
	o, err := s.newOffer(offered)
	if err != nil {
		return store.Receipt{}, err
	}
	o.refusal = errOnlyLooking
	for i := range o.candidates {
		o.candidates[i].noRoom = errOnlyLooking
	}
	receipt, err := s.submit(o)
	if errors.Is(err, errOnlyLooking) {
		return receipt, nil
	}
	return receipt, err
}

func (s *Store) newOffer(offered store.Offer) (o *offer, err error) {
	// This waits for the first connection, so that the offer notes that one.
	if err := s.usable(); err != nil {
		return nil, err
	}
	e := offered.Event.Event
	o = &offer{Event: offered.Event, key: eventKey{key: event.Key(e)}, keep: offered.Keep, connection: s.connections.Load()}
	o.key.namespace, o.candidates, err = s.register(offered.Namespace, offered.Deliveries)
	e.Data = nil
	attributes, _ := json.Marshal(event.ToSpec(e)) // It has only strings.
	o.attributes = string(attributes)
	// The digest is worked out here, because the one writer has enough to do.
	o.Digest()
	return o, err
}

// submit has an offer's event inserted. If that is on record already, the other writer adds the deliveries that it lacks. If it has
// been pruned in between, it is new after all.
func (s *Store) submit(o *offer) (store.Receipt, error) {
	writers := []*batcher[offer]{s.newEvents, s.knownEvents, s.newEvents}
	if !o.storesEvent() {
		writers = []*batcher[offer]{s.knownEvents}
	}
	for _, writer := range writers {
		if err := writer.do(o, len(o.Data)+len(o.candidates)*deliveryEstimate); err != nil {
			return store.Receipt{}, err
		}
		if o.err == nil {
			return o.receipt, nil
		} else if !errors.Is(o.err, errOtherWriter) {
			break
		}
	}
	return store.Receipt{}, o.err
}

// An eventSource inserts or finds the events of some offers.
type eventSource func(*transaction, context.Context, []*offer, time.Time) (map[eventKey]*storedEvent, error)

// offerWriter returns a batcher. In one transaction it gets the events of all waiting offers, and stores the deliveries that those lack.
func (s *Store) offerWriter(r runner, getEvents eventSource) *batcher[offer] {
	return newBatcher(func(ctx context.Context, offers []*offer) error {
		var inserts []*insert
		err := r.transact(ctx, func(tx *transaction) error {
			if slices.ContainsFunc(offers, func(o *offer) bool { return o.connection != s.connections.Load() }) {
				return errReconnected
			}
			now := s.Clock.Now()
			events, err := getEvents(tx, ctx, offers, now)
			if err != nil {
				return err
			}
			for _, o := range offers {
				var needed []*insert
				needed, o.err = o.decide(events[o.key], now)
				inserts = append(inserts, needed...)
			}
			return tx.insertDeliveries(ctx, inserts, s.KubernetesVersion(), now)
		})
		if err == nil {
			s.inserted(inserts)
		}
		return s.noteRefusal(err)
	}, 0)
}

// decide fills in the receipt, and returns the deliveries to insert. stored is the event that has the offer's id, or nil.
func (o *offer) decide(stored *storedEvent, now time.Time) ([]*insert, error) {
	switch {
	case stored == nil && o.storesEvent():
		return nil, errOtherWriter
	case stored == nil && o.refusal != nil:
		return nil, o.refusal
	case stored != nil && !o.Is(stored.digest, stored.time):
		return nil, fmt.Errorf("%w: see kubectl outhook history --id %.256q", store.ErrConflict, o.ID)
	}
	o.receipt = store.Receipt{Known: stored != nil && stored.insertedFor != o, Deliveries: make([]store.Accepted, len(o.candidates))}
	stored = cmp.Or(stored, &storedEvent{})

	var missing []int
	for i, c := range o.candidates {
		switch existing, exists := stored.deliveries[c.subscription]; {
		case exists, o.IsMessage && o.keep && o.receipt.Known:
			// A message was stored with all its records, so a repeat adds none.
			o.receipt.Deliveries[i] = store.Accepted{Outcome: webhook.Duplicate, FilterFailed: existing.Reason == v1alpha1.ReasonFilterFailed}
		case stored.erasedBy != "":
			return nil, fmt.Errorf("%w: the event with this id has been erased", store.ErrConflict)
		case c.isSkipped():
			o.receipt.Deliveries[i].Outcome = webhook.Skipped
		case c.noRoom != nil && c.fallback == store.Refuse:
			return nil, c.noRoom
		default:
			missing = append(missing, i)
		}
	}

	inserts := make([]*insert, len(missing))
	for n, i := range missing {
		c := o.candidates[i]
		if stored.attributes != o.attributes {
			// The event is on record with the time at which it was first published. The first attempt would have this one's.
			c.Claim = nil
		}
		inserts[n] = stored.newDelivery(c, now)
		o.receipt.Deliveries[i] = store.Accepted{Outcome: webhook.Created, Created: inserts[n].delivery}
	}
	return inserts, nil
}
