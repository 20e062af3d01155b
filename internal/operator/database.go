package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/controller"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/replay"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/server/history"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/telemetry/metrics"
)

func (c *components) newDatabase(ctx context.Context, o *Options) *database.Store {
	return database.New(database.Options{
		URLFile: o.DatabaseURLFile, Namespaces: o.Namespaces, PollInterval: o.DatabasePoll, Config: c.configs.Last, Clock: o.Clock,
		KubernetesVersion: c.kubernetes.Version, Cache: c.manager.GetClient(), Registry: o.Registry, Memory: c.configs.Memory,
		Remember: func(memory config.Memory) {
			before := c.configs.Last(ctx)
			c.configs.Remember(ctx, memory)
			if c.configs.Last(ctx) != before {
				c.configChanged(ctx)
			}
		},
		Changed: func(key store.Key) { c.backlogChanged(ctx, c.database, key) },
		ProblemChanged: func() {
			c.subscriptions.ReconcileAll(ctx)
			c.reconcileBacklogs()
		},
		Keyring: &customer.Keyring{File: o.EncryptionKeyFile},
		Tenants: func(ctx context.Context, namespace, id string) []v1alpha1.WebhookTenant {
			return controller.TenantsWithID(ctx, c.manager.GetClient(), namespace, id)
		},
		ResetEndpoint: func(key types.NamespacedName) {
			c.forget(key)
			c.metrics.TrackEndpoints(key.Namespace)
		},
	})
}

// setupDatabase adds what only an operator with a database has. Its permissions are in config/database.
func (c *components) setupDatabase(ctx context.Context, live client.Client, o *Options) error {
	if c.database == nil {
		return nil
	}
	cached := c.manager.GetClient()
	c.resolver.EndpointKeys, c.health.EditEndpoints = c.database.SigningKeys, c.database.EditHealth
	c.api.Portal = &server.Portal{Database: c.database, Resolver: c.resolver}
	announcer := &controller.AnnouncementReconciler{Publisher: c.publisher}
	replayer := &replay.Replayer{Database: c.database, Kubernetes: c.kubernetes, Cache: cached, Config: c.configs.Get}
	c.history = &history.API{
		Replayer: replayer,
		Database: c.database, Trust: &history.Trust{Client: live}, Reviewer: auth.NewReviewer(live, o.Clock, ""), Events: c.api, Cache: cached, Resolver: c.resolver,
	}
	namespaces := &metav1.PartialObjectMetadata{}
	namespaces.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Namespace"))
	return errors.Join(
		watch(ctx, c.watches, namespaces, func(before, after *metav1.PartialObjectMetadata) {
			c.database.ReplaceNamespace(before, after)
			if before != nil && (after == nil || after.UID != before.UID) {
				c.metrics.Forget(types.NamespacedName{Namespace: before.Name, Name: metrics.Tenants})
				c.reconcileBacklogs()
			}
		}),
		watch(ctx, c.watches, &v1alpha1.WebhookTenant{}, func(before, after *v1alpha1.WebhookTenant) {
			// A new one may have declared an application, which the portal has seen first.
			if t := cmp.Or(after, before); c.watches.synced() && (before == nil || after == nil || before.Spec.Suspend && !after.Spec.Suspend) {
				c.wakeEndpoints(ctx, t.Namespace, string(t.Spec.ID))
			}
		}),
		watch(ctx, c.watches, &v1alpha1.WebhookConfig{}, func(before, after *v1alpha1.WebhookConfig) {
			if before == nil || after == nil || before.Generation != after.Generation {
				c.wakeEndpoints(ctx, "", "")
			}
		}),
		c.manager.Add(everyReplica(c.watches.whenSynced(c.database.Visit))),
		c.whileLeading(func(ctx context.Context) error { return announcer.AnnounceEndpoints(ctx, c.database) }),
		c.manager.Add(everyReplica(c.watches.whenSynced(func(context.Context) error {
			// It outlives the manager, so that attempts are still recorded.
			go c.database.Run(ctx)
			return nil
		}))),
		c.whileLeading(replayer.Run),
	)
}

// wakeEndpoints is for a change that may let endpoints send. If it fails, they notice within a minute.
func (c *components) wakeEndpoints(ctx context.Context, namespace, tenant string) {
	go func() { _ = c.database.WakeEndpoints(ctx, namespace, tenant) }()
}

// listenForHistory has the manager serve the history API. The listener is nil if there is none.
func (c *components) listenForHistory(o *Options) (*server.Server, error) {
	if c.history == nil || o.HistoryAddress == "0" {
		return nil, nil
	}
	trust := c.history.Trust
	handler, err := c.history.Handler()
	if err != nil {
		return nil, err
	}
	listener, err := server.ListenTLS(cmp.Or(o.HistoryAddress, defaultHistoryAddress), trust.TLSConfig())
	if err != nil {
		return nil, fmt.Errorf("starting the history API: %w", err)
	}
	return listener, errors.Join(
		c.manager.Add(everyReplica(c.watches.whenSynced(func(ctx context.Context) error { return listener.Serve(ctx, handler) }))),
		c.manager.Add(everyReplica(func(ctx context.Context) error {
			trust.Run(ctx)
			last, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
			defer cancel()
			if err := trust.Withdraw(last); err != nil {
				log.FromContext(ctx).Error(err, "Could not take this replica's certificate out of the APIService")
			}
			return nil
		})),
		c.manager.AddReadyzCheck("history", func(*http.Request) error {
			if !trust.Tried() {
				return errors.New("the APIService does not have this replica's certificate yet")
			}
			return nil
		}),
	)
}
