package inventory

import (
	"cmp"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/util/condition"
)

// A Record is what the operator keeps in memory of one version of a delivery. It is never changed, and is no WebhookRecord.
type Record struct {
	Key             types.NamespacedName
	Subscription    types.NamespacedName
	ResourceVersion string
	Phase           v1alpha1.Phase
	Class           Class
	// Size is what the whole delivery takes up in etcd.
	Size int64
	// Origin is the subscription as the delivery last saw it.
	Origin v1alpha1.SubscriptionRecord
	// CompletedAt is set for a finished class.
	CompletedAt time.Time
	// Unfinished is set for the other classes.
	Unfinished *delivery.Delivery

	// deliverAt is set for the class Scheduled.
	deliverAt time.Time
	sequence  int64
	identity
}

// An identity is an event's key, and the digest of its type and data.
type identity struct {
	eventID string
	digest  uint64
}

func identityOf(e v1alpha1.Event) identity {
	return identity{event.StoredKey(e), event.Digest(string(e.Type), event.StoredData(e))}
}

// Sequence returns the delivery's place in its FIFO line.
func (r *Record) Sequence() int64 { return r.sequence }

func (r *Record) awaitsAnnouncement() bool {
	return r.Class == Aside && r.Phase.Finished() && r.Unfinished.Status.Announcement != nil
}

// A Class says what the operator may do with a delivery.
type Class uint8

// The classes. The first four are unfinished, which includes a finished delivery with a request to retry it, or with an announcement.
const (
	// Untried deliveries wait for their first attempt, or for its outcome.
	Untried Class = iota
	// Tried ones have had an attempt. Together with the untried ones they are the FIFO line.
	Tried
	// Scheduled ones wait for their event's deliverAt, and are in the order of that.
	Scheduled
	// Aside ones hold no other up: tests, those being deleted, and those that are not to be sent.
	Aside
	// Succeeded ones are the first to be pruned.
	Succeeded
	// FilterFailed ones are Failed because a filter failed on their event.
	FilterFailed
	// Restored ones are Failed because they have lost their status. Any of them may be undelivered, so no count limits them.
	Restored
	// Failed ones are the other Failed ones, and the dead letters.
	Failed
	// Kept ones are finished and never pruned.
	Kept
)

// NewRecord returns the Record of a whole object, which the caller must not use afterwards.
func NewRecord(obj *v1alpha1.WebhookDelivery) *Record {
	delivery.SetInitialStatus(obj)
	d := delivery.From(obj)
	r := &Record{
		Key: d.Key(), Subscription: d.Subscription, ResourceVersion: obj.ResourceVersion,
		Phase: d.Status.Phase, Class: classOf(d, isKept(obj)), Size: sizeOf(obj), Origin: d.Status.Subscription,
		sequence: d.Sequence(), identity: identityOf(obj.Spec.Event),
	}
	if r.Class >= Succeeded {
		r.CompletedAt = cmp.Or(d.Status.CompletedAt, &d.CreatedAt).Time
		return r
	}
	if r.Class == Scheduled {
		r.deliverAt = d.Event.DeliverAt
	}
	// Anybody can make these long, and the answer to a claim has them.
	d.TraceParent, d.TraceState = "", ""
	r.Unfinished = d
	return r
}

func classOf(d *delivery.Delivery, kept bool) Class {
	status, requested := d.Status, d.Retry() != ""
	reason := condition.Reason(status.Conditions)
	if status.Phase.Finished() && !requested {
		switch {
		case status.Announcement != nil && !d.Deleting:
			return Aside
		case kept || d.Deleting:
			return Kept
		case status.Phase == v1alpha1.PhaseSucceeded:
			return Succeeded
		case reason == v1alpha1.ReasonFilterFailed:
			return FilterFailed
		case reason == v1alpha1.ReasonRestored:
			return Restored
		default:
			return Failed
		}
	}
	switch {
	case d.Deleting, d.IsTest(), d.LostStatus(), !requested && (reason == v1alpha1.ReasonNotMatched || d.FilterError() != ""):
		return Aside
	case d.IsScheduled():
		return Scheduled
	case status.AttemptCount == 0, status.AttemptCount == 1 && status.Phase == v1alpha1.PhaseInFlight:
		return Untried
	default:
		return Tried
	}
}

// isKept includes what a tool would create again once it is pruned, and so send again.
func isKept(d *v1alpha1.WebhookDelivery) bool {
	// Each sync makes a new hook anyway.
	return metav1.HasAnnotation(d.ObjectMeta, v1alpha1.KeepAnnotation) || !event.IsHook(d) && kube.IsApplied(d.ObjectMeta)
}
