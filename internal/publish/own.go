package publish

import (
	"context"
	"errors"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/pkg/webhook"
)

// PublishOwn publishes one of the operator's own events. It tries for a few seconds, and then logs the error.
func (p *Publisher) PublishOwn(ctx context.Context, namespace string, e webhook.Event) {
	err := retry.OnError(wait.Backoff{Duration: 200 * time.Millisecond, Factor: 3, Steps: 4}, func(err error) bool {
		_, isFull := errors.AsType[*inventory.FullError](err)
		return !isFull && !IsFinal(err) && ctx.Err() == nil
	}, func() error {
		_, err := p.fanOut(ctx, namespace, e, Options{SkipFull: true, leaveToLeader: true})
		return err
	})
	if err != nil {
		log.FromContext(ctx).Error(err, "Could not publish one of the operator's own events", "namespace", namespace, "type", e.Type)
	}
}

// PublishTest creates a delivery of a test event for one subscription, whatever that one matches, and returns its name.
func (p *Publisher) PublishTest(ctx context.Context, sub *v1alpha1.WebhookSubscription, e webhook.Event) (string, error) {
	pub := p.newPublication(e, Options{})
	r := p.create(ctx, sub, pub, delivery.New(sub, pub.spec(), nil), nil)
	return r.Name, r.err
}
