package operator

import (
	"context"
	"errors"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrlconfig "sigs.k8s.io/controller-runtime/pkg/config"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/controller"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/util/version"
)

// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,verbs=create,namespace=outhook-system
// +kubebuilder:rbac:groups=coordination.k8s.io,resources=leases,resourceNames=outhook,verbs=get;update,namespace=outhook-system
// +kubebuilder:rbac:groups="",resources=events,verbs=create;patch,namespace=outhook-system

// newManager returns a manager, and a client that does not read from its cache.
func newManager(ctx context.Context, restConfig *rest.Config, o *Options, writes *kube.Writes, lease *lease) (ctrl.Manager, client.WithWatch, error) {
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(v1alpha1.AddToScheme, corev1.AddToScheme, authenticationv1.AddToScheme, authorizationv1.AddToScheme)
	if err := kinds.AddToScheme(scheme); err != nil {
		return nil, nil, err
	}
	restConfig = rest.CopyConfig(restConfig)
	restConfig.UserAgent = "outhook-manager"
	// kube.Writes does the limiting, by what is open and not by rate.
	restConfig.QPS = -1
	restConfig.Wrap(func(next http.RoundTripper) http.RoundTripper { return answerChecker{kube.Shallow(next), writes} })
	live, err := client.NewWithWatch(restConfig, client.Options{Scheme: scheme})
	if err != nil {
		return nil, nil, err
	}

	metrics := metricsserver.Options{BindAddress: o.MetricsAddress, SecureServing: o.MetricsSecure, CertDir: o.MetricsCertDir}
	if o.MetricsSecure {
		metrics.FilterProvider = func(*rest.Config, *http.Client) (metricsserver.Filter, error) {
			reviewer := auth.NewReviewer(live, o.Clock, "")
			return func(_ logr.Logger, next http.Handler) (http.Handler, error) { return reviewer.Protect(next), nil }, nil
		}
	}
	var lock resourcelock.Interface
	if o.LeaderElect && o.DatabaseURLFile != "" {
		if lock, err = lease.lock(restConfig, o.ownNamespace()); err != nil {
			return nil, nil, err
		}
	}
	mgr, err := ctrl.NewManager(restConfig, ctrl.Options{
		Scheme:                 scheme,
		MapperProvider:         newMapper,
		Logger:                 log.FromContext(ctx),
		Cache:                  controller.CacheOptions(o.Namespaces),
		Metrics:                metrics,
		HealthProbeBindAddress: o.HealthProbeAddress,
		PprofBindAddress:       o.ProfileAddress,
		// Longer than a publish may take.
		GracefulShutdownTimeout:             new(time.Minute),
		LeaderElection:                      o.LeaderElect,
		LeaderElectionID:                    version.Lease,
		LeaderElectionLabels:                map[string]string{version.Label: version.AsLabel()},
		LeaderElectionNamespace:             o.LeaderElectionNamespace,
		LeaderElectionReleaseOnCancel:       true,
		LeaderElectionResourceLockInterface: lock,
		Controller: ctrlconfig.Controller{
			// The priority queue would put what a restart finds behind all new work.
			UsePriorityQueue: new(false),
			// Tests run several operators in one process.
			SkipNameValidation: new(true),
		},
	})
	return mgr, live, err
}

// An answerChecker sees each answer of the API server before client-go does.
type answerChecker struct {
	next   http.RoundTripper
	writes *kube.Writes
}

func (c answerChecker) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.next.RoundTrip(req)
	if err == nil {
		kube.StrictNotFound(req, resp)
		c.writes.Observe(req, resp)
	}
	return resp, err
}

// everyReplica is a runnable that starts once the cache is filled, leader or not.
type everyReplica func(context.Context) error

func (f everyReplica) Start(ctx context.Context) error { return f(ctx) }
func (everyReplica) NeedLeaderElection() bool          { return false }

// runManager adds the probes, and runs the manager until ctx ends or the lease is lost.
func runManager(ctx context.Context, mgr ctrl.Manager, w *watches) error {
	var filled atomic.Bool
	if err := errors.Join(
		mgr.Add(everyReplica(func(context.Context) error {
			filled.Store(true)
			return nil
		})),
		mgr.Add(everyReplica(w.whenSynced(func(context.Context) error {
			// Starting leaves more garbage than an idle operator would ever collect.
			debug.FreeOSMemory()
			return nil
		}))),
		mgr.AddHealthzCheck("ping", healthz.Ping),
		mgr.AddReadyzCheck("cache", func(*http.Request) error {
			if !filled.Load() || !w.synced() {
				return errors.New("the cache is still being filled")
			}
			return nil
		}),
	); err != nil {
		return err
	}

	done := make(chan error, 1)
	go func() { done <- mgr.Start(ctx) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		// Start never returns if its context ends before the cache is filled. Nothing runs by then.
		if !filled.Load() {
			return nil
		}
		return <-done
	}
}
