// Package publish checks an event, and creates a delivery for each subscription that matches it. Every way
// in goes through Publisher: the HTTP API, the sources and the plugin.
package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/database"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// ErrConflict is wrapped by the error for an id that is on record with other content.
var ErrConflict = redact.Errorf("the id is known, with other content")

var errKnownID = fmt.Errorf("%w: give another event another id", ErrConflict)

// An Observer is told of the events that a subscription does not get.
type Observer interface {
	FilterFailed(sub types.NamespacedName, e webhook.Event, err error)
	Skipped(sub types.NamespacedName)
	// Unmatched is told of an event that is for no subscription. passedOver is one that only the event's tenant keeps from it, or nil.
	Unmatched(ctx context.Context, namespace string, e webhook.Event, passedOver *v1alpha1.WebhookSubscription)
}

// A Publisher fans events out.
type Publisher struct {
	Index   Index
	Catalog catalog.Catalog
	Store   *store.Store
	// Database is nil if the operator has none. With one, DatabaseConfig must be kept up to date, which spares each event a read of the cache.
	Database       *database.Store
	DatabaseConfig atomic.Pointer[config.Config]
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
	// leaveToLeader makes no first attempts.
	leaveToLeader bool
}

// A publication is an event on its way to the subscriptions.
type publication struct {
	webhook.Event
	Options
	// ownTime says that the publisher gave the time, which is then part of the content.
	ownTime bool
	// newID says that the id was made just now, so it is on record nowhere.
	newID bool
	// spec is the event as it is stored. All its deliveries share one copy of the data.
	spec func() v1alpha1.Event
	// record is the same for the database, and config says which subscriptions use that. Both are nil without one.
	record func() *database.Event
	config *config.Config
}

func (p *Publisher) newPublication(e webhook.Event, options Options) publication {
	ownTime := !e.Time.IsZero()
	if !ownTime {
		e.Time = p.Clock.Now()
	}
	pub := publication{Event: e, Options: options, ownTime: ownTime, spec: sync.OnceValue(func() v1alpha1.Event { return event.ToSpec(e) })}
	if p.Database != nil {
		pub.record = sync.OnceValue(func() *database.Event { return database.NewEvent(e) })
		pub.config = p.DatabaseConfig.Load()
	}
	return pub
}

// check returns the event with its tenant and channels, or an *event.InvalidError if it may not be published in the namespace.
func (p *Publisher) check(namespace string, e webhook.Event) (webhook.Event, error) {
	if event.IsOwn(e.Type) {
		return e, event.Invalidf("type %q cannot be published: types under %s are the operator's own", e.Type, v1alpha1.OwnEventPrefix)
	}
	e, err := event.AddressByExtensions(e)
	return e, cmp.Or(err, p.Catalog.Check(namespace, e))
}

// Publish makes sure that each matching subscription of the namespace has a delivery of an event from
// package event. One that fails does not stop the others, and the receipt lists those even with an error.
// To publish the same id again completes the work and repeats none of it.
func (p *Publisher) Publish(ctx context.Context, namespace string, e webhook.Event, options Options) (webhook.Receipt, error) {
	e, err := p.check(namespace, e)
	if err != nil {
		return webhook.Receipt{ID: e.ID}, err
	}
	return p.fanOut(ctx, namespace, e, options)
}

// deliver creates a subscription's delivery, and starts its first attempt if this replica may make that.
func (p *Publisher) deliver(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication) result {
	var first *sender.Attempt
	if !pub.leaveToLeader {
		first = p.Sender.StartFirstAttempt(ctx, sub, pub.Event, pub.usesDatabase(sub))
	}
	if first != nil && first.TryUnrecorded() {
		return result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: webhook.Delivered}}
	}
	return p.orSkip(ctx, sub, pub, p.create(ctx, sub, pub, delivery.New(sub, pub.spec(), tracing.Annotations(ctx)), first))
}

// orSkip returns r, unless the subscription has no room and somebody has chosen that it then goes without the event.
func (p *Publisher) orSkip(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, r result) result {
	full, isFull := errors.AsType[*inventory.FullError](r.err)
	if isFull && (p.Store.Config(ctx).SkipsWhenFull(sub) || pub.SkipFull && !full.Temporary) {
		p.Observer.Skipped(client.ObjectKeyFromObject(sub))
		return result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: webhook.Skipped}}
	}
	return r
}

// storeFilterFailure stores an event on which a subscription's filter failed, as a delivery that is not sent.
func (p *Publisher) storeFilterFailure(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, filterErr error) result {
	r := result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: webhook.Skipped}}
	if *cmp.Or(sub.Spec.History.FailedLimit, p.Store.Config(ctx).Defaults.History.FailedLimit) > 0 {
		d := delivery.New(sub, pub.spec(), tracing.Annotations(ctx))
		metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.FilterErrorAnnotation, text.Line(filterErr.Error(), 256))
		r = p.orSkip(ctx, sub, pub, p.create(ctx, sub, pub, d, nil))
	}
	if r.err == nil {
		p.Observer.FilterFailed(client.ObjectKeyFromObject(sub), pub.Event, filterErr)
	}
	r.filterFailed = true
	return r
}

// create stores a delivery, or finds that it is there already. first may be nil.
func (p *Publisher) create(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, d *v1alpha1.WebhookDelivery, first *sender.Attempt) result {
	// A delivery has one home for life, so one that Kubernetes has is not made again in the database.
	if pub.usesDatabase(sub) && p.Store.Get(client.ObjectKeyFromObject(d)) == nil {
		return p.createRecord(ctx, sub, pub, d, first)
	}
	r := result{Delivery: webhook.Delivery{Subscription: sub.Name, Name: d.Name, Outcome: webhook.Created}}
	existing, err := p.Store.Create(ctx, d, sub, func() {
		if first != nil {
			first.ClaimOnCreate(d)
		}
	})
	if err == nil && existing != nil {
		r.Outcome, r.filterFailed, err = webhook.Duplicate, delivery.FilterError(existing) != "", checkSameEvent(existing, pub)
	}
	if err != nil {
		r = failed(sub, err)
	}
	if first != nil && r.Outcome == webhook.Created {
		first.Finish(p.Store, d)
	} else if first != nil {
		first.Finish(p.Store, nil)
	}
	return r
}
