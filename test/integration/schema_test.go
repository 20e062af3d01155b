package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/test/cluster"
)

func manifest(kind, name, spec string) string {
	return fmt.Sprintf("{apiVersion: outhook.dev/v1alpha1, kind: %s, metadata: {name: %s}, spec: {%s}}", kind, name, spec)
}

// apply creates an object from the inside of its spec in YAML, as strictly as kubectl does.
func apply(kind, name, spec string) error {
	var obj unstructured.Unstructured
	Expect(yaml.Unmarshal([]byte(manifest(kind, name, spec)), &obj)).To(Succeed())
	obj.SetNamespace(namespace)
	return plane.Client.Create(context.Background(), &obj, client.FieldValidation("Strict"))
}

// refuses returns the body of a table whose entries are a spec and parts of the refusal.
func refuses(kind string) func(string, ...string) {
	return func(spec string, inMessage ...string) {
		err := apply(kind, "default", spec)
		for _, part := range inMessage {
			Expect(err).To(MatchError(ContainSubstring(part)))
		}
	}
}

var _ = Describe("The schema", func() {
	const url = "url: 'https://example.com', "

	DescribeTable("refuses a subscription with", refuses("WebhookSubscription"),
		Entry("plain HTTP", "url: 'http://example.com'", "spec.url", "transport.allowHTTP"),
		Entry("plain HTTP in capitals", "url: 'HTTP://example.com'", "spec.url"),
		Entry("a path for a URL", "url: /hook", "spec.url", "a URL such as"),
		Entry("no host", "url: 'https://:443/x'", "spec.url"),
		Entry("another scheme", "url: 'ftp://example.com'", "spec.url"),
		Entry("a port out of range", "url: 'https://example.com:65536'", "spec.url", "port"),
		Entry("credentials in the token URL", url+"oauth2: {tokenURL: 'https://u:p@example.com', secretRef: {name: a}}", "tokenURL", "Secret"),
		Entry("a star inside a pattern", url+"events: [ok, 'a.*.b']", "spec.events[1]"),
		Entry("an empty pattern", url+"events: ['']", "spec.events[0]"),
		Entry("a duration without a unit", url+"timeout: '10'", "spec.timeout", "such as"),
		Entry("a zero timeout", url+"timeout: 0s", "spec.timeout", "between"),
		Entry("a timeout of days", url+"timeout: 1d", "spec.timeout", "between"),
		Entry("a wait in weeks", url+"retry: {schedule: [1m, 2w]}", "spec.retry.schedule[1]"),
		Entry("a negative wait", url+"retry: {schedule: [-1m]}", "spec.retry.schedule[0]"),
		Entry("no destination", "description: x", "exactly one of url"),
		Entry("two destinations", url+"urlFrom: {name: a, key: b}", "exactly one of url"),
		Entry("a Host header", url+"headers: [{name: HOST, value: x}]", "spec.headers[0].name"),
		Entry("a hop-by-hop header", url+"headers: [{name: Transfer-Encoding, value: x}]", "hop-by-hop"),
		Entry("a line break in a header", url+`headers: [{name: X-A, value: "a\r\nX-B: b"}]`, "spec.headers[0].value", "line break"),
		Entry("a line break in a header's name", url+`headers: [{name: "X-A\n", value: a}]`, "spec.headers[0].name"),
		Entry("the default signature header", url+"headers: [{name: Webhook-Signature, value: x}]", "spec.headers", "signature header"),
		Entry("GitHub's signature header", url+"format: {preset: GitHub}, headers: [{name: x-hub-signature-256, value: x}]", "signature header"),
		Entry("its own signature header", url+"signing: {secretRef: {name: a}}, format: {preset: Custom, signature: {header: X-Sig}}, "+
			"headers: [{name: x-sig, value: x}]", "signature header"),
		Entry("Authorization beside oauth2", url+"oauth2: {tokenURL: 'https://a.test', secretRef: {name: a}}, headers: [{name: authorization, value: x}]", "oauth2"),
		Entry("a plain token URL", url+"oauth2: {tokenURL: 'http://a.test', secretRef: {name: a}}", "spec.oauth2.tokenURL", "allowHTTP"),
		Entry("an envelope that a preset would ignore", url+"format: {envelope: [{name: a, from: Data}]}", "preset: Custom"),
		Entry("a key that a Custom format would ignore", url+"signing: {secretRef: {name: a}}, format: {preset: Custom}", "format.signature"),
		Entry("a signed time that is not sent", url+"signing: {secretRef: {name: a}}, "+
			"format: {preset: Custom, signature: {header: X-Sig, content: TimestampDotBody}}", "AttemptUnixTime"),
		Entry("two bodies", url+"format: {body: Data, transform: data}", "body cannot be combined"),
		Entry("a proxy's password", url+"transport: {proxyURL: 'http://u:p@proxy:3128'}", "spec.transport.proxyURL", "Secret"),
		Entry("Failures in order", url+"ordering: FIFO, history: {record: Failures}", "spec.history.record"),
		Entry("Failures at a rate", url+"rateLimit: {perSecond: 1}, history: {record: Failures}", "spec.history.record"),
		Entry("an integer that does not fit", url+"maxInFlight: 4294967297", "spec.maxInFlight"),
	)

	DescribeTable("refuses a delivery with", refuses("WebhookDelivery"),
		Entry("both kinds of data", "subscription: a, event: {type: a, data: {a: 1}, dataJSON: '1'}", "spec.event", "at most one"),
		Entry("a line break in its type", `subscription: a, event: {type: "a\nb"}`, "spec.event.type"),
		Entry("a dot in its id", "subscription: a, event: {type: a, id: a.b}", "spec.event.id"),
		Entry("a day that does not exist", "subscription: a, event: {type: a, time: '2026-02-30T00:00:00Z'}", "spec.event.time"),
		Entry("too much data", "subscription: a, event: {type: a, dataJSON: "+strings.Repeat("x", 256<<10+1)+"}", "spec.event.dataJSON", "262144"),
	)

	DescribeTable("refuses a WebhookConfig with", refuses("WebhookConfig"),
		Entry("an address for a range", "egress: {allow: [{cidr: 10.0.0.1}]}", "spec.egress.allow[0].cidr"),
		Entry("a rule for no namespace", "egress: {allow: [{host: a.test, namespaces: []}]}", "namespaces"),
		Entry("a URL for a host", "egress: {allow: [{host: 'https://a.test'}]}", "spec.egress.allow[0].host"),
		Entry("a size that takes minutes to decode", "limits: {bytes: '1e999999999'}", "spec.limits.bytes"),
		Entry("two rules for disabling", "defaults: {autoDisable: {never: true, failingFor: 1h}}", "spec.defaults.autoDisable"),
	)

	It("refuses a WebhookConfig of another name", func() {
		Expect(apply("WebhookConfig", "other", "")).To(MatchError(ContainSubstring("must be named default")))
	})

	DescribeTable("refuses an edit of a delivery's",
		func(patch string) {
			Expect(apply("WebhookDelivery", "d", "subscription: a, event: {type: a, data: {nested: {total: 1}}}")).To(Succeed())
			Expect(tryKubectl("", "patch", "whd", "d", "--type=merge", "-p", patch)).Error().To(MatchError(ContainSubstring("spec is immutable")))
		},
		Entry("subscription", `{"spec":{"subscription":"b"}}`),
		Entry("data", `{"spec":{"event":{"data":{"nested":{"total":2}}}}}`),
	)

	It("admits no time or integer in status that the Go types cannot decode", func(ctx SpecContext) {
		d := deliver("billing")
		var patches []string
		for _, t := range []string{
			"2026-01-15t10:30:00z", "2026-01-15T10:30:00Zt", "2026-01-15T10:30:00x5Z", "2026-01-15T10:30:60Z", "2026-01-15T10:30:00+99:99",
			"2026-01-15T10:30:00", "2026-01-15", "2026-13-15T10:30:00Z", "0000-01-01T00:00:00Z", "",
		} {
			patches = append(patches, fmt.Sprintf(`"nextRetryAt":%q`, t), fmt.Sprintf(`"attempts":[{"number":1,"reason":"A","startedAt":%q}]`, t),
				fmt.Sprintf(`"conditions":[{"type":"A","status":"True","reason":"A","message":"","lastTransitionTime":%q}]`, t))
		}
		for _, n := range []string{"2147483648", "9223372036854775808", "1e30", "1.5"} {
			patches = append(patches, `"attemptCount":`+n, `"observedGeneration":`+n)
		}
		for _, patch := range patches {
			// The answer is decoded into the Go type, so any other error is a hole in the schema.
			err := plane.Client.Status().Patch(ctx, d, client.RawPatch(types.MergePatchType, []byte(`{"status":{`+patch+`}}`)))
			Expect(err).To(Or(Succeed(), Satisfy(apierrors.IsInvalid)), patch)
		}
	})

	It("admits nothing that stops the operator", func() {
		r := newReceiver()
		Expect(apply("WebhookSubscription", "odd", fmt.Sprintf("url: %q, transport: {allowHTTP: true}, timeout: 0.001s, "+
			"retry: {schedule: [999999d999999d, 0s], maxAttempts: 1000.0, jitterPercent: 100}", "http://"+cluster.FreeAddress()))).To(Succeed())
		Expect(apply("WebhookDelivery", "odd", "subscription: odd, event: {type: a}")).To(Succeed())
		Expect(apply("WebhookDelivery", "ancient", "subscription: billing, event: {type: a, time: '0000-01-01T00:00:00+01:00'}")).To(Succeed())
		// Around the depth at which JSON decoders give up, which a list or a watch event then exceeds.
		for depth := 9990; depth <= 10000; depth++ {
			body := fmt.Sprintf(`{"apiVersion":"outhook.dev/v1alpha1","kind":"WebhookDelivery","metadata":{"name":"deep-%d"},`+
				`"spec":{"subscription":"billing","event":{"type":"a","data":{"a":%s}}}}`, depth, strings.Repeat("[", depth)+strings.Repeat("]", depth))
			resp := must(must(rest.HTTPClientFor(plane.Config)).Post(
				plane.Config.Host+"apis/outhook.dev/v1alpha1/namespaces/"+namespace+"/webhookdeliveries", "application/json", strings.NewReader(body)))
			Expect(resp).To(HaveHTTPStatus(201, 400, 422))
			Expect(resp.Body.Close()).To(Succeed())
		}

		// They would break other specs' lists of all namespaces.
		DeferCleanup(func(ctx SpecContext) {
			for depth := 9990; depth <= 10000; depth++ {
				Expect(client.IgnoreNotFound(plane.Client.Delete(ctx, &Delivery{ObjectMeta: named(fmt.Sprint("deep-", depth))}))).To(Succeed())
			}
		})

		startOperator()
		subscribe("billing", r.URL)
		await(&Delivery{ObjectMeta: named("deep-9990")}, inPhase("Failed"), notReady("InvalidEvent", "limit of 64"))
		await(&Delivery{ObjectMeta: named("deep-9996")}, inPhase("Failed"))
		await(deliver("billing"), inPhase("Succeeded"))
		await(&Delivery{ObjectMeta: named("ancient")}, inPhase("Failed"), notReady("InvalidEvent", "spec.event.time"))
		Expect(await(&Delivery{ObjectMeta: named("odd")}, inPhase("Retrying")).Status.NextRetryAt.Year()).To(BeNumerically(">", clk.Now().Year()+50))
	})

	It("documents every field for kubectl explain", func() {
		var undocumented func(path string, schema apiextensionsv1.JSONSchemaProps) []string
		undocumented = func(path string, schema apiextensionsv1.JSONSchemaProps) (paths []string) {
			if schema.Items != nil {
				schema = *schema.Items.Schema
			}
			for name, field := range schema.Properties {
				if field.Description == "" && name != "metadata" {
					paths = append(paths, path+"."+name)
				}
				paths = append(paths, undocumented(path+"."+name, field)...)
			}
			return paths
		}
		var crds apiextensionsv1.CustomResourceDefinitionList
		Expect(json.Unmarshal([]byte(kubectl("get", "crds", "-o=json")), &crds)).To(Succeed())
		Expect(crds.Items).NotTo(BeEmpty())
		for _, crd := range crds.Items {
			Expect(undocumented(crd.Name, *crd.Spec.Versions[0].Schema.OpenAPIV3Schema)).To(BeEmpty())
		}
		Expect(kubectl("explain", "whsub.spec.retry.schedule")).To(ContainSubstring("waits between attempts"))
	})
})
