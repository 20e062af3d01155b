# Deliveries hold payloads, so this role is not aggregated into the built-in view role.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-viewer
rules:
- apiGroups: [outhook.dev]
  resources: [webhookapikeys, webhookconfigs, webhookdeliveries, webhookeventtypes, webhooksources, webhooksubscriptions, webhooktenants]
  verbs: [get, list, watch]
# For kubectl outhook version.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [outhook]
  verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-editor
  labels:
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
- apiGroups: [outhook.dev]
  resources: [webhookapikeys, webhookdeliveries, webhookeventtypes, webhooksources, webhooksubscriptions, webhooktenants]
  verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-publisher
rules:
- apiGroups: [outhook.dev]
  resources: [webhookdeliveries]
  verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-metrics-reader
rules:
- nonResourceURLs: [/metrics]
  verbs: [get]
