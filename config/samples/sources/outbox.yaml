# kubectl outhook outbox sql prints the table. The Secret needs the label outhook.dev/secret=true.
apiVersion: outhook.dev/v1alpha1
kind: WebhookSource
metadata:
  name: shop
spec:
  postgres:
    urlFrom: {name: shop-db, key: uri}
    table: public.webhook_outbox
