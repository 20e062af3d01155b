package operator

import (
	"context"
	"errors"
	"net/http"
	"os"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/uuid"
	coordinationclient "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/version"
)

// termLength is how long a renewal lets the leader work. It is less than the 15 seconds after which another replica may take over.
const termLength = 10 * time.Second

// A lease keeps a leader alive while the API server is away. A manager exits when it cannot renew its Lease, and could not start again
// meanwhile, although its database and its receivers may be fine. This one pauses the leader's work instead, and exits only once it
// hears that the Lease is no longer its own.
type lease struct {
	resourcelock.Interface

	mu sync.Mutex
	// held says that the latest answer was a renewal.
	held bool
	// term ends when a renewal is overdue, and the next one starts another. overdue is nil until this replica has had the Lease.
	term    context.Context
	overdue *time.Timer
}

// newLease returns one whose term never ends, unless lock is called.
func newLease() *lease { return &lease{term: context.Background()} }

func (l *lease) lock(restConfig *rest.Config, namespace string) (resourcelock.Interface, error) {
	restConfig = rest.AddUserAgent(rest.CopyConfig(restConfig), "leader-election")
	restConfig.Timeout = termLength / 2
	leases, err := coordinationclient.NewForConfig(restConfig)
	host, _ := os.Hostname() // The UUID is enough to tell replicas apart.
	l.Interface = &resourcelock.LeaseLock{
		LeaseMeta: metav1.ObjectMeta{Namespace: namespace, Name: version.Lease}, Labels: map[string]string{version.Label: version.AsLabel()},
		Client: leases, LockConfig: resourcelock.ResourceLockConfig{Identity: host + "_" + string(uuid.NewUUID())},
	}
	return l, err
}

// Create implements resourcelock.Interface.
func (l *lease) Create(ctx context.Context, record resourcelock.LeaderElectionRecord) error {
	return l.renew(ctx, record, l.Interface.Create)
}

// Update implements resourcelock.Interface.
func (l *lease) Update(ctx context.Context, record resourcelock.LeaderElectionRecord) error {
	return l.renew(ctx, record, l.Interface.Update)
}

func (l *lease) renew(ctx context.Context, record resourcelock.LeaderElectionRecord, write func(context.Context, resourcelock.LeaderElectionRecord) error) error {
	until := time.Now().Add(termLength)
	err := write(ctx, record)
	l.mu.Lock()
	defer l.mu.Unlock()
	status, isAnswer := errors.AsType[*apierrors.StatusError](err)
	refused := isAnswer && status.Status().Code < http.StatusInternalServerError && !apierrors.IsTooManyRequests(err)
	switch l.held = err == nil || l.held && !refused; {
	case !l.held:
		return err
	case err != nil:
		log.FromContext(ctx).Error(err, "Could not renew the Lease, trying again")
	case l.overdue != nil && l.overdue.Stop():
		l.overdue.Reset(time.Until(until))
	default:
		term, end := context.WithCancel(context.Background())
		l.term, l.overdue = term, time.AfterFunc(time.Until(until), func() {
			log.FromContext(ctx).Info("The Lease is not renewed, so the leader's work pauses")
			end()
		})
	}
	return nil
}

// during calls work in each term, with a context that ends with it.
func (l *lease) during(ctx context.Context, work func(context.Context) error) (err error) {
	for ; ctx.Err() == nil && err == nil; clock.Sleep(ctx, 100*time.Millisecond) {
		l.mu.Lock()
		term := l.term
		l.mu.Unlock()
		if term.Err() == nil {
			limited, cancel := context.WithCancel(ctx)
			stop := context.AfterFunc(term, cancel)
			err = work(limited)
			stop()
			cancel()
		}
	}
	return err
}

// whileLeading adds work of the leader's that needs no API server, and so would not stop by itself without one.
func (c *components) whileLeading(work func(context.Context) error) error {
	return c.manager.Add(manager.RunnableFunc(c.watches.whenSynced(func(ctx context.Context) error { return c.lease.during(ctx, work) })))
}
