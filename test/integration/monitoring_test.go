package integration

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	coltrace "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"
	"sigs.k8s.io/yaml"
)

var _ = Describe("Monitoring", func() {
	It("has alert rules that pass promtool's unit tests", func(ctx SpecContext) {
		var rule struct{ Spec json.RawMessage }
		Expect(yaml.Unmarshal(must(os.ReadFile(plane.Path("config/prometheus/rules.yaml"))), &rule)).To(Succeed())
		dir, tests := GinkgoT().TempDir(), must(os.ReadFile("testdata/rules_test.yaml"))
		Expect(os.WriteFile(filepath.Join(dir, "rules.yaml"), rule.Spec, 0o600)).To(Succeed())
		Expect(os.WriteFile(filepath.Join(dir, "test.yaml"), tests, 0o600)).To(Succeed())
		output, err := exec.CommandContext(ctx, "promtool", "test", "rules", filepath.Join(dir, "test.yaml")).CombinedOutput()
		Expect(err).NotTo(HaveOccurred(), "%s", output)
		for _, alert := range regexp.MustCompile(`Outhook[A-Z]\w+`).FindAllString(string(rule.Spec), -1) {
			Expect(string(tests)).To(ContainSubstring("alertname: " + alert))
		}
	})

	It("has every metric that the rules and the dashboard name, with true values", withDatabase, func(ctx SpecContext) {
		op := startOperator(flags("--watchable-kind=ConfigMap", "--default-history-store=Kubernetes"))
		subscribed("kept", newReceiver().URL, wanting("b"), with("history: {store: Database}"))
		subscribed("billing", newReceiver().URL, wanting("a"))
		subscribed("acme", newReceiver().URL, forTenant("acme"))
		Expect(newApp(op).post(`{"type":"a"}`)).To(accepted("billing Created"))
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		Expect(newApp(op).post(`{"type":"b"}`)).To(accepted("kept Created"))
		subscribe("stuck", "https://stuck.test", signedBy("missing"))
		await(newSource("stream", startNATS(&natsserver.Options{}).source("")), isReady())
		await(newShop(newDatabase(ctx)).source(), isReady())
		await(newSource("pods", "kubernetes: {apiVersion: v1, kind: Pod}"), notReady("KindNotAllowed"))
		stuck := await(deliver("stuck"), notReady("SecretNotFound"))
		deliver("made-up")
		clk.Set(stuck.CreationTimestamp.Add(time.Hour))
		permit("configmaps")
		await(newSource("late", "kubernetes: {apiVersion: v1, kind: ConfigMap}"), hasCondition("Gap", "True", "HistoryExpired"))

		for _, line := range []string{
			`outhook_oldest_overdue_seconds{namespace="NS",subscription="stuck"} 3600`, `outhook_backlog{namespace="NS",subscription="stuck"} 1`,
			`outhook_subscription_ready{namespace="NS",subscription="stuck"} 0`, `outhook_backlog{namespace="NS",subscription=""} 1`,
			`outhook_attempts_total{namespace="NS",reason="Delivered",subscription="billing"} 1`, `outhook_stored_deliveries{namespace="NS"} 3`,
			`outhook_database_records{namespace="NS"} 1`, `outhook_database_up 1`,
			`outhook_source_ready{namespace="NS",source="stream"} 1`, `outhook_source_ready{namespace="NS",source="pods"} 0`,
		} {
			Eventually(op.metrics).Should(ContainSubstring(strings.Replace(line, "NS", namespace, 1) + "\n"))
		}
		for _, file := range []string{"rules.yaml", "dashboard.json"} {
			used := regexp.MustCompile(`outhook_\w+`).FindAllString(string(must(os.ReadFile(plane.Path("config/prometheus/"+file)))), -1)
			Expect(used).NotTo(BeEmpty())
			for _, name := range used {
				Expect(op.metrics()).To(MatchRegexp(`(?m)^` + name + `[{ ]`))
			}
		}
	})

	const traceID, parent = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
	const traceparent = "00-" + traceID + "-" + parent + "-01"

	It("passes a publisher's trace on to every attempt, even without an exporter", func() {
		a, r := newApp(startOperator()), newReceiver(status(500), status(200))
		subscribed("billing", r.URL)
		a.post(`{"type":"a"}`, "traceparent", traceparent, "tracestate", "k=v")
		retryNow(&deliveries()[0], 1)
		Eventually(r.requests).Should(And(HaveLen(2), HaveEach(And(header("traceparent", Equal(traceparent)), header("tracestate", Equal("k=v"))))))
	})

	It("exports spans that lead from the publisher's to the receiver's request", func(ctx SpecContext) {
		collector, r := newReceiver(), newReceiver()
		GinkgoT().Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL)
		manager := startManager(ctx)
		create(secret("s", "url", r.URL+"/hunter2"))
		subscribed("billing", "", with("urlFrom: {name: s, key: url}"))
		app{"http://" + manager.PublishAddress, namespace, publisherToken()}.post(`{"type":"a"}`, "traceparent", traceparent)
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(1))
		Expect(manager.Stop(syscall.SIGTERM)).To(Succeed())

		parents, ids := map[string]string{}, map[string]string{}
		for _, request := range collector.requests() {
			Expect(request.Body).NotTo(ContainSubstring("hunter2"))
			var export coltrace.ExportTraceServiceRequest
			Expect(proto.Unmarshal([]byte(request.Body), &export)).To(Succeed())
			for _, span := range export.GetResourceSpans()[0].GetScopeSpans()[0].GetSpans() {
				parents[span.GetName()], ids[span.GetName()] = hex.EncodeToString(span.GetParentSpanId()), hex.EncodeToString(span.GetSpanId())
			}
		}
		Expect(parents).To(Equal(map[string]string{"outhook.publish": parent, "outhook.attempt": ids["outhook.publish"]}))
		Expect(r.first()).To(header("traceparent", Equal("00-"+traceID+"-"+ids["outhook.attempt"]+"-01")))
	})
})
