package config

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = DescribeTable("A subscription without room",
	func(store v1alpha1.Store, tenant string, disabled bool, whenFull v1alpha1.WhenFull, skips, overflows bool) {
		cfg, sub := BuiltIn(), &v1alpha1.WebhookSubscription{}
		cfg.HasDatabase, sub.Spec.History.Store, sub.Spec.Tenant, sub.Spec.Backlog.WhenFull = true, store, tenant, whenFull
		if disabled {
			sub.Status.DisabledAt = &metav1.Time{}
		}
		Expect([]bool{cfg.SkipsWhenFull(sub), cfg.OverflowsWhenFull(sub)}).To(Equal([]bool{skips, overflows}))
	},
	EntryDescription("in %s, with tenant %q, disabled %t and whenFull %q: skips %t, overflows %t"),
	Entry(nil, v1alpha1.StoreKubernetes, "acme", false, v1alpha1.WhenFull(""), false, false),
	Entry(nil, v1alpha1.StoreKubernetes, "", true, v1alpha1.WhenFull(""), true, false),
	Entry(nil, v1alpha1.StoreDatabase, "", false, v1alpha1.WhenFull(""), false, false),
	Entry(nil, v1alpha1.StoreDatabase, "*", false, v1alpha1.WhenFull(""), false, false),
	Entry(nil, v1alpha1.StoreDatabase, "", true, v1alpha1.WhenFull(""), false, true),
	Entry(nil, v1alpha1.StoreDatabase, "acme", false, v1alpha1.WhenFull(""), false, true),
	Entry(nil, v1alpha1.StoreDatabase, "acme", false, v1alpha1.WhenFullReject, false, false),
	Entry(nil, v1alpha1.StoreDatabase, "acme", true, v1alpha1.WhenFullReject, false, true),
	Entry(nil, v1alpha1.StoreDatabase, "acme", true, v1alpha1.WhenFullSkip, true, false),
)
