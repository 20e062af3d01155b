package move

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/store/kubernetes"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
)

// An Import moves one namespace's customers. Each step can be repeated, and no object is deleted before its row is committed.
type Import struct {
	// Client must not read from a cache.
	Client    client.Client
	Database  *database.Store
	Namespace string
	DryRun    bool
	Out       io.Writer

	// endpoints has those that are in the database, by name.
	endpoints map[string]*customer.Endpoint
	// left counts what stays in Kubernetes against the plan.
	left int
}

// settleTime is long enough for every operator to learn from the database whose records are now an endpoint's.
const settleTime = 2 * time.Second

// Run returns an error if anything is left to move.
func (m *Import) Run(ctx context.Context) error {
	var tenants v1alpha1.WebhookTenantList
	var subs v1alpha1.WebhookSubscriptionList
	if err := errors.Join(m.Client.List(ctx, &tenants, client.InNamespace(m.Namespace)), m.Client.List(ctx, &subs, client.InNamespace(m.Namespace))); err != nil {
		return err
	}
	slices.SortFunc(tenants.Items, func(a, b v1alpha1.WebhookTenant) int { return tenant.ByAge(&a, &b) })
	slices.SortStableFunc(subs.Items, func(a, b v1alpha1.WebhookSubscription) int {
		return a.CreationTimestamp.Compare(b.CreationTimestamp.Time)
	})
	subs.Items = slices.DeleteFunc(subs.Items, func(sub v1alpha1.WebhookSubscription) bool { return !view.IsOwn(&sub) })

	m.endpoints = map[string]*customer.Endpoint{}
	for i := range tenants.Items {
		if err := m.copyTenant(ctx, &tenants.Items[i]); err != nil {
			return fmt.Errorf("WebhookTenant %s: %w", tenants.Items[i].Name, err)
		}
	}
	for i := range subs.Items {
		if err := m.copyEndpoint(ctx, &subs.Items[i]); err != nil {
			return fmt.Errorf("WebhookSubscription %s: %w", subs.Items[i].Name, err)
		}
	}
	if m.DryRun {
		return m.moveDeliveries(ctx)
	}
	if err := m.Database.TakeOver(ctx, slices.Collect(maps.Values(m.endpoints))); err != nil {
		return err
	}
	clock.Sleep(ctx, settleTime)
	if err := m.moveDeliveries(ctx); err != nil {
		return err
	}
	if err := m.deleteObjects(ctx, tenants.Items, subs.Items); err != nil {
		return err
	}
	if m.left > 0 {
		return fmt.Errorf("%d objects could not be moved: mend or delete them, and run this again", m.left)
	}
	fmt.Fprintf(m.Out, "The customers of namespace %s are in the database.\n", m.Namespace)
	return nil
}

func (m *Import) report(format string, args ...any) {
	verb := "is"
	if m.DryRun {
		verb = "would be"
	}
	fmt.Fprintln(m.Out, text.Line(fmt.Sprintf(strings.Replace(format, "IS", verb, 1), args...), 2048))
}

func (m *Import) copyTenant(ctx context.Context, t *v1alpha1.WebhookTenant) error {
	m.report("application %s IS imported", t.Spec.ID)
	if m.DryRun {
		return nil
	}
	app, err := Application(ctx, m.Database, t)
	if err == nil && app.Declared && Awaits(t) {
		_, err = m.Database.ChangeApplication(ctx, app.ID, func(app *database.Application) { app.Declared = false })
	}
	return err
}

func (m *Import) copyEndpoint(ctx context.Context, sub *v1alpha1.WebhookSubscription) error {
	if !Awaits(sub) {
		m.report("WebhookSubscription %s IS left as yours, because it has settings that the portal cannot give. To show it to its customer, annotate it with portal.outhook.dev/shared=true", sub.Name)
		return nil
	}
	// After a crash the Secret may be gone already.
	e, unreadable := endpointOf(ctx, m.Client, sub, m.Database.Clock.Now())
	var err error
	if !m.DryRun {
		e, err = m.save(ctx, sub, e)
	}
	if _, isStatus := errors.AsType[*apierrors.StatusError](unreadable); err != nil || isStatus && !apierrors.IsNotFound(unreadable) {
		return cmp.Or(err, unreadable)
	} else if e == nil {
		m.left++
		m.report("WebhookSubscription %s IS left: %v", sub.Name, unreadable)
		return nil
	}
	m.endpoints[sub.Name] = e
	m.report("endpoint %s of %s IS imported", sub.Name, sub.Spec.Tenant)
	return nil
}

// save stores the endpoint for a subscription, unless that is nil or an earlier run has. It returns what is stored, or nil.
func (m *Import) save(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *customer.Endpoint) (*customer.Endpoint, error) {
	// If its WebhookTenant has been deleted, it still gets an application. So no namesake can inherit it.
	app, err := m.Database.CreateApplication(ctx, m.Namespace, database.Application{Tenant: sub.Spec.Tenant, UID: customer.RandomID()}, nil)
	if err != nil {
		return nil, err
	}
	err = m.Database.SaveEndpoint(ctx, app.ID, func(all []*customer.Endpoint) (*customer.Endpoint, error) {
		if i := slices.IndexFunc(all, func(e *customer.Endpoint) bool { return e.Name == sub.Name }); i >= 0 {
			e = all[i]
			return nil, nil
		}
		return e, nil
	})
	return e, err
}

// moveDeliveries goes on until the endpoints have no WebhookDelivery. One whose attempt is in flight has to end that first.
func (m *Import) moveDeliveries(ctx context.Context) error {
	for passed := map[types.UID]bool{}; ; clock.Sleep(ctx, time.Second) {
		var moved, waiting int
		var failure error
		_, err := kubernetes.Each(ctx, m.Client, func(d *v1alpha1.WebhookDelivery) {
			e := m.endpoints[string(d.Spec.Subscription)]
			if e == nil || passed[d.UID] || failure != nil {
				return
			}
			switch err := m.moveDelivery(ctx, e, d); {
			case err == nil:
				moved++
			case errors.Is(err, errInFlight), apierrors.IsConflict(err), apierrors.IsNotFound(err):
				waiting++
			case errors.Is(err, errStays), errors.Is(err, store.ErrConflict):
				passed[d.UID] = true
				m.report("WebhookDelivery %s IS left: %v", d.Name, err)
			default:
				failure = fmt.Errorf("WebhookDelivery %s: %w", d.Name, err)
			}
		}, client.InNamespace(m.Namespace))
		if moved > 0 {
			m.report("the history of %d WebhookDeliveries IS imported", moved)
		}
		if err := cmp.Or(failure, err); err != nil || m.DryRun || moved+waiting == 0 {
			return err
		}
	}
}

var (
	errInFlight = errors.New("an attempt is in flight")
	errStays    = errors.New("it was applied by hand, or has an event that cannot be sent")
)

func (m *Import) moveDelivery(ctx context.Context, e *customer.Endpoint, obj *v1alpha1.WebhookDelivery) error {
	delivery.SetInitialStatus(obj)
	d, now := delivery.Whole(obj.DeepCopy()), m.Database.Clock.Now()
	switch claim := d.Status.ClaimExpiresAt; {
	case d.Invalid != nil || d.Deleting || kube.IsApplied(obj.ObjectMeta):
		return errStays
	case m.DryRun:
		return nil
	case d.Status.Phase != v1alpha1.PhaseInFlight:
		// An earlier run may have claimed it.
		d.Status.ClaimExpiresAt = nil
	case claim != nil && claim.After(now):
		return errInFlight
	}
	if !d.Status.Phase.Finished() || d.Retry() != "" {
		// This claim keeps the operator from sending it while both stores have it.
		obj.Status.ClaimExpiresAt = new(clock.Seconds(now.Add(time.Minute)))
		if err := m.Client.Status().Update(ctx, obj); err != nil {
			return err
		}
	}
	if err := m.Database.CopyDelivery(ctx, e, d, view.Created(obj)); err != nil {
		return err
	}
	return client.IgnoreNotFound(m.Client.Delete(ctx, obj))
}

// deleteObjects takes each Secret before its subscription, because only that leads a later run to it.
func (m *Import) deleteObjects(ctx context.Context, tenants []v1alpha1.WebhookTenant, subs []v1alpha1.WebhookSubscription) error {
	remove := func(obj client.Object) error { return client.IgnoreNotFound(m.Client.Delete(ctx, obj)) }
	// One that stays becomes the owner's.
	release := func(obj client.Object) error {
		return m.Client.Patch(ctx, obj, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"metadata":{"labels":{%q:null}}}`, view.ManagedByLabel)))
	}
	for i := range subs {
		var err error
		if sub := &subs[i]; m.endpoints[sub.Name] != nil {
			if err = remove(&corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: m.Namespace, Name: secretOf(sub).Name}}); err == nil {
				err = remove(sub)
			}
		} else if !Awaits(sub) {
			err = release(sub)
		}
		if err != nil {
			return err
		}
	}
	for i := range tenants {
		var err error
		if t := &tenants[i]; Awaits(t) && (t.Spec.Suspend || t.Spec.MaxEndpoints != nil) {
			err = release(t)
		} else if Awaits(t) {
			err = remove(t)
		}
		if err != nil {
			return err
		}
	}
	return remove(&coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: m.Namespace, Name: "outhook-portal"}})
}
