package database

import (
	"fmt"
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
)

var _ = Describe("The size limit", func() {
	const mib = 1 << 20
	var s *Store
	cfg := new(config.BuiltIn())
	BeforeEach(func() { s = &Store{subscriptions: map[store.Key]*entry{}} })
	// fill adds a subscription, and gives it a MiB at a time until it is refused.
	fill := func(namespace int32, suspended bool) (bytes int64) {
		id := len(s.subscriptions)
		e := &entry{Summary: Summary{id: int32(id), namespaceID: namespace}}
		s.subscriptions[store.Key{NamespaceUID: types.UID(fmt.Sprint(id))}] = e
		sub := &v1alpha1.WebhookSubscription{Spec: v1alpha1.WebhookSubscriptionSpec{Suspend: suspended}}
		for s.admit(e, sub, cfg, usage{backlog: 1}) == nil {
			e.Counts.Pending, e.bytes, s.bytes = e.Counts.Pending+1, e.bytes+mib, s.bytes+mib
			s.reweigh()
		}
		return e.bytes
	}

	DescribeTable("keeps room for a healthy subscription when a hundred failing ones fill up one after the other",
		func(namespaces int32) {
			for i := range int32(100) {
				fill(i%namespaces, true)
			}
			Expect(fill(-1, false)).To(BeNumerically(">", 300*mib))
		},
		Entry("in one namespace", int32(1)), Entry("in a hundred", int32(100)),
	)

	It("lets a new outage have the room that history can give up", func() {
		s.bytes = cfg.Limits.DatabaseBytes.Value() / 100 * 96
		s.subscriptions[store.Key{}] = &entry{Summary: Summary{id: -1, namespaceID: -1, bytes: s.bytes, Counts: v1alpha1.DeliveryCounts{Succeeded: 1}}}
		Expect(fill(1, true)).To(BeNumerically(">", 300*mib))
	})
})

var _ = DescribeTable("A backlog of one is full with one, though the delivery before it was counted out twice:",
	func(pollFirst bool) {
		e := &entry{Summary: Summary{Counts: v1alpha1.DeliveryCounts{InFlight: 1}}}
		s, cfg, one := &Store{subscriptions: map[store.Key]*entry{{}: e}}, new(config.BuiltIn()), usage{backlog: 1}
		steps := []func(){func() { e.addBacklog(-1) }, func() { s.takeIn([]Summary{{Counts: v1alpha1.DeliveryCounts{Failed: 1}}}, false) }}
		if pollFirst {
			slices.Reverse(steps)
		}
		for _, step := range steps {
			step()
		}
		sub := &v1alpha1.WebhookSubscription{}
		sub.Spec.Backlog.Limit = 1
		release, full := s.reserve(e, sub, cfg, one)
		Expect(full).NotTo(HaveOccurred())
		release(true)
		Expect(s.admit(e, sub, cfg, one)).To(HaveField("Reason", v1alpha1.ReasonBacklogFull))
	},
	Entry("by its outcome, and then by a poll", false), Entry("by a poll, and then by its outcome", true),
)
