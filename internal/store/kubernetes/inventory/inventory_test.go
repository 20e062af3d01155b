package inventory_test

import (
	"cmp"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/model"
	"github.com/outhook/outhook/test/property"
)

func expectSubscription(g Gomega, s *model.Store, sub types.NamespacedName) {
	inPhase := func(phase v1alpha1.Phase) int64 {
		return int64(len(s.Select(func(d model.Delivery) bool { return d.Subscription == sub && d.Phase == phase })))
	}
	g.Expect(s.Inventory.Counts(sub)).To(Equal(v1alpha1.DeliveryCounts{
		Pending: inPhase("Pending"), InFlight: inPhase("InFlight"), Retrying: inPhase("Retrying"),
		Succeeded: inPhase("Succeeded"), Failed: inPhase("Failed"), DeadLetter: inPhase("DeadLetter"),
	}))

	unfinished := s.Select(func(d model.Delivery) bool { return d.Subscription == sub && !d.Finished() })
	g.Expect(s.Inventory.Unfinished(sub)).To(HaveLen(len(unfinished)))
	place := func(d model.Delivery) int64 {
		if d.Phase.Finished() {
			return d.Version
		}
		return d.Sequence
	}
	if line := slices.DeleteFunc(unfinished, func(d model.Delivery) bool { return d.Test }); len(line) == 0 {
		g.Expect(s.Inventory.Head(sub)).To(BeNil())
	} else {
		head := slices.MinFunc(line, func(a, b model.Delivery) int { return cmp.Compare(place(a), place(b)) })
		g.Expect(s.Inventory.Head(sub)).To(HaveField("Key", head.Key()))
	}
}

type content struct {
	test    bool
	payload int
}

func expectNamespace(g Gomega, s *model.Store, namespace string) {
	own := s.Select(func(d model.Delivery) bool { return d.Subscription.Namespace == namespace })
	g.Expect(s.Inventory.Namespaces()[namespace]).To(Equal(inventory.NamespaceUsage{
		Stored: model.Usage(own), WrittenBytes: s.Written(func(sub types.NamespacedName) bool { return sub.Namespace == namespace }),
	}))
	for _, id := range []string{"1", "2", "3"} {
		contents := map[content]bool{}
		for _, d := range own {
			if d.EventID == id {
				contents[content{d.Test, d.Payload}] = true
			}
		}
		match := s.Inventory.Compare(namespace, webhook.Event{ID: id, Type: "a", Data: []byte("1")})
		onRecord, conflicts := match != store.NotOnRecord, match == store.OtherContent
		g.Expect(onRecord).To(Equal(len(contents) > 0))
		g.Expect(conflicts).To(Equal(len(contents) == 1 && !contents[content{false, 1}]))
	}
}

var _ = Describe("An Inventory", func() {
	It("agrees with a plain list through creates, updates, deletes and relists, and ends up empty", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			g, s := NewWithT(t), model.New()
			steps := s.Steps()
			steps[""] = func(*rapid.T) {
				g.Expect(slices.Collect(s.Inventory.All())).To(HaveLen(len(s.Deliveries)))
				for _, d := range s.Deliveries {
					g.Expect(s.Inventory.Get(d.Key()).Phase).To(Equal(d.Phase))
				}
				for _, sub := range model.Subscriptions {
					expectSubscription(g, s, sub)
					expectNamespace(g, s, sub.Namespace)
				}
			}
			t.Repeat(steps)

			s.Inventory.Replace("", nil, true)
			s.Clock.Advance(model.Window + model.Step)
			g.Expect(s.Inventory.Namespaces()).To(BeEmpty())
			g.Expect(s.Inventory.Subscriptions()).To(BeEmpty())
		})
	})

	It("keeps no payload", func() {
		d := model.Delivery{Subscription: model.Subscriptions[0], Name: "d", Payload: 9000, Phase: "Retrying"}
		Expect(inventory.NewRecord(d.Object()).Unfinished.Event).To(Equal(webhook.Event{Type: "a"}))
	})

	It("carries on from the writes in a status, and lets them go evenly", func() {
		s, sub := model.New(), model.Subscriptions[0]
		s.Put(model.Delivery{Subscription: sub, Name: "d", Payload: 7952, Phase: "Succeeded"})
		restarted := inventory.New(s.Clock, model.Window)
		restarted.Restore(sub, s.Inventory.Written(sub))
		Expect(restarted.Written(sub).Bytes).To(BeEquivalentTo(10_000))
		s.Clock.Advance(5*time.Minute + model.Step)
		Expect(restarted.Written(sub).Bytes).To(BeEquivalentTo(5_000))
		s.Clock.Advance(5 * time.Minute)
		Expect(restarted.Written(sub)).To(BeNil())
	})
})
