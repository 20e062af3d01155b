apiVersion: v1
kind: ServiceAccount
metadata:
  name: outhook-portal
  namespace: outhook-system
---
# Bind this with a RoleBinding in each namespace that the portal is to serve. portal_policy.yaml narrows its writes.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-portal
rules:
- apiGroups: [outhook.dev]
  resources: [webhookeventtypes]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [outhook.dev]
  resources: [webhooksubscriptions, webhooktenants]
  verbs: [list, watch]
# For the history of a tenant's WebhookSubscriptions that are stored in Kubernetes.
- apiGroups: [outhook.dev]
  resources: [webhookdeliveries]
  verbs: [get, list, watch, patch, delete]
---
# All that the portal may do outside those namespaces: find out whose an API key is and what that may do, and read the
# UIDs of namespaces, to which its rows belong.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-portal-reviews
rules:
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
- apiGroups: [authorization.k8s.io]
  resources: [subjectaccessreviews]
  verbs: [create]
- apiGroups: [outhook.dev]
  resources: [webhookapikeys]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [namespaces]
  verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: outhook-portal-reviews
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: outhook-portal-reviews
subjects:
- kind: ServiceAccount
  name: outhook-portal
  namespace: outhook-system
