package publish_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/property"
)

func subscription(name string, patterns ...v1alpha1.EventPattern) *v1alpha1.WebhookSubscription {
	return &v1alpha1.WebhookSubscription{
		ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: name},
		Spec:       v1alpha1.WebhookSubscriptionSpec{Events: patterns},
	}
}

func match(index *publish.Index, e webhook.Event) []string {
	var names []string
	for _, s := range index.Match("shop", e) {
		names = append(names, s.Name)
	}
	return names
}

var _ = Describe("An Index", func() {
	It("finds what a scan finds, through any changes", func() {
		const name = `(out|outhook\.)?[ab.]{1,2}`
		patterns := rapid.SliceOfN(rapid.Map(rapid.StringMatching(name+`\*?|\*|out\*|outhook\.\*`), func(s string) v1alpha1.EventPattern {
			return v1alpha1.EventPattern(s)
		}), 0, 3)
		channels := rapid.SliceOfN(rapid.SampledFrom([]string{"eu", "us", "uk"}), 0, 2)
		property.Check(GinkgoTB(), func(t *rapid.T) {
			index, subs := &publish.Index{}, map[string]*v1alpha1.WebhookSubscription{}
			for _, name := range rapid.SliceOf(rapid.StringMatching(`[a-e]`)).Draw(t, "changes") {
				var next *v1alpha1.WebhookSubscription
				if rapid.IntRange(0, 3).Draw(t, "keep") > 0 {
					next = subscription(name, patterns.Draw(t, "patterns")...)
					next.Spec.Tenant, next.Spec.Channels = rapid.SampledFrom([]string{"", "*", "acme", "globex"}).Draw(t, "tenant"), channels.Draw(t, "channels")
				}
				if subs[name] != nil || next != nil {
					index.Replace(subs[name], next)
				}
				subs[name] = next
			}

			e := webhook.Event{
				Type: rapid.StringMatching(name).Draw(t, "type"), Tenant: rapid.SampledFrom([]string{"", "acme"}).Draw(t, "for"), Channels: channels.Draw(t, "in"),
			}
			var want []string
			for name, sub := range subs {
				if sub != nil && event.Selects(&sub.Spec, event.ToSpec(e)) {
					want = append(want, name)
				}
			}
			NewWithT(t).Expect(match(index, e)).To(ConsistOf(want))
		})
	})

	It("gives the operator's own events only to those who ask for them", func() {
		index := &publish.Index{}
		for _, sub := range []*v1alpha1.WebhookSubscription{subscription("a"), subscription("b", "*", "outhook*"), subscription("c", "outhook.*")} {
			index.Replace(nil, sub)
		}
		Expect(match(index, webhook.Event{Type: "outhook.test"})).To(ConsistOf("c"))
	})
})

var _ = Describe("DeliveryName", func() {
	It("never changes", func() {
		Expect(delivery.Name("billing", "evt_1")).To(Equal("billing-57e4442274dca01b635a"))
		Expect(event.Key(webhook.Event{Tenant: "acme", ID: "evt_1"})).To(Equal("evt_0177e8a959def746156cf49369f473d5"))
	})

	It("is a valid name of at most 63 characters", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			name := delivery.Name(rapid.StringMatching(`a{1,45}([.-]?a){1,9}`).Draw(t, "subscription"), "ID:1")
			NewWithT(t).Expect(append(validation.IsDNS1123Subdomain(name), validation.IsValidLabelValue(name)...)).To(BeEmpty())
		})
	})
})
