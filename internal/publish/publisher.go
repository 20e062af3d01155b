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
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/publish/catalog"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// ErrConflict is wrapped by the error for an id that is on record with other content.
var ErrConflict = errors.New("the id is known, with other content")

var errKnownID = fmt.Errorf("%w: give another event another id", ErrConflict)

// An Observer is told of the events that a subscription does not get.
type Observer interface {
	FilterFailed(sub types.NamespacedName, e webhook.Event, err error)
	Skipped(sub types.NamespacedName)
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
	e, err := p.Index.Address(namespace, e)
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

func (p *Publisher) fanOut(ctx context.Context, namespace string, e webhook.Event, options Options) (webhook.Receipt, error) {
	newID := e.ID == ""
	if newID {
		e.ID = webhook.NewID()
	} else if p.Store.Contradicts(namespace, e) {
		return webhook.Receipt{ID: e.ID}, errKnownID
	}
	// A known id probably has its deliveries already, so nothing is sent before that is checked.
	options.leaveToLeader = options.leaveToLeader || p.Sender == nil || p.Store.Knows(namespace, event.Key(e))
	pub, subscribers, done := p.newPublication(e, options), p.Index.Match(namespace, e), p.partials.take(namespace, e)
	pub.newID = newID

	results := make([]result, len(subscribers))
	forEachMatch(subscribers, pub.Event, func(i int, filterErr error) {
		sub := subscribers[i].WebhookSubscription
		if name, found := done[sub.Name]; found {
			results[i].Delivery = webhook.Delivery{Subscription: sub.Name, Name: name, Outcome: webhook.Duplicate}
		} else if name := p.storedWithoutSource(ctx, sub, pub); name != "" {
			results[i].Delivery = webhook.Delivery{Subscription: sub.Name, Name: name, Outcome: webhook.Duplicate}
		} else if event.IsOwn(pub.Type) && pub.usesDatabase(sub) && p.Database.Problem() != nil {
			// Drop the operator's own events while the database is down: waiting would block the senders that make them.
			results[i] = p.skip(sub)
		} else if known, found := p.knownToDatabase(sub, pub); found {
			results[i] = known
		} else if filterErr != nil {
			results[i] = p.storeFilterFailure(ctx, sub, pub, filterErr)
		} else {
			results[i] = p.deliver(ctx, sub, pub)
		}
	})

	receipt, err := receiptOf(e, results)
	if err != nil && len(receipt.Deliveries) > 0 && !errors.Is(err, ErrConflict) {
		p.partials.put(namespace, e, receipt.Deliveries)
	}
	return receipt, err
}

// forEachMatch runs the subscribers' filters, and calls do for each that matches or fails. The calls run at
// the same time, so that the publisher waits for the slowest and not for the sum.
func forEachMatch(subscribers []*Subscriber, e webhook.Event, do func(i int, filterErr error)) {
	input := sync.OnceValue(func() expression.Input { return expression.EventInput(e) })
	var running sync.WaitGroup
	defer running.Wait()
	// Those without a filter go first, and so do not wait for the others' filters.
	for _, filtered := range []bool{false, true} {
		for i, s := range subscribers {
			if (s.Spec.Filter != "") != filtered {
				continue
			}
			switch matches, err := s.Wants(input); {
			case !matches && err == nil:
			case len(subscribers) == 1:
				do(i, err)
			default:
				running.Go(func() { do(i, err) })
			}
		}
	}
}

// storedWithoutSource returns the name of the delivery that an earlier release made of this very event, or "".
// Those dropped the source, and did not note the subscription's UID.
func (p *Publisher) storedWithoutSource(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication) string {
	if pub.Source == "" || pub.Tenant != "" {
		return ""
	}
	pub.Source = ""
	key := types.NamespacedName{Namespace: sub.Namespace, Name: delivery.Name(sub.Name, pub.ID)}
	if p.Store.Get(key) == nil {
		return ""
	}
	d, err := p.Store.Read(ctx, delivery.New(sub, v1alpha1.Event{ID: pub.ID}, nil))
	if err != nil || d.Annotations[v1alpha1.SubscriptionUIDAnnotation] != "" || checkSameEvent(d, pub) != nil {
		return ""
	}
	return d.Name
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
	r := p.create(ctx, sub, pub, delivery.New(sub, pub.spec(), tracing.Annotations(ctx)), first)

	if full, isFull := errors.AsType[*inventory.FullError](r.err); isFull && p.skips(ctx, sub, pub, full) {
		return p.skip(sub)
	}
	return r
}

func (p *Publisher) skip(sub *v1alpha1.WebhookSubscription) result {
	p.Observer.Skipped(client.ObjectKeyFromObject(sub))
	return result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: webhook.Skipped}}
}

// skips reports whether a subscription that has no room goes without the event. Otherwise the event is refused.
func (p *Publisher) skips(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, full *inventory.FullError) bool {
	whenFull := cmp.Or(sub.Spec.Backlog.WhenFull, p.Store.Config(ctx).Defaults.Backlog.WhenFull)
	if sub.Spec.Customer() != "" && !full.Temporary && !full.Healthy {
		// A customer must not be able to stop the publisher. But one who is not at fault must not lose events.
		whenFull = cmp.Or(sub.Spec.Backlog.WhenFull, v1alpha1.WhenFullSkip)
	}
	// A disabled subscription may stay so for weeks, and must not hold its publishers up.
	return whenFull == v1alpha1.WhenFullSkip || sub.Status.DisabledAt != nil || pub.SkipFull && !full.Temporary
}

// storeFilterFailure stores an event on which a subscription's filter failed, as a delivery that is not sent. That
// is only history, so a limit drops it and does not refuse the event.
func (p *Publisher) storeFilterFailure(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, filterErr error) result {
	p.Observer.FilterFailed(client.ObjectKeyFromObject(sub), pub.Event, filterErr)
	if *cmp.Or(sub.Spec.History.FailedLimit, p.Store.Config(ctx).Defaults.History.FailedLimit) > 0 {
		d := delivery.New(sub, pub.spec(), tracing.Annotations(ctx))
		metav1.SetMetaDataAnnotation(&d.ObjectMeta, v1alpha1.FilterErrorAnnotation, text.Line(filterErr.Error(), 256))
		r := p.create(ctx, sub, pub, d, nil)
		if _, isFull := errors.AsType[*inventory.FullError](r.err); !isFull {
			r.filterFailed = true
			return r
		}
	}
	return result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: webhook.Skipped}, filterFailed: true}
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
