package health

import (
	"net/http"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
)

var _ = ginkgo.Describe("A Reporter", func() {
	ginkgo.It("lets neither the owner's status nor a customer's news wait behind customers' successes", func(ctx ginkgo.SpecContext) {
		r := NewReporter(Options{Clock: clock.Real{}, Tenants: tenant.NewDirectory()})
		for _, shutDown := range []func(){r.queue.ShutDown, r.customers.ShutDown, r.routine.ShutDown} {
			ginkgo.DeferCleanup(shutDown)
		}
		succeed := func(name, customer, eventType string) {
			key := types.NamespacedName{Namespace: "shop", Name: name}
			r.Tenants.Set(key, customer)
			sub := &v1alpha1.WebhookSubscription{Spec: v1alpha1.WebhookSubscriptionSpec{Tenant: customer}}
			r.Attempted(ctx, sub, &subscription.Target{Key: key}, eventType, delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: http.StatusOK})
		}
		waiting := func() []int { return []int{r.queue.Len(), r.customers.Len(), r.routine.Len()} }

		for _, customer := range []string{"acme", "globex", "initech", "acme"} {
			succeed(customer, customer, "order.created")
		}
		Expect(waiting()).To(Equal([]int{0, 0, 3}))
		succeed("acme", "acme", v1alpha1.EventTest)
		Expect(waiting()).To(Equal([]int{0, 1, 3}))
		succeed("audit", "", "order.created")
		Expect(waiting()).To(Equal([]int{1, 1, 3}))
	})
})
