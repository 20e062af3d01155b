apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: outhook-portal
  namespace: outhook-system
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: outhook-portal
