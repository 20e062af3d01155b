// Package operator wires the components of Outhook together and runs them.
package operator

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/util/version"
)

const (
	// drainTimeout is as long as any claim lasts. The Deployment's grace period is a little longer.
	drainTimeout = v1alpha1.MaxTimeout + delivery.ClaimGrace
	flushTimeout = 5 * time.Second
)

// Run runs the operator until ctx ends or the lease is lost. Requests in flight then finish and are
// recorded, after the lease is released: their claims keep the next leader away from them.
func Run(ctx context.Context, restConfig *rest.Config, o *Options) error {
	if err := o.validate(); err != nil {
		return err
	}
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWork()

	c, err := newComponents(work, restConfig, o)
	if meta.IsNoMatchError(err) {
		return fmt.Errorf("the CRDs are not installed (kubectl apply -k config/crd): %w", err)
	}
	if err != nil {
		return err
	}
	defer c.resolver.Pool.Close()

	// The manager runs on while publishers are told to leave, since their last events need it.
	running, stopRunning := context.WithCancel(context.WithoutCancel(ctx))
	defer stopRunning()
	var listeners []*server.Server
	history, err := c.listenForHistory(o)
	if err != nil {
		return err
	} else if history != nil {
		defer history.Close()
		listeners = append(listeners, history)
	}
	if o.PublishAddress != "0" {
		listener, err := server.Listen(o.PublishAddress, o.PublishCertDir)
		if err != nil {
			return fmt.Errorf("starting the publish API: %w", err)
		}
		defer listener.Close()
		listeners = append(listeners, listener)
		serve := func(ctx context.Context) error { return listener.Serve(ctx, c.api.Handler()) }
		if err := c.manager.Add(everyReplica(c.watches.whenSynced(serve))); err != nil {
			return err
		}
	}
	defer context.AfterFunc(ctx, func() {
		var leaving sync.WaitGroup
		for _, listener := range listeners {
			leaving.Go(func() { listener.Leave(o.PublishDrain) })
		}
		leaving.Wait()
		stopRunning()
	})()
	go c.health.Run(work)

	log.FromContext(ctx).Info("Starting", "version", version.String())
	err = runManager(running, c.manager, c.watches)

	log.FromContext(ctx).Info("Waiting for requests in flight")
	c.kubernetes.Stopping.Store(true)
	drain, cancel := context.WithTimeout(work, drainTimeout)
	defer cancel()
	err = errors.Join(err, c.dispatcher.Drain(drain), c.sender.Flush(drain))

	flush, cancel := context.WithTimeout(work, flushTimeout)
	defer cancel()
	c.health.Flush(flush)
	return err
}
