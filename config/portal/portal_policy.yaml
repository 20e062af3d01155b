# RBAC cannot select by label or by content. This holds the portal to its own objects, whatever it is made to do.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: outhook-portal
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
    - apiGroups: [outhook.dev]
      apiVersions: ["*"]
      operations: [CREATE, UPDATE, DELETE]
      resources: ["*"]
  matchConditions:
  - name: by-the-portal
    expression: request.userInfo.username == 'system:serviceaccount:outhook-system:outhook-portal'
  variables:
  - name: kind
    expression: request.kind.kind
  - name: versions
    expression: "[dyn(object), dyn(oldObject)].filter(o, o != null)"
  validations:
  - expression: >-
      variables.kind == 'WebhookDelivery' ||
      variables.versions.all(o, o.metadata.?labels[?'app.kubernetes.io/managed-by'].orValue('') == 'outhook-portal')
    message: the portal writes only objects that it has made
    reason: Forbidden
  - expression: variables.kind != 'WebhookDelivery' || variables.versions.all(o, has(o.spec.event.tenant))
    message: the portal writes only the deliveries of tenants
    reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: outhook-portal
spec:
  policyName: outhook-portal
  validationActions: [Deny]
