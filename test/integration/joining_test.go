package integration

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	recordsapi "github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/clock"
)

var _ = describeRecords("A request to send again", func() {
	It("joins an attempt that is in flight, in either store, unless the delivery would then be given up", func() {
		startOperator()
		for _, store := range []string{"Kubernetes", "Database"} {
			for code, want := range map[int]int{200: 1, 500: 1, 410: 2} {
				wait, release := hang()
				r := newReceiver(func(w http.ResponseWriter, req *http.Request) { wait(w, req); w.WriteHeader(code) }, status(200))
				name := fmt.Sprint(strings.ToLower(store), code)
				subscribed(name, r.URL, with("events: [%s], autoDisable: {never: true}, history: {store: %s}", name, store))
				outhook("publish", "--type="+name, "--id="+name, "--data={}")
				r.first()
				delivered := delivery.Name(name, name)
				outhook("retry", delivered)
				release()
				kind := map[string]string{"Kubernetes": "webhookdelivery/", "Database": "webhookrecords/"}[store]
				Eventually(kubectl).WithArguments("get", kind+delivered, "-o=jsonpath={.status.phase} {.status.attemptCount} {.status.lastHandledRetry}").
					Should(MatchRegexp(`^(Succeeded|Retrying) %d \S`, want), name)
				Expect(r.requests()).To(HaveLen(want), name)
			}
		}
	})

	It("adds none to the retries that a mended receiver brings forward", func() {
		const messages = 300
		op := startOperator(func(s *setup) { s.Clock = clock.Real{} })
		configure("defaults: {retry: {schedule: [1s], maxAttempts: 100}}")
		var mu sync.Mutex
		mended, arrived := false, map[string]int{}
		r := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			mu.Lock()
			defer mu.Unlock()
			if !mended {
				// Such an answer slows no other message down.
				w.WriteHeader(http.StatusUnprocessableEntity)
				return
			}
			arrived[req.Header.Get("Webhook-Id")]++
		})
		owner := startPortal(op).owner()
		endpoint := owner.newEndpoint("acme", r.URL)
		inParallel(messages, func(int) { owner.send("acme", "{}") })
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, fmt.Sprint(`"sending":`, messages)))

		mu.Lock()
		mended = true
		mu.Unlock()
		var asking sync.WaitGroup
		asking.Go(func() { defer GinkgoRecover(); outhook("retry", "--tenant=acme", "--phase=Retrying") })
		for range 3 {
			owner.must("POST "+endpoint+"/recover", `{"since":"2020-01-01T00:00:00Z","retrying":true}`)
		}
		asking.Wait()
		Eventually(owner.get("/background-task?status=running")).Should(HaveField("Data", BeEmpty()))
		Eventually(number(`SELECT count(*) FROM outhook.deliveries WHERE queue IS NOT NULL`)).Should(BeZero())
		mu.Lock()
		defer mu.Unlock()
		Expect(arrived).To(And(HaveLen(messages), HaveEach(1)))
	})

	It("is not made for a WebhookDelivery that has been delivered since it was seen", func(ctx SpecContext) {
		startOperator()
		r := newReceiver(status(500), status(200))
		subscribed("a", r.URL, with("history: {store: Kubernetes}"))
		outhook("publish", "--type=a", "--data={}")
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Retrying")))
		seen := webhookDeliveries()[0]
		clk.Advance(time.Hour)
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Succeeded")))
		Expect(recordsapi.RetryObject(ctx, plane.Client, &seen, "late")).To(HaveField("Annotations", Not(HaveKey(v1alpha1.RetryAnnotation))))
		Expect(recordsapi.RetryObject(ctx, plane.Client, &webhookDeliveries()[0], "knowing")).To(HaveField("Annotations", HaveKey(v1alpha1.RetryAnnotation)))
		Eventually(r.requests).Should(HaveLen(3))
	})

	It("is taken back from a WebhookDelivery that waits, when its annotation is removed", func() {
		startOperator()
		r := newReceiver(status(500), status(200))
		subscribed("a", r.URL, with("history: {store: Kubernetes}, retry: {maxAttempts: 1}"))
		outhook("publish", "--type=a", "--id=1", "--data={}")
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("DeadLetter")))
		outhook("suspend", "a")
		Eventually(kubectl).WithArguments("get", "whsub/a", "-o=jsonpath={.status.suspended}").Should(Equal("true"))
		outhook("retry", delivery.Name("a", "1"))
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Pending")))
		kubectl("annotate", "webhookdelivery", "--all", v1alpha1.RetryAnnotation+"-")
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Failed")))
		outhook("resume", "a")
		outhook("publish", "--type=a", "--id=2", "--data={}")
		Eventually(r.ids).Should(HaveExactElements("1", "2"))
	})

	It("is taken back when its task is stopped, also from a paused endpoint", func() {
		op := startOperator()
		configure("defaults: {retry: {maxAttempts: 1}}")
		owner, r := startPortal(op).owner(), newReceiver(status(400), status(200))
		endpoint := owner.newEndpoint("acme", r.URL)
		for _, stats := range []string{`"success":0,"pending":0,"sending":0,"fail":1`, `"success":1,"pending":0,"sending":0,"fail":1`} {
			owner.send("acme", "{}")
			Eventually(owner.get(endpoint + "/stats")).Should(answered(200, stats))
		}
		owner.must("PATCH "+endpoint, `{"disabled":true}`)
		notices := newReceiver()
		owner.must("POST /operational-webhook/endpoint", `{"url":"`+notices.URL+`"}`)
		task := owner.must("POST "+endpoint+"/bulk-replay", `{"since":"2020-01-01T00:00:00Z"}`)
		Eventually(owner.get(endpoint + "/stats")).Should(answered(200, `"pending":2`))
		owner.must("POST /background-task/"+task.ID+"/stop", "")
		Expect(owner.do("GET "+endpoint+"/stats", "")).To(answered(200, `"success":1,"pending":0,"sending":0,"fail":1`))
		owner.must("PATCH "+endpoint, `{"disabled":false}`)
		last := owner.send("acme", "{}")
		Eventually(r.ids).Should(HaveExactElements(Not(BeEmpty()), Not(BeEmpty()), last))
		Eventually(notices.requests).Should(ContainElement(HaveField("Body", ContainSubstring("endpoint.enabled"))))
		Expect(notices.requests()).NotTo(ContainElement(HaveField("Body", ContainSubstring("message.attempt"))))
	})
})

var _ = describeRecords("The WebhookConfig's status", func() {
	It("shows the defaults of the store that is the default", func() {
		startOperator()
		for store, want := range map[string]string{"Kubernetes": "24h", "Database": "30d"} {
			configure("defaults: {history: {store: " + store + "}}")
			Eventually(kubectl).WithArguments("get", "webhookconfig", "-o=jsonpath={..status.defaults.history.succeededTTL}").Should(Equal(want))
		}
	})
})
