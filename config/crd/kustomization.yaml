apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- bases/outhook.dev_webhookapikeys.yaml
- bases/outhook.dev_webhookconfigs.yaml
- bases/outhook.dev_webhookdeliveries.yaml
- bases/outhook.dev_webhookeventtypes.yaml
- bases/outhook.dev_webhooksources.yaml
- bases/outhook.dev_webhooksubscriptions.yaml
- bases/outhook.dev_webhooktenants.yaml
