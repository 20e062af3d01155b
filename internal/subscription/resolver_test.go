package subscription

import (
	"context"
	"net/netip"
	"reflect"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cached"
	"github.com/outhook/outhook/test/fakeclock"
)

var _ = Describe("A Resolver", func() {
	var (
		r       *Resolver
		cfg     *config.Config
		clk     *fakeclock.Clock
		sub     *v1alpha1.WebhookSubscription
		secret  *corev1.Secret
		address atomic.Value
	)
	BeforeEach(func() {
		cfg, clk, secret = new(config.BuiltIn()), fakeclock.New(time.Now()), cached.Secret("s", "signing-key", webhook.GenerateKey(), "url", "https://ada:pw@b.test")
		sub = &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "billing", UID: "1"}}
		sub.Spec.URL = "https://a.test"
		address.Store("93.184.216.34")
		r = &Resolver{Client: &cached.Objects{sub, secret}, Config: func(context.Context) *config.Config { return cfg }, Pool: egress.NewPool(), Clock: clk}
		r.Network.Lookup = func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr(address.Load().(string))}, nil
		}
	})
	set := func(spec string) { Expect(yaml.UnmarshalStrict([]byte("{"+spec+"}"), &sub.Spec)).To(Succeed()) }
	resolved := func() *Target {
		GinkgoHelper()
		target, err := r.Resolve(context.Background(), sub, r.Config(context.Background()))
		Expect(err).NotTo(HaveOccurred())
		sub.Status.DestinationHash = target.DestinationHash
		return target
	}
	open := func() error {
		_, err := r.Open(context.Background(), sub, r.Config(context.Background()), time.Minute)
		return err
	}

	DescribeTable("derives the policy and the limits",
		func(spec string, want OmegaMatcher) {
			set(spec)
			Expect(resolved()).To(want)
		},
		EntryDescription("from {%[1]s}"),
		Entry(nil, "", And(HaveField("Policy.MaxAttempts", 10), HaveField("Limits.MaxInFlight", 32), HaveField("Limits.Padding", 0))),
		Entry(nil, "retry: {schedule: [1s, 1d]}", And(HaveField("Policy.MaxAttempts", 3), HaveField("Policy.Schedule", ConsistOf(time.Second, 24*time.Hour)))),
		Entry(nil, "retry: {maxAttempts: 2, clientErrors: Fail}", And(HaveField("Policy.MaxAttempts", 2), HaveField("Policy.FailClientErrors", true))),
		Entry(nil, "ordering: FIFO, maxInFlight: 8", HaveField("Limits.MaxInFlight", 1)),
		Entry(nil, "format: {transform: data}", HaveField("Limits.Padding", 256<<10)),
	)

	DescribeTable("names the problem",
		func(spec, reason string) {
			set(spec)
			Expect(open()).To(HaveField("Reason", reason))
		},
		EntryDescription("of {%s} as %s"),
		Entry(nil, "suspend: true", "Suspended"),
		Entry(nil, "filter: 'data.'", "InvalidFilter"),
		Entry(nil, "format: {transform: dta}", "InvalidTransform"),
		Entry(nil, "success: {when: 'data'}", "InvalidSuccess"),
		Entry(nil, "history: {store: Database}", "DatabaseNotConfigured"),
		Entry(nil, "signing: {secretRef: {name: missing}}", "SecretNotFound"),
		Entry(nil, "signing: {secretRef: {name: s, key: url}}", "InvalidSecret"),
		Entry(nil, "urlFrom: {name: s, key: url}, headers: [{name: Authorization, value: x}]", "InvalidSecret"),
		Entry(nil, "url: 'http://a.test'", "DestinationBlocked"),
	)

	DescribeTable("keeps a Target until something that went into it changes",
		func(change func(), kept, sameDestination bool) {
			set("signing: {secretRef: {name: s}}")
			before := resolved()
			change()
			after := resolved()
			type sameness struct{ target, epoch, destination bool }
			Expect(sameness{after == before, after.Limits.Epoch <= before.Limits.Epoch, after.DestinationHash == before.DestinationHash}).
				To(Equal(sameness{kept, kept, sameDestination}))
		},
		Entry("not its counters", func() { sub.Status.ConsecutiveFailures++ }, true, true),
		Entry("its spec", func() { sub.Generation++ }, false, true),
		Entry("its URL", func() { sub.Generation, sub.Spec.URL = 1, "https://b.test" }, false, false),
		Entry("its UID", func() { sub.UID = "2" }, false, false),
		Entry("a resume", func() { sub.Status.LastHandledResume = "1" }, false, true),
		Entry("its Secret", func() { secret.ResourceVersion = "2" }, false, true),
		Entry("the WebhookConfig", func() { cfg = new(*cfg) }, false, true),
	)

	It("opens only a subscription whose status is about its spec, and that is not disabled", func() {
		Expect(open()).To(MatchError(ErrNotObserved))
		resolved()
		Expect(open()).To(Succeed())
		sub.Generation++
		Expect(open()).To(MatchError(ErrNotObserved))
		sub.Status.ObservedGeneration, sub.Status.DisabledAt = sub.Generation, new(metav1.Now())
		Expect(open()).To(HaveField("Reason", "Disabled"))
	})

	It("keeps a Target, and stops opening it when all sending is suspended", func(ctx SpecContext) {
		target := resolved()
		Expect(r.Open(ctx, sub, r.Config(ctx), time.Minute)).To(BeIdenticalTo(target))
		Expect(r.Resolve(ctx, sub, new(config.BuiltIn()))).To(BeIdenticalTo(target), "a caller's older configuration changes nothing")
		cfg = cfg.With(v1alpha1.WebhookConfigSpec{Suspend: true})
		Expect(r.Open(ctx, sub, r.Config(ctx), time.Minute)).Error().To(HaveField("Reason", "Suspended"))
	})

	It("looks an allowed address up again after ten minutes, and a blocked one after one", func() {
		resolved()
		Expect(open()).To(Succeed())
		address.Store("10.0.0.1")
		clk.Advance(10*time.Minute - time.Second)
		Consistently(open).Should(Succeed())
		clk.Advance(time.Second)
		Eventually(open, "30s").Should(MatchError(ContainSubstring("blocked")))
		address.Store("93.184.216.34")
		clk.Advance(time.Minute)
		Eventually(open, "30s").Should(Succeed())
	})

	It("lists every Secret that a spec can name", func() {
		names := nameSecrets(reflect.ValueOf(&sub.Spec).Elem(), "spec")
		Expect(names).To(ContainElement("spec.Kafka.KafkaConnection.SASL.SecretRef.Name"))
		// A real spec has only one destination.
		found := SecretNames(sub)
		sub.Spec.NATS = nil
		found = append(found, SecretNames(sub)...)
		sub.Spec.Kafka = nil
		Expect(sets.List(sets.New(append(found, SecretNames(sub)...)...))).To(ConsistOf(names))
	})
})

// nameSecrets fills every optional part of a value, and gives each name of an object its own path as the text. It returns those.
func nameSecrets(v reflect.Value, path string) (names []string) {
	switch {
	case !v.CanSet():
	case v.Type() == reflect.TypeFor[v1alpha1.ObjectName]():
		v.SetString(path)
		return []string{path}
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return nameSecrets(v.Elem(), path)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		return nameSecrets(v.Index(0), path)
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			names = append(names, nameSecrets(v.Field(i), path+"."+v.Type().Field(i).Name)...)
		}
	}
	return names
}
