package publish

import (
	"slices"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// absentListeners are the deleted subscriptions that asked for the operator's own events. A sync may bring them back, and
// nobody publishes such an event a second time. So they still get deliveries, which wait for them as any other does.
type absentListeners struct {
	Index
	mu     sync.Mutex
	byName map[types.NamespacedName]*v1alpha1.WebhookSubscription
}

// ReplaceSubscription takes out a subscription's old version and puts in its new one. Either may be nil.
func (p *Publisher) ReplaceSubscription(before, after *v1alpha1.WebhookSubscription) {
	// A subscription goes into one index before it leaves the other, so that no event falls between them.
	if after == nil && before.Spec.Customer() == "" && slices.ContainsFunc(before.Spec.Events, isOwnPattern) {
		key, uid := client.ObjectKeyFromObject(before), before.UID
		p.absent.add(before)
		p.Clock.At(p.Clock.Now().Add(delivery.AbsenceWait), func() { p.absent.remove(key, uid) })
	}
	p.Index.Replace(before, after)
	if before == nil {
		p.absent.remove(client.ObjectKeyFromObject(after), "")
	}
}

func (a *absentListeners) add(sub *v1alpha1.WebhookSubscription) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byName == nil {
		a.byName = map[types.NamespacedName]*v1alpha1.WebhookSubscription{}
	}
	a.byName[client.ObjectKeyFromObject(sub)] = sub
	a.Replace(nil, sub)
}

// remove forgets the subscription of a name, if it has the UID. An empty UID stands for any.
func (a *absentListeners) remove(key types.NamespacedName, uid types.UID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if sub := a.byName[key]; sub != nil && (uid == "" || uid == sub.UID) {
		delete(a.byName, key)
		a.Replace(sub, nil)
	}
}

// match returns the subscribers that an event is for. It runs no filter.
func (p *Publisher) match(namespace string, e webhook.Event) []*Subscriber {
	if !event.IsOwn(e.Type) {
		return p.Index.Match(namespace, e)
	}
	p.absent.mu.Lock()
	defer p.absent.mu.Unlock()
	return append(p.Index.Match(namespace, e), p.absent.Match(namespace, e)...)
}
