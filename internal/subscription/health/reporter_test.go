package health

import (
	"context"
	"net/http"
	"time"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// An emptyCache has no subscription, so that no failure is written at once.
type emptyCache struct{ client.Reader }

func (emptyCache) Get(_ context.Context, key client.ObjectKey, _ client.Object, _ ...client.GetOption) error {
	return apierrors.NewNotFound(schema.GroupResource{}, key.Name)
}

var _ = ginkgo.Describe("A Reporter", func() {
	var r *Reporter
	ginkgo.BeforeEach(func() {
		r = NewReporter(Options{Cache: emptyCache{}, Clock: clock.Real{}, Tenants: tenant.NewDirectory()})
		for _, q := range []queue{r.owners, r.customers, r.routine, r.down} {
			ginkgo.DeferCleanup(q.ShutDown)
		}
	})

	ginkgo.DescribeTable("writes of a receiver that has failed",
		func(ctx ginkgo.SpecContext, shown int, eventType string, code int, rule v1alpha1.AutoDisable, isNews bool) {
			sub := &v1alpha1.WebhookSubscription{Status: v1alpha1.WebhookSubscriptionStatus{ConsecutiveFailures: int64(shown), LastError: "Service Unavailable"}}
			result := delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: code, Message: http.StatusText(code)}
			if code == http.StatusOK {
				result.Reason = v1alpha1.ReasonDelivered
			}
			r.Attempted(ctx, sub, &subscription.Target{AutoDisable: rule}, messageOf(eventType), result)
			Expect([]bool{r.owners.Len() == 1, r.down.Len() == 1}).To(Equal([]bool{isNews, !isNews}))
		},
		ginkgo.Entry("later, if it is shown as down and fails in the same way", delivery.DownAfter, "a", 503, v1alpha1.AutoDisable{FailingFor: "120h"}, false),
		ginkgo.Entry("soon, until it is shown as down", delivery.DownAfter-1, "a", 503, v1alpha1.AutoDisable{}, true),
		ginkgo.Entry("soon, if it fails in another way", delivery.DownAfter, "a", 502, v1alpha1.AutoDisable{}, true),
		ginkgo.Entry("soon, if it is back", delivery.DownAfter, "a", 200, v1alpha1.AutoDisable{}, true),
		ginkgo.Entry("soon, if it fails a test", delivery.DownAfter, v1alpha1.EventTest, 503, v1alpha1.AutoDisable{}, true),
		ginkgo.Entry("soon, if a count of failures disables it", delivery.DownAfter, "a", 503, v1alpha1.AutoDisable{ConsecutiveFailures: 100}, true),
	)

	ginkgo.Describe("whose receiver is shown as down", func() {
		var sub *v1alpha1.WebhookSubscription
		target := &subscription.Target{AutoDisable: v1alpha1.AutoDisable{FailingFor: "120h"}}
		down := delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: http.StatusServiceUnavailable, Message: "down"}
		refused := delivery.Result{Reason: v1alpha1.ReasonHTTPError, StatusCode: http.StatusBadGateway, Message: "no upstream"}
		up := delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: http.StatusOK}
		written := func() (recovered bool) { return r.unwritten[target.Key].apply(sub, time.Now()) }
		ginkgo.BeforeEach(func(ctx ginkgo.SpecContext) {
			sub = &v1alpha1.WebhookSubscription{Status: v1alpha1.WebhookSubscriptionStatus{ConsecutiveFailures: delivery.DownAfter, LastError: down.Message}}
			sub.ResourceVersion = "7"
			for range 10 {
				r.Attempted(ctx, sub, target, messageOf("a"), down)
			}
		})

		ginkgo.It("counts the failures that have waited", func() {
			written()
			Expect(sub.Status.ConsecutiveFailures).To(BeEquivalentTo(delivery.DownAfter + 10))
		})

		ginkgo.It("does not bring them back after a resume", func(ctx ginkgo.SpecContext) {
			Resume(sub, time.Now())
			written()
			Expect(sub.Status).To(And(HaveField("ConsecutiveFailures", BeZero()), HaveField("Outage", BeNil())))
			r.Attempted(ctx, sub, target, messageOf("a"), down)
			written()
			Expect(sub.Status).To(And(HaveField("ConsecutiveFailures", BeEquivalentTo(1)), HaveField("Outage.Attempts", BeEquivalentTo(1))))
		})

		ginkgo.DescribeTable("does not announce a recovery that another replica has written", func(ctx ginkgo.SpecContext, before, after []delivery.Result) {
			for _, result := range before {
				r.Attempted(ctx, sub, target, messageOf("a"), result)
			}
			Expect(attempted(target, "a", up, time.Now()).apply(sub, time.Now())).To(BeTrue())
			for _, result := range after {
				r.Attempted(ctx, sub, target, messageOf("a"), result)
			}
			Expect(written()).To(BeFalse())
		},
			ginkgo.Entry("before its own success", nil, []delivery.Result{up}),
			ginkgo.Entry("after its own success", []delivery.Result{up}, nil),
			ginkgo.Entry("between two of its successes", []delivery.Result{up}, []delivery.Result{up}),
			ginkgo.Entry("between its success and a new failure", []delivery.Result{up}, []delivery.Result{down}),
			ginkgo.Entry("between another kind of failure and its success", []delivery.Result{refused}, []delivery.Result{up}),
			ginkgo.Entry("between another kind of failure and a short lapse", []delivery.Result{refused}, []delivery.Result{down, up}),
		)

		ginkgo.It("announces the next recovery too, although an attempt from before the first ends after it", func(ctx ginkgo.SpecContext) {
			stale := sub.DeepCopy()
			Expect(attempted(target, "a", up, time.Now()).apply(sub, time.Now())).To(BeTrue())
			for range delivery.DownAfter {
				r.Attempted(ctx, sub, target, messageOf("a"), down)
			}
			r.Attempted(ctx, sub, target, messageOf("a"), up)
			r.Attempted(ctx, stale, target, messageOf("a"), down)
			Expect(written()).To(BeTrue())
		})

		ginkgo.It("leaves the condition that another replica has written for a later failure", func() {
			attempted(target, "a", refused, time.Now().Add(time.Minute)).apply(sub, time.Now())
			written()
			Expect(sub.Status).To(And(
				HaveField("LastError", refused.Message), HaveField("Conditions", ConsistOf(HaveField("Message", refused.Message))),
				HaveField("ConsecutiveFailures", BeEquivalentTo(delivery.DownAfter+11))))
		})

		ginkgo.It("writes even a short hold soon", func(ctx ginkgo.SpecContext) {
			Expect(r.owners.Len()).To(BeZero())
			holding := down
			holding.RetryAfter = 8 * time.Second
			r.Attempted(ctx, sub, target, messageOf("a"), holding)
			Expect(r.owners.Len()).To(Equal(1))
		})
	})

	ginkgo.It("lets neither the owner's status nor a customer's news wait behind customers' successes", func(ctx ginkgo.SpecContext) {
		succeed := func(name, customer, eventType string) {
			key := types.NamespacedName{Namespace: "shop", Name: name}
			r.Tenants.Set(key, customer)
			sub := &v1alpha1.WebhookSubscription{Spec: v1alpha1.WebhookSubscriptionSpec{Tenant: customer}}
			r.Attempted(ctx, sub, &subscription.Target{Key: key}, messageOf(eventType), delivery.Result{Reason: v1alpha1.ReasonDelivered, StatusCode: http.StatusOK})
		}
		waiting := func() []int { return []int{r.owners.Len(), r.customers.Len(), r.routine.Len()} }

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

func messageOf(eventType string) endpoint.Message {
	return endpoint.Message{Event: webhook.Event{Type: eventType}}
}
