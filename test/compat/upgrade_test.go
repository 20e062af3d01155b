package compat

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"

	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

const namespace = "shop"

// subscriptions are named after the phase in which their delivery is at the upgrade. The receiver goes by the path.
const subscriptions = `
apiVersion: v1
kind: List
items:
- {apiVersion: v1, kind: Secret, metadata: {name: key, labels: {outhook.dev/secret: "true"}}, stringData: {signing-key: KEY}}
- {HEAD: succeeded}, spec: {url: "URL/200", SPEC}}
- {HEAD: failed}, spec: {url: "URL/400", SPEC, retry: {clientErrors: Fail}}}
- {HEAD: deadletter}, spec: {url: "URL/500", SPEC, retry: {maxAttempts: 1}}}
- {HEAD: retrying}, spec: {url: "URL/503", SPEC, retry: {schedule: [20s]}, ordering: FIFO}}
- {HEAD: inflight}, spec: {url: "URL/0", SPEC, timeout: 5s, rateLimit: {perSecond: 10}}}
- {HEAD: pending}, spec: {url: "URL/200", SPEC, suspend: true}}
- {apiVersion: outhook.dev/v1alpha1, kind: WebhookEventType, metadata: {name: order}, spec: {type: order.created}}
- {apiVersion: outhook.dev/v1alpha1, kind: WebhookEventType, metadata: {name: maps}, spec: {type: configmap.created}}
- {apiVersion: outhook.dev/v1alpha1, kind: WebhookSource, metadata: {name: maps}, spec: {kubernetes: {apiVersion: v1, kind: ConfigMap}}}
- {HEAD: maps}, spec: {url: "URL/200", events: [configmap.created], signing: {secretRef: {name: key}}, transport: {allowHTTP: true}}}
`

const order = `{"type":"order.created","id":"order-1","time":"2026-01-15T10:30:00.5Z","data":{"z": 1.0, "note": "<é&>", "none": null}}`

// A receiver answers with the status in the path until it is mended, and hangs for 0.
type receiver struct {
	verifier webhook.Verifier
	mended   atomic.Bool
	mu       sync.Mutex
	bodies   []string
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	defer GinkgoRecover()
	body := must(io.ReadAll(req.Body))
	Expect(r.verifier.Verify(req.Header, body)).To(Succeed())
	r.mu.Lock()
	r.bodies = append(r.bodies, string(body))
	r.mu.Unlock()
	switch code := must(strconv.Atoi(req.URL.Path[1:])); {
	case r.mended.Load():
	case code == 0:
		<-req.Context().Done()
	default:
		w.WriteHeader(code)
	}
}

func (r *receiver) got() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.bodies)
}

var _ = Describe("An upgrade from", func() {
	Describe("the release", Ordered, func() { upgradeFrom(released) })
	Describe("the first v1alpha1", Ordered, func() { upgradeFrom(firstV1alpha1) })
})

func upgradeFrom(commit string) {
	var old string
	var c *cluster.Cluster
	var manager *cluster.Manager
	var r *receiver
	var token, storedBefore, metricsBefore, routesBefore string

	kubectl := func(stdin string, args ...string) string {
		GinkgoHelper()
		return must(c.Kubectl(context.Background(), stdin, append(args, "--namespace="+namespace)...))
	}
	phases := func() []string {
		return strings.Fields(kubectl("", "get", "whd", `-o=jsonpath={range .items[*]}{.spec.subscription}={.status.phase} {end}`))
	}
	stored := func() string { return kubectl("", "get", "outhook,webhookdeliveries", "-o=json") }
	publish := func(body string) (receipt webhook.Receipt) {
		GinkgoHelper()
		req := must(http.NewRequest(http.MethodPost, "http://"+manager.PublishAddress+"/v1/namespaces/"+namespace+"/events", strings.NewReader(body)))
		req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token}}
		resp, err := http.DefaultClient.Do(req)
		Expect(err).NotTo(HaveOccurred())
		defer resp.Body.Close()
		Expect(resp).To(HaveHTTPStatus(202))
		Expect(json.NewDecoder(resp.Body).Decode(&receipt)).To(Succeed())
		return receipt
	}
	start := func(ctx context.Context, checkout string) {
		manager = must(c.StartProgram(ctx, filepath.Join(checkout, "bin/manager"), GinkgoWriter, "--metrics-secure=false", "--watchable-kind=ConfigMap"))
	}

	BeforeAll(func(ctx SpecContext) {
		old, c = checkouts[commit], must(cluster.Start())
		DeferCleanup(c.Stop)
		must(c.Helm(ctx, "install", "outhook", filepath.Join(old, "charts/outhook"), "--namespace=outhook-system", "--create-namespace",
			`--set-json=watchableKinds=[{"kind":"ConfigMap","resource":"configmaps"}]`))
		kubectl("", "wait", "--for=condition=Established", "crd", "--all")
		c.ManagerKubeconfig, token = must(c.KubeconfigFor(ctx, "outhook-system", "outhook-manager")), must(c.NewNamespace(ctx, namespace))
		key := webhook.GenerateKey()
		r = &receiver{verifier: webhook.Verifier{Keys: []webhook.Key{must(webhook.ParseKey(key))}}}
		server := httptest.NewServer(r)
		DeferCleanup(server.Close)
		start(ctx, old)
		DeferCleanup(func() { _ = manager.Stop(syscall.SIGKILL) })

		kubectl(strings.NewReplacer("KEY", key, "URL", server.URL, "HEAD", "apiVersion: outhook.dev/v1alpha1, kind: WebhookSubscription, metadata: {name",
			"SPEC", "events: [order.created], signing: {secretRef: {name: key}}, transport: {allowHTTP: true}").Replace(subscriptions), "apply", "-f-")
		kubectl("", "wait", "--for=condition=Ready", "outhook", "--all")
		routesBefore = must(cluster.Fetch("http://" + manager.PublishAddress + "/openapi.yaml"))
		publish(order)
		Eventually(phases).Should(ConsistOf("succeeded=Succeeded", "failed=Failed", "deadletter=DeadLetter", "retrying=Retrying", "inflight=InFlight", "pending=Pending"))
		Eventually(r.got).Should(HaveLen(5))
		metricsBefore = must(manager.Metrics())
		Expect(manager.Stop(syscall.SIGKILL)).NotTo(Succeed())
		storedBefore = stored()

		must(c.Helm(ctx, "upgrade", "outhook", c.Path("charts/outhook"), "--namespace=outhook-system", "--reuse-values", "--set=networkPolicy.enabled=true"))
		Eventually(kubectl).WithArguments("", "explain", "whsub.status").Should(ContainSubstring("announcements"))
	})

	It("opens every object whole", func() {
		Expect(stored()).To(Equal(storedBefore))
		var list struct{ Items []json.RawMessage }
		Expect(json.Unmarshal([]byte(storedBefore), &list)).To(Succeed())
		strict := serializer.NewCodecFactory(c.Client.Scheme(), serializer.EnableStrict).UniversalDeserializer()
		for _, item := range list.Items {
			Expect(runtime.Decode(strict, item)).NotTo(BeNil())
		}
	})

	It("gives new values of the chart their defaults", func(ctx SpecContext) {
		Expect(c.Kubectl(ctx, "", "get", "networkpolicy/outhook-manager", "-n=outhook-system", "-o=jsonpath={.spec.ingress[*].ports[*].port}")).To(Equal("probes metrics publish"))
		Expect(c.Kubectl(ctx, "", "get", "pdb", "-n=outhook-system", "-o=name")).NotTo(BeEmpty())
	})

	It("admits the release's samples", func(ctx SpecContext) {
		Expect(c.Kubectl(ctx, "", "apply", "--dry-run=server", "--recursive", "-f", filepath.Join(old, "config/samples"))).To(ContainSubstring("created"))
	})

	It("carries on with every delivery and source, and sends the same bytes", func(ctx SpecContext) {
		kubectl("", "create", "configmap", "meanwhile")
		r.mended.Store(true)
		start(ctx, root)
		Expect(publish(order).Deliveries).To(And(HaveLen(6), HaveEach(HaveField("Outcome", webhook.Duplicate))))

		// The release's plugin still works.
		for _, args := range [][]string{{"resume", "pending"}, {"retry", "--type=order.created"}} {
			must(cluster.Output(c.Command(ctx, filepath.Join(old, "bin/kubectl-outhook"), append(args, "--namespace="+namespace)...), ""))
		}
		Eventually(phases, "2m", "500ms").Should(And(HaveLen(7), HaveEach(HaveSuffix("=Succeeded"))))
		orders := slices.DeleteFunc(r.got(), func(body string) bool { return strings.Contains(body, "meanwhile") })
		Expect(orders).To(And(HaveLen(10), HaveEach(orders[0])))
	})

	It("has the release's routes, and its metrics with their labels", func() {
		Expect(found(`(?m)^  (/\S+):`, must(cluster.Fetch("http://"+manager.PublishAddress+"/openapi.yaml")))).To(ContainElements(found(`(?m)^  (/\S+):`, routesBefore)))
		for _, probe := range []string{"/healthz", "/readyz"} {
			Expect(cluster.Fetch("http://" + manager.ProbeAddress + probe)).To(Equal("ok"))
		}

		r.mended.Store(false)
		publish(`{"type":"order.created"}`)
		series := func(exposition string) []string {
			return found(`(?m)^(outhook_\w+(\{.*\})?) `, regexp.MustCompile(`="[^"]*"`).ReplaceAllString(exposition, ""))
		}
		Eventually(func() []string { return series(must(manager.Metrics())) }).Should(ContainElements(series(metricsBefore)))
	})
}
