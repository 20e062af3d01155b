package database

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

// A knownEvent is what is on record for an id.
type knownEvent struct {
	attributes string
	time       time.Time
	// digest is that of its type and data, also after it was erased.
	digest uint64
	erased bool
	// reason is nil if the subscription has no delivery of it, and otherwise says why that is not Ready.
	reason *string
}

// judge returns what Accept would for an event with the id. With neither an outcome nor an error, the event needs a delivery.
func (k *knownEvent) judge(e *store.Event) (store.Accepted, error) {
	switch {
	case k == nil:
		return store.Accepted{}, nil
	case !e.Is(k.digest, k.time):
		return store.Accepted{}, fmt.Errorf("%w: see kubectl outhook history --id %.256q", store.ErrConflict, e.ID)
	case k.reason != nil:
		return store.Accepted{Outcome: webhook.Duplicate, FilterFailed: *k.reason == v1alpha1.ReasonFilterFailed}, nil
	case k.erased:
		return store.Accepted{}, fmt.Errorf("%w: the event with this id has been erased", store.ErrConflict)
	default:
		return store.Accepted{}, nil
	}
}

// Find implements store.Acceptor.
func (s *Store) Find(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *store.Event) (store.Accepted, error) {
	key, isHome := client.ObjectKeyFromObject(sub), s.Config(ctx).StoreOf(sub) == v1alpha1.StoreDatabase
	if _, hasRecords := s.Counts(s.KeyOf(key)); !isHome && !hasRecords {
		return store.Accepted{}, nil
	}
	known, err := s.lookUp(key, event.Key(e.Event))
	// A subscription that has moved away does not depend on the database. At worst its receiver gets a repeat.
	if err != nil && isHome {
		return store.Accepted{}, err
	}
	return known.judge(e)
}

// Compare implements store.Acceptor. The lookups share a statement.
func (s *Store) Compare(_ context.Context, namespace string, events ...webhook.Event) ([]store.Match, error) {
	matches := make([]store.Match, len(events))
	var lookups errgroup.Group
	for i, e := range events {
		lookups.Go(func() error {
			known, err := s.lookUp(types.NamespacedName{Namespace: namespace}, event.Key(e))
			if known != nil && known.digest == event.Digest(e.Type, e.Data) {
				matches[i] = store.SameContent
			} else if known != nil {
				matches[i] = store.OtherContent
			}
			return err
		})
	}
	return matches, lookups.Wait()
}

type lookup struct {
	key      store.Key
	uniqueID string
	known    *knownEvent
}

// lookUp returns what a subscription's namespace has on record for a unique id, or nil.
func (s *Store) lookUp(sub types.NamespacedName, uniqueID string) (*knownEvent, error) {
	if err := s.usable(); err != nil {
		return nil, err
	}
	l := &lookup{key: s.KeyOf(sub), uniqueID: uniqueID}
	if err := s.lookups.do(l, 0); err != nil {
		return nil, failure(err)
	}
	return l.known, nil
}

// lookUpAll returns an event only once that is as safe as a new one would be. If its publisher has stopped waiting for a synchronous
// standby, an event is visible here although the standby lacks it. The lock on the namespace counts as a write, so the
// commit waits for the standby to catch up.
func (s *Store) lookUpAll(ctx context.Context, all []*lookup) error {
	rows, _ := s.db.Query(ctx, `
		SELECT place, attributes, digest, erased IS NOT NULL, (
			SELECT reason FROM (
				SELECT event, subscription, reason FROM outhook.deliveries UNION ALL SELECT event, subscription, reason FROM outhook.first_attempts) d
			WHERE event = e.id AND subscription = (SELECT id FROM outhook.subscriptions s WHERE s.namespace = e.namespace AND s.name = u.name)),
			(SELECT true FROM outhook.namespaces n WHERE n.id = e.namespace FOR KEY SHARE)
		FROM unnest($1::text[], $2::text[], $3::text[]) WITH ORDINALITY u(uid, name, unique_id, place),
		LATERAL (
			SELECT * FROM outhook.events e WHERE e.namespace = (SELECT id FROM outhook.namespaces n WHERE n.uid = u.uid) AND e.unique_id = u.unique_id LIMIT 1
		) e`,
		column(all, func(l *lookup) string { return string(l.key.NamespaceUID) }),
		column(all, func(l *lookup) string { return l.key.Name }),
		column(all, func(l *lookup) string { return l.uniqueID }))
	var place, digest int64
	var attributes []byte
	var erased bool
	var reason *string
	_, err := pgx.ForEachRow(rows, []any{&place, &attributes, &digest, &erased, &reason, nil}, func() error {
		var stored v1alpha1.Event
		err := json.Unmarshal(attributes, &stored)
		at, _ := event.ParseTime(stored.Time)
		all[place-1].known = &knownEvent{attributes: string(attributes), time: at, digest: uint64(digest), erased: erased, reason: reason}
		return err
	})
	return err
}
