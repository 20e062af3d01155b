apiVersion: v1
kind: Service
metadata:
  name: outhook-portal
  namespace: outhook-system
spec:
  selector:
    app.kubernetes.io/name: outhook-portal
  ports:
  - name: http
    port: 8080
    targetPort: http
---
# The operator's ServiceMonitor selects this one too.
apiVersion: v1
kind: Service
metadata:
  name: outhook-portal-metrics
  namespace: outhook-system
  labels:
    app.kubernetes.io/name: outhook
    app.kubernetes.io/component: metrics
spec:
  selector:
    app.kubernetes.io/name: outhook-portal
  ports:
  - name: metrics
    port: 8443
    targetPort: metrics
