package integration

import (
	"encoding/json"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

func names(all []Delivery) (names []string) {
	for _, d := range all {
		names = append(names, d.Name)
	}
	return names
}

func deliveryNames() []string { return names(deliveries()) }

var _ = inEitherStore("Limits", func() {
	inKubernetesOnly(func() {
		DescribeTable("hold when ten times as much is published, and nothing acknowledged is lost",
			func(limit, spec string, maxCount, maxBytes int) {
				a, r := newApp(startOperator()), newReceiver()
				configure("%s", spec)
				sub := subscribed("billing", r.URL, suspended)
				var mu sync.Mutex
				var acknowledged []string
				flood := func() {
					inParallel(200, func(int) {
						answer := a.post(`{"type":"a","data":"` + strings.Repeat("x<", 500) + `"}`)
						if answer.Code != 202 {
							Expect(answer).To(refusedWith(429, limit))
							return
						}
						mu.Lock()
						defer mu.Unlock()
						acknowledged = append(acknowledged, answer.ID)
					})
					stored := deliveries()
					Expect(len(stored)).To(BeNumerically("<=", maxCount))
					Expect(len(must(json.Marshal(stored)))).To(BeNumerically("<=", maxBytes))
				}

				flood()
				Expect(len(acknowledged)).To(BeNumerically(">", 15))
				change(sub, func(s *Subscription) { s.Spec.Suspend = false })
				Eventually(r.ids).Should(ConsistOf(acknowledged))
				if limit != "backlog.limit" {
					By("making room from finished deliveries")
					Eventually(func() reply { return a.post(`{"type":"a","id":"more"}`) }).Should(accepted("billing Created"))
					acknowledged = append(acknowledged, "more")
					flood()
					Eventually(r.ids).Should(ConsistOf(acknowledged))
				}
			},
			EntryDescription("%[1]s"),
			Entry(nil, "backlog.limit", "defaults: {backlog: {limit: 20}}", 20, 1<<20),
			Entry(nil, "limits.deliveries ", "limits: {deliveries: 20}", 20, 1<<20),
			Entry(nil, "limits.deliveriesPerNamespace", "limits: {deliveriesPerNamespace: 20}", 20, 1<<20),
			Entry(nil, "limits.bytes is 112640", "limits: {bytes: 110Ki}", 200, 110<<10),
			Entry(nil, "limits.bytesPerNamespace", "limits: {bytesPerNamespace: 112640}", 200, 110<<10),
		)

		It("keep room for a healthy subscription beside dead ones", func() {
			a, url := newApp(startOperator()), newReceiver().URL
			configure("limits: {deliveriesPerNamespace: 30}")
			subscribed("dead-1", url, suspended, wanting("dead"), with("backlog: {whenFull: Skip}"))
			subscribed("dead-2", url, suspended, wanting("dead"), with("backlog: {whenFull: Skip}"))
			subscribed("healthy", url, wanting("a"))
			for range 40 {
				Expect(a.post(`{"type":"dead"}`).Code).To(Equal(202))
			}
			Expect(a.post(`{"type":"a"}`)).To(accepted("healthy Created"))
		})
	})

	inKubernetesOnly(func() {
		It("send no copy twice while a publisher retries for a full backlog's sake", func() {
			a, r := newApp(startOperator()), newReceiver()
			subscribed("full", r.URL, suspended, with("backlog: {limit: 1}"))
			subscribed("forgetful", r.URL, failuresOnly)
			a.post(`{"type":"a"}`)
			Expect(a.post(`{"type":"a","id":"2"}`)).To(And(refusedWith(429), gave("forgetful Delivered")))
			Expect(a.post(`{"type":"a","id":"2"}`)).To(And(refusedWith(429), gave("forgetful Duplicate")))
			Expect(r.requests()).To(HaveLen(2))
		})

		It("let other subscriptions have their copies when one backlog is full", func() {
			a, url := newApp(startOperator()), newReceiver().URL
			full := subscribed("full", url, suspended, with("backlog: {limit: 1}"))
			subscribed("skips", url, suspended, with("backlog: {limit: 1, whenFull: Skip}"))
			subscribed("healthy", url)
			Expect(a.post(`{"type":"a","id":"1"}`)).To(accepted("full Created", "skips Created", "healthy Created"))
			await(full, HaveField("Status.Deliveries.Pending", int64(1)))

			Expect(a.post(`{"type":"a","id":"2"}`)).To(And(refusedWith(429, `"full"`, "backlog.limit"), gave("skips Skipped", "healthy Created")))
			Expect(a.post(`{"type":"a","id":"1"}`)).To(accepted("full Duplicate", "skips Duplicate", "healthy Duplicate"))
			Expect(tryOuthook(`{"type":"a","id":"2"}`, "publish")).To(failsWith("backlog.limit"))
			change(full, func(s *Subscription) { s.Spec.Suspend = false })
			Eventually(func() reply { return a.post(`{"type":"a","id":"2"}`) }).Should(accepted("full Created", "skips Skipped", "healthy Duplicate"))
		})
	})
})

var _ = Describe("Pruning", func() {
	// finish creates a delivery, waits for it to end, and moves the clock on.
	finish := func(name string, edits ...func(*Delivery)) {
		GinkgoHelper()
		d := newDelivery("billing", "1")
		d.Name = name
		for _, edit := range edits {
			edit(d)
		}
		await(create(d), HaveField("Status.CompletedAt", Not(BeNil())))
		clk.Advance(time.Second)
	}

	It("keeps the newest, for as long as their TTL, also when the subscription is gone", func() {
		op := startOperator()
		sub := subscribe("billing", newReceiver(status(400), status(400), status(200)).URL, attempts(1), with("history: {succeededLimit: 2, failedLimit: 1, succeededTTL: 1h}"))
		for _, name := range []string{"bad-2", "bad-1", "ok-3", "ok-2", "ok-1"} {
			finish(name)
		}
		Eventually(deliveryNames).Should(ConsistOf("bad-1", "ok-2", "ok-1"))
		await(sub, HaveField("Status.Deliveries", v1alpha1.DeliveryCounts{Succeeded: 2, DeadLetter: 1}))
		clk.Advance(time.Hour - 2*time.Second)
		Eventually(deliveryNames).Should(ConsistOf("bad-1", "ok-1"))

		remove(sub)
		Eventually(op.metrics).ShouldNot(ContainSubstring("billing"))
		clk.Advance(24 * time.Hour)
		Eventually(deliveryNames).Should(ConsistOf("bad-1"))
		clk.Advance(14 * 24 * time.Hour)
		Eventually(deliveryNames).Should(BeEmpty())
	})

	It("makes room from succeeded deliveries first, then failed ones, and never unfinished ones", func() {
		startOperator()
		subscribe("billing", newReceiver(status(400), status(200)).URL, attempts(1))
		waiting := deliver("missing").Name
		finish("failed")
		finish("succeeded")
		configure("limits: {deliveries: 3}")
		Eventually(deliveryNames).Should(ConsistOf(waiting, "failed"))
		configure("limits: {deliveriesPerNamespace: 1}")
		Eventually(deliveryNames).Should(ConsistOf(waiting))
		Consistently(deliveryNames).Should(ConsistOf(waiting))
	})

	It("does not make publish --wait miss an outcome", func() {
		startOperator()
		subscribed("billing", newReceiver().URL, with("history: {succeededLimit: 0}"))
		Expect(tryOuthook(strings.Repeat(`{"type":"a"}`+"\n", 100), "publish", "--wait")).To(Succeed())
	})

	It("spares what a sync would send again", func() {
		startOperator()
		r := newReceiver()
		subscribe("billing", r.URL)
		syncFromGit := func() {
			must(tryKubectl(manifest("WebhookDelivery", "client-side", "subscription: billing, event: {type: a, data: {x: 1.0}}"), "apply", "-f-"))
			must(tryKubectl(manifest("WebhookDelivery", "server-side", "subscription: billing, event: {type: a}"), "apply", "--server-side", "-f-"))
			kubectl("wait", "--for=condition=Ready", "whd/client-side", "whd/server-side")
		}
		syncFromGit()
		for name, mark := range map[string]string{"kept": "outhook.dev/keep", "argo": "argocd.argoproj.io/tracking-id", "helm": "meta.helm.sh/release-name"} {
			finish(name, func(d *Delivery) { d.Annotations = map[string]string{mark: "x"} })
		}
		finish("flux", func(d *Delivery) { d.Labels = map[string]string{"kustomize.toolkit.fluxcd.io/name": "x"} })
		finish("plain")
		syncFromGit()

		clk.Advance(365 * 24 * time.Hour)
		Eventually(deliveryNames).Should(ConsistOf("client-side", "server-side", "kept", "argo", "helm", "flux"))
		syncFromGit()
		Expect(r.requests()).To(HaveLen(7))
	})
})
