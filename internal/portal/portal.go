// Package portal wires the portal together and runs it. The portal is a client of the database, the API server and the
// operator, and keeps nothing that it could not read from those again.
package portal

import (
	"context"
	"fmt"
	"net/http"

	"github.com/go-logr/logr"
	"golang.org/x/sync/errgroup"
	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/portal/api"
	"github.com/outhook/outhook/internal/portal/task"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/portal/web"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/util/version"
)

// Run serves until ctx ends, and then finishes the requests that it has.
func Run(ctx context.Context, restConfig *rest.Config, o *Options) error {
	if err := o.validate(); err != nil {
		return err
	}
	pages, err := web.New(o.Pages, o.Clock, log.FromContext(ctx))
	if err != nil {
		return err
	}
	live, err := newClient(restConfig)
	if err != nil {
		return err
	}
	// The watches and the database outlast the last request.
	watching, stopWatching := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWatching()
	started := context.AfterFunc(ctx, stopWatching)
	db, err := o.open(watching, live, o.Clock)
	if !started() || err != nil {
		return err
	}
	listener, err := server.Listen(o.Address, o.CertDir)
	if err != nil {
		return fmt.Errorf("--bind-address or --cert-dir: %w", err)
	}
	defer listener.Close()
	metrics, err := metricsserver.NewServer(metricsserver.Options{
		BindAddress: o.MetricsAddress, SecureServing: true,
		FilterProvider: func(*rest.Config, *http.Client) (metricsserver.Filter, error) {
			reviewer := auth.NewReviewer(live, o.Clock, "")
			return func(_ logr.Logger, next http.Handler) (http.Handler, error) { return reviewer.Protect(next), nil }, nil
		},
	}, nil, nil)
	if err != nil {
		return err
	}

	reviewer := auth.NewReviewer(live, o.Clock, server.Audience)
	reviewer.Keys = auth.WatchKeys(watching, live)
	views := view.New(watching, live, db)
	// A replica that has had no request yet must be able to serve a key while the API server is away.
	reviewer.Keys.OnAdd(func(namespace string) { views.Open(namespace) })
	mux := http.NewServeMux()
	tasks := &task.Runner{Database: db, Views: views}
	routes := api.New(o.Settings, api.Parts{Client: live, Database: db, Views: views, Tasks: tasks, Reviewer: reviewer, Clock: o.Clock, Registry: o.Registry})
	routes.Register(mux)
	pages.Register(mux)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if ctx.Err() != nil {
			http.Error(w, "stopping", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprint(w, "ok")
	})

	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	defer context.AfterFunc(ctx, func() {
		listener.Leave(o.Drain)
		stopServing()
	})()
	group, serving := errgroup.WithContext(serving)
	if metrics != nil {
		group.Go(func() error { return metrics.Start(serving) })
	}
	log.FromContext(ctx).Info("Starting", "version", version.String())
	group.Go(func() error { return tasks.Run(serving) })
	group.Go(func() error { return tasks.EndRetentions(serving) })
	group.Go(func() error { return listener.Serve(serving, routes.Wrap(mux)) })
	return group.Wait()
}

func newClient(restConfig *rest.Config) (client.WithWatch, error) {
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(v1alpha1.AddToScheme, corev1.AddToScheme, coordinationv1.AddToScheme, authenticationv1.AddToScheme, authorizationv1.AddToScheme)
	if err := kinds.AddToScheme(scheme); err != nil {
		return nil, err
	}
	restConfig = rest.CopyConfig(restConfig)
	// The limits are on the portal's callers, so that none can use up another's.
	restConfig.UserAgent, restConfig.QPS = "outhook-portal", -1
	restConfig.Wrap(kube.Shallow)
	return client.NewWithWatch(restConfig, client.Options{Scheme: scheme})
}
