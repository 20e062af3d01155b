package integration

import (
	"context"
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

var _ = describeRecords("Svix's SDK for JavaScript", func() {
	It("makes every call of the real portal, and its verifier accepts what the real operator sends", func(ctx SpecContext) {
		manager := startManager(ctx, "--default-max-attempts=1")
		p := must(plane.StartPortal(ctx, GinkgoWriter, manager.PublishAddress, db.File))
		DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })
		session := node("svix", p.URL, namespace, tempFile(must(plane.Serve(ctx, namespace))))
		Eventually(session, 3*time.Minute).Should(gexec.Exit())
		Expect(session.ExitCode()).To(BeZero(), "%s", session.Err.Contents())
		Expect(session).To(gbytes.Say(`called all \d\d operations`))
		Expect(rowsOf("endpoints")).To(BeZero())
	})
})

var _ = Describe("The portal", withDatabase, func() {
	It("has a ServiceAccount that can read no Secret, and write only the event types that it has made", func(ctx SpecContext) {
		startPortal(startOperator()).owner().must("POST /event-type", `{"name":"own","description":""}`)
		subscribed("by-hand", newReceiver().URL)
		Expect(apply("WebhookEventType", "by-hand", "type: order.created")).To(Succeed())
		d := deliver("by-hand")
		as := func(object string, args ...string) error {
			_, err := tryKubectl(object, append(args, "--as="+cluster.PortalUser)...)
			return err
		}
		// The API server needs a moment to load a new policy.
		Eventually(as).WithArguments("", "delete", "whet/by-hand", "--dry-run=server").Should(failsWith("only objects that it has made"))
		claimed := strings.NewReplacer("\nmetadata:\n", "\nmetadata:\n  labels: {app.kubernetes.io/managed-by: outhook-portal}\n", "  resourceVersion:", "  # resourceVersion:").
			Replace(kubectl("get", "whet/by-hand", "-o=yaml"))
		// The operator may write a status in between.
		Eventually(as).WithArguments(claimed, "replace", "-f-").Should(failsWith("the portal writes only"))
		Expect(as("", "annotate", "whd", d.Name, "outhook.dev/retry=1")).To(failsWith("only the deliveries of tenants"))
		Expect(as("", "delete", ownObjects()[0], "--dry-run=server")).To(Succeed())

		for _, action := range []string{
			"get secrets", "create secrets", "create webhooksubscriptions", "update webhooksubscriptions", "update webhooktenants", "create webhookdeliveries",
			"create webhooksources", "update leases/outhook-portal", "list webhookrecords.history.outhook.dev", "list webhooktenants -n default",
		} {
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
		p := must(plane.StartPortal(ctx, GinkgoWriter, slowOperator.Listener.Addr().String(), db.File, append(deployment.Spec.Template.Spec.Containers[0].Args,
			"--metrics-bind-address="+metrics, "--brand-dir=", "--database-url-file="+db.File, cluster.EncryptionKeyFlag(db.File))...))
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
		Expect(http.Get(p.URL + "/metrics")).To(And(HaveHTTPBody(ContainSubstring("there is nothing at")), HaveHTTPStatus(404)))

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

	It("names a flag that is wrong, and the step to take without a database or a key", func() {
		for step, flags := range map[string][]string{
			"--public-url must be a URL": {"--public-url=webhooks.example.com"},
			"set --database-url-file":    {},
			"openssl rand -base64 32":    {"--database-url-file=" + db.File},
			"at least 32":                {"--database-url-file=" + db.File, "--encryption-key-file=" + tempFile("short")},
			"import needs --namespace":   {"import"},
		} {
			Expect(cluster.Output(exec.Command(plane.Path("bin/portal"), append(flags, "--kubeconfig="+plane.Kubeconfig)...), "")).Error().To(failsWith(step))
		}
		install := func(values string) error {
			_, err := plane.Helm(context.Background(), "install", "outhook", plane.Path("charts/outhook"), "--dry-run=server", "--namespace="+namespace, "--set=portal.enabled=true"+values)
			return err
		}
		Expect(install("")).To(failsWith("set database.secretRef.name"))
		Expect(install(",database.secretRef.name=pg")).To(failsWith("under encryption-key in the Secret outhook-portal"))
		create(secret("outhook-portal", "encryption-key", "a key"))
		Expect(fmt.Sprint(install(",database.secretRef.name=pg"))).NotTo(ContainSubstring("encryption-key"))
	})

	It("is in the chart as it is in config/portal, and nothing of it unless it is turned on", func(ctx SpecContext) {
		chart := plane.Path("charts/outhook")
		Expect(rendered(chart, "")).NotTo(HaveKey(ContainSubstring("portal")))
		Expect(must(plane.Kubectl(ctx, "", "kustomize", plane.Path("config/default")))).NotTo(ContainSubstring("outhook-portal"))
		objects := rendered(chart, `{database: {secretRef: {name: pg}}, networkPolicy: {enabled: true, publishFrom: []}, publish: {tlsSecret: tls}, nodeSelector: {pool: a}, portal: {enabled: true, replicas: 3,
			namespaces: [shop], publicURL: 'https://hooks.test', frameAncestors: ['https://app.test'], allowHTTPEndpoints: true, extraArgs: [--drain=1s], sessionKeySecretRef: {name: mine},
			encryptionKeySecretRef: {name: keys}}}`)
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
				HaveField("Secret.SecretName", "mine"), HaveField("ConfigMap.Name", "outhook-portal-brand"), HaveField("Secret.SecretName", "pg"), HaveField("Secret.SecretName", "keys"),
				HaveField("Secret.Items", ConsistOf(HaveField("Key", "ca.crt"))))),
			HaveField("Template.Spec.Containers", ConsistOf(HaveField("Args", ContainElements(
				"--public-url=https://hooks.test", "--publish-url=https://outhook.hooks.svc:8080", "--frame-ancestor=https://app.test", "--allow-http-endpoints", "--drain=1s"))))))
		Expect(typed[appsv1.Deployment](objects["Deployment/outhook-manager"]).Spec.Template.Spec.Volumes).To(ContainElement(HaveField("Secret.SecretName", "keys")))
		Expect(typed[networkingv1.NetworkPolicy](objects["NetworkPolicy/outhook-manager"]).Spec.Ingress).
			To(ContainElement(HaveField("From", ConsistOf(HaveField("PodSelector", HaveValue(HaveField("MatchLabels", ContainElement("outhook-portal"))))))))
	})
})
