package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/outhook/outhook/test/cluster"
)

// A tour is the commands that a new user would type. It stops at the first that fails.
type tour struct {
	*cluster.Cluster
	receiver       *receiver
	publishAddress string
	// These are empty without a database.
	urlFile, portalURL string
	// link leads to a customer's pages.
	link string
	err  error
}

func (t *tour) run(ctx context.Context) error {
	if t.History != nil {
		t.err = t.AwaitHistory(ctx)
	}
	subscription := t.local("config/samples/subscription.yaml") + "  retry:\n    schedule: [3s, 10s, 1m]\n"
	t.show(ctx, "kubectl create secret generic billing --from-literal=signing-key="+t.receiver.key)
	t.show(ctx, "kubectl label secret billing outhook.dev/secret=true")
	t.show(ctx, "kubectl apply -f - <<EOF\n"+subscription+"EOF")
	t.quietly(ctx, "kubectl wait --for=condition=Ready whsub/billing")
	t.show(ctx, "kubectl apply -f config/samples/delivery.yaml")
	// The phase Retrying could be over before a slow kubectl has started.
	for _, state := range []string{"{.status.attempts[0].statusCode}=503", "{.status.phase}=Succeeded"} {
		t.quietly(ctx, "kubectl wait --for='jsonpath="+state+"' whd/order-1042")
		t.show(ctx, "kubectl get webhookdeliveries")
	}

	fmt.Println("\nAn application publishes an event once, and every matching subscription gets it.")
	t.show(ctx, "kubectl create serviceaccount shop")
	t.show(ctx, "kubectl create rolebinding shop --clusterrole=outhook-publisher --serviceaccount=default:shop")
	curl := fmt.Sprintf(`curl -sS --noproxy '*' http://%s/v1/namespaces/default/events \
  -H "Authorization: Bearer $(kubectl create token shop --audience outhook)" \
  -H 'Content-Type: application/json' -d '{"type":"order.paid","data":{"z":1.0,"note":"<é&>"}}'`, t.publishAddress)
	if _, err := exec.LookPath("curl"); err == nil {
		t.show(ctx, curl)
	}
	t.show(ctx, `kubectl outhook publish --type user.created --data '{"name":"ada"}' --wait`)

	fmt.Println("\nWith the administrator's permission, a source turns changes to Deployments into events.")
	t.show(ctx, "kubectl apply -f config/samples/config.yaml")
	t.show(ctx, "kubectl create role watch-deployments --verb=list,watch --resource=deployments")
	t.show(ctx, "kubectl create rolebinding watch-deployments --role=watch-deployments --serviceaccount=outhook-system:outhook-manager")
	t.show(ctx, "kubectl apply -f - <<EOF\n"+t.local("config/samples/sources/deployments.yaml")+"EOF")
	t.quietly(ctx, "kubectl wait --for=condition=Ready whsrc/deployments whsub/deployments")
	t.show(ctx, "kubectl create deployment web --image=nginx")
	t.quietly(ctx, "for i in $(seq 50); do kubectl outhook history --subscription=deployments --phase=Succeeded | grep -q . && exit; sleep 0.2; done; false")
	t.show(ctx, "kubectl outhook history")
	if t.History != nil {
		fmt.Println("\nWhat was published is in PostgreSQL. Only the delivery that was applied by hand is in Kubernetes.")
		t.show(ctx, "kubectl get whr")
		t.show(ctx, "kubectl get whr --field-selector spec.event.type=user.created -o name | xargs -I{} kubectl annotate {} outhook.dev/retry=1")
		t.quietly(ctx, "for i in $(seq 50); do kubectl get whr -o jsonpath={..triggeredBy} | grep -q manual && exit; sleep 0.2; done; false")
		t.show(ctx, "kubectl get whr --field-selector spec.subscription=billing")
		t.setUpPortal(ctx)
	}
	if t.err != nil {
		return t.err
	}

	fmt.Printf(`
The cluster is yours until Ctrl-C. In another terminal:

export KUBECONFIG=%s
export PATH="%s:%s:$PATH"
kubectl describe webhookdelivery order-1042
kubectl scale deployment web --replicas=3
%s
`, t.Kubeconfig, t.Path("bin/k8s"), t.Path("bin"), curl)
	t.printPortal()
	return nil
}

// local returns a sample that ends in a subscription, with that pointed at the demo's receiver.
func (t *tour) local(name string) string {
	sample, err := os.ReadFile(t.Path(name))
	t.err = cmp.Or(t.err, err)
	_, manifests, _ := strings.Cut(string(sample), "\napiVersion")
	return "apiVersion" + strings.Replace(manifests, "https://billing.example.com", t.receiver.URL, 1) + "  transport:\n    allowHTTP: true\n"
}

func (t *tour) show(ctx context.Context, line string) {
	if t.err == nil {
		fmt.Printf("\n$ %s\n", line)
		fmt.Print(t.quietly(ctx, line))
	}
}

func (t *tour) quietly(ctx context.Context, line string) (output string) {
	if t.err == nil {
		cmd := t.Command(ctx, "sh", "-c", line)
		cmd.Dir = t.Root
		output, t.err = cluster.Output(cmd, "")
	}
	return output
}
