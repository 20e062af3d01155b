---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: outhook-manager
rules:
- apiGroups:
  - ""
  resources:
  - namespaces
  verbs:
  - get
- apiGroups:
  - ""
  resources:
  - resourcequotas
  - secrets
  verbs:
  - list
  - watch
- apiGroups:
  - authentication.k8s.io
  resources:
  - tokenreviews
  verbs:
  - create
- apiGroups:
  - authorization.k8s.io
  resources:
  - subjectaccessreviews
  verbs:
  - create
- apiGroups:
  - events.k8s.io
  resources:
  - events
  verbs:
  - create
  - patch
- apiGroups:
  - outhook.dev
  resources:
  - webhookapikeys
  - webhookconfigs
  - webhookeventtypes
  - webhooktenants
  verbs:
  - list
  - watch
- apiGroups:
  - outhook.dev
  resources:
  - webhookapikeys/status
  - webhookeventtypes/status
  - webhooktenants/status
  verbs:
  - patch
- apiGroups:
  - outhook.dev
  resources:
  - webhookconfigs/status
  - webhooksources/status
  - webhooksubscriptions/status
  verbs:
  - update
- apiGroups:
  - outhook.dev
  resources:
  - webhookdeliveries
  verbs:
  - create
  - delete
  - get
  - list
  - watch
- apiGroups:
  - outhook.dev
  resources:
  - webhookdeliveries/status
  verbs:
  - patch
  - update
- apiGroups:
  - outhook.dev
  resources:
  - webhooksources
  - webhooksubscriptions
  verbs:
  - get
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: outhook-manager
  namespace: outhook-system
rules:
- apiGroups:
  - ""
  resources:
  - configmaps
  verbs:
  - create
- apiGroups:
  - ""
  resourceNames:
  - outhook-last-config
  resources:
  - configmaps
  verbs:
  - get
  - update
- apiGroups:
  - ""
  resources:
  - events
  verbs:
  - create
  - patch
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  verbs:
  - create
- apiGroups:
  - coordination.k8s.io
  resourceNames:
  - outhook
  resources:
  - leases
  verbs:
  - get
  - update
