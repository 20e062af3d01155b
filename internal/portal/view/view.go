// Package view is the portal's copy of what is declared in the namespaces that it serves, and its way to their history in both stores. It starts
// to watch a namespace when that has an API key, or the first request for it has been authenticated.
package view

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/tenant"
)

const (
	syncTimeout = 15 * time.Second
	// catchUpTimeout is how long a write waits for the watch to show it, or for the operator to act on it.
	catchUpTimeout = 5 * time.Second
)

// The reasons for which a namespace cannot be read.
var (
	ErrNotBound = errors.New("the ClusterRole outhook-portal is not bound in this namespace")
	ErrLoading  = errors.New("the namespace is still being read")
)

// Views holds a Namespace for each that is in use.
type Views struct {
	running  context.Context
	client   client.WithWatch
	database *database.Store

	mu         sync.Mutex
	namespaces map[string]*Namespace
}

// New returns Views that watch until ctx ends.
func New(ctx context.Context, c client.WithWatch, db *database.Store) *Views {
	return &Views{running: ctx, client: c, database: db, namespaces: map[string]*Namespace{}}
}

// A Namespace answers from memory. The objects that it returns must not be changed.
type Namespace struct {
	Name     string
	client   client.WithWatch
	database *database.Store
	running  context.Context
	stop     context.CancelCauseFunc

	tenants       *watched[*v1alpha1.WebhookTenant]
	subscriptions *watched[*v1alpha1.WebhookSubscription]
	eventTypes    *watched[*v1alpha1.WebhookEventType]
	deliveries    *watched[*v1alpha1.WebhookDelivery]
}

// Namespace waits until a namespace has been read.
func (v *Views) Namespace(ctx context.Context, name string) (*Namespace, error) {
	n := v.Open(name)
	for _, ready := range [...]func(context.Context) error{n.tenants.ready, n.subscriptions.ready, n.eventTypes.ready} {
		if err := ready(ctx); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// Open starts to watch a namespace, unless it does already. That ends when the portal is no longer allowed to.
func (v *Views) Open(name string) *Namespace {
	v.mu.Lock()
	defer v.mu.Unlock()
	if n := v.namespaces[name]; n != nil && n.running.Err() == nil {
		return n
	}
	maps.DeleteFunc(v.namespaces, func(_ string, n *Namespace) bool { return n.running.Err() != nil })
	n := &Namespace{Name: name, client: v.client, database: v.database}
	n.running, n.stop = context.WithCancelCause(v.running)
	v.namespaces[name] = n
	n.tenants = newWatched(n, kind[*v1alpha1.WebhookTenant]{
		object: &v1alpha1.WebhookTenant{}, list: &v1alpha1.WebhookTenantList{},
		key: func(t *v1alpha1.WebhookTenant) string { return string(t.Spec.ID) },
	})
	n.subscriptions = newWatched(n, kind[*v1alpha1.WebhookSubscription]{
		object: &v1alpha1.WebhookSubscription{}, list: &v1alpha1.WebhookSubscriptionList{}, selector: "spec.tenant!=,spec.tenant!=*",
		key: func(sub *v1alpha1.WebhookSubscription) string { return sub.Spec.Tenant },
	})
	n.eventTypes = newWatched(n, kind[*v1alpha1.WebhookEventType]{
		object: &v1alpha1.WebhookEventType{}, list: &v1alpha1.WebhookEventTypeList{},
		key: func(t *v1alpha1.WebhookEventType) string { return string(t.Spec.Type) },
	})
	n.deliveries = newWatched(n, kind[*v1alpha1.WebhookDelivery]{
		object: &v1alpha1.WebhookDelivery{}, list: &v1alpha1.WebhookDeliveryList{}, selector: "spec.event.tenant!=",
		key: func(d *v1alpha1.WebhookDelivery) string { return string(d.Spec.Event.Tenant) },
		trim: func(d *v1alpha1.WebhookDelivery) {
			delivery.SetInitialStatus(d)
			d.Spec.Event.Data, d.Spec.Event.DataJSON = nil, ""
		},
	})
	return n
}

// Tenants returns the WebhookTenants with an id, oldest first. Usually there is none, or one.
func (n *Namespace) Tenants(id string) (all []v1alpha1.WebhookTenant) {
	for _, t := range slices.SortedFunc(slices.Values(n.tenants.with(id)), tenant.ByAge) {
		all = append(all, *t)
	}
	return all
}

// AllTenants returns the namespace's WebhookTenants, oldest first.
func (n *Namespace) AllTenants() []*v1alpha1.WebhookTenant {
	return slices.SortedFunc(slices.Values(n.tenants.all()), tenant.ByAge)
}

// Subscriptions returns those that have been declared for a tenant, in no order.
func (n *Namespace) Subscriptions(tenantID string) []*v1alpha1.WebhookSubscription {
	return n.subscriptions.with(tenantID)
}

// AllSubscriptions returns those of all tenants.
func (n *Namespace) AllSubscriptions() []*v1alpha1.WebhookSubscription { return n.subscriptions.all() }

// EventType returns the first by name of the WebhookEventTypes for a type, or nil.
func (n *Namespace) EventType(name string) *v1alpha1.WebhookEventType {
	var first *v1alpha1.WebhookEventType
	for _, t := range n.eventTypes.with(name) {
		if first == nil || t.Name < first.Name {
			first = t
		}
	}
	return first
}

// EventTypes returns one WebhookEventType for each type, in no order.
func (n *Namespace) EventTypes() []*v1alpha1.WebhookEventType {
	return slices.DeleteFunc(n.eventTypes.all(), func(t *v1alpha1.WebhookEventType) bool {
		first := n.EventType(string(t.Spec.Type))
		return first == nil || first.Name != t.Name
	})
}

// AwaitEventType waits for a few seconds at most, until its copy is as done wants it. That is nil if there is none.
func (n *Namespace) AwaitEventType(ctx context.Context, t *v1alpha1.WebhookEventType, done func(cached *v1alpha1.WebhookEventType) bool) {
	n.eventTypes.await(ctx, t, done)
}

func until(ctx context.Context, limit time.Duration, done func() bool) bool {
	return wait.PollUntilContextTimeout(ctx, 3*time.Millisecond, limit, true, func(context.Context) (bool, error) { return done(), nil }) == nil
}
