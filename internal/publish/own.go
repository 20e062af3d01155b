package publish

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/pkg/webhook"
)

// listenerWait is how long the operator's own events wait for a deleted subscription that asked for them. They wait for
// the namespace's other listeners too, so it is not long.
const listenerWait = 5 * time.Minute

// ErrListenerMissing is the reason for which one of the operator's own events has not been published yet.
var ErrListenerMissing = errors.New("a subscription that asked for it has just been deleted, and may come back")

// missingListeners holds until when each such subscription is waited for.
type missingListeners struct {
	mu    sync.Mutex
	until map[types.NamespacedName]time.Time
}

// ReplaceSubscription takes out a subscription's old version and puts in its new one. Either may be nil.
func (p *Publisher) ReplaceSubscription(before, after *v1alpha1.WebhookSubscription) {
	m := &p.missingListeners
	m.mu.Lock()
	defer m.mu.Unlock()
	p.Index.Replace(before, after)
	if after != nil {
		delete(m.until, client.ObjectKeyFromObject(after))
	} else if before.Spec.Customer() == "" && slices.ContainsFunc(before.Spec.Events, isOwnPattern) {
		if m.until == nil {
			m.until = map[types.NamespacedName]time.Time{}
		}
		m.until[client.ObjectKeyFromObject(before)] = p.Clock.Now().Add(listenerWait)
	}
}

func (p *Publisher) missesListener(namespace string) bool {
	m := &p.missingListeners
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.until, func(_ types.NamespacedName, until time.Time) bool { return !until.After(p.Clock.Now()) })
	for key := range m.until {
		if key.Namespace == namespace {
			return true
		}
	}
	return false
}

// WantsDeadLetters reports whether a subscription of the namespace asks to be told of dead letters.
func (p *Publisher) WantsDeadLetters(namespace string) bool {
	return len(p.Index.Match(namespace, webhook.Event{Type: v1alpha1.EventDeadLettered})) > 0 || p.missesListener(namespace)
}

// PublishOwn publishes one of the operator's own events. After an error it has to be published again.
func (p *Publisher) PublishOwn(ctx context.Context, namespace string, e webhook.Event) error {
	if p.missesListener(namespace) {
		return ErrListenerMissing
	}
	if _, err := p.fanOut(ctx, namespace, e, Options{leaveToLeader: true}); !IsFinal(err) {
		return err
	}
	// Its id is on record, so it has been published already with another message or time.
	return nil
}

// PublishTest creates a delivery of a test event for one subscription, whatever that one matches, and returns its name.
func (p *Publisher) PublishTest(ctx context.Context, sub *v1alpha1.WebhookSubscription, e webhook.Event) (string, error) {
	pub := p.newPublication(e, Options{})
	r := p.create(ctx, sub, pub, delivery.New(sub, pub.spec(), nil), nil)
	return r.Name, r.err
}
