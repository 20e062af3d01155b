package integration

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/test/cluster"
)

var _ = inEitherStore("Svix's SDK for JavaScript", func() {
	It("makes every call of the real portal, and its verifier accepts what the real operator sends", func(ctx SpecContext) {
		manager := startManager(ctx, "--default-max-attempts=1")
		p := must(plane.StartPortal(ctx, GinkgoWriter, manager.PublishAddress))
		DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })
		session := node("svix", p.URL, namespace, tempFile(must(plane.Serve(ctx, namespace))), fmt.Sprint(inDatabase))
		Eventually(session, 3*time.Minute).Should(gexec.Exit())
		Expect(session.ExitCode()).To(BeZero(), "%s", session.Err.Contents())
		Expect(session).To(gbytes.Say(`called all \d\d operations`))
		Expect(ownObjects("whsub,secrets")).To(BeEmpty())
	})
})

var _ = Describe("The portal", func() {
	It("has a ServiceAccount that can write only what it has made, and only where it is bound", func(ctx SpecContext) {
		owner := startPortal(startOperator()).owner()
		own := lastPart(owner.newEndpoint("acme", newReceiver().URL))
		subscribed("by-hand", newReceiver().URL, forTenant("acme"), signed)
		newTenant("by-hand", "globex")
		Expect(apply("WebhookEventType", "by-hand", "type: a")).To(Succeed())
		d := deliver("by-hand")

		as := func(object string, args ...string) error {
			_, err := tryKubectl(object, append(args, "--as="+cluster.PortalUser)...)
			return err
		}
		edited := func(name, from, to string) string {
			return strings.Replace(kubectl("get", name, "-o=yaml"), from, to, 1)
		}
		const name, label = "ep-000000000000000000000000", "labels: {app.kubernetes.io/managed-by: outhook-portal}"
		newSecret := func(metadata, rest string) error {
			return as("{apiVersion: v1, kind: Secret, metadata: {"+metadata+"}, "+rest+"}", "create", "-f-", "--dry-run=server")
		}
		newSubscription := func(spec string) error {
			return as("{apiVersion: outhook.dev/v1alpha1, kind: WebhookSubscription, metadata: {name: "+name+", "+label+"}, spec: {"+spec+"}}", "create", "-f-", "--dry-run=server")
		}
		// The API server needs a moment to load a new policy.
		Eventually(newSecret).WithArguments("name: "+name+"-00000000", "").Should(failsWith("only objects that it has made"))
		Expect(newSecret("name: "+name+"-00000000, "+label, "")).To(Succeed())
		Expect(newSecret("name: database, "+label, "")).To(failsWith("only the Secrets of endpoints"))
		Expect(newSecret("name: "+name+"-00000000, annotations: {kubernetes.io/service-account.name: backend}, "+label, "type: kubernetes.io/service-account-token")).
			To(failsWith("only the Secrets of endpoints"))

		const url, signing = "url: 'https://a.test', ", "signing: {secretRef: {name: " + name + "-00000000}}, "
		Expect(newSubscription(url + signing + "tenant: acme")).To(Succeed())
		for _, spec := range []string{
			url + signing, url + signing + "tenant: '*'", url + "tenant: acme", url + "tenant: acme, signing: {secretRef: {name: key}}",
			signing + "tenant: acme, urlFrom: {name: key, key: signing-key}", url + signing + "tenant: acme, headers: [{name: A, valueFrom: {name: key, key: signing-key}}]",
			url + signing + "tenant: acme, transport: {proxyURL: 'http://a.test'}", url + signing + "tenant: acme, transport: {insecureSkipVerify: true}",
			url + signing + "tenant: acme, oauth2: {tokenURL: 'https://a.test', secretRef: {name: key}}",
			url + signing + "tenant: acme, format: {preset: Custom, signature: {header: A}, envelope: [{name: a, valueFrom: {name: key, key: signing-key}}]}",
		} {
			Expect(newSubscription(spec)).To(failsWith("only subscriptions of one tenant"), spec)
		}
		for _, object := range []string{"secret/key", "whsub/by-hand", "wht/by-hand", "whet/by-hand"} {
			Expect(as("", "delete", object)).To(failsWith("only objects that it has made"), object)
			claimed := edited(object, "\nmetadata:\n", "\nmetadata:\n  "+label+"\n")
			if object == "secret/key" {
				claimed = edited(object, "  labels:\n", "  labels:\n    app.kubernetes.io/managed-by: outhook-portal\n")
			}
			// The operator may write a status in between.
			claimed = strings.Replace(claimed, "  resourceVersion:", "  # resourceVersion:", 1)
			Eventually(as).WithArguments(claimed, "replace", "-f-").Should(failsWith("the portal writes only"), object)
		}
		Expect(as("", "annotate", "whd", d.Name, "outhook.dev/retry=1")).To(failsWith("only the deliveries of tenants"))
		Expect(as("", "delete", "whsub", own, "--dry-run=server")).To(Succeed())

		for _, action := range []string{"list secrets", "create webhookdeliveries", "create webhooksources", "create leases", "update leases/other", "get secrets -n default", "list webhooktenants -n default"} {
			answer, _ := plane.Kubectl(ctx, "", strings.Fields("auth can-i -n "+namespace+" "+action+" --as="+cluster.PortalUser)...)
			Expect(answer).To(Equal("no\n"), action)
		}
		deployment := must(latest(&appsv1.Deployment{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "outhook-portal"}})())
		Expect(plane.Client.Create(ctx, &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "portal"}, Spec: deployment.Spec.Template.Spec}, client.DryRunAll)).
			To(Succeed(), "the restricted Pod Security level admits it")
	})

	It("starts with the arguments of its manifest, serves metrics, and finishes its requests when it is stopped", func(ctx SpecContext) {
		op, metrics := startOperator(), cluster.FreeAddress()
		wait, release := hang()
		slowOperator := newReceiver(func(w http.ResponseWriter, req *http.Request) {
			wait(w, req)
			answer(202, `{"deliveries":[]}`)(w, req)
		})
		apiKey := startPortal(op).owner().token
		deployment := must(latest(&appsv1.Deployment{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: "outhook-portal"}})())
		p := must(plane.StartPortal(ctx, GinkgoWriter, slowOperator.Listener.Addr().String(), append(deployment.Spec.Template.Spec.Containers[0].Args, "--metrics-bind-address="+metrics, "--brand-dir=")...))
		DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })
		owner := caller{p.URL, namespace, apiKey}
		owner.must("POST /app", `{"name":"a","uid":"acme"}`)

		kubectl("create", "clusterrolebinding", namespace, "--clusterrole=outhook-metrics-reader", "--serviceaccount="+namespace+":backend")
		scrape := func(token string) (string, error) {
			req := must(http.NewRequest(http.MethodGet, "https://"+metrics+"/metrics", nil))
			req.Header.Set("Authorization", "Bearer "+token)
			resp, err := (&http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}).RoundTrip(req)
			if err != nil {
				return "", err
			}
			defer resp.Body.Close()
			return string(must(io.ReadAll(resp.Body))), nil
		}
		Eventually(scrape).WithArguments(must(plane.Token(ctx, namespace, "backend"))).
			Should(ContainSubstring(`outhook_portal_requests_total{code="201",operation="application.create"} 1`))
		Expect(scrape("nobody")).NotTo(ContainSubstring("outhook_portal"))
		Expect(http.Get(p.URL + "/metrics")).To(And(HaveHTTPBody(ContainSubstring("no such operation")), HaveHTTPStatus(404)))

		sent := make(chan string, 1)
		go func() {
			defer GinkgoRecover()
			sent <- owner.send("acme", "{}")
		}()
		slowOperator.first()
		Expect(p.Signal(syscall.SIGTERM)).To(Succeed())
		Eventually(listening).WithArguments(strings.TrimPrefix(p.URL, "http://")).ShouldNot(Succeed())
		release()
		Eventually(sent).Should(Receive(HavePrefix("msg_")))
		// A second signal would end it at once, with an error.
		Expect(p.Wait()).To(Succeed())
	})

	It("names a flag that is wrong", func() {
		cmd := exec.Command(plane.Path("bin/portal"), "--kubeconfig="+plane.Kubeconfig, "--public-url=webhooks.example.com")
		Expect(cluster.Output(cmd, "")).Error().To(failsWith("--public-url must be a URL"))
	})

	It("is in the chart as it is in config/portal, and nothing of it unless it is turned on", func(ctx SpecContext) {
		chart := plane.Path("charts/outhook")
		Expect(rendered(chart, "")).NotTo(HaveKey(ContainSubstring("portal")))
		Expect(must(plane.Kubectl(ctx, "", "kustomize", plane.Path("config/default")))).NotTo(ContainSubstring("outhook-portal"))
		objects := rendered(chart, `{networkPolicy: {enabled: true, publishFrom: []}, publish: {tlsSecret: tls}, nodeSelector: {pool: a}, portal: {enabled: true, replicas: 3,
			namespaces: [shop], publicURL: 'https://hooks.test', frameAncestors: ['https://app.test'], allowHTTPEndpoints: true, extraArgs: [--drain=1s], sessionKeySecretRef: {name: mine}}}`)
		for name, want := range byName(strings.ReplaceAll(must(plane.Kubectl(ctx, "", "kustomize", plane.Path("config/portal"))), "outhook-system", "hooks")) {
			if Expect(objects).To(HaveKey(name)); want.GetKind() != "Deployment" {
				objects[name].Object["metadata"] = want.Object["metadata"]
				Expect(objects[name].Object).To(Equal(want.Object), name)
			}
		}
		Expect(objects["RoleBinding/outhook-portal"].GetNamespace()).To(Equal("shop"))
		Expect(typed[appsv1.Deployment](objects["Deployment/outhook-portal"]).Spec).To(And(
			HaveField("Replicas", HaveValue(BeEquivalentTo(3))), HaveField("Template.Spec.NodeSelector", HaveKey("pool")),
			HaveField("Template.Spec.Volumes", HaveExactElements(
				HaveField("Secret.SecretName", "mine"), HaveField("ConfigMap.Name", "outhook-portal-brand"), HaveField("Secret.Items", ConsistOf(HaveField("Key", "ca.crt"))))),
			HaveField("Template.Spec.Containers", ConsistOf(HaveField("Args", ContainElements(
				"--public-url=https://hooks.test", "--publish-url=https://outhook.hooks.svc:8080", "--frame-ancestor=https://app.test", "--allow-http-endpoints", "--drain=1s"))))))
		Expect(typed[networkingv1.NetworkPolicy](objects["NetworkPolicy/outhook-manager"]).Spec.Ingress).
			To(ContainElement(HaveField("From", ConsistOf(HaveField("PodSelector", HaveValue(HaveField("MatchLabels", ContainElement("outhook-portal"))))))))
	})
})
