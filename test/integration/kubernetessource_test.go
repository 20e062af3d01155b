package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"github.com/outhook/outhook/api/v1alpha1"
)

// permit lets the operator list and watch a resource in the spec's namespace.
func permit(resource string) {
	GinkgoHelper()
	kubectl("create", "role", resource, "--verb=list,watch", "--resource="+resource)
	kubectl("create", "rolebinding", resource, "--role="+resource, "--serviceaccount=outhook-system:outhook-manager")
}

// changes returns each event that a receiver has got, as "type name".
func (r *receiver) changes() (all []string) {
	for _, e := range r.events() {
		var obj metav1.PartialObjectMetadata
		Expect(json.Unmarshal(e.Data, &obj)).To(Succeed())
		all = append(all, e.Type+" "+obj.Name)
	}
	return all
}

// compacted makes the API server seem to have forgotten its history.
var compacted = answering(func(req *http.Request) http.HandlerFunc {
	if req.URL.Query().Get("resourceVersionMatch") == "Exact" {
		return expired
	}
	return nil
})

func watchesConfigMaps(req *http.Request) bool {
	return strings.HasSuffix(req.URL.Path, "/configmaps") && req.URL.Query().Get("watch") == "true"
}

var _ = inEitherStore("A Kubernetes source", func() {
	const configMaps = "kubernetes: {apiVersion: v1, kind: ConfigMap"
	allowed := flags("--watchable-kind=ConfigMap")
	var r *receiver
	BeforeEach(func() {
		r = newReceiver()
		permit("configmaps")
	})
	configMap := func(name string, labels ...string) *corev1.ConfigMap {
		c := &corev1.ConfigMap{ObjectMeta: named(name), Data: map[string]string{"n": "0"}}
		for _, label := range labels {
			metav1.SetMetaDataLabel(&c.ObjectMeta, label, "yes")
		}
		return create(c)
	}
	set := func(c *corev1.ConfigMap, n string) { change(c, func(c *corev1.ConfigMap) { c.Data["n"] = n }) }
	fifo := with("ordering: FIFO")

	It("sends a change to a Deployment as a signed webhook, with the sample's two manifests", func() {
		startOperator()
		configure("watchableKinds: [{group: apps, kind: Deployment}]")
		permit("deployments")
		create(secret("billing", "signing-key", signingKey))
		kubectl("create", "deployment", "old", "--image=a")
		sample := strings.Replace(string(must(os.ReadFile(plane.Path("config/samples/sources/deployments.yaml")))),
			"https://billing.example.com/deployments", r.URL+"\n  ordering: FIFO\n  transport: {allowHTTP: true}", 1)
		must(tryKubectl(sample, "apply", "-f-"))
		kubectl("wait", "--for=condition=Ready", "whsrc,whsub", "--all")

		must(tryKubectl(kubectl("create", "deployment", "web", "--image=a:<b>", "--dry-run=client", "-o=yaml"), "apply", "-f-"))
		kubectl("label", "deployment/web", "filtered=out")
		kubectl("scale", "deployment/old", "--replicas=3")
		kubectl("delete", "deployment/web")
		Eventually(r.changes).Should(Equal([]string{"deployment.created web", "deployment.updated old", "deployment.deleted web"}))
		Expect(r.requests()).To(HaveEach(verifiedBy(signingKey)))
		Expect(r.first().Body).To(And(ContainSubstring(`"image":"a:<b>"`), Not(ContainSubstring("managedFields")), Not(ContainSubstring("last-applied"))))
	})

	It("selects by label before or after a change, in its own namespace, and counts what its filter fails on", func() {
		startOperator(allowed)
		subscribed("billing", r.URL, fifo)
		src := await(newSource("maps", configMaps+`, selector: {matchLabels: {watched: "yes"}}, filter: 'int(object.data.n) < 5'}, typePrefix: k8s.`), isReady())
		create(&corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: newNamespace(), Name: "foreign", Labels: map[string]string{"watched": "yes"}}})
		c := configMap("c")
		kubectl("label", "configmap/c", "watched=yes")
		set(c, "7")
		set(c, "x")
		set(c, "1")
		kubectl("label", "configmap/c", "watched-")
		remove(c)
		configMap("last", "watched")
		Eventually(r.changes).Should(Equal(append(slices.Repeat([]string{"k8s.configmap.updated c"}, 3), "k8s.configmap.created last")))
		await(src, HaveField("Status.SetAside", int64(1)), HaveField("Status.LastSetAside", ContainSubstring("ConfigMap c, updated")))
	})

	It("sends each change that was made while the operator was dead, and none twice", func(ctx SpecContext) {
		manager := startManager(ctx, "--watchable-kind=ConfigMap")
		subscribed("billing", r.URL, fifo)
		await(newSource("maps", configMaps+", filter: 'oldObject == null || object.data.n != \"skip\"'}"), isReady())
		c := configMap("c")
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		Expect(manager.Stop(syscall.SIGKILL)).NotTo(Succeed())

		set(c, "1")
		set(c, "skip")
		set(c, "2")
		remove(configMap("brief"))
		startOperator(allowed)
		Eventually(r.changes).Should(Equal([]string{
			"configmap.created c", "configmap.updated c", "configmap.updated c", "configmap.created brief", "configmap.deleted brief",
		}))
	})

	It("sends the difference when the API server has forgotten the changes", func() {
		changed, gone, remade := configMap("changed"), configMap("gone"), configMap("remade")
		configMap("same")
		op := startOperator(allowed)
		subscribed("billing", r.URL, fifo)
		await(newSource("maps", configMaps+", filter: 'type != \"configmap.updated\" || object.data.n != oldObject.data.n'}"), isReady())
		op.stop()

		set(changed, "1")
		set(changed, "2")
		remove(gone)
		remove(remade)
		configMap("remade")
		remove(configMap("brief"))
		startOperator(allowed, compacted)
		Eventually(r.changes).Should(HaveExactElements(HavePrefix("configmap.deleted"), HavePrefix("configmap.deleted"), "configmap.updated changed", "configmap.created remade"))
		Expect(r.changes()).To(ContainElements("configmap.deleted gone", "configmap.deleted remade"))
		Expect(string(r.events()[2].Data)).To(ContainSubstring(`"n":"2"`))
	})

	It("reports a catch-up for a day, when the list is still there and the watch is not", func() {
		c := configMap("c")
		op := startOperator(allowed)
		subscribed("billing", r.URL, fifo)
		src := await(newSource("maps", configMaps+"}"), isReady())
		op.stop()
		set(c, "1")
		set(c, "2")

		from := await(src, isReady()).Status.Checkpoint.ResourceVersion
		op = startOperator(allowed, answering(func(req *http.Request) http.HandlerFunc {
			if watchesConfigMaps(req) && req.URL.Query().Get("resourceVersion") == from {
				return expired
			}
			return nil
		}))
		gap := hasCondition("Gap", "True", "HistoryExpired", "no longer had every change since")
		await(src, isReady(), gap)
		Eventually(r.changes).Should(ConsistOf("configmap.updated c"))
		Expect(op.metrics()).To(ContainSubstring(`outhook_source_gaps_total{namespace=%q,reason="HistoryExpired",source="maps"} 1`, namespace))
		Expect(op.logs).To(gbytes.Say("may have missed events"))
		Eventually(kubernetesEvents).Should(ContainElement(HaveField("Reason", "HistoryExpired")))
		Expect(kubectl("get", "whsrc")).To(ContainSubstring("HistoryExpired"))

		clk.Advance(24 * time.Hour)
		await(src, Not(gap))
	})

	It("reports that it was made long before it could read", func() {
		src := newSource("maps", configMaps+"}")
		clk.Advance(time.Hour)
		startOperator(allowed)
		await(src, isReady(), hasCondition("Gap", "True", "HistoryExpired", "no updates or deletions"))
	})

	DescribeTable("catches up from a checkpoint of another cluster",
		func(edit func(*v1alpha1.Checkpoint)) {
			configMap("here")
			op := startOperator(allowed)
			subscribed("billing", r.URL, fifo)
			src := await(newSource("maps", configMaps+"}"), isReady())
			op.stop()
			src = await(src, isReady())
			src.Status.Checkpoint.Objects = []string{"there/1234"}
			edit(src.Status.Checkpoint)
			Expect(plane.Client.Status().Update(context.Background(), src)).To(Succeed())

			// Kubernetes 1.32 passes etcd's error on.
			startOperator(allowed, answering(func(req *http.Request) http.HandlerFunc {
				if req.URL.Query().Get("resourceVersionMatch") == "Exact" {
					return answer(500, "etcdserver: mvcc: required revision is a future revision")
				}
				return nil
			}))
			await(src, isReady(), hasCondition("Gap", "True", "PositionLost", "another cluster"))
			Eventually(r.changes).Should(HaveExactElements("configmap.deleted there", HaveSuffix(" here")))
			configMap("later")
			Eventually(r.changes).Should(ContainElement("configmap.created later"))
		},
		Entry("with a version in the future", func(c *v1alpha1.Checkpoint) { c.SourceUID, c.ResourceVersion = "", "999999999999" }),
		Entry("with one in the past", func(c *v1alpha1.Checkpoint) { c.SourceUID = "another" }),
	)

	DescribeTable("does not feed on the operator's own Events",
		func(apiVersion, resource string) {
			permit(resource)
			r = newReceiver(status(400))
			startOperator(flags("--watchable-kind=Event", "--watchable-kind=Event.events.k8s.io"))
			subscribed("billing", r.URL, with("retry: {clientErrors: Fail}"), fifo)
			await(newSource("events", "kubernetes: {apiVersion: "+apiVersion+", kind: Event}"), isReady())
			for i, kind := range []string{"Pod", "WebhookDelivery", "Pod"} {
				create(&corev1.Event{ObjectMeta: named(fmt.Sprint("e", i)), InvolvedObject: corev1.ObjectReference{Kind: kind, Namespace: namespace, Name: "a"}})
				Eventually(kubernetesEvents).Should(HaveLen(i + 2 + i/2))
			}
			Consistently(r.changes).Should(Equal([]string{"event.created e0", "event.created e2"}))
		},
		EntryDescription("in %[1]s"), Entry(nil, "v1", "events"), Entry(nil, "events.k8s.io/v1", "events.events.k8s.io"),
	)

	It("keeps its checkpoint fresh for a quiet kind that has no bookmarks", func() {
		permit("events")
		startOperator(flags("--watchable-kind=Event"))
		src := await(newSource("events", "kubernetes: {apiVersion: v1, kind: Event}"), isReady())
		later := must(strconv.Atoi(configMap("unrelated").ResourceVersion))
		Eventually(func() int {
			clk.Advance(time.Minute)
			return must(strconv.Atoi(must(latest(src)()).Status.Checkpoint.ResourceVersion))
		}).Should(BeNumerically(">=", later))
	})

	It("goes on for the other subscriptions while one is full, if told to", func() {
		op := startOperator(allowed)
		subscribed("billing", r.URL)
		full := subscribed("full", newReceiver().URL, suspended, with("backlog: {limit: 5}"))
		src := await(newSource("maps", configMaps+"}, whenFull: Skip"), isReady())
		for i := range 20 {
			configMap(fmt.Sprint("c-", i))
		}
		Eventually(r.changes).Should(HaveLen(20))
		await(full, hasCondition("Limited", "True", "BacklogFull", "backlog.limit is 5"), HaveField("Status.SkippedEvents", int64(15)))
		Expect(op.metrics()).To(ContainSubstring(`outhook_skipped_events_total{namespace=%q,subscription="full"} 15`, namespace))
		Expect(latest(src)()).To(HaveField("Status.Conditions", Not(ContainElement(HaveField("Type", "Paused")))))
	})

	It("waits for a full subscription, and names it", func() {
		startOperator(allowed)
		other := newReceiver()
		subscribed("billing", r.URL)
		full := subscribed("full", other.URL, suspended, with("backlog: {limit: 2}"))
		src := await(newSource("maps", configMaps+"}"), isReady())
		for i := range 5 {
			configMap(fmt.Sprint("c-", i))
		}
		await(src, hasCondition("Paused", "True", "BacklogFull", `subscription "full"`))
		change(full, func(s *Subscription) { s.Spec.Suspend = false })
		Eventually(other.changes).Should(HaveLen(5))
		Eventually(r.changes).Should(HaveLen(5))
	})

	It("does not run past the limits on sources, until there is room", func() {
		startOperator(allowed, flags("--limit-sources-per-namespace=2"))
		subscribed("billing", r.URL)
		first := await(newSource("a", configMaps+"}"), isReady())
		second := await(newSource("b", configMaps+"}"), isReady())
		third := await(newSource("c", configMaps+"}"), notReady("TooManySources", "limits.sourcesPerNamespace is 2"))
		configMap("c")
		Eventually(r.changes).Should(HaveLen(2))
		Consistently(r.changes).Should(HaveLen(2))

		remove(first)
		await(third, isReady())
		configure("limits: {sources: 1}")
		await(third, notReady("TooManySources", "limits.sources is 1"))
		Expect(latest(second)()).To(isReady())
	})

	It("says how to fix a kind that it cannot watch, and harms no other source", func() {
		startOperator(allowed, flags("--watchable-kind=Service", "--watchable-kind=Widget.example.com", "--watchable-kind=Node"))
		subscribed("billing", r.URL)
		for name, want := range map[string][]string{
			"unlisted": {"apiVersion: v1, kind: Pod", "KindNotAllowed", "watchableKinds"},
			"missing":  {"apiVersion: example.com/v1, kind: Widget", "KindNotInstalled", "install its CRD"},
			"global":   {"apiVersion: v1, kind: Node", "KindNotAllowed", "not namespaced"},
			"services": {"apiVersion: v1, kind: Service", "Forbidden", "list and watch services"},
			"filter":   {"apiVersion: v1, kind: ConfigMap, filter: 'data.x'", "InvalidFilter", "line 1, column 1"},
		} {
			await(newSource(name, "kubernetes: {"+want[0]+"}"), notReady(want[1], want[2]))
		}
		expectHealth(&Source{ObjectMeta: named("services")}, "Degraded", kstatus.FailedStatus)
		expectHealth(&Source{ObjectMeta: named("missing")}, "Progressing", kstatus.InProgressStatus)

		src := await(newSource("maps", configMaps+"}"), isReady())
		configMap("c")
		Eventually(r.changes).Should(ConsistOf("configmap.created c"))
		permit("services")
		await(&Source{ObjectMeta: named("services")}, isReady())

		remove(src)
		Eventually(func() []string {
			before := len(deliveries())
			create(&corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, GenerateName: "late-"}})
			return deliveryNames()[before:]
		}).MustPassRepeatedly(10).Should(BeEmpty())
	})

	inKubernetesOnly(func() {
		It("is not Ready while its watches end without an error", func() {
			var cut atomic.Bool
			cut.Store(true)
			startOperator(allowed, intercepting(func(req *http.Request) error {
				if watchesConfigMaps(req) && cut.Load() {
					return io.EOF
				}
				return nil
			}))
			src := newSource("maps", configMaps+"}")
			Eventually(latest(src), "1m").Should(notReady("APIServerError", "ends as soon as it is opened"))
			cut.Store(false)
			await(src, isReady())
		})

		It("does not feed on a ResourceQuota's count of deliveries", func() {
			permit("resourcequotas")
			startOperator(flags("--watchable-kind=ResourceQuota"))
			subscribed("billing", r.URL, fifo)
			await(newSource("quotas", "kubernetes: {apiVersion: v1, kind: ResourceQuota}"), isReady())
			kubectl("create", "quota", "q", "--hard=pods=5")
			for _, used := range []string{`"pods":"1"`, `"count/webhookdeliveries.outhook.dev":"1"`, `"count/webhookdeliveries.outhook.dev":"2"`} {
				kubectl("patch", "quota/q", "--subresource=status", "--type=merge", "-p", `{"status":{"used":{`+used+`}}}`)
			}
			kubectl("delete", "quota/q")
			Eventually(r.changes).Should(Equal([]string{"resourcequota.created q", "resourcequota.updated q", "resourcequota.deleted q"}))
		})

		DescribeTable("is refused for", refuses("WebhookSource"),
			Entry("Secrets", "kubernetes: {apiVersion: v1, kind: Secret}", "cannot be watched"),
			Entry("Outhook's own kinds", "kubernetes: {apiVersion: outhook.dev/v1alpha1, kind: WebhookDelivery}", "cannot be watched"),
			Entry("nothing", "typePrefix: a", "exactly one"),
			Entry("a header that it would ignore", "nats: {servers: ['nats://a'], stream: A, typeHeader: t}", "typeFrom: Header"),
			Entry("a password in a URL", "nats: {servers: ['nats://u:p@a'], stream: A}", "spec.nats.servers[0]"),
		)
	})
})
