package integration

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
)

// configure sets the cluster's WebhookConfig until the spec ends, and waits for it to be in force.
func configure(spec string, args ...any) *v1alpha1.WebhookConfig {
	GinkgoHelper()
	obj := &v1alpha1.WebhookConfig{ObjectMeta: metav1.ObjectMeta{Name: "default"}}
	Expect(yaml.UnmarshalStrict(fmt.Appendf(nil, "{"+spec+"}", args...), &obj.Spec)).To(Succeed())
	if existing, err := latest(obj)(); err == nil {
		change(existing, func(c *v1alpha1.WebhookConfig) { c.Spec = obj.Spec })
		obj = existing
	} else {
		DeferCleanup(remove, create(obj))
	}
	return await(obj, isReady(), HaveField("Status.ObservedGeneration", obj.Generation))
}

var _ = Describe("The WebhookConfig", func() {
	It("governs the next attempt, between the subscription's values and the flags", func() {
		startOperator(flags("--default-retry-schedule=1m", "--default-max-attempts=9", "--default-timeout=7s"))
		url := newReceiver(answer(404, "who?")).URL
		subscribe("plain", url)
		subscribe("own", url, waits("3h"))
		plain, own := deliver("plain"), deliver("own")
		nextWait := func(d *Delivery, attempt int) time.Duration {
			return await(d, inPhase("Retrying"), afterAttempts(attempt)).Status.NextRetryAt.Sub(clk.Now()).Truncate(time.Second)
		}
		Expect(nextWait(plain, 1)).To(Equal(time.Minute))
		Expect(nextWait(own, 1)).To(Equal(3 * time.Hour))

		inForce := configure("defaults: {retry: {schedule: [2h], maxAttempts: 3}}, responseExcerpts: false").Status
		Expect(inForce.Defaults).To(And(HaveField("Timeout", BeEquivalentTo("7s")), HaveField("Retry.MaxAttempts", int32(3)), HaveField("MaxInFlight", int32(32))))
		Expect(inForce.Limits.Bytes.String()).To(Equal("512Mi"))
		retryNow(own, 1)
		Expect(nextWait(plain, 2)).To(Equal(2 * time.Hour))
		Expect(nextWait(own, 2)).To(Equal(3 * time.Hour))
		retryNow(own, 2)
		Expect(await(own, inPhase("DeadLetter")).Status.Attempts).To(HaveExactElements(
			HaveField("ResponseExcerpt", "who?"), HaveField("ResponseExcerpt", ""), HaveField("ResponseExcerpt", "")))
	})

	It("is in force though it cannot be saved, and says so until it is", func() {
		var refusing atomic.Bool
		refusing.Store(true)
		startOperator(intercepting(func(req *http.Request) error {
			if req.Method == http.MethodPost && strings.HasSuffix(req.URL.Path, "/configmaps") && refusing.Load() {
				return errors.New("there is no such namespace")
			}
			return nil
		}))
		config := configure("limits: {deliveries: 60000}")
		Expect(config).To(hasCondition("Ready", "True", "Configured", "outhook-last-config", "no such namespace"))
		refusing.Store(false)
		await(config, Not(hasCondition("Ready", "True", "Configured", "outhook-last-config")))
	})

	It("suspends all sending, while events are still accepted", func() {
		a, r := newApp(startOperator()), newReceiver()
		configure("suspend: true")
		subscribed("billing", r.URL)
		Expect(a.post(`{"type":"a"}`)).To(accepted("billing Created"))
		d := await(&deliveries()[0], notReady("Suspended", "WebhookConfig"))
		Expect(r.requests()).To(BeEmpty())
		configure("")
		await(d, inPhase("Succeeded"), afterAttempts(1))
	})

	It("allows a range for one namespace, and closes pooled connections when that is withdrawn", func() {
		startOperator(noEgressRules)
		r := newReceiver()
		configure("egress: {allow: [{cidr: 127.0.0.0/8, namespaces: [other]}]}")
		sub := await(subscribe("billing", r.URL), notReady("DestinationBlocked"))
		configure("egress: {allow: [{cidr: 127.0.0.0/8, namespaces: [other, %s]}]}", namespace)
		await(deliver("billing"), inPhase("Succeeded"))
		Expect(r.open()).To(BeEquivalentTo(1))

		configure("")
		Eventually(r.open).Should(BeZero())
		await(deliver("billing"), notReady("DestinationBlocked"))
		await(sub, notReady("DestinationBlocked"))
		Expect(r.requests()).To(HaveLen(1))
	})

	It("has a proxy for deliveries alone, which is no destination", func() {
		startOperator(noEgressRules, withNetwork(new(fakeNetwork).point("direct.hooks.test", "127.0.0.1")))
		p, r := newProxy("http", nil, "", ""), newReceiver()
		address := strings.Replace(p.url, ":@", "", 1)
		configure("egress: {proxyURL: %q, noProxy: [direct.hooks.test], allow: [{host: '*.hooks.test'}]}", address)

		subscribe("direct", r.at("direct.hooks.test"))
		await(deliver("direct"), inPhase("Succeeded"))
		Expect(p.requests.Load()).To(BeZero())
		subscribe("proxied", r.at("only-the-proxy-knows.hooks.test"))
		await(deliver("proxied"), inPhase("Succeeded"))
		Expect(p.requests.Load()).To(BeEquivalentTo(1))
		await(subscribe("sly", address), notReady("DestinationBlocked"))
	})
})
