# The event types of the demo's made-up shop platform.
apiVersion: outhook.dev/v1alpha1
kind: WebhookEventType
metadata:
  name: order-created
spec:
  type: order.created
  group: Orders
  description: A shopper has placed an order.
  schema:
    type: object
    required: [total]
    properties:
      id: {type: string}
      total: {type: number, description: "In cents, with tax."}
      currency: {type: string}
      items: {type: array}
  example: {id: ord_1042, total: 4250, currency: EUR, items: [{sku: MUG-BLUE, quantity: 2}]}
---
apiVersion: outhook.dev/v1alpha1
kind: WebhookEventType
metadata:
  name: order-shipped
spec:
  type: order.shipped
  group: Orders
  description: The carrier has picked an order up.
  example: {id: ord_1042, total: 4250, currency: EUR}
---
apiVersion: outhook.dev/v1alpha1
kind: WebhookEventType
metadata:
  name: invoice-paid
spec:
  type: invoice.paid
  group: Billing
  description: The payment for an order has cleared.
  example: {id: ord_1042, total: 4250, currency: EUR}
---
apiVersion: outhook.dev/v1alpha1
kind: WebhookEventType
metadata:
  name: invoice-sent
spec:
  type: invoice.sent
  group: Billing
  description: An invoice has been mailed. Use invoice.paid instead.
  deprecated: true
