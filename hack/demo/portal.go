package main

import (
	"context"
	"fmt"
	"strings"
)

// customers is the namespace that the demo's portal serves.
const customers = "customers"

// sdkLines takes the portal's URL, and the receiver's URL and key.
const sdkLines = `export API_KEY=$(kubectl outhook apikey create try-$(date +%%s) -n ` + customers + ` --role Editor)
cd "$(mktemp -d)" && npm install --silent svix@2 && node --input-type=module <<'EOF'
import { Svix } from "svix";
const svix = new Svix(process.env.API_KEY, { serverUrl: "%s/namespaces/` + customers + `" });
const app = await svix.application.create({ name: "Globex" });
await svix.endpoint.create(app.id, { url: "%s", secret: "%s" });
console.log(await svix.message.create(app.id, { eventType: "order.created", payload: { total: 250 } }));
EOF
kubectl get webhookendpoints -n ` + customers

func (t *tour) setUpPortal(ctx context.Context) {
	fmt.Println("\nFor webhooks to customers, the portal serves a namespace.")
	t.show(ctx, "kubectl create namespace "+customers)
	t.show(ctx, "kubectl create rolebinding portal -n "+customers+" --clusterrole=outhook-portal --serviceaccount=outhook-system:outhook-portal")
	t.show(ctx, "kubectl create serviceaccount backend -n "+customers)
	t.show(ctx, "kubectl create rolebinding backend -n "+customers+" --clusterrole=outhook-editor --serviceaccount="+customers+":backend")
	t.show(ctx, "kubectl apply -f hack/demo/catalog.yaml -n "+customers)
	if t.err == nil {
		fmt.Println("\nMaking up a customer with three endpoints and a day of history.")
		t.err = startCustomer(ctx, t.Cluster, t.portalURL, t.urlFile)
	}
	t.link = strings.TrimSpace(t.quietly(ctx, "kubectl outhook portal "+tenant+" -n "+customers+" --expires 7d --url "+t.portalURL))
}

func (t *tour) printPortal() {
	if t.portalURL == "" {
		fmt.Println("\nTo see the portal for a product's customers too: make demo DATABASE=1")
		return
	}
	fmt.Printf("\nAn application uses the portal through Svix's SDK:\n\n"+sdkLines+"\n", t.portalURL, t.receiver.URL, t.receiver.key)
	fmt.Printf("\nTo see what a customer sees, open this link. kubectl outhook portal %s -n %s --url %s makes another.\n\n%s\n", tenant, customers, t.portalURL, t.link)
}
