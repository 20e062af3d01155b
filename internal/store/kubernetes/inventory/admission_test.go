package inventory_test

import (
	"errors"
	"fmt"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/model"
	"github.com/outhook/outhook/test/property"
)

type standing string

const (
	healthy   standing = "healthy"
	untried   standing = "untried"
	down      standing = "down"
	suspended standing = "suspended"
)

func subscription(key types.NamespacedName, how standing) *v1alpha1.WebhookSubscription {
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: key.Namespace, Name: key.Name}}
	if how != untried {
		sub.Status.LastSuccessAt = new(metav1.Now())
	}
	if sub.Spec.Suspend = how == suspended; how == down {
		sub.Status.ConsecutiveFailures = 5
	}
	return sub
}

// refusal asks for room, and returns the reason for which there is none.
func refusal(s *model.Store, d model.Delivery, how standing, cfg *config.Config) string {
	cancel, err := s.Inventory.ReserveCreate(d.Object(), subscription(d.Subscription, how), cfg)
	if full, isFull := errors.AsType[*store.FullError](err); isFull {
		return full.Reason
	}
	cancel()
	return ""
}

// naiveStanding says whether a subscription with a backlog counts as failing: for the write budget, and for storage.
func naiveStanding(s *model.Store, sub types.NamespacedName, own []model.Delivery, how standing) (stuck, failing bool) {
	neverSucceeded := how == untried && len(s.Select(func(d model.Delivery) bool { return d.Subscription == sub && d.Phase == "Succeeded" })) == 0
	fresh := slices.DeleteFunc(slices.Clone(own), func(d model.Delivery) bool { return d.Attempts > 1 || d.Attempts == 1 && d.Phase != "InFlight" })
	behind := slices.ContainsFunc(fresh, func(d model.Delivery) bool { return s.Clock.Now().Sub(d.Created) > time.Minute })
	stuck = how == suspended || how == down || behind
	failing = how == suspended || len(fresh) > 0 && (stuck || neverSucceeded)
	if retrying := len(s.Select(func(d model.Delivery) bool { return d.Subscription == sub && d.Phase == "Retrying" })); retrying >= 10 {
		failing = stuck || 2*retrying >= len(own)
	}
	return stuck, failing
}

// naiveRefusal applies the rules of docs/webhookconfig.md by going through the whole list.
func naiveRefusal(s *model.Store, d model.Delivery, how standing, cfg *config.Config) string {
	inSub := func(key types.NamespacedName) bool { return key == d.Subscription }
	inNamespace := func(key types.NamespacedName) bool { return key.Namespace == d.Subscription.Namespace }
	inCluster := func(types.NamespacedName) bool { return true }
	backlog := func(in func(types.NamespacedName) bool) []model.Delivery {
		return s.Select(func(d model.Delivery) bool { return in(d.Subscription) && !d.Finished() })
	}
	own := slices.DeleteFunc(backlog(inSub), func(d model.Delivery) bool { return d.Test })
	if len(own) >= int(cfg.Defaults.Backlog.Limit) {
		return "BacklogFull"
	}
	stuck, failing := naiveStanding(s, d.Subscription, own, how)

	count := func(all []model.Delivery) float64 { return float64(len(all)) }
	bytes := func(all []model.Delivery) float64 { return float64(model.Usage(all).Bytes) }
	tooMuch := false
	for _, l := range []struct {
		most    float64
		measure func([]model.Delivery) float64
		scope   func(types.NamespacedName) bool
		owner   []model.Delivery
	}{
		{float64(cfg.Limits.DeliveriesPerNamespace), count, inNamespace, own}, {float64(cfg.Limits.BytesPerNamespace.Value()), bytes, inNamespace, own},
		{float64(cfg.Limits.Deliveries), count, inCluster, backlog(inNamespace)}, {float64(cfg.Limits.Bytes.Value()), bytes, inCluster, backlog(inNamespace)},
	} {
		all := l.measure(backlog(l.scope))
		if failing && all >= l.most*80/100 && l.measure(l.owner) >= l.most*85/100-all || !failing && len(own) > 0 && l.measure(own) >= 4*(l.most-all) {
			return "BacklogFull"
		}
		tooMuch = tooMuch || l.measure(append(s.Select(func(d model.Delivery) bool { return l.scope(d.Subscription) }), d)) > l.most
	}

	budget, all := cfg.Limits.WrittenBytes.Value(), s.Written(inCluster)
	bySub, byNamespace := s.Written(inSub)+2*d.Size(), s.Written(inNamespace)+2*d.Size()
	if stuck {
		bySub, byNamespace = 64*bySub, 64*byNamespace
	}
	switch {
	case all > 0 && (!stuck || all >= budget*60/100) && bySub >= 8*(budget*90/100-all) && bySub >= budget*95/100-all && byNamespace >= budget-all:
		return "WriteBudgetSpent"
	case tooMuch:
		return "StorageFull"
	default:
		return ""
	}
}

var _ = Describe("Admission", func() {
	It("refuses exactly what a count of the whole list refuses", func() {
		seen := map[string]bool{}
		property.Check(GinkgoTB(), func(t *rapid.T) {
			s := model.New()
			size := func(name string) *resource.Quantity {
				return resource.NewQuantity(rapid.SampledFrom([]int64{1e9, 200_000, 60_000, 20_000}).Draw(t, name), resource.DecimalSI)
			}
			number := func(name string) int32 { return rapid.SampledFrom([]int32{1000, 10, 5, 3}).Draw(t, name) }
			cfg := config.BuiltIn().With(v1alpha1.WebhookConfigSpec{
				Defaults: v1alpha1.Settings{Backlog: v1alpha1.Backlog{Limit: number("backlog")}},
				Limits: v1alpha1.Limits{
					Deliveries: number("deliveries"), DeliveriesPerNamespace: number("perNamespace"),
					Bytes: size("bytes"), BytesPerNamespace: size("bytesPerNamespace"), WrittenBytes: size("written"),
				},
			})
			steps := s.Steps()
			steps[""] = func(t *rapid.T) {
				d := s.Draw(t)
				d.Name, d.Test = "new", false
				for _, how := range []standing{healthy, untried, down, suspended} {
					want := naiveRefusal(s, d, how, cfg)
					NewWithT(t).Expect(refusal(s, d, how, cfg)).To(Equal(want), string(how))
					seen[want] = true
				}
			}
			t.Repeat(steps)
		})
		Expect(seen).To(HaveLen(4), "every verdict has come up")
	})

	// fill stores deliveries until one is refused, and returns how many there are.
	fill := func(s *model.Store, d model.Delivery, how standing, cfg *config.Config) (n int) {
		for d.Created = s.Clock.Now(); ; n++ {
			if d.Name = fmt.Sprint(d.Subscription.Name, "-", n); refusal(s, d, how, cfg) != "" {
				return n
			}
			s.Put(d)
		}
	}
	key := func(namespace, name string) types.NamespacedName {
		return types.NamespacedName{Namespace: namespace, Name: name}
	}
	limited := func(limits v1alpha1.Limits) *config.Config {
		return config.BuiltIn().With(v1alpha1.WebhookConfigSpec{Limits: limits})
	}

	DescribeTable("keeps room beside a hundred backlogs that fill up one after the other",
		func(how standing, namespaces int) {
			s, cfg := model.New(), limited(v1alpha1.Limits{Deliveries: 5000, DeliveriesPerNamespace: 2000})
			for i := range 100 {
				fill(s, model.Delivery{Subscription: key(fmt.Sprint(i%namespaces), fmt.Sprint(i)), Phase: "Pending", Payload: 1}, how, cfg)
			}
			Expect(len(s.Deliveries)).To(BeNumerically("<=", 5000*85/100+100))
			Expect(fill(s, model.Delivery{Subscription: key("other", "good"), Phase: "Pending", Payload: 1}, healthy, cfg)).To(BeNumerically(">", 500))
		},
		EntryDescription("%s, in %d namespaces"),
		Entry(nil, suspended, 3), Entry(nil, down, 100), Entry(nil, untried, 10),
	)

	DescribeTable("gives a tenant with twenty subscriptions no more than one would get",
		func(how standing, phase v1alpha1.Phase, payload int, limits v1alpha1.Limits) {
			alone := fill(model.New(), model.Delivery{Subscription: key("a", "one"), Phase: phase, Payload: payload}, how, limited(limits))
			s, together := model.New(), 0
			s.Inventory.Tenants = tenant.NewDirectory()
			for i := range 20 {
				s.Inventory.Tenants.Set(key("a", fmt.Sprint(i)), "acme")
			}
			for i := range 20 {
				together += fill(s, model.Delivery{Subscription: key("a", fmt.Sprint(i)), Phase: phase, Payload: payload}, how, limited(limits))
			}
			// An empty backlog is always let in.
			Expect(together).To(BeNumerically("~", alone+10, 10))
		},
		Entry("for a burst", healthy, v1alpha1.PhasePending, 1, v1alpha1.Limits{DeliveriesPerNamespace: 2000}),
		Entry("for an outage", suspended, v1alpha1.PhasePending, 1, v1alpha1.Limits{DeliveriesPerNamespace: 2000}),
		Entry("of the write budget", healthy, v1alpha1.PhaseSucceeded, 10_000, v1alpha1.Limits{WrittenBytes: new(resource.MustParse("20Mi"))}),
	)

	It("keeps room beside receivers that fail only some events", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{Deliveries: 5000, DeliveriesPerNamespace: 2000})
		for i := range 15 {
			fill(s, model.Delivery{Subscription: key(fmt.Sprint(i%3), fmt.Sprint(i)), Phase: "Retrying", Attempts: 1, Payload: 1}, healthy, cfg)
		}
		Expect(len(s.Deliveries)).To(BeNumerically("<=", 5000*85/100))
	})

	It("lets a quiet subscription show that it is back, though failing backlogs have their share", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{DeliveriesPerNamespace: 10})
		quiet := model.Delivery{Subscription: key("a", "quiet"), Name: "old", Phase: "Retrying", Attempts: 5, Payload: 1}
		s.Put(quiet)
		fill(s, model.Delivery{Subscription: key("a", "dead"), Phase: "Pending", Payload: 1}, suspended, cfg)
		quiet.Phase, quiet.Attempts = "Pending", 0
		Expect(fill(s, quiet, down, cfg)).To(Equal(1))
	})

	It("keeps a quarter of the write budget from a hundred failing subscriptions", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{})
		for i := range 100 {
			d := model.Delivery{Subscription: key(fmt.Sprint(i), "dead"), Name: "d", Phase: "Retrying", Attempts: 1, Payload: 100_000}
			for s.Put(d); s.Inventory.MayUpdate(s.Inventory.Get(d.Key()), subscription(d.Subscription, down), cfg) && len(s.Writes) < 25*(i+1); {
				s.Put(d)
			}
		}
		Expect(fill(s, model.Delivery{Subscription: key("0", "good"), Phase: "Succeeded", Payload: 100_000}, healthy, cfg)).To(BeNumerically(">", 900))
	})

	It("bridges a new outage beside old ones", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{Deliveries: 5000, DeliveriesPerNamespace: 2000})
		for i := range 15 {
			fill(s, model.Delivery{Subscription: key(fmt.Sprint(i%3), fmt.Sprint(i)), Phase: "Pending", Payload: 1}, suspended, cfg)
		}
		Expect(fill(s, model.Delivery{Subscription: key("other", "flaky"), Phase: "Pending", Payload: 1}, down, cfg)).To(BeNumerically(">", 100))
	})

	It("keeps a part of the write budget for light writers beside a hundred heavy ones", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{Bytes: new(resource.MustParse("9Gi")), BytesPerNamespace: new(resource.MustParse("9Gi"))})
		for i := range 100 {
			fill(s, model.Delivery{Subscription: key("heavy", fmt.Sprint(i)), Phase: "Succeeded", Payload: 250_000}, healthy, cfg)
		}
		Expect(s.Written(func(types.NamespacedName) bool { return true })).To(BeNumerically("<=", 384<<20*95/100))
		Expect(fill(s, model.Delivery{Subscription: key("heavy", "light"), Phase: "Succeeded", Payload: 1000}, healthy, cfg)).To(BeNumerically(">", 50))
		Expect(fill(s, model.Delivery{Subscription: key("other", "light"), Phase: "Succeeded", Payload: 1000}, healthy, cfg)).To(BeNumerically(">", 3000))
	})

	It("uses little of the write budget ahead of the watch, and leaves room for a small event", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{})
		reserve := func(sub string, n, payload int) error {
			d := model.Delivery{Subscription: key("a", sub), Name: fmt.Sprint(sub, n), Phase: "Pending", Payload: payload}
			_, err := s.Inventory.ReserveCreate(d.Object(), subscription(d.Subscription, healthy), cfg)
			return err
		}
		for n := range 10 {
			Expect(reserve("large", n, 250_000)).To(Succeed())
		}
		Expect(reserve("large", 10, 250_000)).To(HaveField("Temporary", true))
		Expect(reserve("small", 0, 1000)).To(Succeed())
	})

	It("counts a reservation until the watch shows its delivery, it is cancelled, or a minute has passed", func() {
		s, cfg := model.New(), limited(v1alpha1.Limits{})
		stored := func() int64 { return s.Inventory.Namespaces()["a"].Stored.Deliveries }
		reserve := func(name string) (model.Delivery, func()) {
			d := model.Delivery{Subscription: model.Subscriptions[0], Name: name, EventID: name, Phase: "Pending", Payload: 1}
			cancel, err := s.Inventory.ReserveCreate(d.Object(), subscription(d.Subscription, healthy), cfg)
			Expect(err).NotTo(HaveOccurred())
			return d, cancel
		}
		created, tooLate := reserve("created")
		_, cancel := reserve("cancelled")
		reserve("lost")
		known := func() []string {
			return slices.DeleteFunc([]string{"created", "cancelled", "lost"}, func(id string) bool { return s.Inventory.Compare("a", webhook.Event{ID: id}) == store.NotOnRecord })
		}
		Expect(stored()).To(BeEquivalentTo(3))
		Expect(known()).To(HaveLen(3))
		s.Put(created)
		tooLate()
		cancel()
		Expect(stored()).To(BeEquivalentTo(2))
		Expect(known()).To(ConsistOf("created", "lost"))
		s.Clock.Advance(time.Minute + model.Step)
		Expect(stored()).To(BeEquivalentTo(1))
		Expect(known()).To(ConsistOf("created"))
	})
})
