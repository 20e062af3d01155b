package database

import (
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
)

var _ = Describe("The size limit", func() {
	const mib = 1 << 20
	var s *Store
	cfg, sub := new(config.BuiltIn()), &v1alpha1.WebhookSubscription{}
	sub.Spec.Backlog.Limit = 1_000_000
	limit := cfg.Limits.DatabaseBytes.Value()
	BeforeEach(func() { s = &Store{} })
	// fill gives some new subscriptions a MiB at a time, in turn, until each is refused. It returns what the first has got.
	fill := func(subscriptions int) (bytes int64) {
		entries := make([]entry, subscriptions)
		for grown := true; grown; {
			grown = false
			for i := range entries {
				if e := &entries[i]; s.checkRoom(cfg) == nil && s.checkBacklog(e, sub, cfg) == nil {
					e.Counts.Pending, e.backlogBytes, grown = e.Counts.Pending+1, e.backlogBytes+mib, true
					s.state.Bytes, s.state.BacklogBytes = s.state.Bytes+mib, s.state.BacklogBytes+mib
				}
			}
		}
		return entries[0].backlogBytes
	}

	It("gives one backlog half", func() { Expect(fill(1)).To(BeNumerically("~", limit/2, mib)) })

	DescribeTable("keeps room for history, and for a subscription that keeps up, beside a hundred that fill up",
		func(atOnce int) {
			fill(1)
			for range 100 / atOnce {
				fill(atOnce)
			}
			Expect(s.state.Bytes).To(BeNumerically("<", limit/100*83))
			Expect(fill(1)).To(BeNumerically(">", 15*mib))
		},
		Entry("one after the other", 1), Entry("together", 100),
	)

	It("lets a new outage have the room that history gives up", func() {
		s.state.Bytes = limit / 100 * pruneAbove
		Expect(fill(1)).To(BeNumerically("~", limit/10, mib))
	})

	It("does not count a payload against the half more often than it is stored", func() {
		s.state.Bytes, s.state.BacklogBytes = limit/4, 10*limit
		Expect(s.checkShare(&entry{Summary: Summary{Counts: v1alpha1.DeliveryCounts{Pending: 1}, backlogBytes: limit / 4}}, cfg)).To(BeZero())
	})
})

var _ = DescribeTable("The largest histories are cut to one size",
	func(sizes []int64, excess, level int) {
		Expect(levelFor(sizes, int64(excess))).To(BeEquivalentTo(level))
	},
	Entry("only the largest, while that is enough", []int64{10, 100, 50}, 30, 70),
	Entry("down to the second", []int64{10, 100, 50}, 50, 50),
	Entry("and then both", []int64{10, 100, 50}, 70, 40),
	Entry("equal ones alike", []int64{30, 30, 30}, 30, 20),
	Entry("to nothing, if even that is too little", []int64{10, 20}, 100, 0),
	Entry("if there are none", nil, 100, 0),
)

var _ = DescribeTable("A backlog of one is full with one, though the delivery before it was counted out twice:",
	func(pollFirst bool) {
		e := &entry{Summary: Summary{Counts: v1alpha1.DeliveryCounts{InFlight: 1}}}
		s, cfg := &Store{subscriptions: map[store.Key]*entry{{}: e}}, new(config.BuiltIn())
		steps := []func(){func() { e.addBacklog(-1) }, func() { s.takeIn([]Summary{{Counts: v1alpha1.DeliveryCounts{Failed: 1}}}, false) }}
		if pollFirst {
			slices.Reverse(steps)
		}
		for _, step := range steps {
			step()
		}
		sub := &v1alpha1.WebhookSubscription{}
		sub.Spec.Backlog.Limit = 1
		o := &offer{Event: &store.Event{}, candidates: []candidate{{New: store.New{Subscription: sub}, entry: e}}}
		release := s.reserve(o, cfg)
		Expect(o.refusal).NotTo(HaveOccurred())
		release(store.Receipt{Deliveries: []store.Accepted{{Created: &delivery.Delivery{}}}})
		Expect(s.Limited(sub, cfg)).To(HaveField("Reason", v1alpha1.ReasonBacklogFull))
	},
	Entry("by its outcome, and then by a poll", false), Entry("by a poll, and then by its outcome", true),
)
