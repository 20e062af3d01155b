# Lets whoever has the key publish in this namespace. To make a key and its hash:
#   KEY=$(openssl rand -hex 32); printf %s "$KEY" | sha256sum
apiVersion: outhook.dev/v1alpha1
kind: WebhookAPIKey
metadata:
  name: shop
spec:
  # No known key has this hash.
  sha256: "0000000000000000000000000000000000000000000000000000000000000000"
  role: Publisher
  expiresAt: "2030-01-01T00:00:00Z"
