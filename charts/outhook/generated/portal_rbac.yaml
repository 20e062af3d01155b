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
  resources: [webhookeventtypes, webhooksubscriptions, webhooktenants]
  verbs: [get, list, watch, create, update, delete]
# For revoking tokens.
- apiGroups: [outhook.dev]
  resources: [webhooktenants/status]
  verbs: [update]
- apiGroups: [outhook.dev]
  resources: [webhookdeliveries]
  verbs: [get, list, watch, patch, delete]
- apiGroups: [history.outhook.dev]
  resources: [webhookrecords]
  verbs: [get, list, patch]
# For messages that no endpoint has asked for.
- apiGroups: [history.outhook.dev]
  resources: [webhookevents]
  verbs: [get]
- apiGroups: [history.outhook.dev]
  resources: [erasures]
  verbs: [create]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, create, update, delete]
# For telling the other replicas of a new endpoint.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [outhook-portal]
  verbs: [get, create, update]
---
# All that the portal may do outside those namespaces: find out whose an API key is, and what that may do.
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
