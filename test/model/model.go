// Package model is a naive stand-in for the deliveries in etcd: a plain list, which random steps change
// together with an Inventory. Tests work their expectations out from the list.
package model

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/test/fakeclock"
)

// Window is the Inventory's compaction window, and Step the unit in which time passes.
const (
	Window = 10 * time.Minute
	Step   = 30 * time.Second
)

// Subscriptions are those that deliveries are drawn for.
var Subscriptions = []types.NamespacedName{{Namespace: "a", Name: "x"}, {Namespace: "a", Name: "y"}, {Namespace: "b", Name: "x"}}

// A Delivery is what matters of a WebhookDelivery.
type Delivery struct {
	Subscription       types.NamespacedName
	Name, EventID      string
	Payload            int
	Phase              v1alpha1.Phase
	Attempts           int32
	Kept, FilterFailed bool
	Restored           bool
	Test, Retry        bool
	// Version is that of the latest write, and Sequence that of the create.
	Version, Sequence  int64
	Created, Completed time.Time
}

// Key returns the delivery's namespace and name.
func (d Delivery) Key() types.NamespacedName {
	return types.NamespacedName{Namespace: d.Subscription.Namespace, Name: d.Name}
}

// Finished reports whether no attempt is due or asked for.
func (d Delivery) Finished() bool { return d.Phase.Finished() && !d.Retry }

// Data returns the payload.
func (d Delivery) Data() string { return strings.Repeat("1", d.Payload) }

// Size is the payload, the annotations, and 2 KiB.
func (d Delivery) Size() int64 { return int64(2048 + d.Payload + len(d.annotations())) }

func (d Delivery) annotations() map[string]string {
	annotations := map[string]string{}
	if d.Kept {
		annotations[v1alpha1.KeepAnnotation] = "1"
	}
	if d.Retry {
		annotations[v1alpha1.RetryAnnotation] = "1"
	}
	return annotations
}

// Object returns the delivery as the API server would.
func (d Delivery) Object() *v1alpha1.WebhookDelivery {
	obj := &v1alpha1.WebhookDelivery{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: d.Subscription.Namespace, Name: d.Name, ResourceVersion: strconv.FormatInt(d.Version, 10),
			CreationTimestamp: metav1.NewTime(d.Created), Annotations: d.annotations(),
		},
		Spec: v1alpha1.WebhookDeliverySpec{
			Subscription: v1alpha1.ObjectName(d.Subscription.Name), Event: v1alpha1.Event{Type: "a", ID: d.EventID, DataJSON: d.Data()},
		},
		Status: v1alpha1.WebhookDeliveryStatus{ObservedGeneration: 1, Phase: d.Phase, AttemptCount: d.Attempts, Sequence: d.Sequence},
	}
	if d.Test {
		obj.Spec.Event.Type = v1alpha1.EventTest
	}
	if d.Phase.Finished() {
		obj.Status.CompletedAt = new(metav1.NewTime(d.Completed))
	}
	for reason, applies := range map[string]bool{v1alpha1.ReasonFilterFailed: d.FilterFailed, v1alpha1.ReasonRestored: d.Restored} {
		if applies {
			obj.Status.Conditions = v1alpha1.Conditions{{Type: v1alpha1.ConditionReady, Status: metav1.ConditionFalse, Reason: reason}}
		}
	}
	return obj
}

// A Write is one version that the Inventory has heard of.
type Write struct {
	Subscription types.NamespacedName
	Size         int64
	At           time.Time
}

// A Store is the list, and the Inventory that follows it.
type Store struct {
	Deliveries []Delivery
	Writes     []Write
	Clock      *fakeclock.Clock
	Inventory  *inventory.Inventory

	version int64
	// away says that the Inventory hears of no change.
	away bool
}

// New returns an empty Store.
func New() *Store {
	c := fakeclock.New(time.Date(2026, 1, 15, 0, 0, 0, 0, time.UTC))
	return &Store{Clock: c, Inventory: inventory.New(c, Window)}
}

// Steps returns the changes for rapid's Repeat.
func (s *Store) Steps() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"create": s.create, "create another": s.create, "update": s.update, "update another": s.update, "delete": s.delete, "relist": s.relist,
		"wait": func(t *rapid.T) { s.Clock.Advance(Step * time.Duration(rapid.IntRange(1, 12).Draw(t, "steps"))) },
	}
}

// Draw returns a new delivery that is not stored.
func (s *Store) Draw(t *rapid.T) Delivery {
	return Delivery{
		Subscription: rapid.SampledFrom(Subscriptions).Draw(t, "subscription"), Name: fmt.Sprint("d", rapid.IntRange(0, 40).Draw(t, "name")),
		EventID: rapid.SampledFrom([]string{"", "1", "2", "3"}).Draw(t, "id"), Payload: rapid.SampledFrom([]int{1, 1000, 9000}).Draw(t, "payload"),
		Phase: v1alpha1.PhasePending, Created: s.Clock.Now(), Test: rapid.IntRange(0, 9).Draw(t, "test") == 9,
	}
}

// Put stores a new version of a delivery.
func (s *Store) Put(d Delivery) {
	s.version++
	if d.Version = s.version; d.Sequence == 0 {
		d.Sequence = d.Version
	}
	s.Deliveries = append(slices.DeleteFunc(s.Deliveries, func(old Delivery) bool { return old.Key() == d.Key() }), d)
	if !s.away {
		s.Writes = append(s.Writes, Write{d.Subscription, d.Size(), s.Clock.Now()})
		s.Inventory.Put(inventory.NewRecord(d.Object()))
	}
}

// Delete deletes a delivery.
func (s *Store) Delete(key types.NamespacedName) {
	s.version++
	if s.Deliveries = slices.DeleteFunc(s.Deliveries, func(d Delivery) bool { return d.Key() == key }); !s.away {
		s.Inventory.Delete(key)
	}
}

// Select returns the deliveries that keep agrees to.
func (s *Store) Select(keep func(Delivery) bool) []Delivery {
	return slices.DeleteFunc(slices.Clone(s.Deliveries), func(d Delivery) bool { return !keep(d) })
}

// Usage returns what deliveries take up.
func Usage(deliveries []Delivery) (u inventory.Usage) {
	for _, d := range deliveries {
		u.Deliveries, u.Bytes = u.Deliveries+1, u.Bytes+d.Size()
	}
	return u
}

// Written returns the bytes that the selected subscriptions have written within the window, or still have to for attempts in flight.
func (s *Store) Written(selected func(types.NamespacedName) bool) (bytes int64) {
	for _, w := range s.Writes {
		if selected(w.Subscription) && s.Clock.Now().Sub(w.At) <= Window {
			bytes += w.Size
		}
	}
	return bytes + Usage(s.Select(func(d Delivery) bool { return selected(d.Subscription) && d.Phase == v1alpha1.PhaseInFlight })).Bytes
}

func (s *Store) create(t *rapid.T) {
	d := s.Draw(t)
	s.Delete(d.Key())
	s.Put(d)
}

func (s *Store) update(t *rapid.T) {
	if len(s.Deliveries) == 0 {
		return
	}
	d := rapid.SampledFrom(s.Deliveries).Draw(t, "delivery")
	d.Phase = rapid.SampledFrom([]v1alpha1.Phase{"Succeeded", "DeadLetter", "Failed", "InFlight", "Retrying", "Pending"}).Draw(t, "phase")
	d.Attempts, d.Completed = d.Attempts+1, s.Clock.Now()
	mark := rapid.IntRange(0, 9).Draw(t, "mark")
	d.Kept, d.Retry, d.FilterFailed = mark == 9, mark == 8, d.Phase == v1alpha1.PhaseFailed && mark < 3
	d.Restored = d.Phase == v1alpha1.PhaseFailed && (mark == 3 || mark == 4 || mark == 5)
	s.Put(d)
}

func (s *Store) delete(t *rapid.T) {
	if len(s.Deliveries) > 0 {
		s.Delete(rapid.SampledFrom(s.Deliveries).Draw(t, "delivery").Key())
	}
}

// relist makes changes that the watch misses, and then lists.
func (s *Store) relist(t *rapid.T) {
	seen := s.version
	s.away = true
	for range rapid.IntRange(0, 5).Draw(t, "missed") {
		[]func(*rapid.T){s.create, s.update, s.delete}[rapid.IntRange(0, 2).Draw(t, "change")](t)
	}
	s.away = false
	for _, namespace := range rapid.SampledFrom([][]string{{""}, {"a", "b"}}).Draw(t, "lists") {
		var records []*inventory.Record
		for _, d := range s.Select(func(d Delivery) bool { return namespace == "" || d.Subscription.Namespace == namespace }) {
			if records = append(records, inventory.NewRecord(d.Object())); d.Version > seen {
				s.Writes = append(s.Writes, Write{d.Subscription, d.Size(), s.Clock.Now()})
			}
		}
		s.Inventory.Replace(namespace, records, true)
	}
}
