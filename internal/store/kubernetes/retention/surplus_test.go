package retention_test

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/store/kubernetes/retention"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/test/model"
	"github.com/outhook/outhook/test/property"
)

// naive deletes one delivery at a time from a list, and counts everything again for the next.
type naive struct {
	left    []model.Delivery
	deleted []types.NamespacedName
}

// rank is 0 for the deliveries that give way first, and -1 for those that never do.
func rank(d model.Delivery) int {
	switch {
	case !d.Finished() || d.Kept:
		return -1
	case d.Phase == v1alpha1.PhaseSucceeded:
		return 0
	case d.FilterFailed:
		return 1
	case d.Restored:
		return 2
	default:
		return 3
	}
}

func (n *naive) where(keep func(model.Delivery) bool) []model.Delivery {
	return slices.DeleteFunc(slices.Clone(n.left), func(d model.Delivery) bool { return !keep(d) })
}

// deleteFirst deletes the first of the candidates by an order, and then by age.
func (n *naive) deleteFirst(candidates []model.Delivery, order func(a, b model.Delivery) int) {
	first := slices.MinFunc(candidates, func(a, b model.Delivery) int {
		return cmp.Or(order(a, b), a.Completed.Compare(b.Completed), cmp.Compare(a.Version, b.Version))
	})
	n.left, n.deleted = n.where(func(d model.Delivery) bool { return d != first }), append(n.deleted, first.Key())
}

func byRank(a, b model.Delivery) int { return rank(a) - rank(b) }

func (n *naive) retain(keep v1alpha1.History, now time.Time) {
	for _, sub := range model.Subscriptions {
		for succeeded, rule := range map[bool]struct {
			limit int32
			ttl   v1alpha1.Duration
		}{true: {*keep.SucceededLimit, keep.SucceededTTL}, false: {*keep.FailedLimit, keep.FailedTTL}} {
			covered := func(d model.Delivery) bool {
				return d.Subscription == sub && rank(d) >= 0 && (rank(d) == 0) == succeeded
			}
			expired := func(d model.Delivery) bool { return covered(d) && now.Sub(d.Completed) >= rule.ttl.Value() }
			for len(n.where(expired)) > 0 {
				n.deleteFirst(n.where(expired), byRank)
			}
			counted := func(d model.Delivery) bool { return covered(d) && !d.Restored }
			for len(n.where(counted)) > int(rule.limit) {
				n.deleteFirst(n.where(counted), byRank)
			}
		}
	}
}

func (n *naive) makeRoom(in func(model.Delivery) bool, limit inventory.Usage) {
	for {
		used, candidates := model.Usage(n.where(in)), n.where(func(d model.Delivery) bool { return in(d) && rank(d) >= 0 })
		backlog := int64(len(n.where(func(d model.Delivery) bool { return in(d) && !d.Finished() })))
		tooMany := used.Deliveries > limit.Deliveries*9/10 && 2*(used.Deliveries-backlog) > limit.Deliveries-backlog
		// These limits are so small that half of them is kept free for a large event.
		if len(candidates) == 0 || !tooMany && used.Bytes <= limit.Bytes/2 {
			return
		}
		weight := func(same func(model.Delivery) bool) int64 {
			if tooMany {
				return model.Usage(n.where(same)).Deliveries
			}
			return model.Usage(n.where(same)).Bytes
		}
		ofNamespace := func(of model.Delivery) int64 {
			return weight(func(d model.Delivery) bool { return d.Subscription.Namespace == of.Subscription.Namespace })
		}
		ofSubscription := func(of model.Delivery) int64 {
			return weight(func(d model.Delivery) bool { return d.Subscription == of.Subscription })
		}
		n.deleteFirst(candidates, func(a, b model.Delivery) int {
			return cmp.Or(cmp.Compare(ofNamespace(b), ofNamespace(a)), cmp.Compare(a.Subscription.Namespace, b.Subscription.Namespace),
				byRank(a, b), cmp.Compare(ofSubscription(b), ofSubscription(a)), cmp.Compare(a.Subscription.Name, b.Subscription.Name))
		})
	}
}

var _ = Describe("The surplus", func() {
	It("is what deleting one delivery at a time from a plain list gives", func() {
		pruned := 0
		property.Check(GinkgoTB(), func(t *rapid.T) {
			s := model.New()
			number := func(name string) int32 { return rapid.SampledFrom([]int32{100, 8, 4, 1, 0}).Draw(t, name) }
			limit := func(name string) inventory.Usage {
				return inventory.Usage{Deliveries: int64(number(name)), Bytes: rapid.SampledFrom([]int64{1_000_000, 80_000, 30_000}).Draw(t, name)}
			}
			keep := v1alpha1.History{SucceededLimit: new(number("succeeded")), FailedLimit: new(number("failed")), SucceededTTL: "5m", FailedTTL: "15m"}
			namespaceLimit, clusterLimit := limit("namespace"), limit("cluster")
			rules := retention.Rules{
				Policy:    func(types.NamespacedName) retention.Policy { return retention.Policy{History: keep} },
				Namespace: func(string) inventory.Usage { return namespaceLimit }, Cluster: clusterLimit,
			}
			surplus := func() (keys []types.NamespacedName) {
				for _, r := range retention.Sweep(s.Inventory.All(), rules, s.Clock.Now()).Surplus {
					keys = append(keys, r.Key)
				}
				return keys
			}

			steps := s.Steps()
			steps["prune"] = func(*rapid.T) {
				for _, key := range surplus() {
					s.Delete(key)
					pruned++
				}
				NewWithT(t).Expect(surplus()).To(BeEmpty())
			}
			steps[""] = func(t *rapid.T) {
				want := naive{left: s.Deliveries}
				want.retain(keep, s.Clock.Now())
				for _, namespace := range []string{"a", "b"} {
					want.makeRoom(func(d model.Delivery) bool { return d.Subscription.Namespace == namespace }, namespaceLimit)
				}
				want.makeRoom(func(model.Delivery) bool { return true }, clusterLimit)
				NewWithT(t).Expect(surplus()).To(ConsistOf(want.deleted))
			}
			t.Repeat(steps)
		})
		Expect(pruned).To(BeNumerically(">", 50))
	})

	It("comes from the tenant that has most, though another's one subscription is the largest", func() {
		s, tenants := model.New(), tenant.NewDirectory()
		for name, n := range map[string]int{"acme-1": 30, "acme-2": 30, "globex": 40} {
			sub := types.NamespacedName{Namespace: "a", Name: name}
			tenants.Set(sub, name[:4])
			for i := range n {
				s.Put(model.Delivery{Subscription: sub, Name: fmt.Sprint(name, "-", i), Phase: "Succeeded", Payload: 1, Completed: s.Clock.Now()})
			}
		}
		room, keep := inventory.Usage{Deliveries: 100, Bytes: 1 << 30}, v1alpha1.History{SucceededLimit: new(int32(99)), FailedLimit: new(int32(99)), SucceededTTL: "1h"}
		records := retention.Sweep(s.Inventory.All(), retention.Rules{
			Policy:    func(types.NamespacedName) retention.Policy { return retention.Policy{History: keep} },
			Namespace: func(string) inventory.Usage { return room }, Cluster: room, Tenants: tenants,
		}, s.Clock.Now()).Surplus
		Expect(records).To(And(HaveLen(10), HaveEach(HaveField("Subscription.Name", HavePrefix("acme")))))
	})
})
