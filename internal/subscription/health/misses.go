package health

import (
	"context"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// A namespace is told of an event that has passed a subscription over at most once in this time. The metric counts each.
const passedOverInterval, maxPassedOver = 10 * time.Minute, 1024

// FilterFailed notes that a subscription's filter could not judge an event.
func (r *Reporter) FilterFailed(key types.NamespacedName, e webhook.Event, err error) {
	r.Metrics.FilterFailed(key)
	why := redact.Summary(err, "its record says why")
	r.add(key, nil, tally{misses: misses{filterErrors: 1, lastFilterError: text.Line(fmt.Sprintf("event %s of type %s: %s", e.ID, e.Type, why), 1024)}})
}

// Skipped notes that a subscription went without an event.
func (r *Reporter) Skipped(sub *v1alpha1.WebhookSubscription) {
	key, t := client.ObjectKeyFromObject(sub), tally{misses: misses{skipped: 1}}
	r.Metrics.Skipped(key)
	if customer.IsEndpoint(sub) {
		r.addForEndpoint(key, t)
	} else {
		r.add(key, nil, t)
	}
}

// Overflowed notes that a delivery was a dead letter from the start. The condition Limited says why, and there can be thousands.
func (r *Reporter) Overflowed(sub *v1alpha1.WebhookSubscription, d *delivery.Delivery) {
	r.Metrics.GaveUp(d, v1alpha1.ReasonBacklogFull)
	if customer.IsEndpoint(sub) && !isLimited(sub) {
		r.addForEndpoint(d.Subscription, tally{})
	}
}

// Unmatched notes an event that is for no subscription. passedOver is one that only the event's tenant keeps from it, or nil.
func (r *Reporter) Unmatched(ctx context.Context, namespace string, e webhook.Event, passedOver *v1alpha1.WebhookSubscription) {
	r.Metrics.Unmatched(namespace)
	now := r.Clock.Now()
	if told, found := r.toldOfTenant.Get(namespace); passedOver == nil || found && now.Sub(told.(time.Time)) < passedOverInterval {
		return
	}
	r.toldOfTenant.Add(namespace, now)
	message := text.Line(fmt.Sprintf("event %s of type %s reached nobody, because it is for tenant %s. A CloudEvent's extension \"tenant\" names one too. "+
		"To get every tenant's events, set spec.tenant to \"*\"", e.ID, e.Type, e.Tenant), 1024)
	log.FromContext(ctx).Info("Event matched no subscription", "subscription", client.ObjectKeyFromObject(passedOver), "message", message)
	r.Recorder.Eventf(passedOver, nil, corev1.EventTypeWarning, "OtherTenant", "Match", "%s", message)
}
