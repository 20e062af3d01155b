// Package publish checks an event, and creates a delivery for each subscription that matches it. Every way
// in goes through Publisher: the HTTP API, the sources and the plugin.
package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

var errKnownID = fmt.Errorf("%w: give another event another id", store.ErrConflict)

// ErrNoApplication is returned for a message whose application has been deleted.
var ErrNoApplication = errors.New("the application has just been deleted")

// An Observer is told of the events that a subscription does not get.
type Observer interface {
	FilterFailed(sub types.NamespacedName, e webhook.Event, err error)
	Skipped(sub *v1alpha1.WebhookSubscription)
	// Overflowed is told of a delivery that is a dead letter from the start, because its backlog is full.
	Overflowed(sub *v1alpha1.WebhookSubscription, d *delivery.Delivery)
	// Unmatched is told of an event that is for no subscription. passedOver is one that only the event's tenant keeps from it, or nil.
	Unmatched(ctx context.Context, namespace string, e webhook.Event, passedOver *v1alpha1.WebhookSubscription)
}

// A Publisher fans events out.
type Publisher struct {
	Index   Index
	Catalog catalog.Catalog
	Stores  store.Stores
	Config  func(context.Context) *config.Config
	// Sender makes first attempts. Without one, the operator's leader does.
	Sender   *sender.Sender
	Observer Observer
	Clock    clock.Clock

	partials partialPublishes
	rivals   rivals
	absent   absentListeners
}

// Options change how one event is published.
type Options struct {
	// SkipFull leaves a subscription that has no room without the event, whatever its backlog.whenFull says.
	SkipFull bool
	// Application is set for a message that the portal has taken. It fails with ErrNoApplication unless that is still its tenant's.
	Application int64
	// example marks a test that is one of a WebhookEventType's examples.
	example bool
	// leaveToLeader makes no first attempts.
	leaveToLeader bool
	// neverSkip refuses the event if there is no room, whatever backlog.whenFull says.
	neverSkip bool
}

// check returns the event with its tenant and channels, or an *event.InvalidError if it may not be published in the namespace.
func (p *Publisher) check(namespace string, e webhook.Event) (webhook.Event, error) {
	if event.IsOwn(e.Type) {
		return e, event.Invalidf("type %q cannot be published: types under %s are the operator's own", e.Type, v1alpha1.OwnEventPrefix)
	}
	e, err := event.AddressByExtensions(e)
	if e.Tenant == event.OperationalTenant {
		return e, event.Invalidf("tenant %q cannot be published to: it has the portal's operational webhooks", e.Tenant)
	}
	return e, cmp.Or(err, event.CheckDelay(e.DeliverAt, p.Clock.Now()), p.Catalog.Check(namespace, e))
}

// Contradicts reports whether an event's id is on record with another type or data, in a store to which it would go.
func (p *Publisher) Contradicts(ctx context.Context, namespace string, e webhook.Event) (bool, error) {
	e, _ = event.AddressByExtensions(e) // Publish reports the error.
	other, err := p.contradicted(ctx, namespace, e)
	if other[0] {
		return true, nil
	}
	return false, err
}

// contradicted is Contradicts for several events. If a store is away, it returns what the others say with the error.
func (p *Publisher) contradicted(ctx context.Context, namespace string, events ...webhook.Event) (other []bool, err error) {
	other, cfg := make([]bool, len(events)), p.Config(ctx)
	for _, s := range p.Stores {
		isHome := func(sub *Subscriber) bool { return p.Stores.For(sub.WebhookSubscription, cfg) == s }
		mayGet := func(e webhook.Event) bool { return slices.ContainsFunc(p.Index.Match(namespace, e), isHome) }
		if _, isDatabase := s.(store.EventStore); isDatabase && !cfg.KeepsEvents() && !p.Stores.Serves(namespace) && !slices.ContainsFunc(events, mayGet) {
			continue
		}
		matches, compareErr := s.Compare(ctx, namespace, events...)
		for i, match := range matches {
			other[i] = other[i] || match == store.OtherContent
		}
		err = errors.Join(err, compareErr)
	}
	return other, err
}

// passedOver returns a subscription that would be asked about an event if that had no tenant, or nil.
func (p *Publisher) passedOver(namespace string, e webhook.Event) *v1alpha1.WebhookSubscription {
	if e.Tenant == "" {
		return nil
	}
	e.Tenant = ""
	if others := p.Index.Match(namespace, e); len(others) > 0 {
		return others[0].WebhookSubscription
	}
	return nil
}
