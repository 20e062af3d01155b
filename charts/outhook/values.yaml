# False installs nothing. A parent chart can use it as this chart's condition.
enabled: true

image:
  repository: ghcr.io/outhook/outhook
  # Default: the chart's appVersion.
  tag: ""
  # Such as sha256:…, to pin the image.
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Each replica accepts events.
replicas: 2
podDisruptionBudget:
  # There is none for a single replica.
  enabled: true

crds:
  # False if something else installs them.
  enabled: true
  # Keep them on uninstall. To delete them deletes all subscriptions and history.
  keep: true

# Address ranges and hosts that may be dialled though they are not public. A WebhookConfig can add
# more without a restart.
allowCIDRs: []
allowHosts: []

# Kinds that a WebhookSource may watch. This allows them, and lets the operator list and watch them:
# - {group: apps, kind: Deployment, resource: deployments}
watchableKinds: []

# The namespaces to work in, which must exist. The operator may then read Secrets, and
# watchableKinds, only there. Empty means all.
watchNamespaces: []

# Further flags and variables for the manager, such as OTEL_EXPORTER_OTLP_ENDPOINT.
extraArgs: []
env: []
# debug, info or error.
logLevel: ""

publish:
  # A kubernetes.io/tls Secret. With it the publish API speaks HTTPS. The portal trusts its ca.crt.
  tlsSecret: ""

database:
  # A Secret with a PostgreSQL URL. It turns on history.store Database, and kubectl get webhookrecords.
  secretRef:
    name: ""
    key: uri

portal:
  # The management API and the web pages for customers' endpoints, as a second Deployment. It needs database.secretRef.
  enabled: false
  replicas: 2
  # The namespaces that it serves, which must exist.
  namespaces: []
  # Where customers reach it, such as https://webhooks.example.com. Bring your own Ingress to the Service outhook-portal.
  publicURL: ""
  # A Secret with keys of 32 or more random bytes, one on each line. The first encrypts endpoints. The operator gets them too.
  encryptionKeySecretRef:
    name: outhook-portal
    key: encryption-key
  # A Secret with 32 or more random bytes, which sign portal tokens.
  sessionKeySecretRef:
    name: outhook-portal
    key: session-key
  # The sites that may show its pages in an iframe, such as https://app.example.com.
  frameAncestors: []
  # The sites whose own pages may call its API with a portal token.
  allowedOrigins: []
  allowHTTPEndpoints: false
  extraArgs: []
  # For the certificates that the database's URL names.
  volumes: []
  volumeMounts: []
  resources: {}

metrics:
  # These two need the Prometheus Operator's CRDs.
  serviceMonitor: false
  prometheusRule: false
  # Labels for both, by which Prometheus selects them. kube-prometheus-stack needs {release: <its release>}.
  labels: {}
  # Settings of the ServiceMonitor's endpoint.
  interval: ""
  scrapeTimeout: ""
  relabelings: []
  metricRelabelings: []
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false

networkPolicy:
  enabled: false
  # The peers that may publish, and scrape. An empty list admits nobody. With a database, the history API's port is
  # open to all, because the API server is often outside the Pod network. It takes only the API server's certificate.
  publishFrom: [{namespaceSelector: {}}]
  metricsFrom: [{namespaceSelector: {}}]
  # Egress rules. They must allow DNS, the API server, the database, and every receiver and broker. Empty leaves egress open.
  egress: []

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 1Gi

# For every object, and for the Pods.
commonLabels: {}
commonAnnotations: {}
deploymentAnnotations: {}
podLabels: {}
podAnnotations: {}
serviceAccount:
  annotations: {}
service:
  annotations: {}

# Laid over contexts that meet the restricted Pod Security level.
podSecurityContext: {}
containerSecurityContext: {}

# These become the fields of the same name, unless they are empty.
priorityClassName: ""
nodeSelector: {}
tolerations: []
dnsPolicy: ""
dnsConfig: {}
hostAliases: []
# So do these, for the operator alone.
strategy: {}
affinity: {}
topologySpreadConstraints: []
# To trust a private CA, mount its one file into /etc/ssl/certs with a subPath. To mount the whole folder would hide the public roots.
volumes: []
volumeMounts: []

# Further manifests, as objects or text. They may use templates.
extraObjects: []
