// Package subscription turns a WebhookSubscription, its Secrets and the cluster's defaults into
// something that can send.
package subscription

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// A Resolver builds Targets. It keeps each, with its connections, until anything that went into it
// has changed.
type Resolver struct {
	Client  client.Reader
	Config  func(context.Context) *config.Config
	Network egress.Network
	Pool    *egress.Pool
	Clock   clock.Clock
	// EndpointKeys returns those of a customer's endpoint, and reports false if that version is no longer in memory. It is nil without a database.
	EndpointKeys func(*v1alpha1.WebhookSubscription) (customer.SigningKeys, bool)

	entries sync.Map // types.NamespacedName to *entry
	built   atomic.Uint64
}

type entry struct {
	mu      sync.Mutex
	inputs  inputs
	secrets *secrets.Reader
	target  *Target
	problem error
}

type inputs struct {
	uid        types.UID
	generation int64
	config     *config.Config
	// resumed gives a resumed subscription a fresh start: new connections, token and breaker.
	resumed string
	// isEndpoint changes when an endpoint takes a subscription's place.
	isEndpoint bool
}

// Resolve returns a subscription's Target, or a *condition.Problem that says why it has none.
func (r *Resolver) Resolve(ctx context.Context, sub *v1alpha1.WebhookSubscription, cfg *config.Config) (*Target, error) {
	e := r.entry(sub)
	e.mu.Lock()
	defer e.mu.Unlock()

	if cfg != e.inputs.config {
		// The caller's may be the older one, if it had to wait for the lock.
		cfg = r.Config(ctx)
	}
	now := inputs{uid: sub.UID, generation: sub.Generation, config: cfg, resumed: sub.Status.LastHandledResume, isEndpoint: customer.IsEndpoint(sub)}
	if e.inputs == now && e.secrets.Current(ctx) {
		return e.target, e.problem
	}

	b := builder{Resolver: r, sub: sub, config: now.config, secrets: secrets.NewReader(r.Client, sub.Namespace)}
	target, err := b.target(ctx)
	if _, isProblem := errors.AsType[*condition.Problem](err); err == nil || isProblem {
		e.close()
		e.inputs, e.secrets, e.target, e.problem = now, b.secrets, target, err
	}
	// If the subscription has been deleted meanwhile, Forget may have run already.
	if !r.exists(ctx, sub) {
		r.entries.CompareAndDelete(client.ObjectKeyFromObject(sub), e)
		e.close()
		return nil, ErrNotObserved
	}
	return target, err
}

func (r *Resolver) exists(ctx context.Context, sub *v1alpha1.WebhookSubscription) bool {
	if customer.IsEndpoint(sub) {
		_, loaded := r.EndpointKeys(sub)
		return loaded
	}
	return r.Client.Get(ctx, client.ObjectKeyFromObject(sub), &v1alpha1.WebhookSubscription{}, client.UnsafeDisableDeepCopy) == nil
}

// CheckURL returns a *condition.Problem if the egress rules block a URL that a customer wants an endpoint to have.
func (r *Resolver) CheckURL(ctx context.Context, namespace, url string) error {
	e := customer.New(namespace, "", "", "")
	e.SetURL(url)
	b := builder{Resolver: r, sub: e.WebhookSubscription, config: r.Config(ctx), secrets: secrets.NewReader(r.Client, namespace)}
	destination, err := b.http(ctx, b.config.Defaults, http.Header{})
	if err != nil {
		return err
	}
	defer destination.Close()
	return checkDestination(ctx, destination)
}

func (r *Resolver) entry(sub *v1alpha1.WebhookSubscription) *entry {
	key := client.ObjectKeyFromObject(sub)
	stored, found := r.entries.Load(key)
	if !found {
		stored, _ = r.entries.LoadOrStore(key, &entry{})
	}
	return stored.(*entry)
}

// Forget closes a subscription's connections.
func (r *Resolver) Forget(key types.NamespacedName) {
	if stored, found := r.entries.LoadAndDelete(key); found {
		e := stored.(*entry)
		e.mu.Lock()
		defer e.mu.Unlock()
		e.close()
	}
}

func (e *entry) close() {
	if e.target != nil {
		e.target.Endpoint.Destination.Close()
	}
}
