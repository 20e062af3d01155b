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
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/outhook/outhook/internal/controller"
	"github.com/outhook/outhook/internal/database"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/server/history"
)

// setupDatabase adds what only an operator with a database has. Its permissions are in config/database.
func (c *components) setupDatabase(ctx context.Context, live client.Client, o *Options) error {
	if c.database == nil {
		return nil
	}
	cached := c.manager.GetClient()
	c.history = &history.API{
		Database: c.database, Trust: &history.Trust{Client: live}, Reviewer: auth.NewReviewer(live, o.Clock, ""), Events: c.api, Cache: cached, Resolver: c.resolver,
	}
	c.records = &controller.RecordReconciler{
		Client: cached, Database: c.database, Store: c.store, Resolver: c.resolver, Dispatcher: c.dispatcher, Sender: c.sender,
		Publisher: c.publisher, Clock: o.Clock, Synced: c.watches.synced,
	}
	pruner := &database.Pruner{Store: c.database, Cache: cached, Metrics: database.NewMetrics(c.database, o.Registry)}

	c.database.ProblemChanged = func() {
		c.subscriptions.DatabaseChanged(ctx)
		c.deliveries.ReconcileAll()
	}
	c.database.Changed = func(change database.Change) {
		c.records.Changed(change)
		if key := (types.NamespacedName{Namespace: change.Namespace, Name: change.Name}); change.Polled {
			c.health.Recount(ctx, key)
			c.deliveries.LineChanged(ctx, key)
		}
	}
	namespaces := &metav1.PartialObjectMetadata{}
	namespaces.SetGroupVersionKind(corev1.SchemeGroupVersion.WithKind("Namespace"))
	return errors.Join(
		c.records.SetupWithManager(c.manager),
		watch(ctx, c.watches, namespaces, func(before, after *metav1.PartialObjectMetadata) {
			if c.database.ReplaceNamespace(before, after); before != nil && (after == nil || after.UID != before.UID) {
				c.records.ReconcileAll()
			}
		}),
		c.manager.Add(everyReplica(func(context.Context) error {
			// It outlives the manager, so that attempts are still recorded.
			go c.database.Run(ctx)
			return nil
		})),
		c.manager.Add(manager.RunnableFunc(c.watches.whenSynced(pruner.Run))),
	)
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
