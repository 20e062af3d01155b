package integration

import (
	"crypto/tls"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
)

var _ = inEitherStore("The operator", func() {
	It("loses nothing when it is killed in Retrying and in InFlight", func(ctx SpecContext) {
		hanging, _ := hang()
		failing, stuck := newReceiver(status(503), status(200)), newReceiver(hanging, status(200))
		subscribe("failing", failing.URL, waits("1h"))
		subscribe("stuck", stuck.URL, timeout("2m"), attempts(1))
		manager := startManager(ctx)
		retrying := await(deliver("failing"), inPhase("Retrying"))
		inFlight := await(deliver("stuck"), inPhase("InFlight"), afterAttempts(1))
		stuck.first()
		Expect(manager.Stop(syscall.SIGKILL)).To(MatchError("signal: killed"))

		expires := inFlight.Status.ClaimExpiresAt.Time
		Expect(expires.Sub(inFlight.Status.Attempts[0].StartedAt.Time)).To(BeNumerically(">", 2*time.Minute))
		clk.Set(expires.Add(-time.Millisecond))
		startOperator()
		await(deliver("missing"), notReady("SubscriptionNotFound"))
		Consistently(stuck.requests).Should(HaveLen(1))

		clk.Set(expires)
		retryNow(inFlight, 1)
		history := await(inFlight, inPhase("Succeeded")).Status.Attempts
		Expect(history).To(HaveExactElements(HaveField("Reason", "Interrupted"), HaveField("Reason", "Delivered")))
		Expect(stuck.ids()).To(Equal([]string{stuck.first().ID(), stuck.first().ID()}))

		Expect(failing.requests()).To(HaveLen(1))
		retryNow(retrying, 1)
		await(retrying, inPhase("Succeeded"), afterAttempts(2))
	})

	It("sends each attempt once when two run without leader election", func() {
		startOperator()
		startOperator()
		var seen sync.Map
		r := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			if _, again := seen.LoadOrStore(req.Header.Get("webhook-id"), true); !again {
				w.WriteHeader(http.StatusConflict)
			}
		})
		subscribe("billing", r.URL)
		deliverMany("billing", 40)
		Eventually(deliveriesIn("Retrying")).Should(HaveLen(40))
		Expect(r.requests()).To(HaveLen(40))

		clk.Advance(2 * time.Minute)
		Eventually(deliveriesIn("Succeeded")).Should(And(HaveLen(40), HaveEach(afterAttempts(2))))
		Consistently(r.requests).Should(HaveLen(80))
	})

	It("hands over its lease on SIGTERM, and still finishes and records its requests", func(ctx SpecContext) {
		hanging, release := hang()
		r := newReceiver(hanging, status(200))
		subscribe("billing", r.URL, timeout("2m"))
		leader := startManager(ctx, "--leader-elect")
		slow := deliver("billing")
		r.first()

		follower := startManager(ctx, "--leader-elect")
		Expect(leader.Signal(syscall.SIGTERM)).To(Succeed())
		Eventually(func() error { return listening(leader.MetricsAddress) }).ShouldNot(Succeed())
		await(deliver("billing"), inPhase("Succeeded"))
		Expect(leader.Exited()).NotTo(BeClosed())

		release()
		Eventually(leader.Exited()).Should(BeClosed())
		Expect(leader.Stop(syscall.SIGKILL)).To(Succeed())
		await(slow, inPhase("Succeeded"), afterAttempts(1))
		Expect(r.requests()).To(HaveLen(2))
		Expect(follower.Stop(syscall.SIGTERM)).To(Succeed())
	})

	inKubernetesOnly(func() {
		It("repeats a status write that fails after a 2xx, and not the request, even past the claim", func() {
			var failing atomic.Bool
			var refused atomic.Int32
			startOperator(intercepting(func(req *http.Request) error {
				if failing.Load() && req.Method != http.MethodGet && strings.Contains(req.URL.Path, "webhookdeliveries") {
					refused.Add(1)
					return syscall.ECONNREFUSED
				}
				return nil
			}))
			r := newReceiver(func(http.ResponseWriter, *http.Request) { failing.Store(true) })
			subscribe("billing", r.URL)
			d := deliver("billing")
			Eventually(refused.Load).Should(BeNumerically(">", 2))
			clk.Advance(time.Hour)
			touch(d)

			failing.Store(false)
			await(d, inPhase("Succeeded"), afterAttempts(1))
			Expect(r.requests()).To(HaveLen(1))
		})

		It("does not send on a claim that ran out while it was being written", func() {
			var once sync.Once
			startOperator(intercepting(func(req *http.Request) error {
				if req.Method == http.MethodPatch && strings.Contains(req.URL.Path, "webhookdeliveries") {
					once.Do(func() { clk.Advance(20 * time.Second) })
				}
				return nil
			}))
			r := newReceiver()
			await(subscribe("billing", r.URL), isReady())
			d := await(deliver("billing"), inPhase("InFlight"))
			Consistently(r.requests).Should(BeEmpty())
			clk.Set(d.Status.ClaimExpiresAt.Time)
			retryNow(d, 1)
			await(d, inPhase("Succeeded"))
			Expect(r.requests()).To(HaveLen(1))
		})

		It("serves metrics only to those who may read them", func(ctx SpecContext) {
			manager := startManager(ctx)
			create(&corev1.ServiceAccount{ObjectMeta: named("prometheus")})
			create(&corev1.ServiceAccount{ObjectMeta: named("nobody")})
			kubectl("create", "clusterrolebinding", namespace, "--clusterrole=outhook-metrics-reader", "--serviceaccount="+namespace+":prometheus")
			subscribe("billing", newReceiver().URL)

			selfSigned := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
			scrape := func(token string) (*http.Response, error) {
				req := must(http.NewRequestWithContext(ctx, http.MethodGet, "https://"+manager.MetricsAddress+"/metrics", nil))
				req.Header.Set("Authorization", "Bearer "+token)
				return selfSigned.Do(req)
			}
			Eventually(scrape).WithArguments(must(plane.Token(ctx, namespace, "prometheus"))).
				Should(HaveHTTPBody(ContainSubstring("outhook_dead_letters_total")))
			Eventually(scrape).WithArguments("").Should(HaveHTTPStatus(401))
			Eventually(scrape).WithArguments(must(plane.Token(ctx, namespace, "nobody"))).Should(HaveHTTPStatus(403))
		})
	})
})
