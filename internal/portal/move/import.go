package move

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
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
	"github.com/outhook/outhook/internal/subscription"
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

	// endpoints has those that are in the database, by name. left has the subscriptions that stay against the plan.
	endpoints map[string]*customer.Endpoint
	left      map[string]bool
}

// settleTime is long enough for every operator to learn from the database whose records are now an endpoint's.
const settleTime = 2 * time.Second

// Run returns an error if anything is left to move.
func (m *Import) Run(ctx context.Context) error {
	var tenants v1alpha1.WebhookTenantList
	var subs v1alpha1.WebhookSubscriptionList
	if err := errors.Join(m.Database.CheckKey(), m.Client.List(ctx, &tenants, client.InNamespace(m.Namespace)), m.Client.List(ctx, &subs, client.InNamespace(m.Namespace))); err != nil {
		return err
	}
	slices.SortFunc(tenants.Items, func(a, b v1alpha1.WebhookTenant) int { return tenant.ByAge(&a, &b) })
	slices.SortStableFunc(subs.Items, func(a, b v1alpha1.WebhookSubscription) int {
		return a.CreationTimestamp.Compare(b.CreationTimestamp.Time)
	})
	subs.Items = slices.DeleteFunc(subs.Items, func(sub v1alpha1.WebhookSubscription) bool { return !view.IsOwn(&sub) })

	m.endpoints, m.left = map[string]*customer.Endpoint{}, map[string]bool{}
	declared := map[string]bool{}
	for i := range tenants.Items {
		declared[string(tenants.Items[i].Spec.ID)] = true
		if err := m.copyTenant(ctx, &tenants.Items[i]); err != nil {
			return fmt.Errorf("WebhookTenant %s: %w", tenants.Items[i].Name, err)
		}
	}
	for i := range subs.Items {
		sub := &subs.Items[i]
		if err := m.copyEndpoint(ctx, sub); err != nil {
			return fmt.Errorf("WebhookSubscription %s: %w", sub.Name, err)
		} else if Awaits(sub) && !declared[sub.Spec.Tenant] {
			m.report("endpoint %s IS held: %v", sub.Name, customer.Replaced(sub.Spec.Tenant))
		}
	}
	if m.DryRun {
		defer m.report("Nothing has been changed.")
		return m.moveDeliveries(ctx)
	}
	if err := m.Database.TakeOver(ctx); err != nil {
		return err
	}
	if slices.ContainsFunc(subs.Items, func(sub v1alpha1.WebhookSubscription) bool {
		return Awaits(&sub) && sub.Status.Store != v1alpha1.StoreDatabase
	}) {
		m.report("waiting %s for messages that are on their way into Kubernetes", store.AcceptTimeout)
		clock.Sleep(ctx, store.AcceptTimeout)
	}
	clock.Sleep(ctx, settleTime)
	if err := m.moveDeliveries(ctx); err != nil {
		return err
	}
	if err := m.deleteObjects(ctx, tenants.Items, subs.Items); err != nil {
		return err
	}
	if len(m.left) > 0 {
		return fmt.Errorf("%d WebhookSubscriptions are left: mend or delete what is named above, and run this again", len(m.left))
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
		m.report("WebhookSubscription %s IS left as yours, because it has settings that the portal cannot give", sub.Name)
		return nil
	}
	e, unreadable := endpointOf(ctx, m.Client, sub, m.Database.Clock.Now())
	var err error
	if !m.DryRun {
		e, err = m.save(ctx, sub, e)
	}
	if _, isStatus := errors.AsType[*apierrors.StatusError](unreadable); err != nil || isStatus && !apierrors.IsNotFound(unreadable) {
		return cmp.Or(err, unreadable)
	} else if e == nil {
		m.left[sub.Name] = true
		m.report("WebhookSubscription %s IS left: %v", sub.Name, unreadable)
		return nil
	}
	m.endpoints[sub.Name] = e
	m.report("endpoint %s of %s IS imported", sub.Name, sub.Spec.Tenant)
	return nil
}

// save stores the endpoint for a subscription, unless that is nil or an earlier run has. It returns what is stored, or nil.
func (m *Import) save(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *customer.Endpoint) (*customer.Endpoint, error) {
	// If its WebhookTenant has been deleted, its application stands for none, and so no namesake inherits it.
	app, err := m.Database.CreateApplication(ctx, m.Namespace, database.Application{Tenant: sub.Spec.Tenant, Alias: aliasOf(sub.Spec.Tenant), UID: customer.RandomID(), Declared: true}, nil)
	if err != nil {
		return nil, err
	}
	err = m.Database.ImportEndpoint(ctx, app.ID, func(all []*customer.Endpoint) (*customer.Endpoint, error) {
		if i := slices.IndexFunc(all, func(e *customer.Endpoint) bool { return e.Name == sub.Name }); i >= 0 {
			if e = all[i]; e.Unreadable != nil {
				return nil, e.Unreadable
			}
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
				if passed[d.UID] = true; !d.Status.Phase.Finished() {
					m.left[e.Name] = true
				}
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
	return client.IgnoreNotFound(m.Client.Delete(ctx, obj, client.Preconditions{ResourceVersion: &obj.ResourceVersion}))
}

// deleteObjects also takes the Secrets that a failed creation has left. An object that stays by the plan becomes the owner's.
func (m *Import) deleteObjects(ctx context.Context, tenants []v1alpha1.WebhookTenant, subs []v1alpha1.WebhookSubscription) (err error) {
	remove := func(obj client.Object) { err = cmp.Or(err, client.IgnoreNotFound(m.Client.Delete(ctx, obj))) }
	release := func(obj client.Object, annotations string) {
		err = cmp.Or(err, m.Client.Patch(ctx, obj, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"metadata":{"labels":{%q:null},"annotations":{%s}}}`, view.ManagedByLabel, annotations))))
	}
	for _, sub := range subs {
		if !Awaits(&sub) {
			release(&sub, fmt.Sprintf(`%q:"%t"`, view.SharedAnnotation, IsCustomers(&sub) || sub.Annotations[view.SharedAnnotation] == "true"))
		} else if !m.left[sub.Name] {
			remove(&sub)
		}
	}
	for _, t := range tenants {
		if Awaits(&t) && (t.Spec.Suspend || t.Spec.MaxEndpoints != nil) {
			release(&t, "")
		} else if Awaits(&t) {
			remove(&t)
		}
	}
	var staying v1alpha1.WebhookSubscriptionList
	var secrets corev1.SecretList
	err = cmp.Or(err, m.Client.List(ctx, &staying, client.InNamespace(m.Namespace)), m.Client.List(ctx, &secrets, client.InNamespace(m.Namespace)))
	for _, secret := range secrets.Items {
		inUse := func(sub v1alpha1.WebhookSubscription) bool {
			return slices.Contains(subscription.SecretNames(&sub), secret.Name)
		}
		if err == nil && view.IsOwn(&secret) && !slices.ContainsFunc(staying.Items, inUse) {
			remove(&secret)
		}
	}
	remove(&coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: m.Namespace, Name: "outhook-portal"}})
	return err
}
