// Package kubernetes is the store that keeps deliveries in etcd, as WebhookDeliveries. Nothing else in the operator reads or writes one.
package kubernetes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

const (
	// roomTimeout is how long a new delivery waits for the pruner to free space in a full store.
	roomTimeout = 3 * time.Second
	// statusTimeout keeps a lost connection to the API server from holding an attempt for ever.
	statusTimeout = delivery.ClaimGrace / 2
)

// Options are what a Store needs. One that only accepts can do without Cache, REST, Metrics and Changed.
type Options struct {
	// Client must not read from a cache, so that attempts are still recorded when the manager has stopped.
	Client client.WithWatch
	// Cache has the subscriptions.
	Cache client.Reader
	// REST writes status. Client would decode each answer twice, though most are of no interest.
	REST    rest.Interface
	Writes  *kube.Writes
	Config  func(context.Context) *config.Config
	Clock   clock.Clock
	Metrics *metrics.Metrics
	// Changed is told of each subscription whose deliveries have changed, or may need work. Without it nothing is watched,
	// and the Inventory learns only of what the Store creates.
	Changed func(store.Key)
}

// A Store holds the deliveries. Its Inventory answers questions about them from memory.
type Store struct {
	Options
	*inventory.Inventory
	// Stopping leaves each Update that has not begun to the next leader.
	Stopping atomic.Bool

	queue   *queue
	pruner  *pruner
	version atomic.Int64
}

// New returns a Store.
func New(options Options, inv *inventory.Inventory) *Store {
	s := &Store{Options: options, Inventory: inv}
	s.queue, s.pruner = newQueue(s), newPruner(s)
	return s
}

// Traits implements store.Store.
func (*Store) Traits() store.Traits {
	return store.Traits{Name: v1alpha1.StoreKubernetes, Type: metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: "WebhookDelivery"}, StatusWrites: 4}
}

// Version returns the highest resourceVersion of a delivery that this replica knows of.
func (s *Store) Version() int64 { return s.version.Load() }

func (s *Store) noteVersion(text string) {
	version, _ := strconv.ParseInt(text, 10, 64)
	for known := s.version.Load(); version > known && !s.version.CompareAndSwap(known, version); {
		known = s.version.Load()
	}
}

// During an upgrade, replicas of the latest release record their last attempts with update.
// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries,verbs=create;get
// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries/status,verbs=patch;update

// Accept implements store.Acceptor.
func (s *Store) Accept(ctx context.Context, n store.New) (store.Accepted, error) {
	accepted, err := s.accept(ctx, n)
	if full, isFull := errors.AsType[*store.FullError](err); isFull && n.FallbackFor(full) == store.Skip {
		return store.Accepted{Outcome: webhook.Skipped}, nil
	}
	return accepted, err
}

func (s *Store) accept(ctx context.Context, n store.New) (store.Accepted, error) {
	ctx, cancel := context.WithTimeout(ctx, store.AcceptTimeout)
	defer cancel()
	d, mayTryAgain := n.Object(), newRetries(ctx)
	// One that is there needs no room, and to create it again would count against a ResourceQuota.
	for exists := false; ; {
		if exists || s.Get(client.ObjectKeyFromObject(d)) != nil {
			found, err := s.find(ctx, n.Subscription, n.Event)
			if found.Outcome != "" || err != nil {
				return found, err
			}
		}
		err := s.create(ctx, n, d)
		exists = apierrors.IsAlreadyExists(err)
		if err == nil {
			delivery.SetInitialStatus(d)
			return store.Accepted{Outcome: webhook.Created, Created: delivery.From(d)}, nil
		}
		if !exists && !mayTryAgain(err) {
			return store.Accepted{}, err
		}
	}
}

// Reserve implements store.Acceptor.
func (s *Store) Reserve(ctx context.Context, n store.New) (cancel func(), full *store.FullError) {
	ctx, stop := context.WithTimeout(ctx, store.AcceptTimeout)
	defer stop()
	for d, mayTryAgain := n.Object(), newRetries(ctx); ; {
		cancel, err := s.ReserveEarly(d, n.Subscription, s.Config(ctx))
		full, isFull := errors.AsType[*store.FullError](err)
		if !isFull || !mayTryAgain(err) {
			return cancel, full
		}
	}
}

// newRetries returns a function that pauses after a refusal which is about to end, and reports whether to try again.
func newRetries(ctx context.Context) func(error) bool {
	giveUp := time.Now().Add(roomTimeout)
	pause := wait.Backoff{Duration: 25 * time.Millisecond, Factor: 2, Steps: 10, Cap: 250 * time.Millisecond}
	return func(err error) bool {
		switch full, isFull := errors.AsType[*store.FullError](err); {
		case isFull && full.Temporary && full.Reason == v1alpha1.ReasonWriteBudgetSpent:
			// The watch has yet to show the latest writes, so try again until ctx ends.
		case (isFull && full.Temporary || apierrors.IsConflict(err)) && time.Now().Before(giveUp):
			// A conflict is a ResourceQuota's, when several creates are charged to it at once.
		default:
			return false
		}
		return clock.Sleep(ctx, pause.Step())
	}
}

// create reserves room only when the write's turn has come, so that other replicas miss few writes at a time.
func (s *Store) create(ctx context.Context, n store.New, d *v1alpha1.WebhookDelivery) error {
	return s.Writes.Do(ctx, client.ObjectKeyFromObject(n.Subscription), kube.Starting, func() error {
		release, err := s.ReserveCreate(d, n.Subscription, s.Config(ctx))
		if err != nil {
			return err
		}
		if n.Claim != nil {
			delivery.ClaimOnCreate(d, n.Claim())
		}
		err = s.Client.Create(ctx, d)
		if err != nil {
			release()
		} else if s.Changed == nil {
			s.Put(inventory.NewRecord(d.DeepCopy()))
		}
		s.noteVersion(d.ResourceVersion)
		return inventory.FromQuota(err)
	})
}

// Find implements store.Acceptor. It asks the API server only about a delivery that the Inventory has.
func (s *Store) Find(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *store.Event) (store.Accepted, error) {
	if s.Get(client.ObjectKey{Namespace: sub.Namespace, Name: e.DeliveryName(sub)}) == nil {
		return store.Accepted{}, nil
	}
	return s.find(ctx, sub, e)
}

func (s *Store) find(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *store.Event) (store.Accepted, error) {
	d, err := s.Read(ctx, &delivery.Delivery{Name: e.DeliveryName(sub), Subscription: client.ObjectKeyFromObject(sub)})
	if err != nil {
		return store.Accepted{}, client.IgnoreNotFound(err)
	}
	if !holds(d, e) {
		return store.Accepted{}, fmt.Errorf("%w: see WebhookDelivery %q", store.ErrConflict, d.Name)
	}
	return store.Accepted{Outcome: webhook.Duplicate, FilterFailed: d.FilterError() != ""}, nil
}

// holds reports whether a delivery has this very event. One that was applied by hand can have any name.
func holds(d *delivery.Delivery, e *store.Event) bool {
	id := event.Key(d.Event)
	return d.Invalid == nil && id == event.Key(e.Event) && delivery.Name(d.Subscription.Name, id) == d.Name && e.Is(event.Digest(d.Event.Type, d.Event.Data), d.Event.Time)
}

// Compare implements store.Acceptor.
func (s *Store) Compare(_ context.Context, namespace string, events ...webhook.Event) ([]store.Match, error) {
	matches := make([]store.Match, len(events))
	for i, e := range events {
		matches[i] = s.Inventory.Compare(namespace, e)
	}
	return matches, nil
}

// Read implements store.Writer. It takes turns with the writes.
func (s *Store) Read(ctx context.Context, d *delivery.Delivery) (*delivery.Delivery, error) {
	var obj v1alpha1.WebhookDelivery
	err := s.Writes.Do(ctx, d.Subscription, kube.Finishing, func() error {
		ctx, cancel := context.WithTimeout(ctx, statusTimeout)
		defer cancel()
		return s.Client.Get(ctx, d.Key(), &obj)
	})
	if err != nil {
		return nil, err
	}
	delivery.SetInitialStatus(&obj)
	return delivery.Whole(&obj), nil
}

// Update implements store.Writer.
func (s *Store) Update(ctx context.Context, d *delivery.Delivery, sub *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*delivery.Delivery, error) {
	r := s.Get(d.Key())
	if r == nil || r.Unfinished == nil || r.Unfinished.Version != d.Version {
		return nil, apierrors.NewConflict(v1alpha1.GroupVersion.WithResource("webhookdeliveries").GroupResource(), d.Name, errors.New("it has changed"))
	}
	var written v1alpha1.WebhookDelivery
	err := s.Writes.Do(ctx, r.Subscription, kube.Starting, func() error {
		if s.Stopping.Load() {
			return store.ErrNotNow
		}
		status := newStatus()
		release, reserved := s.ReserveUpdate(r, sub, s.Config(ctx))
		if !reserved {
			return store.ErrNotNow
		}
		err := s.patchStatus(ctx, r.Key, r.ResourceVersion, "/status", status).Into(&written)
		if err != nil {
			release()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return delivery.Whole(&written), nil
}

// Record implements store.Writer. It does not decode the answer, so what it returns has the old version.
func (s *Store) Record(ctx context.Context, d *delivery.Delivery, attempt delivery.EndedAttempt) (*delivery.Delivery, error) {
	attempt.Brief = s.OverShare(d.Subscription.Namespace, s.Config(ctx).Limits)
	status, current := delivery.Outcome(d, attempt)
	if !current {
		return nil, nil
	}
	err := s.Writes.Do(ctx, d.Subscription, kube.Finishing, func() error {
		return s.patchStatus(ctx, d.Key(), strconv.FormatInt(d.Version, 10), "/status", status).Error()
	})
	if err != nil {
		return nil, err
	}
	written := *d
	written.Status = status
	return &written, nil
}

// patchStatus replaces the status of this very version of a delivery, or a part of that.
func (s *Store) patchStatus(ctx context.Context, key types.NamespacedName, version, path string, value any) rest.Result {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	encoded, _ := json.Marshal(value) // It has only plain values.
	patch := fmt.Appendf(nil, `[{"op":"replace","path":"/metadata/resourceVersion","value":%q},{"op":"add","path":%q,"value":%s}]`, version, path, encoded)
	return s.REST.Patch(types.JSONPatchType).Namespace(key.Namespace).Resource("webhookdeliveries").Name(key.Name).SubResource("status").Body(patch).Do(ctx)
}
