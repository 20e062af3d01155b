package integration

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/features"
	featuretesting "k8s.io/client-go/features/testing"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = Describe("The write budget", func() {
	const budget = 4 << 20
	limited := flags("--limit-written-bytes=4Mi", "--max-api-writes=2")
	large := `{"type":"large","data":"` + strings.Repeat("x", 100_000) + `"}`
	// counting adds up the sizes of the versions that the API server stores.
	counting := func(total *atomic.Int64) {
		// A watch from the latest version times out if etcd is too old to tell the API server that its cache is up to date.
		fromCache := &client.ListOptions{Raw: &metav1.ListOptions{ResourceVersion: "0"}}
		changes := must(plane.Client.Watch(context.Background(), &v1alpha1.WebhookDeliveryList{}, client.InNamespace(namespace), fromCache))
		DeferCleanup(changes.Stop)
		go func() {
			for change := range changes.ResultChan() {
				if d, isDelivery := change.Object.(*Delivery); isDelivery && change.Type != "DELETED" {
					total.Add(int64(len(d.Spec.Event.DataJSON)))
				}
			}
		}()
	}

	It("holds across replicas and a restart, and comes back with time", func() {
		// Three watches decode each version. With larger events, the race detector makes that so slow that writes time out.
		const budget, size = 1 << 20, 25_000
		limited, large := flags("--limit-written-bytes=1Mi", "--max-api-writes=2"), `{"type":"large","data":"`+strings.Repeat("x", size)+`"}`
		var written atomic.Int64
		counting(&written)
		one, two := startOperator(elected, limited), startOperator(elected, limited)
		apps, r := []app{newApp(one), newApp(two)}, newReceiver()
		heavy := subscribed("heavy", r.URL, wanting("large"), with("history: {succeededLimit: 0}"))
		configure("") // The plugin reads the limits from its status.
		Eventually(two.metrics).Should(ContainSubstring("heavy"))
		var acknowledged atomic.Int32
		inParallel(100, func(i int) {
			answer := apps[i%2].post(large)
			// This refusal is for writes that are still on their way, and says nothing about the budget.
			for giveUp := time.Now().Add(time.Minute); strings.Contains(answer.Detail, "slow to confirm") && time.Now().Before(giveUp); {
				answer = apps[i%2].post(large)
			}
			if answer.Code == 202 {
				acknowledged.Add(1)
			} else {
				Expect(answer).To(refusedWith(429, "limits.writtenBytes is 1Mi in 10m", "history.record", "raise the limit"))
			}
		})
		Eventually(r.requests).Should(HaveLen(int(acknowledged.Load())))
		Eventually(deliveryNames).Should(BeEmpty())
		// Each replica's watch may be a few creates behind.
		Expect(written.Load()).To(And(BeNumerically(">", budget/2), BeNumerically("<", budget+8*2*size)))

		await(heavy, hasCondition("Limited", "True", "WriteBudgetSpent", "limits.writtenBytes"))
		Expect(one.metrics()).To(And(ContainSubstring("outhook_limited_subscriptions{namespace=%q} ", namespace), ContainSubstring("outhook_written_bytes")))
		Expect(outhook("status")).To(ContainSubstring("limits.writtenBytes"))
		Expect(tryOuthook(large, "publish")).To(failsWith("limits.writtenBytes"))

		one.stop()
		two.stop()
		a := newApp(startOperator(limited))
		Eventually(listening).WithArguments(strings.TrimPrefix(a.url, "http://")).Should(Succeed())
		Expect(a.post(large)).To(refusedWith(429, "limits.writtenBytes"))
		clk.Advance(11 * time.Minute)
		Expect(a.post(large)).To(accepted("heavy Created"))
		await(heavy, HaveField("Status.Conditions", Not(ContainElement(HaveField("Type", "Limited")))))
	})

	It("lets a large event reach many subscriptions, through the API and the plugin", func() {
		a, r := newApp(startOperator()), newReceiver()
		inParallel(50, func(i int) { subscribed(fmt.Sprint("s-", i), r.URL) })
		Expect(a.post(large)).To(And(HaveField("Code", 202), HaveField("Deliveries", HaveLen(50))))
		Expect(tryOuthook(large, "publish")).To(Succeed())
		Eventually(r.requests, "2m").Should(HaveLen(100))
	})

	It("counts retries, which wait for it and leave room for others", func() {
		var written atomic.Int64
		counting(&written)
		a, r := newApp(startOperator(limited)), newReceiver(status(400))
		heavy := subscribed("heavy", r.URL, wanting("large"), waits("1s"), attempts(20))
		subscribed("light", newReceiver().URL, wanting("small"))
		Expect(a.post(large)).To(accepted("heavy Created"))
		tick := func() []received { clk.Advance(time.Second); return r.requests() }
		Eventually(tick).WithPolling(100 * time.Millisecond).Should(HaveLen(13))
		Consistently(tick, time.Second, 100*time.Millisecond).Should(HaveLen(13))
		Expect(written.Load()).To(BeNumerically("<", budget))
		await(heavy, hasCondition("Limited", "True", "WriteBudgetSpent"))
		Expect(a.post(`{"type":"small"}`)).To(accepted("light Created"))

		clk.Advance(11 * time.Minute)
		Eventually(tick).WithPolling(100 * time.Millisecond).Should(HaveLen(20))
	})
})

var _ = Describe("The API server", func() {
	It("gets a bounded number of writes from a leader that starts on a backlog, and fewer after a 429", func() {
		r := newReceiver()
		inParallel(40, func(i int) { subscribe(fmt.Sprint("s-", i), r.URL) })
		inParallel(200, func(i int) { deliver(fmt.Sprint("s-", i%40)) })
		// Each write waits here for the spec's answer. Once that is closed, all go through.
		var open atomic.Int32
		answers := make(chan http.HandlerFunc)
		letThrough := sync.OnceFunc(func() { close(answers) })
		// Any write that succeeds raises the limit again, so the spec stops the others too.
		var others sync.RWMutex
		startOperator(around(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if req.Method != http.MethodGet {
				others.RLock()
				defer others.RUnlock()
			}
			return next.RoundTrip(req)
		}), answering(func(req *http.Request) http.HandlerFunc {
			if req.Method == http.MethodGet || !strings.Contains(req.URL.Path, "/webhookdeliveries/") {
				return nil
			}
			open.Add(1)
			defer open.Add(-1)
			return <-answers
		}))
		DeferCleanup(letThrough)
		Eventually(open.Load).Should(BeEquivalentTo(32))
		for i := range 40 {
			await(&Subscription{ObjectMeta: named(fmt.Sprint("s-", i))}, isReady())
		}
		others.Lock()
		resumeOthers := sync.OnceFunc(others.Unlock)
		DeferCleanup(resumeOthers)
		Consistently(open.Load).Should(BeEquivalentTo(32))

		for range 32 {
			answers <- status(429)
		}
		Eventually(open.Load).Should(BeEquivalentTo(1))
		Consistently(open.Load).Should(BeEquivalentTo(1))
		resumeOthers()
		letThrough()
		Eventually(deliveriesIn("Succeeded")).WithPolling(500 * time.Millisecond).Should(And(HaveLen(200), HaveEach(afterAttempts(1))))
	})

	It("serves the Lease from its queue for leader election", func() {
		level := kubectl("get", "prioritylevelconfiguration", "leader-election", "-o=jsonpath={.metadata.uid}")
		levelFor := func(path string) string {
			resp := must(must(rest.HTTPClientFor(managerConfig)).Get(managerConfig.Host + path))
			defer resp.Body.Close()
			return resp.Header.Get("X-Kubernetes-PF-PriorityLevel-UID")
		}
		Expect(levelFor("apis/coordination.k8s.io/v1/namespaces/outhook-system/leases/outhook")).To(Equal(level))
		Expect(levelFor("apis/outhook.dev/v1alpha1/namespaces/default/webhookdeliveries/a")).NotTo(Or(Equal(level), BeEmpty()))
	})

	It("is asked for every list in pages when it cannot stream them", func() {
		featuretesting.SetFeatureDuringTest(GinkgoTB(), features.WatchListClient, false)
		permit("configmaps")
		inParallel(120, func(i int) {
			deliver("missing")
			create(secret(fmt.Sprint("s-", i)))
			create(&corev1.ConfigMap{ObjectMeta: named(fmt.Sprint("c-", i))})
		})
		var expiredOnce atomic.Bool
		var mu sync.Mutex
		pages := map[string][]string{}
		op := startOperator(flags("--watchable-kind=ConfigMap"), intercepting(func(req *http.Request) error {
			query, path := req.URL.Query(), strings.Split(req.URL.Path, "/")
			isList := len(path) > 3 && path[len(path)-3] == "namespaces" || path[len(path)-1] == "webhookconfigs"
			if mu.Lock(); isList && req.Method == http.MethodGet && !query.Has("watch") {
				pages[path[len(path)-1]] = append(pages[path[len(path)-1]], query.Get("limit")+query.Get("resourceVersion"))
			}
			mu.Unlock()
			return nil
		}), answering(func(req *http.Request) http.HandlerFunc {
			if strings.HasSuffix(req.URL.Path, "/secrets") && req.URL.Query().Has("continue") && !expiredOnce.Swap(true) {
				return expired
			}
			return nil
		}))
		op.stores(120)
		await(newSource("maps", "kubernetes: {apiVersion: v1, kind: ConfigMap}"), isReady(), HaveField("Status.Checkpoint.Objects", HaveLen(120)))
		mu.Lock()
		defer mu.Unlock()
		Expect(pages).To(HaveEach(HaveEach("50")))
		Expect(pages).To(And(HaveKeyWithValue("webhookdeliveries", HaveLen(3)), HaveKeyWithValue("configmaps", HaveLen(3))))
		Expect(pages["secrets"]).To(HaveLen(1+3), "a list whose second page has expired starts again")
	})
})

var _ = It("The manager keeps GOMEMLIMIT below its container's limit", func(ctx SpecContext) {
	deployment := must(latest(&appsv1.Deployment{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "outhook-manager"}})())
	for _, variable := range deployment.Spec.Template.Spec.Containers[0].Env {
		Expect(variable.ValueFrom.ResourceFieldRef.Resource).To(Equal("limits.memory"))
		GinkgoT().Setenv(variable.Name, "1000000000")
	}
	manager := startManager(ctx, "--metrics-secure=false")
	Eventually(http.Get).WithArguments("http://" + manager.MetricsAddress + "/metrics").Should(HaveHTTPBody(ContainSubstring("go_gc_gomemlimit_bytes 8e+08")))
})

var _ = Describe("A ResourceQuota on deliveries", func() {
	const counted = "count/webhookdeliveries.outhook.dev"
	count := func(n int) corev1.ResourceList {
		return corev1.ResourceList{counted: *resource.NewQuantity(int64(n), resource.DecimalSI)}
	}
	// quota creates one, and returns a function that sets its usage, as kube-controller-manager would.
	quota := func(most int) (use func(int) error) {
		q := create(&corev1.ResourceQuota{ObjectMeta: named("few"), Spec: corev1.ResourceQuotaSpec{Hard: count(most)}})
		use = func(n int) error {
			q, err := latest(q)()
			if q.Status = (corev1.ResourceQuotaStatus{Hard: count(most), Used: count(n)}); err != nil {
				return err
			}
			return plane.Client.Status().Update(context.Background(), q)
		}
		Expect(use(0)).To(Succeed())
		return use
	}

	It("is kept clear of finished ones", func() {
		use := quota(20)
		ctx, stop := context.WithCancel(context.Background())
		DeferCleanup(stop)
		go wait.UntilWithContext(ctx, func(in string) func(context.Context) {
			return func(ctx context.Context) {
				var list v1alpha1.WebhookDeliveryList
				if plane.Client.List(ctx, &list, client.InNamespace(in)) == nil {
					_ = use(len(list.Items))
				}
			}
		}(namespace), 100*time.Millisecond)
		a, r := newApp(startOperator()), newReceiver()
		subscribed("billing", r.URL)
		for range 50 {
			Expect(a.post(`{"type":"a"}`)).To(accepted("billing Created"))
		}
		Eventually(r.requests).Should(HaveLen(50))
		Eventually(deliveryNames).Should(HaveLen(18))
	})

	It("is shared out like Outhook's own limits", func() {
		quota(10)
		a, url := newApp(startOperator()), newReceiver().URL
		subscribed("dead", url, suspended, wanting("dead"))
		subscribed("healthy", url, wanting("a"))
		for range 8 {
			Expect(a.post(`{"type":"dead"}`)).To(accepted("dead Created"))
		}
		Expect(a.post(`{"type":"dead"}`)).To(refusedWith(429, `ResourceQuota "few" is 10`))
		Expect(a.post(`{"type":"a"}`)).To(accepted("healthy Created"))
	})

	It("honours Skip and knows a duplicate when the API server refuses", func() {
		use := quota(100)
		a, url := newApp(startOperator()), newReceiver().URL
		subscribed("rejects", url, wanting("r"))
		subscribed("skips", url, wanting("s"), with("backlog: {whenFull: Skip}"))
		Expect(a.publish("r", "1")).To(accepted("rejects Created"))
		Eventually(use).WithArguments(100).Should(Succeed())

		Eventually(a.post).WithArguments(`{"type":"s"}`).Should(accepted("skips Skipped"))
		Expect(a.publish("r", "2")).To(refusedWith(429, `ResourceQuota "few" is used up`))
		Expect(a.publish("r", "1")).To(accepted("rejects Duplicate"))
	})
})
