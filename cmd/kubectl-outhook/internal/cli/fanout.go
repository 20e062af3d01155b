package cli

import (
	"context"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// maxWrites is how many deliveries the plugin creates at once.
const maxWrites = 16

// A fanOut is the operator's own Publisher, run with the user's permissions on a recent reading of
// the namespace.
type fanOut struct {
	*publish.Publisher
	store   *kubernetes.Store
	plugin  *plugin
	counted time.Time
	// full says that there was no room even by the latest count.
	full bool
	// remote says that the namespace uses the database, so the operator has to do the publishing.
	remote bool
}

func (p *plugin) newFanOut(ctx context.Context) (*fanOut, error) {
	var subs v1alpha1.WebhookSubscriptionList
	var eventTypes v1alpha1.WebhookEventTypeList
	for _, list := range []client.ObjectList{&subs, &eventTypes} {
		if err := p.client.List(ctx, list, client.InNamespace(p.namespace)); err != nil {
			return nil, err
		}
	}
	cfg, err := p.config(ctx)
	if err != nil {
		return nil, err
	}
	current := func(context.Context) *config.Config { return cfg }
	// count gives it an Inventory.
	deliveries := kubernetes.New(kubernetes.Options{Client: p.client, Writes: kube.NewWrites(maxWrites), Config: current, Clock: clock.Real{}}, nil)
	publisher := &publish.Publisher{Stores: store.Stores{deliveries}, Config: current, Observer: p, Clock: clock.Real{}}
	for i := range subs.Items {
		publisher.Index.Replace(nil, &subs.Items[i])
	}
	for i := range eventTypes.Items {
		publisher.Catalog.Replace(nil, &eventTypes.Items[i])
	}
	remote := cfg.Defaults.History.Store == v1alpha1.StoreDatabase || slices.ContainsFunc(subs.Items, func(sub v1alpha1.WebhookSubscription) bool {
		return sub.Status.Store == v1alpha1.StoreDatabase || cfg.StoreOf(&sub) == v1alpha1.StoreDatabase
	})
	return &fanOut{Publisher: publisher, store: deliveries, plugin: p, remote: p.records.installed() && (remote || p.records.inUse(ctx))}, nil
}

// FilterFailed implements publish.Observer.
func (p *plugin) FilterFailed(sub types.NamespacedName, e webhook.Event, err error) {
	p.notef("warning: the filter of %s failed on %s, so it is not sent there: %s", sub.Name, e.ID, text.Line(err.Error(), 1024))
}

// Skipped implements publish.Observer.
func (p *plugin) Skipped(sub *v1alpha1.WebhookSubscription) {
	p.notef("warning: %s has no room, so it goes without", sub.Name)
}

// Overflowed implements publish.Observer. Only the operator's database lets a backlog overflow.
func (*plugin) Overflowed(*v1alpha1.WebhookSubscription, *delivery.Delivery) {}

// Unmatched implements publish.Observer.
func (p *plugin) Unmatched(_ context.Context, _ string, e webhook.Event, passedOver *v1alpha1.WebhookSubscription) {
	if passedOver != nil {
		p.notef("warning: %s is for tenant %s, and %s gets only events without a tenant", e.ID, e.Tenant, passedOver.Name)
	}
}

// config returns the defaults and limits in force, or the built-in ones if the user may not read them.
func (p *plugin) config(ctx context.Context) (*config.Config, error) {
	var obj v1alpha1.WebhookConfig
	if err := p.client.Get(ctx, client.ObjectKey{Name: v1alpha1.ConfigName}, &obj); client.IgnoreNotFound(err) != nil && !apierrors.IsForbidden(err) {
		return nil, err
	}
	return config.BuiltIn().With(v1alpha1.WebhookConfigSpec{Defaults: obj.Status.Defaults, Limits: obj.Status.Limits}).With(obj.Spec), nil
}

func (f *fanOut) publish(ctx context.Context, e webhook.Event) (webhook.Receipt, error) {
	if f.remote {
		return f.plugin.records.publish(ctx, e)
	}
	// The inventory sees deliveries come, but not finish. So it is read again before it looks full.
	if time.Since(f.counted) > 10*time.Second || !f.full && !f.hasRoom(ctx, e) {
		if err := f.count(ctx); err != nil {
			return webhook.Receipt{ID: e.ID}, err
		}
		f.full = !f.hasRoom(ctx, e)
	}
	return f.Publish(ctx, f.plugin.namespace, e, publish.Options{})
}

func (f *fanOut) hasRoom(ctx context.Context, e webhook.Event) bool {
	var subs []*v1alpha1.WebhookSubscription
	for _, s := range f.Index.Match(f.plugin.namespace, e) {
		subs = append(subs, s.WebhookSubscription)
	}
	return f.store.HasRoom(subs, f.store.Config(ctx), e.Data)
}

// count reads the unfinished deliveries, and the recent writes. Finished deliveries give way when room is needed.
func (f *fanOut) count(ctx context.Context) error {
	f.store.Inventory, f.counted = inventory.New(clock.Real{}, inventory.DefaultCompactionWindow), time.Now()
	var subs v1alpha1.WebhookSubscriptionList
	if err := f.plugin.client.List(ctx, &subs, client.InNamespace(f.plugin.namespace)); err != nil {
		return err
	}
	f.store.Tenants = tenant.NewDirectory()
	for _, sub := range subs.Items {
		f.store.Tenants.Set(client.ObjectKeyFromObject(&sub), sub.Spec.Customer())
		f.store.Restore(client.ObjectKeyFromObject(&sub), sub.Status.Written)
	}
	var records []*inventory.Record
	unfinished := fields.ParseSelectorOrDie("status.phase!=Succeeded,status.phase!=Failed,status.phase!=DeadLetter")
	err := f.plugin.eachMatching(ctx, unfinished, func(d *v1alpha1.WebhookDelivery) { records = append(records, inventory.NewRecord(d)) })
	f.store.Replace(f.plugin.namespace, records, false)
	return err
}
