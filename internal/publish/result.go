package publish

import (
	"errors"
	"fmt"
	"slices"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

// A result is what became of an event for one subscription.
type result struct {
	webhook.Delivery
	// filterFailed says that the subscription's filter failed on the event.
	filterFailed bool
	err          error
}

func resultOf(sub *v1alpha1.WebhookSubscription, e *store.Event, accepted store.Accepted, err error) result {
	r := result{Delivery: webhook.Delivery{Subscription: sub.Name, Outcome: accepted.Outcome}, filterFailed: accepted.FilterFailed}
	if err != nil {
		r.err = fmt.Errorf("subscription %q: %w", sub.Name, err)
	} else if r.Outcome == webhook.Created || r.Outcome == webhook.Duplicate {
		r.Name = e.DeliveryName(sub)
	}
	return r
}

func receiptOf(e webhook.Event, results []result) (webhook.Receipt, error) {
	receipt := webhook.Receipt{ID: e.ID, Deliveries: []webhook.Delivery{}}
	if e.Source != "" {
		receipt.UniqueID = event.UniqueID(e.Source, e.ID)
	}
	var errs []error
	for _, r := range results {
		switch {
		case r.err != nil:
			errs = append(errs, r.err)
		case r.filterFailed:
			receipt.FilterFailed = append(receipt.FilterFailed, r.Delivery)
		default:
			receipt.Deliveries = append(receipt.Deliveries, r.Delivery)
		}
	}
	return receipt, errors.Join(errs...)
}

// IsFinal reports whether publishing the same event again would fail for the same reason, and has
// nothing left to complete.
func IsFinal(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !IsFinal(err) })
	}
	_, invalid := errors.AsType[*event.InvalidError](err)
	return invalid || errors.Is(err, store.ErrConflict)
}
