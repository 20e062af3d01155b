package kubernetes

import (
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/condition"
)

// KeyOf implements store.Counter. Deliveries go with their namespace, so its UID does not matter.
func (*Store) KeyOf(sub types.NamespacedName) store.Key { return store.Key{NamespacedName: sub} }

// Keys implements store.Counter.
func (s *Store) Keys() (keys []store.Key) {
	for _, sub := range s.Subscriptions() {
		keys = append(keys, s.KeyOf(sub))
	}
	return keys
}

// Counts implements store.Counter.
func (s *Store) Counts(key store.Key) (_ v1alpha1.DeliveryCounts, found bool) {
	counts := s.Inventory.Counts(key.NamespacedName)
	return counts, counts != v1alpha1.DeliveryCounts{} || s.queue.has(key.NamespacedName)
}

// Unknown implements store.Counter. The operator does nothing before it has listed the deliveries.
func (*Store) Unknown(*v1alpha1.WebhookSubscription) bool { return false }

// Problem implements store.Counter. Without the API server no condition could show one.
func (*Store) Problem() *condition.Problem { return nil }

// Warnings implements store.Counter. It has none.
func (*Store) Warnings(*v1alpha1.WebhookSubscription) []store.Warning { return nil }
