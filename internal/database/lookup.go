package database

import (
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
)

// Known is what is on record for an event's id.
type Known struct {
	// Event has no data. Digest is that of its type and data, also after it was erased.
	Event  v1alpha1.Event
	Digest uint64
	Erased bool
	// HasDelivery says that the subscription has a delivery of it, and Reason why that is not Ready.
	HasDelivery bool
	Reason      string

	attributes string
}

// Like returns an event with the attributes that are on record, for a further delivery of it.
func (k *Known) Like(e *Event) *Event {
	like := *e
	like.attributes = k.attributes
	return &like
}

type lookup struct {
	key      Key
	uniqueID string
	known    *Known
}

// Lookup returns what a subscription's namespace has on record for a unique id, or nil.
func (s *Store) Lookup(sub types.NamespacedName, uniqueID string) (*Known, error) {
	if err := s.usable(); err != nil {
		return nil, err
	}
	l := &lookup{key: s.KeyOf(sub), uniqueID: uniqueID}
	if err := s.lookups.do(l, 0); err != nil {
		return nil, failure(err)
	}
	return l.known, nil
}

// Digests returns those of the events that a namespace has on record, of some unique ids.
func (s *Store) Digests(ctx context.Context, namespace string, uniqueIDs []string) (map[string]uint64, error) {
	ctx, cancel, err := s.begin(ctx, timeout)
	defer cancel()
	if err != nil {
		return nil, err
	}
	rows, _ := s.pool.Query(ctx, `
		SELECT unique_id, digest FROM outhook.events WHERE namespace = (SELECT id FROM outhook.namespaces WHERE uid = $1) AND unique_id = ANY ($2)`,
		string(s.KeyOf(types.NamespacedName{Namespace: namespace}).NamespaceUID), uniqueIDs)
	var id string
	var digest int64
	digests := map[string]uint64{}
	_, err = pgx.ForEachRow(rows, []any{&id, &digest}, func() error {
		digests[id] = uint64(digest)
		return nil
	})
	return digests, failure(err)
}

func (s *Store) lookUpAll(ctx context.Context, all []*lookup) error {
	rows, _ := s.pool.Query(ctx, `
		SELECT place, attributes, digest, erased IS NOT NULL, (
			SELECT reason FROM (
				SELECT event, subscription, reason FROM outhook.deliveries UNION ALL SELECT event, subscription, reason FROM outhook.first_attempts) d
			WHERE event = e.id AND subscription = (SELECT id FROM outhook.subscriptions s WHERE s.namespace = e.namespace AND s.name = u.name))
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
	_, err := pgx.ForEachRow(rows, []any{&place, &attributes, &digest, &erased, &reason}, func() error {
		known := &Known{Digest: uint64(digest), Erased: erased, HasDelivery: reason != nil, attributes: string(attributes)}
		if all[place-1].known = known; reason != nil {
			known.Reason = *reason
		}
		return json.Unmarshal(attributes, &known.Event)
	})
	return err
}
