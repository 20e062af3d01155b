package publish

import (
	"context"
	"slices"
	"sync"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
)

// A recipient is a subscription that an event is for, unless its filter says no.
type recipient struct {
	*v1alpha1.WebhookSubscription
	// gets runs the filter, once. If that fails, it sets filterErr, and the subscription gets a delivery that is not sent.
	gets      func() bool
	filterErr error
}

// subscribers returns the subscriptions and the endpoints that the event is for, and notes its application. It runs no filter.
func (f *fanOut) subscribers(ctx context.Context, namespace string) (_ []*Subscriber, err error) {
	e := f.event
	subscribers := f.match(namespace, e.Event)
	var endpoints []*v1alpha1.WebhookSubscription
	if events := f.Stores.Events(); events != nil && !event.IsOwn(e.Type) {
		e.Application, endpoints, err = events.EndpointsOf(ctx, namespace, e.Tenant)
	}
	if err == nil && f.Application != 0 && f.Application != e.Application {
		err = ErrNoApplication
	}
	for _, endpoint := range endpoints {
		// One that is being imported has a subscription of the same name for a moment.
		subscribers = slices.DeleteFunc(subscribers, func(s *Subscriber) bool { return s.Name == endpoint.Name })
		if event.Selects(&endpoint.Spec, v1alpha1.Event{Type: v1alpha1.EventType(e.Type), Tenant: v1alpha1.TenantID(e.Tenant), Channels: (*v1alpha1.Channels)(&e.Channels)}) {
			subscribers = append(subscribers, &Subscriber{WebhookSubscription: endpoint})
		}
	}
	return subscribers, err
}

// recipients puts those without a filter first. So they do not wait for the others' filters, and they get any event with this id.
func (f *fanOut) recipients(subscribers []*Subscriber) []*recipient {
	var unfiltered, filtered []*recipient
	for _, s := range subscribers {
		r := &recipient{WebhookSubscription: s.WebhookSubscription, gets: func() bool { return true }}
		if s.Spec.Filter == "" {
			unfiltered = append(unfiltered, r)
			continue
		}
		r.gets = sync.OnceValue(func() (matches bool) {
			matches, r.filterErr = s.Wants(f.input)
			return matches || r.filterErr != nil
		})
		filtered = append(filtered, r)
	}
	return append(unfiltered, filtered...)
}

// split returns the subscribers whose deliveries the database stores together with the event, and the others. One that
// records only failures is among those, because it is sent to first. So is each that gets one of the operator's own events:
// those are published until all have them, and one full listener must not hold the others up.
func (f *fanOut) split(subscribers []*Subscriber) (together, others []*recipient) {
	for _, s := range f.recipients(subscribers) {
		_, inDatabase := f.Stores.For(s.WebhookSubscription, f.config).(store.EventStore)
		if inDatabase && !event.IsOwn(f.event.Type) && (f.leaveToLeader || f.config.RecordsAll(s.WebhookSubscription)) {
			together = append(together, s)
		} else {
			others = append(others, s)
		}
	}
	return together, others
}
