package controller

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	ctrlsource "sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/source"
	"github.com/outhook/outhook/internal/util/condition"
)

// A checkpoint can list a thousand objects, and etcd keeps each version. This is about 40 MB in 10 minutes.
const checkpointBytesPerSecond, checkpointBurst = 64 << 10, 1 << 20

// SourceReconciler keeps each source running. It runs on every replica, since all of them consume from
// brokers. Only the leader watches Kubernetes objects, reads outboxes and writes conditions.
type SourceReconciler struct {
	Client client.Client
	// Live does not read from the cache.
	Live     client.Client
	Services *source.Services
	Config   func(context.Context) *config.Config
	Elected  <-chan struct{}
	// Synced reports whether the publisher knows every subscription. A message that was read
	// sooner would be acknowledged without its deliveries.
	Synced func() bool
	// Interval is how long progress is gathered before it is written.
	Interval time.Duration
	// Work is the context of the sources, which StopAtShutdown ends.
	Work context.Context

	queue   workqueue.TypedRateLimitingInterface[ctrl.Request]
	timers  *timers[ctrl.Request]
	mu      sync.Mutex
	runners map[ctrl.Request]*source.Runner
	stopped bool
	// refused holds the sources that are past a limit. recount says that it is out of date.
	refused map[client.ObjectKey]*condition.Problem
	recount atomic.Bool
	// progress bounds the bytes of status writes that only move a checkpoint on.
	progress *rate.Limiter
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhooksources,verbs=get;list;watch
// +kubebuilder:rbac:groups=outhook.dev,resources=webhooksources/status,verbs=update

// SetupWithManager registers the reconciler.
func (r *SourceReconciler) SetupWithManager(mgr ctrl.Manager) error {
	r.runners, r.progress = map[ctrl.Request]*source.Runner{}, rate.NewLimiter(checkpointBytesPerSecond, checkpointBurst)
	r.timers = newTimers[ctrl.Request](r.Services.Clock, nil)
	all := func(ctx context.Context, _ client.Object) []ctrl.Request {
		r.recount.Store(true)
		return requestsFor(ctx, r.Client, &v1alpha1.WebhookSourceList{})
	}
	return ctrl.NewControllerManagedBy(mgr).
		Named("webhooksource").
		Watches(&v1alpha1.WebhookSource{}, handler.EnqueueRequestsFromMapFunc(func(_ context.Context, src client.Object) []ctrl.Request {
			r.recount.Store(true)
			return []ctrl.Request{{NamespacedName: client.ObjectKeyFromObject(src)}}
		}), builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		Watches(&v1alpha1.WebhookConfig{}, handler.EnqueueRequestsFromMapFunc(all)).
		Watches(&corev1.Secret{}, handler.EnqueueRequestsFromMapFunc(func(ctx context.Context, secret client.Object) []ctrl.Request {
			return requestsFor(ctx, r.Client, &v1alpha1.WebhookSourceList{},
				client.InNamespace(secret.GetNamespace()), client.MatchingFields{secretIndex: secret.GetName()})
		})).
		WatchesRawSource(ctrlsource.Func(func(ctx context.Context, q workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
			r.queue = q
			go func() {
				select {
				case <-r.Elected:
					for _, req := range all(ctx, nil) {
						q.Add(req)
					}
				case <-ctx.Done():
				}
			}()
			return nil
		})).
		WatchesRawSource(r.timers).
		WithOptions(controller.Options{NeedLeaderElection: new(false), MaxConcurrentReconciles: 4}).
		Complete(r)
}

func (r *SourceReconciler) leads() bool {
	select {
	case <-r.Elected:
		return true
	default:
		return false
	}
}

// Reconcile implements reconcile.Reconciler.
func (r *SourceReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	if !r.Synced() {
		return ctrl.Result{RequeueAfter: syncPause}, nil
	}
	refusal, err := r.refusal(ctx, req)
	if err != nil {
		return ctrl.Result{}, err
	}
	var src v1alpha1.WebhookSource
	err = r.Client.Get(ctx, req.NamespacedName, &src)
	if client.IgnoreNotFound(err) != nil {
		return ctrl.Result{}, err
	}
	switch runner := r.run(ctx, req, &src, err == nil && refusal == nil && (!source.NeedsLeader(&src) || r.leads())); {
	case runner != nil:
		state := runner.State()
		err = r.writeStatus(ctx, r.Client, &src, state, r.progress)
		if err == nil {
			runner.Written(state)
		}
	case err == nil && refusal != nil:
		err = r.writeStatus(ctx, r.Client, &src, source.State{
			Checked: true, Problem: refusal, Checkpoint: src.Status.Checkpoint, Consumer: src.Status.Consumer,
		}, r.progress)
	}
	if until := gapEnd(&src); until.IsZero() || until.After(r.Services.Clock.Now()) {
		r.timers.Set(req, until)
	}
	switch {
	case apierrors.IsConflict(err):
		return ctrl.Result{RequeueAfter: 100 * time.Millisecond}, nil
	case errors.Is(err, errPostponed):
		return ctrl.Result{RequeueAfter: wait.Jitter(r.Interval, 1)}, nil
	default:
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
}

// run starts, replaces or stops a source's Runner, and returns it.
func (r *SourceReconciler) run(ctx context.Context, req ctrl.Request, src *v1alpha1.WebhookSource, wanted bool) *source.Runner {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch runner, cfg := r.runners[req], r.Config(ctx); {
	case r.stopped:
		return nil
	case !wanted && runner != nil:
		delete(r.runners, req)
		go func() {
			runner.Stop()
			r.Services.Metrics.ForgetSource(req.NamespacedName)
		}()
	case wanted && (runner == nil || !runner.Current(ctx, src, cfg)):
		r.runners[req] = r.Services.Start(r.Work, src, cfg, runner, func(urgent bool) {
			if urgent {
				r.queue.Add(req)
			} else {
				r.queue.AddAfter(req, r.Interval)
			}
		})
	}
	return r.runners[req]
}

// StopAtShutdown waits for ctx to end. It then stops every source, and writes how far each has got.
func (r *SourceReconciler) StopAtShutdown(ctx context.Context) error {
	<-ctx.Done()
	ctx = context.WithoutCancel(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
	var stopping sync.WaitGroup
	for req, runner := range r.runners {
		stopping.Go(func() {
			runner.Stop()
			ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
			defer cancel()
			var src v1alpha1.WebhookSource
			err := r.Live.Get(ctx, req.NamespacedName, &src)
			if err == nil && runner.Runs(&src) && !runner.Overtaken(&src) {
				err = r.writeStatus(ctx, r.Live, &src, runner.State(), rate.NewLimiter(rate.Inf, 0))
			}
			if client.IgnoreNotFound(err) != nil {
				log.FromContext(ctx).Error(err, "Could not write a source's last status", "source", req.NamespacedName)
			}
		})
	}
	stopping.Wait()
	return nil
}
