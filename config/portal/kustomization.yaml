# The portal, beside config/database. In the Secret outhook-portal, the key that encrypts endpoints goes under encryption-key,
# and the one that signs tokens under session-key.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
- pairs:
    app.kubernetes.io/name: outhook
resources:
- portal.yaml
- portal_budget.yaml
- portal_policy.yaml
- portal_rbac.yaml
- portal_services.yaml
