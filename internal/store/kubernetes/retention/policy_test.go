package retention_test

import (
	"fmt"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/store/kubernetes/retention"
	"github.com/outhook/outhook/test/model"
)

var _ = Describe("A Policy", func() {
	now := time.Now()
	sub := func(uid types.UID, ttl string) v1alpha1.SubscriptionRecord {
		return v1alpha1.SubscriptionRecord{UID: uid, FailedTTL: ttl}
	}
	// sweep plans for dead letters that have just ended, oldest first. The default keeps two of them, for 30 minutes.
	sweep := func(policy retention.Policy, origins ...v1alpha1.SubscriptionRecord) retention.Plan {
		var records []*inventory.Record
		for i, origin := range origins {
			d := model.Delivery{Subscription: model.Subscriptions[0], Name: fmt.Sprint(i), Phase: "DeadLetter", Completed: now}.Object()
			d.Status.Subscription = origin
			records = append(records, inventory.NewRecord(d))
		}
		policy.History = v1alpha1.History{SucceededLimit: new(int32(2)), FailedLimit: new(int32(2)), FailedTTL: "30m"}
		room := inventory.Usage{Deliveries: 100, Bytes: 1 << 30}
		return retention.Sweep(slices.Values(records), retention.Rules{
			Policy:    func(types.NamespacedName) retention.Policy { return policy },
			Namespace: func(string) inventory.Usage { return room }, Cluster: room,
		}, now)
	}
	gone, awaited := retention.Policy{}, retention.Policy{Awaited: true}

	DescribeTable("expires a record",
		func(after time.Duration, policy retention.Policy, origins ...v1alpha1.SubscriptionRecord) {
			Expect(sweep(policy, origins...).NextExpiry.Sub(now)).To(Equal(after))
		},
		Entry("by the TTL in force while its subscription exists", 30*time.Minute, retention.Policy{Current: sub("1", "")}, sub("1", "10s")),
		Entry("by its own once that is gone", 10*time.Second, gone, sub("1", "10s")),
		Entry("also under a namesake", 10*time.Second, retention.Policy{Current: sub("2", "")}, sub("1", "10s")),
		Entry("but never later than by the default", 30*time.Minute, gone, sub("1", "90d")),
		Entry("by the last TTL of its deleted subscription", 5*time.Second, retention.Policy{Deleted: sub("1", "5s")}, sub("1", "")),
		Entry("also if it remembers none", 5*time.Second, retention.Policy{Deleted: sub("1", "5s")}, sub("", "")),
		Entry("by a longer one while its subscription is awaited", 50*time.Minute, awaited, sub("1", "50m")),
		Entry("and by a shorter one", 10*time.Second, awaited, sub("1", "10s")),
		Entry("and by the default if that had none", 30*time.Minute, awaited, sub("1", "")),
		Entry("by what a newer record remembers", 50*time.Minute, awaited, sub("1", "10s"), sub("1", "50m")),
		Entry("also under a namesake", 30*time.Minute, retention.Policy{Current: sub("2", "")}, sub("1", "10s"), sub("1", "50m")),
		Entry("by the TTL of the awaited namesake", 50*time.Minute, retention.Policy{Awaited: true, Deleted: sub("2", "50m")}, sub("1", "")),
	)

	It("applies no default limit while the subscription is awaited", func() {
		three := slices.Repeat([]v1alpha1.SubscriptionRecord{sub("1", "")}, 3)
		Expect(sweep(awaited, three...).Surplus).To(BeEmpty())
		Expect(sweep(gone, three...).Surplus).To(HaveLen(1))
	})

	It("has only the newest record told of a new TTL, and none of a namesake's", func() {
		raised := retention.Policy{Current: sub("1", "30m")}
		Expect(sweep(raised, sub("1", "10s"), sub("1", "10s")).Outdated).To(ConsistOf(HaveField("Key.Name", "1")))
		Expect(sweep(raised, sub("1", "10s"), sub("1", "30m")).Outdated).To(BeEmpty())
		Expect(sweep(raised, sub("0", "10s")).Outdated).To(BeEmpty())
	})
})
