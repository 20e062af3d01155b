package operator

import (
	"context"
	"errors"

	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/rest"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client/apiutil"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/controller"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/server/history"
	"github.com/outhook/outhook/internal/source"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/store/kubernetes"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
)

// components are the pieces of one operator. Each uses only those above it.
type components struct {
	lease   *lease
	manager ctrl.Manager
	clock   clock.Clock
	configs *config.Store
	watches *watches
	metrics *metrics.Metrics
	tenants *tenant.Directory
	// stores has kubernetes, and database unless that is nil.
	stores        store.Stores
	kubernetes    *kubernetes.Store
	database      *database.Store
	resolver      *subscription.Resolver
	health        *health.Reporter
	dispatcher    *dispatch.Dispatcher
	sender        *sender.Sender
	publisher     *publish.Publisher
	settler       *source.Settler
	api           *server.API
	history       *history.API
	deliveries    []*controller.DeliveryReconciler
	subscriptions *controller.SubscriptionReconciler
}

// newComponents builds an operator. The context is that of attempts, which outlives the manager's.
func newComponents(work context.Context, restConfig *rest.Config, o *Options) (*components, error) {
	writes := kube.NewWrites(o.MaxAPIWrites)
	lease := newLease()
	mgr, live, err := newManager(work, restConfig, o, writes, lease)
	if err != nil {
		return nil, err
	}
	deliveriesREST, err := apiutil.RESTClientForGVK(v1alpha1.GroupVersion.WithKind("WebhookDelivery"), false, false,
		mgr.GetConfig(), serializer.NewCodecFactory(mgr.GetScheme()), mgr.GetHTTPClient())
	if err != nil {
		return nil, err
	}
	anyKind, err := dynamic.NewForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient())
	if err != nil {
		return nil, err
	}
	cached, tracer := mgr.GetClient(), o.Tracing.Tracer("outhook")
	flags := o.Config
	flags.HasDatabase = o.DatabaseURLFile != ""
	var memory config.Memory
	notebook := config.Notebook{Client: live, Namespace: o.ownNamespace()}
	if err := notebook.Load(work, config.MemoryNote, &memory); err != nil {
		return nil, err
	}
	configs := config.NewStore(cached, flags, memory, o.Clock)
	cfg := configs.Get
	configEvents := newRecorder(mgr)

	c := &components{manager: mgr, lease: lease, clock: o.Clock, configs: configs, watches: &watches{cache: mgr.GetCache(), observed: o.Observed}, metrics: metrics.New(o.Registry)}
	c.tenants = tenant.NewDirectory()
	c.kubernetes = kubernetes.New(kubernetes.Options{
		Client: live, Cache: cached, REST: deliveriesREST, Writes: writes, Config: cfg, Clock: o.Clock, Metrics: c.metrics,
		Changed: func(key store.Key) { c.backlogChanged(work, c.kubernetes, key) },
	}, inventory.New(o.Clock, o.CompactionWindow))
	c.kubernetes.Tenants, writes.Tenants, c.stores = c.tenants, c.tenants, store.Stores{c.kubernetes}
	if flags.HasDatabase {
		c.database = c.newDatabase(work, o)
		c.stores = append(c.stores, c.database)
	}
	c.resolver = &subscription.Resolver{Client: cached, Config: cfg, Network: o.Network, Pool: egress.NewPool(), Clock: o.Clock}
	c.health = health.NewReporter(health.Options{
		Client: live, Cache: cached, Stores: c.stores, Written: c.kubernetes.Written, Config: cfg, Clock: o.Clock, Interval: o.StatusInterval,
		Recorder: newRecorder(mgr), Metrics: c.metrics, Tenants: c.tenants,
	})
	c.dispatcher = dispatch.New(o.MaxRequests, o.Clock)
	c.sender = &sender.Sender{
		Resolver: c.resolver, Config: configs.Last, Dispatcher: c.dispatcher, Clock: o.Clock, Work: work,
		Health: c.health, Metrics: c.metrics, Recorder: newRecorder(mgr), Tracer: tracer, Log: mgr.GetLogger(),
	}
	c.publisher = &publish.Publisher{Stores: c.stores, Config: configs.Last, Sender: c.sender, Observer: c.health, Clock: o.Clock}
	c.sender.WantsDeadLetters = c.publisher.WantsDeadLetters
	if err := c.publisher.LoadAbsent(work, notebook, o.Namespaces); err != nil {
		return nil, err
	}
	c.configChanged(work)
	c.settler = &source.Settler{Clock: o.Clock, Time: o.SourceSettleTime}
	reviewer := auth.NewReviewer(live, o.Clock, server.Audience)
	reviewer.Keys = auth.WatchKeys(work, live)
	c.api = &server.API{Publisher: c.publisher, Client: live, Reviewer: reviewer, Namespaces: o.Namespaces, Metrics: c.metrics, Tracer: tracer}

	for _, s := range c.stores {
		deliveries := &controller.DeliveryReconciler{
			Client: cached, Store: s, Others: c.stores.Except(s), Resolver: c.resolver, Dispatcher: c.dispatcher, Sender: c.sender,
			Publisher: c.publisher, Clock: o.Clock, Synced: c.watches.synced,
		}
		deliveries.Endpoints, _ = s.(controller.Endpoints)
		c.deliveries = append(c.deliveries, deliveries)
		if err := errors.Join(deliveries.SetupWithManager(mgr), c.whileLeading(deliveries.Lead), c.whileLeading(s.Prune)); err != nil {
			return nil, err
		}
	}
	c.subscriptions = &controller.SubscriptionReconciler{
		Client: cached, Resolver: c.resolver, Clock: o.Clock, Recorder: configEvents, Health: c.health, Publisher: c.publisher, Stores: c.stores,
	}
	sources := &controller.SourceReconciler{
		Client: cached, Live: live, Config: cfg, Elected: mgr.Elected(), Synced: c.watches.synced, Interval: o.StatusInterval, Work: work,
		Services: &source.Services{
			Cache: cached, Dynamic: anyKind, Mapper: live.RESTMapper(), Network: o.Network,
			Publisher: c.publisher, Settler: c.settler, Metrics: c.metrics, Recorder: newRecorder(mgr), Clock: o.Clock,
		},
	}

	return c, errors.Join(
		o.Registry.Register(&store.Gauges{Stores: c.stores, Cache: cached, Config: cfg, Clock: o.Clock, Ready: c.watches.synced}),
		o.Registry.Register(kubernetes.Gauges{Store: c.kubernetes, Ready: c.watches.synced}),
		controller.SetupIndexes(work, mgr.GetFieldIndexer()),
		c.setupWatches(work, o.Namespaces),
		c.subscriptions.SetupWithManager(mgr),
		c.setupDatabase(work, live, o),
		sources.SetupWithManager(mgr),
		(&controller.AnnouncementReconciler{Client: cached, Publisher: c.publisher, Synced: c.watches.synced}).SetupWithManager(mgr),
		(&controller.APIKeyReconciler{Client: cached, Clock: o.Clock, Recorder: configEvents}).SetupWithManager(mgr),
		(&controller.EventTypeReconciler{Client: cached, Clock: o.Clock, Recorder: configEvents}).SetupWithManager(mgr),
		(&controller.TenantReconciler{Client: cached, Clock: o.Clock, Recorder: configEvents}).SetupWithManager(mgr),
		(&controller.ConfigReconciler{Client: cached, Notebook: notebook, Store: configs, Flags: flags, Clock: o.Clock}).SetupWithManager(mgr),
		// Sources publish from the cache, and the next leader needs their checkpoints, so they stop before either ends.
		mgr.Add(everyReplica(sources.StopAtShutdown)),
		mgr.Add(manager.RunnableFunc(c.watches.whenSynced(c.health.Lead))),
		mgr.Add(manager.RunnableFunc(c.watches.whenSynced(func(ctx context.Context) error { return c.publisher.SaveAbsent(ctx, notebook) }))),
	)
}
