package integration

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/managedfields"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/rest"
	"k8s.io/kube-openapi/pkg/util/proto"
	"pgregory.net/rapid"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/property"
)

func recordsPath() string {
	return "/apis/history.outhook.dev/v1alpha1/namespaces/" + namespace + "/webhookrecords"
}

func rawAPI() rest.Interface {
	return discovery.NewDiscoveryClientForConfigOrDie(plane.Config).RESTClient()
}

func patchRecord(name, request, value string) ([]byte, error) {
	return rawAPI().Patch(types.MergePatchType).RequestURI(recordsPath() + "/" + name).
		Body(fmt.Appendf(nil, `{"metadata":{"annotations":{"outhook.dev/%s":%q}}}`, request, value)).DoRaw(context.Background())
}

// listedNames reads every page of a list.
func listedNames(api rest.Interface, params url.Values) []string {
	GinkgoHelper()
	var list historyv1alpha1.WebhookRecordList
	Expect(json.Unmarshal(must(api.Get().RequestURI(recordsPath()+"?"+params.Encode()).DoRaw(context.Background())), &list)).To(Succeed())
	found := []string{}
	for _, record := range list.Items {
		found = append(found, record.Name)
	}
	if params.Set("continue", list.Continue); list.Continue != "" {
		found = append(found, listedNames(api, params)...)
	}
	return found
}

var _ = describeRecords("kubectl get webhookrecords", func() {
	var a app
	BeforeEach(func() { a = newApp(startOperator()) })

	It("has a WebhookDelivery's columns, fields and explanations", func(ctx SpecContext) {
		r := newReceiver(status(503))
		subscribed("billing", r.URL)
		subscribed("billinh", r.URL, inKubernetes)
		a.post(`{"type":"order.paid","id":"1","data":{"z":1.0}}`)
		record := await(deliveryOf("billing", "1"), inPhase("Retrying"))
		Eventually(webhookDeliveries).Should(ConsistOf(inPhase("Retrying")))
		table := func(kind string) []string {
			cells := strings.Fields(must(plane.Kubectl(ctx, "", "get", kind, "-o=wide", "-n", namespace)))
			// These are the name, the subscription and the age.
			return slices.Delete(slices.Delete(cells, 18, 19), 11, 13)
		}
		Expect(table("whr")).To(Equal(table("whd")))
		Expect(kubectl("get", "whr", record.Name, "-o=yaml")).To(And(ContainSubstring("kind: WebhookRecord"), ContainSubstring(`dataJSON: '{"z":1.0}'`)))
		Expect(kubectl("describe", "whr", record.Name)).To(ContainSubstring("HTTPError"))
		Expect(must(plane.Kubectl(ctx, "", "get", "whr", "-A", "-o=name"))).To(Equal("webhookrecord.history.outhook.dev/" + record.Name + "\n"))
		Eventually(tryKubectl, "2m").WithPolling(time.Second).WithArguments("", "explain", "whr.status.attempts").Should(ContainSubstring("responseExcerpt"))

		By("reading the cluster's OpenAPI as Argo CD does")
		Eventually(func(g Gomega) {
			models, err := proto.NewOpenAPIData(must(discovery.NewDiscoveryClientForConfigOrDie(plane.Config).OpenAPISchema()))
			g.Expect(err).NotTo(HaveOccurred())
			parser, err := managedfields.NewGVKParser(models, false)
			g.Expect(err).NotTo(HaveOccurred())
			g.Expect(parser.Type(schema.FromAPIVersionAndKind("history.outhook.dev/v1alpha1", "WebhookRecord"))).NotTo(BeNil())
		}, "2m", "1s").Should(Succeed())
	})

	It("selects and pages as a naive filter does", func() {
		subscribed("good", newReceiver().URL)
		subscribed("bad", newReceiver(status(400)).URL, attempts(1), wanting("order.*"))
		subscribed("paused", newReceiver().URL, suspended, wanting("user.*", "order.paid"))
		// Most indexes leave out what is in flight.
		hanging, release := hang()
		defer release()
		subscribed("hanging", newReceiver(hanging).URL, timeout(v1alpha1.Duration(v1alpha1.MaxTimeout.String())), wanting("order.paid"))
		eventTypes, start := []string{"order.paid", "order.created", "user.created", "order"}, clk.Now().Truncate(time.Second)
		for i := range 24 {
			clk.Set(start.Add(time.Duration(i/3) * time.Second))
			a.publish(eventTypes[i%4], fmt.Sprint(i))
		}
		Eventually(deliveries).Should(And(HaveLen(54), HaveEach(Or(
			inPhase("Succeeded"), inPhase("DeadLetter"), notReady("Suspended"), And(inPhase("InFlight"), HaveField("Spec.Subscription", BeEquivalentTo("hanging"))),
		))))
		all, api := deliveries(), rawAPI()
		Expect(slices.IsSortedFunc(all, func(a, b Delivery) int { return b.CreationTimestamp.Compare(a.CreationTimestamp.Time) })).To(BeTrue())
		Expect(strings.Fields(kubectl("get", "whr", "--chunk-size=5", "-o=custom-columns=:metadata.name"))).To(Equal(names(all)))

		property.Check(GinkgoT(), func(t *rapid.T) {
			want, params := slices.Clone(all), url.Values{"limit": {fmt.Sprint(rapid.IntRange(7, 60).Draw(t, "limit"))}}
			keep := func(test func(Delivery) bool) {
				want = slices.DeleteFunc(want, func(d Delivery) bool { return !test(d) })
			}
			var terms []string
			for range rapid.IntRange(0, 3).Draw(t, "conditions") {
				like, is := rapid.SampledFrom(all).Draw(t, "like"), rapid.Bool().Draw(t, "is")
				field := func(name string, of func(Delivery) string) {
					terms = append(terms, name+map[bool]string{true: "=", false: "!="}[is]+of(like))
					keep(func(d Delivery) bool { return of(d) == of(like) == is })
				}
				param := func(name, value string, test func(Delivery) bool) {
					if value != "" && !params.Has(name) {
						params.Set(name, value)
						keep(test)
					}
				}
				at, reason := like.CreationTimestamp.Time, condition.Reason(like.Status.Conditions)
				switch rapid.IntRange(0, 9).Draw(t, "condition") {
				case 0:
					field("metadata.name", func(d Delivery) string { return d.Name })
				case 1:
					field("spec.subscription", func(d Delivery) string { return string(d.Spec.Subscription) })
				case 2:
					field("spec.event.type", func(d Delivery) string { return string(d.Spec.Event.Type) })
				case 3:
					field("spec.event.id", func(d Delivery) string { return d.Spec.Event.ID })
				case 4:
					field("status.phase", func(d Delivery) string { return string(d.Status.Phase) })
				case 5:
					param("since", at.Format(time.RFC3339), func(d Delivery) bool { return !d.CreationTimestamp.Time.Before(at) })
				case 6:
					param("until", at.Format(time.RFC3339), func(d Delivery) bool { return d.CreationTimestamp.Time.Before(at) })
				case 7:
					param("typePrefix", "order.", func(d Delivery) bool { return strings.HasPrefix(string(d.Spec.Event.Type), "order.") })
				case 8:
					param("reason", reason, func(d Delivery) bool { return condition.Reason(d.Status.Conditions) == reason })
				default:
					param("notReason", reason, func(d Delivery) bool { return condition.Reason(d.Status.Conditions) != reason })
				}
			}
			if params.Set("fieldSelector", strings.Join(terms, ",")); rapid.Bool().Draw(t, "oldestFirst") {
				params.Set("oldestFirst", "true")
				slices.Reverse(want)
			}
			if got := listedNames(api, params); !slices.Equal(got, names(want)) {
				t.Fatalf("%v gave %v, not %v", params, got, names(want))
			}
		})
	})

	It("ends a page early when its payloads are large", func() {
		subscribed("billing", newReceiver().URL)
		inParallel(30, func(int) { a.post(`{"type":"a","data":"` + strings.Repeat("x", 250_000) + `"}`) })
		Expect(len(kubectl("get", "--raw", recordsPath()))).To(BeNumerically("<", 5<<20))
		Expect(deliveries()).To(And(HaveLen(30), HaveEach(HaveField("Spec.Event.DataJSON", HaveLen(250_002)))))
	})

	It("takes requests and nothing else, under the user's own roles", func() {
		subscribed("billing", newReceiver().URL)
		d := await(deliver("billing"), inPhase("Succeeded"))
		for _, role := range []string{"viewer", "editor", "publisher"} {
			kubectl("create", "rolebinding", role, "--clusterrole=outhook-"+role, "--user="+role)
		}
		try := func(args ...string) error {
			_, err := tryKubectl("", args...)
			return err
		}
		Eventually(try).WithArguments("get", "whr", "--as=viewer").Should(Succeed())
		Expect(try("get", "whr", "-A", "--as=viewer")).To(failsWith("Forbidden"))
		Expect(try("get", "whr", "--as=publisher")).To(failsWith("Forbidden"))
		Expect(try("annotate", "whr", d.Name, "outhook.dev/retry=1", "--as=viewer")).To(failsWith("Forbidden"))
		Expect(try("annotate", "whr", d.Name, "outhook.dev/retry=1 by ada", "--as=editor")).To(failsWith("by editor"))
		Expect(try("annotate", "whr", d.Name, "outhook.dev/retry=1", "--dry-run=server")).To(Succeed())
		for _, args := range [][]string{{"annotate", "whr", d.Name, "a=b"}, {"label", "whr", d.Name, "a=b"}, {"patch", "whr", d.Name, "--type=merge", `-p={"status":{"phase":"Failed"}}`}} {
			Expect(try(args...)).To(failsWith("only the annotations"))
		}
		Expect(try("annotate", "whr", d.Name, "outhook.dev/retry="+strings.Repeat("x", 513))).To(failsWith("512 bytes"))
		Expect(try("delete", "whr", d.Name)).To(failsWith("not supported"))
		Expect(try("get", "whr", "--field-selector=spec.url=a")).To(failsWith("spec.url", "status.phase"))
		Expect(try("get", "--raw", recordsPath()+"?continue=x")).To(failsWith("earlier page"))
		Expect(try("get", "whr", "missing")).To(failsWith("NotFound"))
		Expect(latest(d)()).To(HaveField("ResourceVersion", d.ResourceVersion))
		Expect(kubectl("api-resources", "--api-group=history.outhook.dev", "-o=wide")).To(MatchRegexp(`WebhookRecord +get,list,patch\s*$`))

		Expect(try("annotate", "whr", d.Name, "outhook.dev/retry=1 by editor", "--as=editor")).To(Succeed())
		await(d, inPhase("Succeeded"), HaveField("Status.Attempts", ContainElement(HaveField("TriggeredBy", ContainSubstring("editor")))))
	})

	It("believes only the API server about who asks, and checks that user's roles itself", func() {
		roots := x509.NewCertPool()
		bundle := kubectl("get", "apiservice", cluster.HistoryService, "-o=jsonpath={.spec.caBundle}")
		Expect(roots.AppendCertsFromPEM(must(base64.StdEncoding.DecodeString(bundle)))).To(BeTrue())
		ask := func(group string, certificates ...tls.Certificate) (*http.Response, error) {
			req := must(http.NewRequest(http.MethodGet, "https://"+plane.History.Address()+recordsPath(), nil))
			req.Header = http.Header{"X-Remote-User": {"ada"}, "X-Remote-Group": {group}}
			return (&http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
				RootCAs: roots, ServerName: "outhook-history.outhook-system.svc", Certificates: certificates,
			}}).RoundTrip(req)
		}
		proxy := must(tls.LoadX509KeyPair(plane.ProxyCertificate, plane.ProxyCertificate))
		Expect(ask("system:masters", proxy)).To(HaveHTTPStatus(200))
		Expect(ask("others", proxy)).To(HaveHTTPStatus(403))
		Expect(ask("system:masters")).To(HaveHTTPStatus(401))
		Expect(ask("system:masters", must(tls.X509KeyPair(plane.Config.CertData, plane.Config.KeyData)))).To(HaveHTTPStatus(401))
	})
})
