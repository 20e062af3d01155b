package integration

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/test/cluster"
)

// A prometheusServer is a real Prometheus that scrapes as the ServiceMonitor says, and has the alert rules.
type prometheusServer struct{ address string }

func startPrometheus(ctx context.Context, target string) prometheusServer {
	GinkgoHelper()
	var monitor struct {
		Spec struct {
			Endpoints []struct {
				Scheme        string
				HonorLabels   bool
				TLSConfig     struct{ InsecureSkipVerify bool }
				Authorization struct{ Credentials struct{ Name string } }
			}
		}
	}
	var rule struct{ Spec json.RawMessage }
	Expect(yaml.Unmarshal(must(os.ReadFile(plane.Path("config/prometheus/monitor.yaml"))), &monitor)).To(Succeed())
	Expect(yaml.Unmarshal(must(os.ReadFile(plane.Path("config/prometheus/rules.yaml"))), &rule)).To(Succeed())
	endpoint := monitor.Spec.Endpoints[0]

	// No controller fills the Secret in here, so the token is asked for.
	must(plane.Kubectl(ctx, "", "apply", "-f", plane.Path("config/prometheus/reader.yaml")))
	tokenSecret := must(latest(&corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: "outhook-system", Name: endpoint.Authorization.Credentials.Name}})())
	token := must(plane.Token(ctx, "outhook-system", tokenSecret.Annotations[corev1.ServiceAccountNameKey]))

	p := prometheusServer{cluster.FreeAddress()}
	config := fmt.Sprintf(`
global: {scrape_interval: 500ms, evaluation_interval: 500ms}
rule_files: [%q]
scrape_configs:
- job_name: outhook
  scheme: %s
  honor_labels: %t
  tls_config: {insecure_skip_verify: %t}
  authorization: {credentials: %q}
  static_configs: [{targets: [%q], labels: {namespace: outhook-system}}]
`, tempFile(string(rule.Spec)), endpoint.Scheme, endpoint.HonorLabels, endpoint.TLSConfig.InsecureSkipVerify, token, target)
	start(exec.Command("prometheus", "--config.file="+tempFile(config), "--storage.tsdb.path="+GinkgoT().TempDir(), "--web.listen-address="+p.address))
	return p
}

// query returns a query's values that are numbers.
func (p prometheusServer) query(expr string) (values []string, err error) {
	body, err := cluster.Fetch("http://" + p.address + "/api/v1/query?query=" + url.QueryEscape(expr))
	var answer struct {
		Error string
		Data  struct {
			Result []struct{ Value [2]json.RawMessage }
		}
	}
	if err = cmp.Or(err, json.Unmarshal([]byte(body), &answer)); err == nil && answer.Error != "" {
		err = errors.New(answer.Error)
	}
	for _, series := range answer.Data.Result {
		if value := strings.Trim(string(series.Value[1]), `"`); value != "NaN" {
			values = append(values, value)
		}
	}
	return values, err
}

// A panel is one of Grafana's, or a row or a dashboard that holds some.
type panel struct {
	Panels  []panel
	Targets []struct{ Expr string }
}

func (p panel) queries() (all []string) {
	for _, inner := range p.Panels {
		all = append(all, inner.queries()...)
	}
	for _, target := range p.Targets {
		all = append(all, target.Expr)
	}
	Expect(all).NotTo(BeEmpty())
	return all
}

var _ = It("A real Prometheus scrapes the operator, evaluates the alerts, and has data for each query of the dashboard", withDatabase, func(ctx SpecContext) {
	manager := startManager(ctx)
	p := startPrometheus(ctx, manager.MetricsAddress)
	subscribed("billing", newReceiver().URL)
	subscribed("plain", newReceiver().URL, inKubernetes)
	subscribed("dead", newReceiver(status(400)).URL, attempts(1))
	subscribe("stuck", "https://stuck.test", signedBy("missing"), with("backlog: {limit: 1, whenFull: Skip}"))
	await(newSource("orders", startNATS(&natsserver.Options{}).source("")), isReady())
	await(newSource("pods", "kubernetes: {apiVersion: v1, kind: Pod}"), notReady("KindNotAllowed"))
	Eventually(p.query, "1m").WithArguments("up").Should(ConsistOf("1"))
	a := app{"http://" + manager.PublishAddress, namespace, publisherToken()}

	var dashboard panel
	Expect(json.Unmarshal(must(os.ReadFile(plane.Path("config/prometheus/dashboard.json"))), &dashboard)).To(Succeed())
	queries := append(dashboard.queries(), `ALERTS{alertname="OuthookDeadLetters", alertstate="firing", namespace="$namespace", subscription="dead"}`)
	for _, query := range queries {
		Eventually(func() ([]string, error) {
			a.post(`{"type":"a"}`)
			return p.query(strings.NewReplacer("$namespace", namespace, "$__rate_interval", "1m").Replace(query))
		}).WithPolling(300*time.Millisecond).ShouldNot(BeEmpty(), query)
	}
	Expect(cluster.Fetch("http://" + p.address + "/api/v1/rules")).To(And(ContainSubstring(`"health":"ok"`), Not(ContainSubstring(`"health":"err"`))))
})
