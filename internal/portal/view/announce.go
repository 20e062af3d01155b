package view

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/clock"
)

// A watch can be behind by any amount, and its reader cannot tell. So a replica that writes an endpoint notes its version in the
// namespace's Lease, and waits for leaseTerm before it answers. A replica that sends a message relies on no older reading of
// that Lease. No two clocks are compared.
const (
	leaseName = "outhook-portal"
	// versionAnnotation starts with the Lease's own UID, because a restored one has the version of another cluster.
	versionAnnotation = "portal.outhook.dev/endpoint-version"
	leaseTerm         = 200 * time.Millisecond
	// A message waits for two reads at most: one that began too early, and the next. After a read has failed, messages
	// go on without waiting, for failureTerm.
	readTimeout, failureTerm = time.Second, 5 * time.Second
)

// announcements is a replica's access to the Lease.
type announcements struct {
	writing sync.Mutex
	reading singleflight.Group
	latest  atomic.Pointer[reading]
}

type reading struct {
	version int64
	began   time.Time
	failed  bool
}

// Announce returns once VersionFor covers this version of an endpoint, on every replica that can read the Lease.
func (n *Namespace) Announce(ctx context.Context, sub *v1alpha1.WebhookSubscription) error {
	if err := n.raiseVersion(ctx, delivery.Version(sub)); isRefusal(err) {
		// A quota or a policy would refuse a repeat too, and the endpoint is in use already.
		log.FromContext(ctx).Error(err, "The Lease was refused, so messages through other replicas may miss an endpoint that was just written", "namespace", n.Name)
	} else if err != nil {
		// An error of the Lease must not be taken for one of the endpoint.
		return fmt.Errorf("writing the Lease %s: %s", leaseName, err.Error())
	}
	clock.Sleep(ctx, leaseTerm)
	return ctx.Err()
}

// isRefusal reports whether an error is from RBAC, a quota, an admission policy or an admission webhook, whose code is 400 unless it says otherwise.
func isRefusal(err error) bool {
	return apierrors.IsForbidden(err) || apierrors.IsInvalid(err) || apierrors.IsBadRequest(err)
}

func (n *Namespace) raiseVersion(ctx context.Context, version int64) error {
	n.lease.writing.Lock()
	defer n.lease.writing.Unlock()
	return retry.OnError(wait.Backoff{Steps: 20, Duration: 5 * time.Millisecond, Factor: 1.2, Jitter: 1}, apierrors.IsConflict, func() error {
		lease, err := n.getLease(ctx)
		if err == nil && lease.UID == "" {
			lease, err = n.createLease(ctx, lease)
		}
		if err != nil || versionIn(lease) >= version {
			return err
		}
		metav1.SetMetaDataAnnotation(&lease.ObjectMeta, versionAnnotation, fmt.Sprint(lease.UID, "/", version))
		return n.client.Update(ctx, lease)
	})
}

// getLease returns one without a UID if there is none yet.
func (n *Namespace) getLease(ctx context.Context) (*coordinationv1.Lease, error) {
	lease := &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: n.Name, Name: leaseName}}
	return lease, client.IgnoreNotFound(n.client.Get(ctx, client.ObjectKeyFromObject(lease), lease))
}

// createLease uses a PUT, because RBAC cannot hold a POST to one name. The loser of a race gets any of several errors for that.
func (n *Namespace) createLease(ctx context.Context, lease *coordinationv1.Lease) (*coordinationv1.Lease, error) {
	lease.Labels = map[string]string{ManagedByLabel: ManagedByPortal}
	err := n.client.Update(ctx, lease)
	if err != nil {
		if winner, _ := n.getLease(ctx); winner.UID != "" {
			return winner, nil
		}
	}
	return lease, err
}

func versionIn(lease *coordinationv1.Lease) (version int64) {
	if text, isOwn := strings.CutPrefix(lease.Annotations[versionAnnotation], string(lease.UID)+"/"); isOwn {
		version, _ = strconv.ParseInt(text, 10, 64)
	}
	return version
}

// VersionFor returns the version of a subscription that the operator must have seen before it takes a tenant's message, or 0.
func (n *Namespace) VersionFor(tenantID string) (version int64) {
	if announced := n.announced(); announced > n.endpoints.version() {
		// The change that this replica lacks may be this tenant's.
		return announced
	}
	for _, sub := range n.Endpoints(tenantID) {
		version = max(version, delivery.Version(sub))
	}
	return version
}

// CatchUp waits until Endpoints has all that have been announced.
func (n *Namespace) CatchUp(ctx context.Context) error {
	announced := n.announced()
	if !until(ctx, catchUpTimeout, func() bool { return n.endpoints.version() >= announced }) {
		return ErrLoading
	}
	return nil
}

// announced reads ahead, so that under load no message waits.
func (n *Namespace) announced() int64 {
	for arrived := time.Now(); ; {
		last := n.lease.latest.Load()
		age := arrived.Sub(last.began)
		if age < leaseTerm*3/4 {
			return last.version
		}
		done := n.lease.reading.DoChan("", func() (any, error) { n.readLease(); return nil, nil })
		if age < leaseTerm || last.failed && age < failureTerm {
			return last.version
		}
		<-done
	}
}

func (n *Namespace) readLease() {
	ctx, cancel := context.WithTimeout(n.running, readTimeout)
	defer cancel()
	last, began := n.lease.latest.Load(), time.Now()
	lease, err := n.getLease(ctx)
	if err != nil && !last.failed {
		log.FromContext(ctx).Error(err, "Could not read the Lease, so messages may miss endpoints that other replicas have just made", "namespace", n.Name)
	}
	if err != nil {
		n.lease.latest.Store(&reading{version: last.version, began: began, failed: true})
	} else {
		n.lease.latest.Store(&reading{version: versionIn(lease), began: began})
	}
}
