package database

import (
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/property"
)

// A disk plays the limit's rules through, one sweep of the pruner at a time.
type disk struct {
	limit   int64
	shares  []share
	refused map[int32]int
}

// add adds n subscriptions to a namespace, or each to its own if that is zero, and returns the id of the last.
func (d *disk) add(n int, namespace int32, history int64) (id int32) {
	for range n {
		id = int32(len(d.shares))
		d.shares = append(d.shares, share{id: id, namespace: namespace, bytes: history, history: history})
		if namespace == 0 {
			d.shares[id].namespace = -id - 1
		}
	}
	return id
}

func (d *disk) total() (bytes int64) {
	for _, s := range d.shares {
		bytes += s.bytes
	}
	return bytes
}

// run gives each subscription some bytes before each sweep. Those up to lastDead never finish them. One sweep deletes at most batch from each.
func (d *disk) run(sweeps int, bytes int64, lastDead int32) {
	const batch = 2 << 20
	for range sweeps {
		weighed, total := slices.Clone(d.shares), d.total()
		weigh(weighed, total)
		for _, w := range weighed {
			if s := &d.shares[w.id]; bytes > 0 && w.weight() >= refuseFactor*(d.limit-total-bytes) {
				d.refused[w.id]++
			} else if total, s.bytes = total+bytes, s.bytes+bytes; w.id > lastDead {
				s.history += bytes
			}
		}
		for id, over := range excess(slices.Clone(d.shares), total, d.limit) {
			d.shares[id].bytes -= min(over, batch)
			d.shares[id].history -= min(over, batch)
		}
	}
}

var _ = Describe("Near a limit of 1 GiB", func() {
	const mib = 1 << 20
	var d *disk
	BeforeEach(func() { d = &disk{limit: 1024 * mib, refused: map[int32]int{}} })

	It("the tenant that has most is pruned, though another's one subscription is the largest", func() {
		for range 6 {
			id := d.add(1, 1, 110*mib)
			d.shares[id].tenant = "acme"
		}
		other := d.add(1, 1, 180*mib)
		d.run(50, 0, -1)
		Expect(d.total()).To(BeNumerically("<", 800*mib))
		Expect(d.shares[other].bytes).To(BeEquivalentTo(180 * mib))
	})

	DescribeTable("healthy subscriptions level off, and none is refused",
		func(n int, namespace int32, bytes int64) {
			d.add(n, namespace, 700*mib/int64(n))
			d.run(300, bytes, -1)
			Expect(d.refused).To(BeEmpty())
			Expect(d.total()).To(BeNumerically("~", 870*mib, 120*mib))
		},
		Entry("one", 1, int32(1), int64(mib)),
		Entry("1,000 in one namespace", 1000, int32(1), int64(5000)),
		Entry("1,000 in as many", 1000, int32(0), int64(5000)),
	)

	It("a hundred dead subscriptions take no more from another namespace than one does", func() {
		lastDead := d.add(100, 1, 0)
		d.run(20, mib, lastDead)
		healthy := d.add(1, 2, 0)
		d.run(300, mib, lastDead)
		Expect(d.refused).To(And(HaveKey(lastDead), Not(HaveKey(healthy))))
		Expect(d.shares[healthy].history).To(BeNumerically(">", 60*mib))
	})

	It("a limit that is lowered takes the large histories, and leaves the small", func() {
		d.add(3, 0, 1000*mib)
		small := d.add(2, 0, 20*mib)
		d.run(1000, 0, -1)
		Expect(d.total()).To(BeNumerically("~", 900*mib, 100*mib))
		Expect(d.shares[small].history).To(BeEquivalentTo(20 * mib))
	})

	It("payloads that many subscriptions share count once", func() {
		d.add(100, 1, 100*mib)
		Expect(excess(d.shares, 150*mib, d.limit)).To(BeEmpty())
	})
})

var _ = It("A subscription weighs what its namespace would, if none there were larger", func() {
	property.Check(GinkgoTB(), func(t *rapid.T) {
		var d disk
		for range rapid.IntRange(1, 12).Draw(t, "subscriptions") {
			d.add(1, rapid.Int32Range(1, 3).Draw(t, "namespace"), rapid.Int64Range(0, 20).Draw(t, "bytes"))
		}
		weigh(d.shares, d.total())
		for _, s := range d.shares {
			var want int64
			for _, other := range d.shares {
				if other.namespace == s.namespace {
					want += min(other.bytes, s.bytes)
				}
			}
			NewWithT(t).Expect(s.weight()).To(Equal(want))
		}
	})
})
