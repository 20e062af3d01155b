package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/replay"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/server/history"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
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
	})
}

// setupDatabase adds what only an operator with a database has. Its permissions are in config/database.
func (c *components) setupDatabase(ctx context.Context, live client.Client, o *Options) error {
	if c.database == nil {
		return nil
	}
	cached := c.manager.GetClient()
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
				c.reconcileBacklogs()
			}
		}),
		c.manager.Add(everyReplica(c.watches.whenSynced(func(context.Context) error {
			// It outlives the manager, so that attempts are still recorded.
			go c.database.Run(ctx)
			return nil
		}))),
		c.manager.Add(manager.RunnableFunc(c.watches.whenSynced(replayer.Run))),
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
