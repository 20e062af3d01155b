package database

import (
	"cmp"
	"context"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
)

// maxLoaded is how many endpoints a replica keeps decrypted, each with its connections.
const maxLoaded = 1000

// loadedEndpoints are those that a replica has used last. Each use asks the database whether the endpoint has changed, so
// they only save reading and decrypting it again.
type loadedEndpoints struct {
	// recent maps a types.NamespacedName to a *loadedEndpoint.
	recent *lru.Cache
	// adding is held from adding one until the Options have been told of those that this has pushed out.
	adding  sync.Mutex
	evicted []types.NamespacedName
}

type loadedEndpoint struct {
	*customer.Endpoint
	// connection is that of the database from which its ID is.
	connection int64
	// entry has the size of its backlog as of the latest lookup, for the limits.
	entry *entry
}

func newLoadedEndpoints() *loadedEndpoints {
	l := &loadedEndpoints{}
	l.recent = lru.NewWithEvictionFunc(maxLoaded, func(key lru.Key, _ any) { l.evicted = append(l.evicted, key.(types.NamespacedName)) })
	return l
}

// inMemory returns an endpoint as it was at its latest lookup, or nil.
func (s *Store) inMemory(key types.NamespacedName) *loadedEndpoint {
	if l, found := s.loaded.recent.Get(key); found && l.(*loadedEndpoint).connection == s.connections.Load() {
		return l.(*loadedEndpoint)
	}
	return nil
}

func (s *Store) load(e *customer.Endpoint, connection int64) *loadedEndpoint {
	s.loaded.adding.Lock()
	defer s.loaded.adding.Unlock()
	key, l := client.ObjectKeyFromObject(e), &loadedEndpoint{e, connection, &entry{Summary: Summary{ID: e.ID}}}
	if before := s.inMemory(key); before == nil || before.ID != e.ID {
		// After a failover, a generation may stand for other settings than before.
		s.ResetEndpoint(key)
	} else if l.entry = before.entry; delivery.Version(before) > delivery.Version(e) {
		// Another lookup has overtaken this one.
		return before
	}
	s.loaded.recent.Add(key, l)
	for _, key := range s.loaded.evicted {
		s.ResetEndpoint(key)
	}
	s.loaded.evicted = nil
	return l
}

// SigningKeys returns those of an endpoint that has just been looked up. It reports false if that has changed or left the memory since.
func (s *Store) SigningKeys(sub *v1alpha1.WebhookSubscription) (customer.SigningKeys, bool) {
	l := s.inMemory(client.ObjectKeyFromObject(sub))
	if l == nil || l.Unreadable != nil || l.Generation != sub.Generation {
		return customer.SigningKeys{}, false
	}
	return l.Keys, true
}

// An endpointLookup asks for a tenant's endpoints, or without a tenant for the one with a name.
type endpointLookup struct {
	types.NamespacedName
	tenant string

	application int64
	found       []*loadedEndpoint
}

// EndpointsOf implements store.EventStore.
func (s *Store) EndpointsOf(ctx context.Context, namespace, tenant string) (application int64, _ []*v1alpha1.WebhookSubscription, _ error) {
	// An operator that has a key may have a portal beside it, which can make a namespace's first application at any moment.
	if tenant == "" || !s.Serves(namespace) && !s.hasKeys() {
		return 0, nil, nil
	}
	lookup := &endpointLookup{NamespacedName: types.NamespacedName{Namespace: namespace}, tenant: tenant}
	if err := s.lookUpEndpoints(lookup); err != nil {
		return 0, nil, err
	}
	if lookup.application != 0 && !s.Serves(namespace) {
		_ = s.Poll(ctx) // The next one would show it too.
	}
	return lookup.application, column(lookup.found, func(l *loadedEndpoint) *v1alpha1.WebhookSubscription {
		return s.bound(ctx, l.Endpoint).WebhookSubscription
	}), nil
}

func (s *Store) hasKeys() bool {
	_, err := s.Keyring.Keys()
	return err == nil
}

// Endpoint returns the latest version of one, or nil. It must not be changed.
func (s *Store) Endpoint(ctx context.Context, key types.NamespacedName) (*v1alpha1.WebhookSubscription, error) {
	l, err := s.latestEndpoint(key)
	if l == nil {
		return nil, err
	}
	return s.bound(ctx, l.Endpoint).WebhookSubscription, nil
}

func (s *Store) latestEndpoint(key types.NamespacedName) (*loadedEndpoint, error) {
	lookup := &endpointLookup{NamespacedName: key}
	if err := s.lookUpEndpoints(lookup); err != nil || len(lookup.found) == 0 {
		return nil, err
	}
	return lookup.found[0], nil
}

// entryOfEndpoint is for one that an event has just been matched with.
func (s *Store) entryOfEndpoint(key types.NamespacedName) (*entry, error) {
	if l := s.inMemory(key); l != nil {
		return l.entry, nil
	}
	l, err := s.latestEndpoint(key)
	if l == nil {
		return nil, cmp.Or[error](err, pool.Unavailable("an endpoint has just been deleted"))
	}
	return l.entry, nil
}

func (s *Store) bound(ctx context.Context, e *customer.Endpoint) *customer.Endpoint {
	return e.Under(s.Tenants(ctx, e.Namespace, e.Spec.Tenant))
}

func (s *Store) lookUpEndpoints(lookup *endpointLookup) error {
	if err := s.usable(); err != nil {
		return err
	}
	if lookup.tenant == "" {
		return s.nameLookups.do(lookup, 0)
	}
	return s.tenantLookups.do(lookup, 0)
}

func (s *Store) byName(names []types.NamespacedName) queries.FindEndpointsByNameParams {
	return queries.FindEndpointsByNameParams{
		NamespaceUids: column(names, func(name types.NamespacedName) string { return string(s.KeyOf(name).NamespaceUID) }),
		Names:         column(names, func(name types.NamespacedName) string { return name.Name }),
	}
}

func (s *Store) findByName(ctx context.Context, all []*endpointLookup) error {
	connection := s.connections.Load()
	rows, err := s.quick.FindEndpointsByName(ctx, s.byName(column(all, func(l *endpointLookup) types.NamespacedName { return l.NamespacedName })))
	if err != nil {
		return err
	}
	return s.answer(ctx, all, rows, connection)
}

func (s *Store) findByTenant(ctx context.Context, all []*endpointLookup) error {
	connection := s.connections.Load()
	rows, err := s.quick.FindEndpointsOfTenants(ctx, queries.FindEndpointsOfTenantsParams{
		NamespaceUids: column(all, func(l *endpointLookup) string { return string(s.KeyOf(l.NamespacedName).NamespaceUID) }),
		Tenants:       column(all, func(l *endpointLookup) string { return l.tenant }),
	})
	if err != nil {
		return err
	}
	return s.answer(ctx, all, column(rows, func(row queries.FindEndpointsOfTenantsRow) queries.FindEndpointsByNameRow {
		return queries.FindEndpointsByNameRow(row)
	}), connection)
}

// answer gives the lookups the endpoints that were found for them. It reads those of which the memory lacks that version.
func (s *Store) answer(ctx context.Context, all []*endpointLookup, rows []queries.FindEndpointsByNameRow, connection int64) error {
	current, missing := make(map[int32]*loadedEndpoint, len(rows)), []int32(nil)
	for _, row := range rows {
		l := s.inMemory(types.NamespacedName{Namespace: all[row.Item].Namespace, Name: row.Name})
		if l != nil && l.ID == row.ID && delivery.Version(l) == row.Version && l.Unreadable == nil {
			current[row.ID] = l
		} else if row.ID != 0 {
			missing = append(missing, row.ID)
		}
	}
	if len(missing) > 0 {
		endpoints, err := s.toEndpoints(s.quick.ReadEndpoints(ctx, missing))
		if err != nil {
			return err
		}
		for _, e := range endpoints {
			current[e.ID] = s.load(e, connection)
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, row := range rows {
		lookup := all[row.Item]
		lookup.application = row.ApplicationID
		if l := current[row.ID]; l != nil {
			l.entry.Counts.Pending, l.entry.backlogBytes, l.entry.unpolled = row.Records, row.Bytes, usage{}
			lookup.found = append(lookup.found, l)
		}
	}
	return nil
}
