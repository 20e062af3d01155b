package publish

import (
	"context"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
)

// WantsDeadLetters reports whether a subscription of the namespace asks to be told of dead letters.
func (p *Publisher) WantsDeadLetters(namespace string) bool {
	return len(p.match(namespace, webhook.Event{Type: v1alpha1.EventDeadLettered})) > 0
}

// PublishOwn publishes one of the operator's own events. After an error it has to be published again.
func (p *Publisher) PublishOwn(ctx context.Context, namespace string, e webhook.Event) error {
	if _, err := p.publish(ctx, namespace, e, Options{leaveToLeader: true}); !IsFinal(err) {
		return err
	}
	// Its id is on record, so it has been published already with another message or time.
	return nil
}

// PublishTest creates a delivery of a test event for one subscription, whatever that one matches, and returns its name.
func (p *Publisher) PublishTest(ctx context.Context, sub *v1alpha1.WebhookSubscription, e webhook.Event) (string, error) {
	r := p.newFanOut(ctx, e, Options{leaveToLeader: true, neverSkip: true, example: e.Type != v1alpha1.EventTest}).give(ctx, &recipient{WebhookSubscription: sub})
	return r.Name, r.err
}
