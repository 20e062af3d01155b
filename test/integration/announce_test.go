package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/test/cluster"
)

// announced returns the ids of the events that a receiver has got about each delivery.
func (r *receiver) announced() map[string]sets.Set[string] {
	ids := map[string]sets.Set[string]{}
	for _, e := range r.events() {
		var about struct{ Delivery string }
		Expect(json.Unmarshal(e.Data, &about)).To(Succeed())
		ids[about.Delivery] = ids[about.Delivery].Union(sets.New(e.ID))
	}
	return ids
}

var _ = inEitherStore("The operator's own events", func() {
	var alerts *receiver
	BeforeEach(func() { alerts = newReceiver() })
	postponed := HaveField("Status.Announcement", And(Not(BeNil()), HaveField("RetryAt", Not(BeNil()))))

	It("tell of every dead letter, under one id, though the operator is killed among them", func(ctx SpecContext) {
		var manager atomic.Pointer[cluster.Manager]
		var failures atomic.Int32
		killed := make(chan error, 1)
		r := newReceiver(func(w http.ResponseWriter, _ *http.Request) {
			if failures.Add(1) == 70 {
				killed <- manager.Load().Stop(syscall.SIGKILL)
			}
			w.WriteHeader(http.StatusBadRequest)
		})
		manager.Store(startManager(ctx))
		subscribed("alerts", alerts.URL, wanting("outhook.delivery.*"))
		sub := subscribed("billing", r.URL, attempts(1), suspended)
		deliverMany("billing", 100)
		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(killed).Should(Receive(MatchError("signal: killed")))

		// The claims of the dead operator have to expire.
		clk.Set(time.Now().Add(time.Minute))
		if inDatabase {
			plane.History.Reset()
		}
		startOperator()
		Eventually(func() map[string]sets.Set[string] {
			// The clock moves only while nothing is claimed, or it would use the claim up.
			unfinished := slices.DeleteFunc(deliveries(), func(d Delivery) bool { return d.Status.Phase.Finished() })
			isDue := func(d Delivery) bool { return d.Status.NextRetryAt == nil || !d.Status.NextRetryAt.After(clk.Now()) }
			if len(unfinished) > 0 && !slices.ContainsFunc(unfinished, isDue) {
				clk.Advance(10 * time.Second)
			}
			return alerts.announced()
		}).WithPolling(200 * time.Millisecond).Should(And(HaveLen(100), HaveEach(HaveLen(1))))
		Expect(deliveriesIn("DeadLetter")()).To(HaveLen(100))
	})

	It("wait for a subscription that has no room, and their dead letter is not pruned meanwhile", func() {
		startOperator()
		sub := subscribed("alerts", alerts.URL, wanting("outhook.*"), suspended, with("backlog: {limit: 1}"))
		earlier := await(deliver("alerts"), notReady("Suspended"))
		subscribed("billing", newReceiver(status(400)).URL, attempts(1), with("history: {failedLimit: 0}"))
		dead := await(deliver("billing"), inPhase("DeadLetter"), postponed)
		Consistently(latest(dead)).Should(inPhase("DeadLetter"))

		change(sub, func(s *Subscription) { s.Spec.Suspend = false })
		await(earlier, inPhase("Succeeded"))
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 1}))
		clk.Advance(time.Minute)
		Eventually(alerts.announced).Should(HaveKey(dead.Name))
		Eventually(deliveryNames).ShouldNot(ContainElement(dead.Name))
	})

	It("reach a subscription that was missing for hours, and the others at once", func() {
		startOperator()
		remove(subscribed("alerts", alerts.URL, wanting("outhook.*")))
		present := newReceiver()
		subscribed("pager", present.URL, wanting("outhook.*"))
		subscribed("billing", newReceiver(status(400)).URL, attempts(1), with("autoDisable: {consecutiveFailures: 1}"))
		deliver("billing")
		both := ConsistOf("outhook.delivery.dead_lettered", "outhook.subscription.disabled")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(2))
		Expect(present.eventTypes()).To(both)
		Eventually(deliveriesIn("Pending")).Should(And(HaveLen(2), HaveEach(notReady("SubscriptionNotFound"))))

		clk.Advance(23 * time.Hour)
		subscribe("alerts", alerts.URL, wanting("outhook.*"))
		Eventually(alerts.eventTypes).Should(both)
	})

	It("reach a subscription that was missing through a restart, but not after a day", func() {
		op := startOperator()
		remove(subscribed("alerts", alerts.URL, wanting("outhook.delivery.*")))
		remove(subscribed("gone", alerts.URL, wanting("outhook.delivery.*")))
		subscribed("billing", newReceiver(status(400)).URL, attempts(1))
		noted := func() string {
			text, _ := plane.Kubectl(GinkgoT().Context(), "", "get", "configmap", "outhook-last-config", "--namespace=outhook-system", "-o=jsonpath={.data.listeners\\.json}")
			return text
		}
		Eventually(noted).Should(And(ContainSubstring(namespace), ContainSubstring(`"gone"`)))
		op.stop()

		startOperator()
		deliver("billing")
		Eventually(deliveriesIn("Pending")).Should(And(HaveLen(2), HaveEach(notReady("SubscriptionNotFound"))))
		subscribe("alerts", alerts.URL, wanting("outhook.delivery.*"))
		Eventually(alerts.requests).Should(HaveLen(1))
		clk.Advance(25 * time.Hour)
		Eventually(noted).Should(Equal("{}"))
	})

	It("wait for a deleted subscription that has no room, but not for more than a day", func() {
		startOperator()
		remove(subscribed("alerts", alerts.URL, wanting("outhook.*"), with("backlog: {limit: 1}")))
		subscribed("billing", newReceiver(status(400)).URL, attempts(1), with("history: {failedLimit: 0}"))
		deliver("billing")
		Eventually(deliveries).Should(ConsistOf(notReady("SubscriptionNotFound")))
		dead := await(deliver("billing"), inPhase("DeadLetter"), postponed)

		// The first jump ends the wait for the subscription, and the second any postponement that has raced with that.
		clk.Advance(25 * time.Hour)
		Eventually(deliveriesIn("Failed")).Should(HaveLen(1))
		clk.Advance(2 * time.Hour)
		Eventually(deliveryNames).ShouldNot(ContainElement(dead.Name))
		before := deliveryNames()
		deliver("billing")
		Eventually(deliveryNames).Should(ConsistOf(before))
	})

	It("tell of a delivery that has expired", func() {
		startOperator()
		subscribed("alerts", alerts.URL, wanting("outhook.*"))
		subscribed("billing", newReceiver().URL, suspended, with("backlog: {maxAge: 1h}"))
		d := await(deliver("billing"), notReady("Suspended"))
		clk.Advance(2 * time.Hour)
		Eventually(alerts.announced).Should(HaveKey(d.Name))
		Expect(alerts.first().Body).To(ContainSubstring("backlog.maxAge"))
	})

	inKubernetesOnly(func() {
		It("cannot fill a namespace while they wait", func() {
			a := newApp(startOperator(flags("--limit-deliveries-per-namespace=30")))
			subscribed("alerts", alerts.URL, wanting("outhook.*"), suspended, with("backlog: {limit: 1}"))
			subscribed("healthy", newReceiver().URL, wanting("b"))
			for i := range 3 {
				subscribed(fmt.Sprint("dead-", i), newReceiver(status(400)).URL, wanting(v1alpha1.EventPattern(fmt.Sprint("a", i))), attempts(1))
				for range 30 {
					for _, d := range a.post(fmt.Sprintf(`{"type":"a%d"}`, i)).Deliveries {
						await(&Delivery{ObjectMeta: named(d.Name)}, inPhase("DeadLetter"))
					}
				}
			}
			for range 5 {
				Eventually(a.post).WithArguments(`{"type":"b"}`).Should(accepted("healthy Created"))
			}
		})

		It("are left to the next operator by one that cannot store them, and keep their order", func() {
			r, code := switchable(410)
			subscribe("alerts", alerts.URL, wanting("outhook.subscription.*"), with("ordering: FIFO"))
			op := startOperator(intercepting(func(req *http.Request) error {
				if req.Method == http.MethodPost && strings.HasSuffix(req.URL.Path, "/webhookdeliveries") {
					return errors.New("the API server is away")
				}
				return nil
			}))
			sub := subscribe("billing", r.URL)
			deliver("billing")
			await(sub, notReady("Disabled"))
			code.Store(200)
			outhook("resume", "billing")
			deliver("billing")
			await(sub, hasCondition("Delivering", "True", "Delivered"))
			op.stop()

			startOperator()
			Eventually(alerts.eventTypes).Should(HaveExactElements("outhook.subscription.disabled", "outhook.subscription.recovered"))
		})
	})
})
