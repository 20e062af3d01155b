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
	return store.Traits{Name: v1alpha1.StoreKubernetes, Kind: "WebhookDelivery", StatusWrites: 4}
}

// Version returns the highest resourceVersion of a delivery that this replica knows of.
func (s *Store) Version() int64 { return s.version.Load() }

func (s *Store) noteVersion(text string) {
	version, _ := strconv.ParseInt(text, 10, 64)
	for known := s.version.Load(); version > known && !s.version.CompareAndSwap(known, version); {
		known = s.version.Load()
	}
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries,verbs=create;get
// +kubebuilder:rbac:groups=outhook.dev,resources=webhookdeliveries/status,verbs=patch;update

// Accept implements store.Acceptor.
func (s *Store) Accept(ctx context.Context, n store.New) (store.Accepted, error) {
	ctx, cancel := context.WithTimeout(ctx, store.AcceptTimeout)
	defer cancel()
	d, giveUp := n.Object(), time.Now().Add(roomTimeout)
	pause := wait.Backoff{Duration: 25 * time.Millisecond, Factor: 2, Steps: 10, Cap: 250 * time.Millisecond}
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
		switch full, isFull := errors.AsType[*store.FullError](err); {
		case err == nil:
			delivery.SetInitialStatus(d)
			return store.Accepted{Outcome: webhook.Created, Created: d}, nil
		case exists:
		case isFull && full.Temporary && full.Reason == v1alpha1.ReasonWriteBudgetSpent:
			// The watch has yet to show the latest writes, so try again until the timeout.
			if !clock.Sleep(ctx, pause.Step()) {
				return store.Accepted{}, err
			}
		case (isFull && full.Temporary || apierrors.IsConflict(err)) && time.Now().Before(giveUp):
			// A conflict is a ResourceQuota's, when several creates are charged to it at once.
			time.Sleep(pause.Step())
		default:
			return store.Accepted{}, err
		}
	}
}

// create reserves room only when the write's turn has come, so that other replicas miss few writes at a time.
func (s *Store) create(ctx context.Context, n store.New, d *v1alpha1.WebhookDelivery) error {
	return s.Writes.Do(ctx, delivery.SubscriptionOf(d), kube.Starting, func() error {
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
	d, err := s.Read(ctx, store.New{Subscription: sub, Event: e}.Object())
	if err != nil {
		return store.Accepted{}, client.IgnoreNotFound(err)
	}
	if !holds(d, e) {
		return store.Accepted{}, fmt.Errorf("%w: see WebhookDelivery %q", store.ErrConflict, d.Name)
	}
	return store.Accepted{Outcome: webhook.Duplicate, FilterFailed: delivery.FilterError(d) != ""}, nil
}

// holds reports whether a delivery has this very event. One that was applied by hand can have any name.
func holds(d *v1alpha1.WebhookDelivery, e *store.Event) bool {
	stored, err := event.FromDelivery(d)
	id := event.Key(stored)
	return err == nil && id == event.Key(e.Event) && delivery.Name(string(d.Spec.Subscription), id) == d.Name && e.Is(event.Digest(stored.Type, stored.Data), stored.Time)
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
func (s *Store) Read(ctx context.Context, d *v1alpha1.WebhookDelivery) (*v1alpha1.WebhookDelivery, error) {
	var whole v1alpha1.WebhookDelivery
	err := s.Writes.Do(ctx, delivery.SubscriptionOf(d), kube.Finishing, func() error {
		ctx, cancel := context.WithTimeout(ctx, statusTimeout)
		defer cancel()
		return s.Client.Get(ctx, client.ObjectKeyFromObject(d), &whole)
	})
	delivery.SetInitialStatus(&whole)
	return &whole, err
}

// Update implements store.Writer.
func (s *Store) Update(ctx context.Context, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*v1alpha1.WebhookDelivery, error) {
	r := s.Get(client.ObjectKeyFromObject(d))
	if r == nil || r.ResourceVersion != d.ResourceVersion {
		return nil, apierrors.NewConflict(v1alpha1.GroupVersion.WithResource("webhookdeliveries").GroupResource(), d.Name, errors.New("it has changed"))
	}
	var written v1alpha1.WebhookDelivery
	return &written, s.Writes.Do(ctx, r.Subscription, kube.Starting, func() error {
		if s.Stopping.Load() {
			return store.ErrNotNow
		}
		status := newStatus()
		release, reserved := s.ReserveUpdate(r, sub, s.Config(ctx))
		if !reserved {
			return store.ErrNotNow
		}
		err := s.patchStatus(ctx, r, "/status", status, &written)
		if err != nil {
			release()
		}
		return err
	})
}

// patchStatus replaces the status of this very version of a delivery, or a part of that. into may be nil.
func (s *Store) patchStatus(ctx context.Context, r *inventory.Record, path string, value any, into *v1alpha1.WebhookDelivery) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	patch := fmt.Appendf(nil, `[{"op":"replace","path":"/metadata/resourceVersion","value":%q},{"op":"add","path":%q,"value":%s}]`, r.ResourceVersion, path, encoded)
	return s.do(ctx, s.REST.Patch(types.JSONPatchType).SubResource("status").Body(patch), r.Key, into)
}

// Record implements store.Writer.
func (s *Store) Record(ctx context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt) (*v1alpha1.WebhookDelivery, error) {
	attempt.Brief = s.OverShare(d.Namespace, s.Config(ctx).Limits)
	status, current := delivery.Outcome(d, attempt)
	if !current {
		return nil, nil
	}
	return s.putStatus(ctx, d, status)
}

// putStatus needs the delivery's whole metadata, and costs the API server a tenth less than a patch. A
// status write ignores the spec, so the payload is left out.
func (s *Store) putStatus(ctx context.Context, d *v1alpha1.WebhookDelivery, status v1alpha1.WebhookDeliveryStatus) (*v1alpha1.WebhookDelivery, error) {
	written := &v1alpha1.WebhookDelivery{
		TypeMeta: metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: "WebhookDelivery"}, ObjectMeta: d.ObjectMeta, Spec: d.Spec, Status: status,
	}
	written.ManagedFields, written.Spec.Event.Data, written.Spec.Event.DataJSON = nil, nil, ""
	body, err := json.Marshal(written)
	if err != nil {
		return nil, err
	}
	return written, s.Writes.Do(ctx, delivery.SubscriptionOf(d), kube.Finishing, func() error {
		return s.do(ctx, s.REST.Put().SubResource("status").Body(body), client.ObjectKeyFromObject(d), nil)
	})
}

// do sends a request about a delivery, and decodes the answer unless into is nil.
func (s *Store) do(ctx context.Context, req *rest.Request, key types.NamespacedName, into *v1alpha1.WebhookDelivery) error {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	answer := req.Namespace(key.Namespace).Resource("webhookdeliveries").Name(key.Name).Do(ctx)
	if into == nil {
		return answer.Error()
	}
	return answer.Into(into)
}
