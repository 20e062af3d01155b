package kubernetes

import (
	"context"
	"fmt"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/test/cached"
	"github.com/outhook/outhook/test/fakeclock"
)

var _ = Describe("The gauges", func() {
	var s *Store
	var ready bool
	var sub *v1alpha1.WebhookSubscription
	BeforeEach(func() {
		clk, cfg := fakeclock.New(time.Now().Truncate(time.Second)), config.BuiltIn()
		sub = &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "billing"}}
		s, ready = New(Options{Config: func(context.Context) *config.Config { return &cfg }, Clock: clk}, inventory.New(clk, time.Minute)), true
		for i, name := range []string{"billing", "billing", "made-up", "gone"} {
			d := &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: fmt.Sprint(i), CreationTimestamp: metav1.NewTime(clk.Now())}}
			d.Spec.Subscription, d.Status.Phase = v1alpha1.ObjectName(name), v1alpha1.PhasePending
			s.Put(inventory.NewRecord(d))
			clk.Advance(time.Minute)
		}
	})
	scrape := func() []string {
		registry, text := prometheus.NewPedanticRegistry(), &strings.Builder{}
		isReady := func() bool { return ready }
		registry.MustRegister(Gauges{s, isReady}, &store.Gauges{Stores: store.Stores{s}, Cache: &cached.Objects{sub}, Config: s.Config, Clock: s.Clock, Ready: isReady})
		families, err := registry.Gather()
		Expect(err).NotTo(HaveOccurred())
		for _, family := range families {
			Expect(expfmt.MetricFamilyToText(text, family)).Error().NotTo(HaveOccurred())
		}
		return strings.Fields(strings.ReplaceAll(text.String(), " ", "="))
	}
	const billing = `{namespace="shop",subscription="billing"}=`

	It("count a backlog under its subscription, and under no name if there is none", func() {
		Expect(scrape()).To(ContainElements(
			"outhook_backlog"+billing+"2", `outhook_backlog{namespace="shop",subscription=""}=2`, "outhook_oldest_overdue_seconds"+billing+"240",
			`outhook_stored_deliveries{namespace="shop"}=4`, `outhook_limited_subscriptions{namespace="shop"}=0`))
		Expect(scrape()).NotTo(ContainElement(ContainSubstring("made-up")))
	})

	It("show a suspended subscription as not overdue, and a full one as limited", func() {
		sub.Spec.Suspend, sub.Spec.Backlog.Limit = true, 2
		Expect(scrape()).To(ContainElements("outhook_oldest_overdue_seconds"+billing+"0", `outhook_limited_subscriptions{namespace="shop"}=1`))
	})

	It("are absent, and not zero, while the cache is being filled", func() {
		ready = false
		Expect(scrape()).To(BeEmpty())
	})
})
