package publish

import (
	"slices"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// absentListeners are the deleted subscriptions that asked for the operator's own events. A sync may bring them back, and
// nobody publishes such an event a second time. So they still get deliveries, which wait for them as any other does.
type absentListeners struct {
	Index
	mu     sync.Mutex
	byName map[types.NamespacedName]*v1alpha1.WebhookSubscription
	// changes counts those to byName.
	changes int
}

// ReplaceSubscription takes out a subscription's old version and puts in its new one. Either may be nil.
func (p *Publisher) ReplaceSubscription(before, after *v1alpha1.WebhookSubscription) {
	// A subscription goes into one index before it leaves the other, so that no event falls between them.
	if after == nil && before.Spec.Customer() == "" && slices.ContainsFunc(before.Spec.Events, isOwnPattern) {
		p.addAbsent(deletedAt(before, p.Clock.Now()))
	}
	p.Index.Replace(before, after)
	if before == nil {
		p.absent.remove(client.ObjectKeyFromObject(after), "")
	}
}

// deletedAt returns what it takes to match events and to store deliveries. It has no destination, which may hold a credential.
func deletedAt(sub *v1alpha1.WebhookSubscription, now time.Time) *v1alpha1.WebhookSubscription {
	left := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{
		Namespace: sub.Namespace, Name: sub.Name, UID: sub.UID, ResourceVersion: sub.ResourceVersion, DeletionTimestamp: new(clock.Seconds(now)),
	}}
	left.Spec.Events, left.Spec.Tenant, left.Spec.Channels, left.Spec.Filter = sub.Spec.Events, sub.Spec.Tenant, sub.Spec.Channels, sub.Spec.Filter
	left.Spec.Ordering, left.Spec.Backlog, left.Spec.History, left.Status.DisabledAt = sub.Spec.Ordering, sub.Spec.Backlog, sub.Spec.History, sub.Status.DisabledAt
	return left
}

func (p *Publisher) addAbsent(sub *v1alpha1.WebhookSubscription) {
	a, key := &p.absent, client.ObjectKeyFromObject(sub)
	a.mu.Lock()
	if a.byName == nil {
		a.byName = map[types.NamespacedName]*v1alpha1.WebhookSubscription{}
	}
	a.Replace(a.byName[key], sub)
	a.byName[key] = sub
	a.changes++
	a.mu.Unlock()
	p.Clock.At(sub.DeletionTimestamp.Add(delivery.AbsenceWait), func() { a.remove(key, sub.UID) })
}

// remove forgets the subscription of a name, if it has the UID. An empty UID stands for any.
func (a *absentListeners) remove(key types.NamespacedName, uid types.UID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if sub := a.byName[key]; sub != nil && (uid == "" || uid == sub.UID) {
		delete(a.byName, key)
		a.Replace(sub, nil)
		a.changes++
	}
}

// match returns the subscribers that an event is for. It runs no filter.
func (p *Publisher) match(namespace string, e webhook.Event) []*Subscriber {
	if e.Tenant == event.OperationalTenant {
		// It is for the operational endpoints alone.
		return nil
	} else if !event.IsOwn(e.Type) {
		return p.Index.Match(namespace, e)
	}
	p.absent.mu.Lock()
	defer p.absent.mu.Unlock()
	return append(p.Index.Match(namespace, e), p.absent.Match(namespace, e)...)
}
