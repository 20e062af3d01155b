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
    - apiGroups: [""]
      apiVersions: ["*"]
      operations: [CREATE, UPDATE, DELETE]
      resources: [secrets]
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
  - expression: >-
      variables.kind != 'Secret' ||
      variables.versions.all(o, o.type == 'Opaque' && o.metadata.name.matches('^ep-[0-9a-f]{24}-[0-9a-f]{8}$'))
    message: the portal writes only the Secrets of endpoints
    reason: Forbidden
  - expression: >-
      variables.kind != 'WebhookSubscription' || variables.versions.all(o,
      o.metadata.name.matches('^ep-[0-9a-f]{24}$') && o.spec.?tenant.orValue('*') != '*' && has(o.spec.url) && !has(o.spec.oauth2) &&
      o.spec.?transport.orValue({}).all(field, field == 'allowHTTP') && !o.spec.?format.?envelope.hasValue() &&
      o.spec.?signing.?secretRef.?name.orValue('').startsWith(o.metadata.name + '-') &&
      o.spec.?headers.orValue([]).all(h, !has(h.valueFrom) || h.valueFrom.name == o.spec.signing.secretRef.name))
    message: the portal writes only subscriptions of one tenant, with a url, their own Secret, and no proxy or TLS options
    reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: outhook-portal
spec:
  policyName: outhook-portal
  validationActions: [Deny]
