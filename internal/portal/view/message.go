package view

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/request"
)

// freshReads bounds the requests to the API server for one message.
const freshReads = 32

// Deliveries returns those of the filter's MessageID, without their payloads, by endpoint. With AnyEndpoint, a message that is
// kept without any is returned as one delivery that has its payload, and no name.
func (n *Namespace) Deliveries(ctx context.Context, f Filter) ([]*v1alpha1.WebhookDelivery, error) {
	if f.AnyEndpoint {
		if deleted, err := n.database.IsOfDeletedApplication(ctx, n.Name, event.KeyIn(f.Tenant, f.MessageID)); deleted || err != nil {
			return nil, err
		}
	}
	found, err := n.objects(ctx, f)
	if err != nil {
		return nil, err
	}
	rows, err := n.rows(ctx, f, f.query(n.Name))
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		found = append(found, row.WebhookDelivery)
	}

	// The watch may not have shown a message that was sent just now, or only a part of it.
	for _, endpoint := range n.mayLack(f, found) {
		d := &v1alpha1.WebhookDelivery{}
		err := n.client.Get(ctx, types.NamespacedName{Namespace: n.Name, Name: delivery.Name(endpoint, event.KeyIn(f.Tenant, f.MessageID))}, d)
		if client.IgnoreNotFound(err) != nil {
			return nil, err
		}
		if delivery.SetInitialStatus(d); err == nil && f.Matches(d) {
			found = append(found, d)
		}
	}
	if len(found) == 0 && f.AnyEndpoint {
		return n.keptMessage(ctx, f)
	}
	slices.SortFunc(found, func(a, b *v1alpha1.WebhookDelivery) int {
		return strings.Compare(string(a.Spec.Subscription), string(b.Spec.Subscription))
	})
	return found, nil
}

// events returns the one with a key, if the database has it.
func (n *Namespace) events(ctx context.Context, key string) ([]database.EventRow, error) {
	return n.database.ListEvents(ctx, database.Query{Namespace: n.Name, Name: database.Match{Is: []string{key}}, Limit: 1})
}

func (n *Namespace) keptMessage(ctx context.Context, f Filter) ([]*v1alpha1.WebhookDelivery, error) {
	events, err := n.events(ctx, event.KeyIn(f.Tenant, f.MessageID))
	if err != nil || len(events) == 0 || string(events[0].Spec.Tenant) != f.Tenant {
		return nil, err
	}
	err = n.database.AddEventData(ctx, events)
	e := events[0]
	e.Name = ""
	return []*v1alpha1.WebhookDelivery{{TypeMeta: historyv1alpha1.RecordType, ObjectMeta: e.ObjectMeta, Spec: v1alpha1.WebhookDeliverySpec{Event: e.Spec}}}, err
}

// mayLack returns the endpoints that have none of a message's deliveries, and may have a WebhookDelivery of it all the same.
func (n *Namespace) mayLack(f Filter, found []*v1alpha1.WebhookDelivery) (names []string) {
	for _, sub := range n.Subscriptions(f.Tenant) {
		has := slices.ContainsFunc(found, func(d *v1alpha1.WebhookDelivery) bool { return string(d.Spec.Subscription) == sub.Name })
		wants := len(found) == 0 || event.Selects(&sub.Spec, found[0].Spec.Event)
		if !has && wants && sub.Status.Store != v1alpha1.StoreDatabase && (f.AnyEndpoint || slices.Contains(f.Endpoints, sub.Name)) {
			names = append(names, sub.Name)
		}
	}
	return names[:min(len(names), freshReads)]
}

// Delivery reads the latest version of a delivery, with its payload. It is NotFound unless it is of the filter's tenant and endpoints.
func (n *Namespace) Delivery(ctx context.Context, f Filter, name string, isRecord bool) (d *v1alpha1.WebhookDelivery, err error) {
	d = new(v1alpha1.WebhookDelivery)
	if !isRecord {
		err = n.client.Get(ctx, types.NamespacedName{Namespace: n.Name, Name: name}, d)
	} else if row, getErr := n.database.Get(ctx, n.Name, name); getErr != nil {
		err = getErr
	} else {
		d, err = row.WebhookDelivery, n.database.AddData(ctx, []database.Row{row})
	}
	if err != nil {
		return nil, err
	}
	if delivery.SetInitialStatus(d); !f.admits(d) {
		return nil, apierrors.NewNotFound(v1alpha1.GroupVersion.WithResource("webhookdeliveries").GroupResource(), name)
	}
	return d, nil
}

// Count counts the selected deliveries of one endpoint, in some periods from the filter's Since to its Until.
func (n *Namespace) Count(ctx context.Context, f Filter, periods int) ([]historyv1alpha1.Period, error) {
	counted, err := n.database.Count(ctx, f.query(n.Name), periods)
	if err != nil {
		return nil, err
	}
	objects, err := n.objects(ctx, f)
	for _, d := range objects {
		i := len(counted) - 1
		for i > 0 && d.CreationTimestamp.Time.Before(counted[i].Start.Time) {
			i--
		}
		if *counted[i].Counts.Of(d.Status.Phase)++; d.Status.Phase.Finished() && request.Retry(d) != "" {
			*counted[i].Requested.Of(d.Status.Phase)++
		}
	}
	return counted, err
}

// Retry asks for another attempt at a delivery. While an earlier request waits for the operator it writes nothing, so
// that a customer can write no more to etcd than the operator's own limits allow.
func (n *Namespace) Retry(ctx context.Context, d *v1alpha1.WebhookDelivery, r request.Request) error {
	switch {
	case request.Retry(d) != "" || d.Status.LastHandledRetry == string(r):
		return nil
	case records.Is(d):
		_, err := n.database.SetRetry(ctx, []database.Row{{WebhookDelivery: d}}, string(r))
		return err
	}
	d = d.DeepCopy()
	err := n.client.Patch(ctx, d, client.RawPatch(types.MergePatchType, r.Patch(v1alpha1.RetryAnnotation)))
	if err == nil {
		n.deliveries.await(ctx, d, func(cached *v1alpha1.WebhookDelivery) bool {
			return cached == nil || delivery.Version(cached) >= delivery.Version(d)
		})
	}
	return err
}

// Oldest returns when the oldest of the selected deliveries was created, or zero if there is none.
func (n *Namespace) Oldest(ctx context.Context, f Filter) (time.Time, error) {
	q := f.query(n.Name)
	q.OldestFirst, q.Limit = true, 1
	rows, err := n.rows(ctx, f, q)
	if err != nil {
		return time.Time{}, err
	}
	found, err := n.objects(ctx, f)
	for _, row := range rows {
		found = append(found, row.WebhookDelivery)
	}
	if len(found) == 0 {
		return time.Time{}, err
	}
	return slices.MinFunc(found, byPosition).CreationTimestamp.UTC(), err
}

func byPosition(a, b *v1alpha1.WebhookDelivery) int {
	return strings.Compare(records.Position(a), records.Position(b))
}

// Recover retries the selected deliveries that lack the request, oldest first in each store. It returns how many it has written to.
func (n *Namespace) Recover(ctx context.Context, f Filter, r request.Request) (done int, err error) {
	objects, err := n.objects(ctx, f)
	if err != nil {
		return 0, err
	}
	for _, d := range slices.SortedFunc(slices.Values(objects), byPosition) {
		if request.Retry(d) != "" || d.Status.LastHandledRetry == string(r) {
			continue
		}
		if err := n.Retry(ctx, d, r); client.IgnoreNotFound(err) != nil {
			return done, err
		}
		done++
	}

	q := f.query(n.Name)
	q.OldestFirst, q.NotRequested = true, string(r)
	for {
		rows, err := n.rows(ctx, f, q)
		if err != nil || len(rows) == 0 {
			return done, err
		}
		q.After = rows[len(rows)-1].Cursor
		rows, err = n.database.SetRetry(ctx, rows, string(r))
		done += len(rows)
		if err != nil {
			return done, err
		}
	}
}

// Erase removes the payload of one event's deliveries. WebhookDeliveries cannot change, so they are deleted.
func (n *Namespace) Erase(ctx context.Context, deliveries []*v1alpha1.WebhookDelivery, r request.Request) error {
	// The database may keep the event even if all its deliveries are in Kubernetes. One that was applied by hand may have no key.
	events, err := n.events(ctx, event.StoredKey(deliveries[0].Spec.Event))
	if err == nil {
		err = n.database.EraseEvents(ctx, events, string(r))
	}
	if err != nil {
		return err
	}
	return n.delete(ctx, deliveries)
}

// DeleteObjects deletes the WebhookDeliveries of a tenant's events, but for those that were applied by hand.
func (n *Namespace) DeleteObjects(ctx context.Context, tenantID string) error {
	objects, err := n.objects(ctx, Filter{Tenant: tenantID, AnyEndpoint: true})
	return cmp.Or(err, n.delete(ctx, objects))
}

func (n *Namespace) delete(ctx context.Context, deliveries []*v1alpha1.WebhookDelivery) error {
	for _, d := range deliveries {
		if records.Is(d) || kube.IsApplied(d.ObjectMeta) {
			continue
		}
		if err := n.client.Delete(ctx, d.DeepCopy(), client.Preconditions{UID: &d.UID}); client.IgnoreNotFound(err) != nil {
			return err
		}
		n.deliveries.await(ctx, d, func(cached *v1alpha1.WebhookDelivery) bool { return cached == nil || cached.DeletionTimestamp != nil })
	}
	return nil
}
