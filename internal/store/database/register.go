package database

import (
	"cmp"
	"context"
	"slices"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// A registration asks for a namespace's row, and for those of some subscriptions.
type registration struct {
	namespace     queries.InsertNamespaceParams
	subscriptions []queries.InsertSubscriptionParams
}

// register returns the id of a namespace, and some new deliveries with those of their subscriptions. It adds the rows that the database lacks.
func (s *Store) register(namespace string, deliveries []store.New) (int32, []candidate, error) {
	if err := s.usable(); err != nil {
		return 0, nil, err
	}
	candidates := make([]candidate, len(deliveries))
	for i, n := range deliveries {
		if customer.IsEndpoint(n.Subscription) {
			e, err := s.entryOfEndpoint(client.ObjectKeyFromObject(n.Subscription))
			if err != nil {
				return 0, nil, err
			}
			candidates[i] = candidate{New: n, entry: e, subscription: e.ID}
		}
	}
	for registered := false; ; registered = true {
		s.mu.Lock()
		uid, id := s.present[namespace], s.namespaceID(namespace)
		r := &registration{namespace: queries.InsertNamespaceParams{UID: string(uid), Name: namespace}}
		for i, n := range deliveries {
			if customer.IsEndpoint(n.Subscription) {
				continue
			}
			if e := s.subscriptions[keyFor(string(uid), namespace, n.Subscription.Name)]; e != nil {
				candidates[i] = candidate{New: n, entry: e, subscription: e.ID}
			} else {
				own := n.Subscription.Spec.History
				r.subscriptions = append(r.subscriptions, queries.InsertSubscriptionParams{
					NamespaceUID: string(uid), Name: n.Subscription.Name, SucceededTTL: string(own.SucceededTTL), FailedTTL: string(own.FailedTTL),
				})
			}
		}
		s.mu.Unlock()

		switch {
		case id != 0 && len(r.subscriptions) == 0:
			return id, candidates, nil
		case uid == "" || registered:
			return 0, nil, pool.Unavailable("the operator has not seen namespace %q yet", namespace)
		}
		if err := s.registrations.do(r, 0); err != nil {
			return 0, nil, err
		}
	}
}

func (s *Store) registerAll(ctx context.Context, all []*registration) error {
	var namespaces []queries.InsertNamespaceParams
	var subscriptions []queries.InsertSubscriptionParams
	for _, r := range all {
		namespaces, subscriptions = append(namespaces, r.namespace), append(subscriptions, r.subscriptions...)
	}
	// Every replica takes the rows in one order.
	slices.SortFunc(namespaces, func(a, b queries.InsertNamespaceParams) int { return cmp.Compare(a.UID, b.UID) })
	slices.SortFunc(subscriptions, func(a, b queries.InsertSubscriptionParams) int {
		return cmp.Or(cmp.Compare(a.NamespaceUID, b.NamespaceUID), cmp.Compare(a.Name, b.Name))
	})
	err := s.quick.transact(ctx, func(tx *transaction) error {
		for _, namespace := range slices.Compact(namespaces) {
			if err := tx.InsertNamespace(ctx, namespace); err != nil {
				return err
			}
		}
		for _, sub := range slices.Compact(subscriptions) {
			id, err := tx.InsertSubscription(ctx, sub)
			if err != nil {
				return err
			}
			tx.touch(id)
		}
		return nil
	})
	if err != nil {
		return s.noteRefusal(err)
	}
	return s.poll(ctx, false)
}
