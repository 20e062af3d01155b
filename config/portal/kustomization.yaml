# The portal, beside config/default or config/database. The key that signs its tokens goes under
# session-key in the Secret outhook-portal.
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
