# A customer, and a subscription that gets only the events that are published with tenant: acme.
apiVersion: outhook.dev/v1alpha1
kind: WebhookTenant
metadata:
  name: acme
spec:
  id: acme
  displayName: Acme Ltd
  metadata: {plan: business}
  maxEndpoints: 5
---
apiVersion: outhook.dev/v1alpha1
kind: WebhookSubscription
metadata:
  name: acme-orders
spec:
  tenant: acme
  channels: [eu]
  url: https://hooks.acme.example/orders
  events: ["order.*"]
  signing:
    secretRef: {name: acme-orders}
