// Package store says what a store of deliveries does. Packages kubernetes and database each implement it, and know nothing
// of each other. A store keeps and finds: package delivery decides what is written.
package store

import (
	"context"
	"errors"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

// AcceptTimeout is the longest that a new delivery waits for any store.
const AcceptTimeout = 25 * time.Second

var (
	// ErrNotNow is returned by an Update that the store has put off. It hands the delivery out again when it can be written.
	ErrNotNow = errors.New("the write has to wait")
	// ErrAway marks an error about an outage that the store has logged already.
	ErrAway = errors.New("the store is away")
)

// A Store holds deliveries.
type Store interface {
	Acceptor
	Queue
	Writer
	Counter
	Traits() Traits
	// Prune deletes the finished deliveries that are past a limit or a TTL, until ctx ends. It runs on the leader.
	Prune(ctx context.Context) error
}

// An Acceptor takes new deliveries.
type Acceptor interface {
	// Accept stores a delivery, or finds that it is there already. It fails with ErrConflict if the id is known with other
	// content, and with a *FullError if the limits leave no room and d has no other Fallback.
	Accept(ctx context.Context, d New) (Accepted, error)
	// Find is Accept without the storing. The outcome is empty if the subscription has no delivery of the event.
	Find(ctx context.Context, sub *v1alpha1.WebhookSubscription, e *Event) (Accepted, error)
	// Compare says for each event how it compares with what a namespace has on record under its id.
	Compare(ctx context.Context, namespace string, events ...webhook.Event) ([]Match, error)
	// Reserve keeps room for a delivery that is about to be accepted, or returns the limit in its way. cancel gives the room
	// back, unless Accept has taken it.
	Reserve(ctx context.Context, d New) (cancel func(), full *FullError)
	// Limited returns the limit that would refuse a subscription another delivery, or nil.
	Limited(sub *v1alpha1.WebhookSubscription, cfg *config.Config) *FullError
}

// An EventStore stores an event once for all its deliveries, so it finds every conflict when it accepts one. In any other
// store each delivery has a copy, and Compare answers from memory.
type EventStore interface {
	Store
	// AcceptAll is Accept for an event and all its deliveries. After an error, it has stored none of them.
	AcceptAll(ctx context.Context, o Offer) (Receipt, error)
	// Serves reports whether the portal has had customers in a namespace. Such a namespace keeps all its events.
	Serves(namespace string) bool
	// EndpointsOf returns the latest versions of a tenant's endpoints, and the id of its application. That is zero if it has none.
	EndpointsOf(ctx context.Context, namespace, tenant string) (application int64, _ []*v1alpha1.WebhookSubscription, _ error)
	// SumEndpoints returns the sums of each namespace that has customers, or nothing while the store is away.
	SumEndpoints(ctx context.Context) []EndpointSums
}

// EndpointSums stand in for a namespace's endpoints in the metrics.
type EndpointSums struct {
	Namespace                           string
	Backlog, Healthy, Failing, NotReady int64
}

// A Queue finds the deliveries that need work.
type Queue interface {
	// Due hands out those of a backlog, also beside an error. Calls for one key must not overlap.
	Due(ctx context.Context, key Key, o Outlook) (Due, error)
	// Head returns the place of the first delivery in a subscription's FIFO line.
	Head(sub types.NamespacedName) Place
	// Refresh makes Head include what other replicas have just accepted, if the store can be reached.
	Refresh(ctx context.Context, sub types.NamespacedName)
}

// A Writer changes stored deliveries. A write fails with a conflict if the delivery has changed since d, so only one sender
// can claim an attempt.
type Writer interface {
	// Read returns the whole and latest version of a delivery.
	Read(ctx context.Context, d *delivery.Delivery) (*delivery.Delivery, error)
	// Update replaces a delivery's status with what newStatus returns just before the write. The answer to a claim is whole.
	Update(ctx context.Context, d *delivery.Delivery, sub *v1alpha1.WebhookSubscription, newStatus func() v1alpha1.WebhookDeliveryStatus) (*delivery.Delivery, error)
	// Record stores the outcome of an attempt. No limit refuses that. It returns nil if the delivery has moved past the attempt.
	Record(ctx context.Context, d *delivery.Delivery, attempt delivery.EndedAttempt) (*delivery.Delivery, error)
}

// A Counter answers questions about subscriptions from memory.
type Counter interface {
	// Keys lists all backlogs, and KeyOf returns the one that a subscription has now.
	Keys() []Key
	KeyOf(sub types.NamespacedName) Key
	// Counts returns a backlog's deliveries by phase, with the finished ones. It reports false if the store has no such backlog.
	Counts(key Key) (_ v1alpha1.DeliveryCounts, found bool)
	// Overdue returns how long the longest-waiting delivery has been due for an attempt.
	Overdue(sub types.NamespacedName) time.Duration
	// Unknown reports whether a subscription may have unfinished deliveries that the store could not read since the start.
	Unknown(sub *v1alpha1.WebhookSubscription) bool
	// Problem returns why the store has been of no use for a while, or nil.
	Problem() *condition.Problem
	// Warnings returns what a subscription's status has to say about its deliveries.
	Warnings(sub *v1alpha1.WebhookSubscription) []Warning
}

// A Warning is a condition that is True.
type Warning struct{ Type, Reason, Message string }

// A Key names one subscription's deliveries in a store. The subscription may be gone.
type Key struct {
	types.NamespacedName
	// NamespaceUID is set by a store whose deliveries outlast their namespace. One that is made again gets none of them.
	NamespaceUID types.UID
}

// Traits are how stores differ for those who use them.
type Traits struct {
	// Name is the value of history.store that chooses it, and Type what its deliveries are in the API.
	Name v1alpha1.Store
	Type metav1.TypeMeta
	// EveryReplica says that any replica may work on its backlogs, and not only the leader.
	EveryReplica bool
	// GathersOutcomes says that Record waits for others, which must not hold up the next request.
	GathersOutcomes bool
	// StatusWrites is how many of one subscription's statuses are written at once without sending.
	StatusWrites int
}
