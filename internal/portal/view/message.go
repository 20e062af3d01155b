package view

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/request"
)

const (
	// freshReads bounds the requests to the API server for one message.
	freshReads = 32
	// maxDeliveries is more than any message has.
	maxDeliveries = 10_000
)

// Deliveries returns those of a message that the filter selects.
func (n *Namespace) Deliveries(ctx context.Context, f Filter, message Entry) ([]Entry, error) {
	f.MessageID = MessageID(message.WebhookDelivery)
	found, err := n.ListDeliveries(ctx, f, Page{Limit: maxDeliveries})
	if err != nil {
		return nil, err
	}
	// The watch may not have shown a message that was sent just now, or only a part of it.
	for _, endpoint := range n.mayLack(f, message.Spec.Event, found) {
		d := &v1alpha1.WebhookDelivery{}
		err := n.client.Get(ctx, types.NamespacedName{Namespace: n.Name, Name: delivery.Name(endpoint, event.KeyIn(f.Tenant, f.MessageID))}, d)
		if client.IgnoreNotFound(err) != nil {
			return nil, err
		}
		if delivery.SetInitialStatus(d); err == nil && f.Matches(d) {
			found = append(found, entryOf(d))
		}
	}
	return found, nil
}

// mayLack returns the endpoints that have none of a message's deliveries, and may have a WebhookDelivery of it all the same.
func (n *Namespace) mayLack(f Filter, e v1alpha1.Event, found []Entry) (names []string) {
	for _, sub := range n.Subscriptions(f.Tenant) {
		has := slices.ContainsFunc(found, func(d Entry) bool { return string(d.Spec.Subscription) == sub.Name })
		if !has && event.Selects(&sub.Spec, e) && sub.Status.Store != v1alpha1.StoreDatabase && (f.AnyEndpoint || slices.Contains(f.Endpoints, sub.Name)) {
			names = append(names, sub.Name)
		}
	}
	return names[:min(len(names), freshReads)]
}

// Whole returns an entry's delivery with its payload. A WebhookDelivery is read again for that, and may be NotFound.
func (n *Namespace) Whole(ctx context.Context, e Entry) (*v1alpha1.WebhookDelivery, error) {
	if records.Is(e.WebhookDelivery) {
		e.WebhookDelivery = e.DeepCopy()
		return e.WebhookDelivery, n.database.AddData(ctx, []Entry{e})
	}
	d := &v1alpha1.WebhookDelivery{}
	if err := n.client.Get(ctx, client.ObjectKeyFromObject(e), d); err != nil {
		return nil, err
	} else if d.UID != e.UID {
		// One that has its name now may be another tenant's.
		return nil, apierrors.NewNotFound(v1alpha1.GroupVersion.WithResource("webhookdeliveries").GroupResource(), e.Name)
	}
	delivery.SetInitialStatus(d)
	return d, nil
}

// Retry asks for another attempt at some deliveries. It replaces a request that still waits, so that to stop that one does not stop this.
// In Kubernetes it leaves such a request alone, so that a customer can write no more to etcd than the operator's own limits allow.
func (n *Namespace) Retry(ctx context.Context, deliveries []Entry, r request.Request) error {
	var rows []Entry
	for _, d := range deliveries {
		switch {
		case request.Retry(d.WebhookDelivery) == r || d.Status.LastHandledRetry == string(r):
		case records.Is(d.WebhookDelivery):
			rows = append(rows, d)
		case request.Retry(d.WebhookDelivery) == "":
			if err := n.retryObject(ctx, d.WebhookDelivery, r); client.IgnoreNotFound(err) != nil {
				return err
			}
		}
	}
	if len(rows) == 0 {
		return nil
	}
	_, err := n.database.SetRetry(ctx, rows, string(r))
	return err
}

func (n *Namespace) retryObject(ctx context.Context, seen *v1alpha1.WebhookDelivery, r request.Request) error {
	d, err := records.RetryObject(ctx, n.client, seen, r)
	if err == nil {
		n.deliveries.await(ctx, d, func(cached *v1alpha1.WebhookDelivery) bool {
			return cached == nil || delivery.Version(cached) >= delivery.Version(d)
		})
	}
	return err
}

// Withdraw takes a request back from the deliveries of a filter's endpoints and times at which it has had no attempt yet.
func (n *Namespace) Withdraw(ctx context.Context, of Filter, r request.Request) error {
	f := Filter{Tenant: of.Tenant, Endpoints: of.Endpoints, Since: of.Since, Until: of.Until}
	waits := func(d *v1alpha1.WebhookDelivery) bool { return f.admits(d) && request.Retry(d) == r }
	objects, err := n.objects(ctx, f.Tenant, waits)
	path := "/metadata/annotations/" + strings.ReplaceAll(v1alpha1.RetryAnnotation, "/", "~1")
	patch := client.RawPatch(types.JSONPatchType, fmt.Appendf(nil, `[{"op":"test","path":%q,"value":%q},{"op":"remove","path":%[1]q}]`, path, r))
	for _, d := range objects {
		// The test fails if somebody has made another request meanwhile.
		if refused := n.client.Patch(ctx, d.DeepCopy(), patch); !apierrors.IsInvalid(refused) {
			err = cmp.Or(err, client.IgnoreNotFound(refused))
		}
	}
	// The newest are sent last, so they go first.
	q := f.query(n.Name, Page{Limit: 500})
	q.Requested = string(r)
	for err == nil && len(f.Endpoints) > 0 {
		rows, unread := n.database.List(ctx, q)
		if len(rows) == 0 {
			return unread
		}
		q.After = rows[len(rows)-1].Position.String()
		err = n.database.WithdrawRetry(ctx, slices.DeleteFunc(rows, func(row Entry) bool { return !waits(row.WebhookDelivery) }), string(r))
	}
	return err
}

// Erase removes the payloads of some messages or deliveries. WebhookDeliveries cannot change, so they are deleted.
func (n *Namespace) Erase(ctx context.Context, entries []Entry, r request.Request) error {
	rows := slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return !records.Is(e.WebhookDelivery) })
	if _, err := n.database.Erase(ctx, rows, string(r)); err != nil {
		return err
	}
	for _, e := range entries {
		if err := n.delete(ctx, e.WebhookDelivery); err != nil {
			return err
		}
	}
	return nil
}

// DeleteObjects deletes the WebhookDeliveries of a tenant's events up to a time, or for zero all.
func (n *Namespace) DeleteObjects(ctx context.Context, tenantID string, until time.Time) error {
	objects, err := n.objects(ctx, tenantID, func(d *v1alpha1.WebhookDelivery) bool { return until.IsZero() || !MessageTime(d).After(until) })
	for _, d := range objects {
		err = cmp.Or(err, n.delete(ctx, d.WebhookDelivery))
	}
	return err
}

// DeleteExpired deletes the WebhookDeliveries whose payload's retention has ended. The operator erases those in the database.
func (n *Namespace) DeleteExpired(ctx context.Context, now time.Time) (err error) {
	for _, d := range n.deliveries.all() {
		if at := event.EraseAt(d.Spec.Event.Extensions.Map(), d.CreationTimestamp.Time); !at.IsZero() && !at.After(now) {
			if !d.Status.Phase.Finished() {
				log.FromContext(ctx).Info("Deleting a delivery that has not been sent, because its payload's retention has ended", "delivery", client.ObjectKeyFromObject(d))
			}
			err = cmp.Or(err, n.delete(ctx, d))
		}
	}
	return err
}

// delete passes a record by, and what was applied by hand.
func (n *Namespace) delete(ctx context.Context, d *v1alpha1.WebhookDelivery) error {
	if records.Is(d) || kube.IsApplied(d.ObjectMeta) {
		return nil
	}
	if err := n.client.Delete(ctx, d.DeepCopy(), client.Preconditions{UID: &d.UID}); client.IgnoreNotFound(err) != nil {
		return err
	}
	n.deliveries.await(ctx, d, func(cached *v1alpha1.WebhookDelivery) bool { return cached == nil || cached.DeletionTimestamp != nil })
	return nil
}
