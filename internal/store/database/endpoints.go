package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/customer/operational"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// toEndpoints takes the results of a statement. An endpoint that cannot be decrypted says so itself.
func (s *Store) toEndpoints(rows []queries.Endpoint, err error) ([]*customer.Endpoint, error) {
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	keys, noKeys := s.Keyring.Keys()
	endpoints := make([]*customer.Endpoint, len(rows))
	for i, row := range rows {
		e := customer.New(row.Namespace, row.Tenant, row.Name, types.UID(row.UID))
		e.ID, e.Alias, e.Metadata, e.CreatedBy, e.RotatedBy, e.Declaration = row.SubscriptionID, row.Alias, row.Metadata, row.CreatedBy, row.RotatedBy, types.UID(row.Declaration)
		e.ResourceVersion, e.Generation = strconv.FormatInt(row.Version, 10), row.Generation
		e.CreationTimestamp, e.UpdatedAt = clock.Seconds(row.CreatedAt.Time), row.UpdatedAt.Time
		e.Spec.Description, e.Spec.Suspend, e.Spec.Channels = row.Description, row.Paused, row.Channels
		for _, pattern := range row.EventTypes {
			e.Spec.Events = append(e.Spec.Events, v1alpha1.EventPattern(pattern))
		}
		e.ImportedID, e.ThrottleRate, e.Version = row.ImportedID, row.RateLimit, row.ApiVersion
		if perSecond := cmp.Or(row.RateLimit, row.ApplicationRateLimit); perSecond > 0 {
			e.Spec.RateLimit = &v1alpha1.RateLimit{PerSecond: perSecond}
		}
		if err := errors.Join(json.Unmarshal(row.Status, &e.Status), json.Unmarshal(row.Deliveries, &e.Status.Deliveries)); err != nil {
			return nil, fmt.Errorf("reading endpoint %s: %w", row.Name, err)
		}
		e.Status.ObservedGeneration, e.Status.Store = e.Generation, v1alpha1.StoreDatabase
		if noKeys != nil {
			e.Unreadable, _ = errors.AsType[*condition.Problem](noKeys)
		} else {
			e.Open(keys, customer.Sealed{KeyID: row.KeyID, Bytes: row.Credentials})
		}
		e.SetReady(nil)
		endpoints[i] = e
	}
	return endpoints, nil
}

// toShown is toEndpoints for people. It adds what the latest visit has found to hold each backlog up.
func (s *Store) toShown(rows []queries.Endpoint, err error) ([]*customer.Endpoint, error) {
	endpoints, err := s.toEndpoints(rows, err)
	for i, e := range endpoints {
		switch row := rows[i]; {
		case e.Status.Deliveries.Backlog() == 0:
			// Nothing is written when a backlog has drained.
			condition.Setter{Conditions: &e.Status.Conditions}.Remove(v1alpha1.ConditionLimited)
		case row.BlockedBy == "" || row.Disabled:
		case row.BlockedBy == v1alpha1.ReasonSuspended:
			e.Status.Suspended = true
		default:
			e.SetReady(&condition.Problem{Reason: row.BlockedBy, Message: row.BlockedFor})
		}
	}
	return endpoints, err
}

// Endpoints returns an application's, oldest first.
func (s *Store) Endpoints(ctx context.Context, application int64) ([]*customer.Endpoint, error) {
	return s.toShown(s.quick.ReadEndpointsOfApplication(ctx, application))
}

// ListEndpoints returns a page, newest first. Of the Query it uses the namespaces, Name, Tenant, Failing, After and Limit. After is an endpoint's ID.
func (s *Store) ListEndpoints(ctx context.Context, q Query) ([]*customer.Endpoint, error) {
	name, namePossible := q.Name.only()
	tenant, tenantPossible := q.Tenant.only()
	sc, err := s.scopeOf(ctx, q)
	if err != nil || !namePossible || !tenantPossible {
		return nil, err
	}
	before, err := strconv.ParseInt(cmp.Or(q.After, strconv.Itoa(math.MaxInt32)), 10, 32)
	if err != nil {
		return nil, ErrCursor
	}
	endpoints, err := s.toShown(s.slow.ListEndpoints(ctx, queries.ListEndpointsParams{
		NamespaceIds: sc.namespaces, BeforeID: int32(before), Name: name, NotNames: q.Name.IsNot, Tenant: tenant, NotTenants: q.Tenant.IsNot,
		Failing: q.Failing.Matches("true"), NotFailing: q.Failing.Matches("false"), Size: int32(q.Limit),
	}))
	return column(endpoints, func(e *customer.Endpoint) *customer.Endpoint { return s.bound(ctx, e) }), err
}

func (tx *transaction) lockEndpointsOf(ctx context.Context, application int64) ([]queries.Endpoint, error) {
	if err := tx.LockEndpointsOfApplication(ctx, application); err != nil {
		return nil, err
	}
	return tx.ReadEndpointsOfApplication(ctx, application)
}

// A Choice is given an application's endpoints. It returns a new one, one of those with changes, or nil.
type Choice func([]*customer.Endpoint) (*customer.Endpoint, error)

// SaveEndpoint stores the endpoint that choose returns. No other change to the application comes in between.
func (s *Store) SaveEndpoint(ctx context.Context, application int64, choose Choice) error {
	return s.withApplication(ctx, application, func(tx *transaction, app *Application) error {
		notices, err := s.saveEndpoint(ctx, tx, app, choose)
		if err != nil {
			return err
		}
		return tx.saveNotices(ctx, notices, s.Clock.Now())
	})
}

// ImportEndpoint is SaveEndpoint without an operational webhook, since the endpoint is no news to the vendor.
func (s *Store) ImportEndpoint(ctx context.Context, application int64, choose Choice) error {
	return s.withApplication(ctx, application, func(tx *transaction, app *Application) error {
		_, err := s.saveEndpoint(ctx, tx, app, choose)
		return err
	})
}

func (s *Store) saveEndpoint(ctx context.Context, tx *transaction, app *Application, choose Choice) (_ []notice, err error) {
	keys, noKeys := s.Keyring.Keys()
	all, err := s.toEndpoints(tx.lockEndpointsOf(ctx, app.ID))
	if err := cmp.Or(noKeys, err); err != nil {
		return nil, err
	}
	wasDisabled := map[int32]bool{}
	for _, e := range all {
		wasDisabled[e.ID] = operational.IsDisabled(e.WebhookSubscription)
	}
	e, err := choose(all)
	if err != nil || e == nil {
		return nil, err
	}
	notices := []operational.Notice{{Type: operational.EndpointCreated}}
	if e.ID != 0 {
		notices = append([]operational.Notice{{Type: operational.EndpointUpdated}}, operational.OfSwitch(wasDisabled[e.ID], e.WebhookSubscription)...)
	}
	err = tx.writeEndpoint(ctx, app, e, keys)
	return noticesOf(e.ID, notices...), err
}

// writeEndpoint gives a new one its ID.
func (tx *transaction) writeEndpoint(ctx context.Context, app *Application, e *customer.Endpoint, keys customer.Keys) (err error) {
	if e.Unreadable != nil {
		// To save it would replace its credentials by none.
		return e.Unreadable
	}
	if e.ID == 0 {
		e.ID, err = tx.InsertEndpointSubscription(ctx, queries.InsertEndpointSubscriptionParams{NamespaceID: app.NamespaceID, Name: e.Name})
		if err != nil {
			return err
		}
		tx.addToNamespace(app.NamespaceID, func(sum *queries.AddToNamespaceParams) { sum.Endpoints++ })
	}
	e.Generation++
	tx.wake = append(tx.wake, e.ID)
	return errors.Join(tx.SaveEndpoint(ctx, endpointRow(app.ID, e, keys)), tx.saveHealth(ctx, []*customer.Endpoint{e}))
}

func endpointRow(application int64, e *customer.Endpoint, keys customer.Keys) queries.SaveEndpointParams {
	sealed := e.Seal(keys)
	return queries.SaveEndpointParams{
		ID: e.ID, ApplicationID: application, Name: e.Name, UID: string(e.UID), Alias: e.Alias, ImportedID: e.ImportedID, Version: max(delivery.Version(e), 1), Generation: e.Generation, Epoch: delivery.Epoch(e.WebhookSubscription),
		Description: schema.Text(e.Spec.Description), Metadata: orEmpty(e.Metadata), ApiVersion: e.Version, Paused: e.Spec.Suspend, Channels: e.Spec.Channels,
		EventTypes: column(e.Spec.Events, func(p v1alpha1.EventPattern) string { return string(p) }), RateLimit: e.ThrottleRate,
		KeyID: sealed.KeyID, Credentials: sealed.Bytes, CreatedBy: e.CreatedBy, RotatedBy: e.RotatedBy,
		CreatedAt: timestamp(e.CreationTimestamp.Time), UpdatedAt: timestamp(e.UpdatedAt),
	}
}

// DeleteEndpoints deletes one of an application's with its keys, or for the id 0 all. Their records stay for their time.
func (s *Store) DeleteEndpoints(ctx context.Context, application int64, id int32) error {
	return s.withApplication(ctx, application, func(tx *transaction, app *Application) error { return tx.deleteEndpoints(ctx, app, id, s.Clock.Now()) })
}

func (tx *transaction) deleteEndpoints(ctx context.Context, app *Application, id int32, now time.Time) error {
	all, err := tx.lockEndpointsOf(ctx, app.ID)
	if err != nil {
		return err
	}
	ids := slices.DeleteFunc(column(all, func(e queries.Endpoint) int32 { return e.SubscriptionID }), func(other int32) bool { return id != 0 && other != id })
	notices := column(ids, func(id int32) notice { return notice{id, operational.Notice{Type: operational.EndpointDeleted}} })
	tx.addToNamespace(app.NamespaceID, func(sum *queries.AddToNamespaceParams) { sum.Endpoints -= int64(len(ids)) })
	tx.wake = append(tx.wake, ids...)
	return errors.Join(tx.saveNotices(ctx, notices, now), tx.DeleteEndpoints(ctx, queries.DeleteEndpointsParams{Ids: ids, Now: timestamp(now)}))
}

// EditHealth lets edit change the statuses of those of some endpoints that still exist, in one transaction.
func (s *Store) EditHealth(ctx context.Context, names []types.NamespacedName, edit func(*v1alpha1.WebhookSubscription)) error {
	return s.quick.transact(ctx, func(tx *transaction) error {
		found, err := tx.FindEndpointsByName(ctx, s.byName(names))
		ids := column(found, func(row queries.FindEndpointsByNameRow) int32 { return row.ID })
		if err := cmp.Or(err, tx.LockEndpoints(ctx, ids)); err != nil {
			return err
		}
		endpoints, err := s.toEndpoints(tx.ReadEndpoints(ctx, ids))
		var notices []notice
		for _, e := range endpoints {
			epoch, wasDisabled := delivery.Epoch(e.WebhookSubscription), e.Status.DisabledAt != nil
			edit(e.WebhookSubscription)
			notices = append(notices, noticesOf(e.ID, operational.OfSwitch(wasDisabled || e.Spec.Suspend, e.WebhookSubscription)...)...)
			if epoch != delivery.Epoch(e.WebhookSubscription) || wasDisabled != (e.Status.DisabledAt != nil) {
				tx.wake = append(tx.wake, e.ID)
			}
		}
		return errors.Join(err, tx.saveHealth(ctx, endpoints), tx.saveNotices(ctx, notices, s.Clock.Now()))
	})
}

// saveHealth also raises the versions.
func (tx *transaction) saveHealth(ctx context.Context, endpoints []*customer.Endpoint) error {
	var params queries.SaveHealthParams
	for _, e := range endpoints {
		// The rest follows from other columns.
		status := e.Status
		status.ObservedGeneration, status.Store, status.Suspended, status.Deliveries = 0, "", false, v1alpha1.DeliveryCounts{}
		status.Conditions = slices.Clone(status.Conditions)
		condition.Setter{Conditions: &status.Conditions}.Remove(v1alpha1.ConditionReady)
		encoded, _ := json.Marshal(status) // It has only plain values.
		params.Ids, params.Statuses = append(params.Ids, e.ID), append(params.Statuses, encoded)
		params.Failing, params.Disabled = append(params.Failing, customer.IsFailing(e.WebhookSubscription)), append(params.Disabled, status.DisabledAt != nil)
		params.Announcing = append(params.Announcing, len(status.Announcements) > 0)
	}
	return tx.SaveHealth(ctx, params)
}

// AnnouncingEndpoints returns some of those whose status has announcements.
func (s *Store) AnnouncingEndpoints(ctx context.Context) ([]*customer.Endpoint, error) {
	served := s.servedNamespaces(true)
	if len(served) == 0 {
		return nil, nil
	}
	return s.toEndpoints(s.quick.AnnouncingEndpoints(ctx, queries.AnnouncingEndpointsParams{NamespaceIds: served, Size: 100}))
}
