// Package store keeps deliveries in Kubernetes, as WebhookDeliveries. It creates, claims, records, counts and
// prunes them, and nothing else in the operator reads or writes one. Package delivery decides what is written.
// Totals and Gauges also add in what the database holds.
package store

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
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// CreateTimeout is how long a new delivery waits for the API server.
	CreateTimeout = 25 * time.Second
	// roomTimeout is how long it waits for the pruner to free space in a full store.
	roomTimeout = 3 * time.Second
	// statusTimeout keeps a lost connection to the API server from holding an attempt for ever.
	statusTimeout = delivery.ClaimGrace / 2
)

// The reasons for which Update has not tried to write.
var (
	ErrNoBudget = errors.New("the write budget is spent")
	ErrStopping = errors.New("the operator is stopping")
)

// A Store holds the deliveries. Its Inventory answers questions about them from memory.
type Store struct {
	*inventory.Inventory
	// Client must not read from a cache, so that attempts are still recorded when the manager has stopped.
	Client client.WithWatch
	// REST writes status. Client would decode each answer twice, though most are of no interest.
	REST   rest.Interface
	Writes *kube.Writes
	Config func(context.Context) *config.Config
	// Unwatched says that no Watcher feeds the Inventory, so Create does.
	Unwatched bool
	// Stopping leaves each Update that has not begun to the next leader.
	Stopping atomic.Bool

	version atomic.Int64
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

// Create stores a new delivery, or returns the one that already has its name. It fails with an
// *inventory.FullError if the limits leave no room. prepare runs just before the write.
func (s *Store) Create(ctx context.Context, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, prepare func()) (existing *v1alpha1.WebhookDelivery, err error) {
	ctx, cancel := context.WithTimeout(ctx, CreateTimeout)
	defer cancel()
	key, giveUp := client.ObjectKeyFromObject(d), time.Now().Add(roomTimeout)
	pause := wait.Backoff{Duration: 25 * time.Millisecond, Factor: 2, Steps: 10, Cap: 250 * time.Millisecond}
	for {
		// One that is there needs no room, and to create it again would count against a ResourceQuota.
		if apierrors.IsAlreadyExists(err) || s.Get(key) != nil {
			if existing, err = s.Read(ctx, d); !apierrors.IsNotFound(err) {
				return existing, err
			}
		}
		// Room is reserved only when the write's turn has come, so that other replicas miss few writes at a time.
		err = s.Writes.Do(ctx, client.ObjectKeyFromObject(sub), kube.Starting, func() error {
			release, err := s.ReserveCreate(d, sub, s.Config(ctx))
			if err != nil {
				return err
			}
			prepare()
			if err = s.Client.Create(ctx, d); err != nil {
				release()
			} else if s.Unwatched {
				s.Put(inventory.NewRecord(d.DeepCopy()))
			}
			s.noteVersion(d.ResourceVersion)
			return inventory.FromQuota(err)
		})
		switch full, isFull := errors.AsType[*inventory.FullError](err); {
		case apierrors.IsAlreadyExists(err):
		case isFull && full.Temporary && full.Reason == v1alpha1.ReasonWriteBudgetSpent && clock.Sleep(ctx, pause.Step()):
			// The watch has yet to show the latest writes, so try again until CreateTimeout.
		case (isFull && full.Temporary || apierrors.IsConflict(err)) && time.Now().Before(giveUp):
			// A conflict is a ResourceQuota's, when several creates are charged to it at once.
			time.Sleep(pause.Step())
		default:
			return nil, err
		}
	}
}

// Read returns the whole and latest version of a delivery. It takes turns with the writes.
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

// Update replaces a delivery's status, and returns the whole new version. It fails with a conflict if the
// delivery has changed since d, so only one sender can store a claim. newStatus runs just before the write.
func (s *Store) Update(ctx context.Context, d *v1alpha1.WebhookDelivery, sub *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*v1alpha1.WebhookDelivery, error) {
	r := s.Get(client.ObjectKeyFromObject(d))
	if r == nil || r.ResourceVersion != d.ResourceVersion {
		return nil, apierrors.NewConflict(v1alpha1.GroupVersion.WithResource("webhookdeliveries").GroupResource(), d.Name, errors.New("it has changed"))
	}
	var written v1alpha1.WebhookDelivery
	return &written, s.Writes.Do(ctx, r.Subscription, kube.Starting, func() error {
		if s.Stopping.Load() {
			return ErrStopping
		}
		status := newStatus()
		release, reserved := s.ReserveUpdate(r, sub, s.Config(ctx))
		if !reserved {
			return ErrNoBudget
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

// RecordOutcome stores the outcome of an attempt at a claimed delivery. It keeps trying, because to give up would
// send the event again. It returns the delivery without its payload, or nil if that is gone or has moved on.
func (s *Store) RecordOutcome(ctx context.Context, d *v1alpha1.WebhookDelivery, attempt delivery.EndedAttempt) (*v1alpha1.WebhookDelivery, error) {
	attempt.Brief = s.OverShare(d.Namespace, s.Config(ctx).Limits)
	pause := wait.Backoff{Duration: 20 * time.Millisecond, Factor: 2, Jitter: 0.2, Steps: 10, Cap: 2 * time.Second}
	for uid := d.UID; ; {
		status, current := delivery.Outcome(d, attempt)
		if d.UID != uid || !current {
			return nil, nil
		}
		written, err := s.putStatus(ctx, d, status)
		if apierrors.IsConflict(err) {
			var latest *v1alpha1.WebhookDelivery
			if latest, err = s.Read(ctx, d); err == nil {
				d = latest
				continue
			}
		}
		switch {
		case err == nil:
			return written, nil
		case apierrors.IsNotFound(err):
			return nil, nil
		}
		log.FromContext(ctx).Error(err, "Could not record an attempt, trying again", "delivery", client.ObjectKeyFromObject(d), "attempt", attempt.Number)
		if !clock.Sleep(ctx, pause.Step()) {
			return nil, fmt.Errorf("recording attempt %d: %w", attempt.Number, err)
		}
	}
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
