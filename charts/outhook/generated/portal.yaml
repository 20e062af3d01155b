apiVersion: apps/v1
kind: Deployment
metadata:
  name: outhook-portal
  namespace: outhook-system
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: outhook-portal
  template:
    metadata:
      labels:
        app.kubernetes.io/name: outhook-portal
    spec:
      serviceAccountName: outhook-portal
      terminationGracePeriodSeconds: 40
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: outhook-portal
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: portal
        image: ghcr.io/outhook/outhook:dev
        command: [/portal]
        args:
        - --metrics-bind-address=:8443
        - --database-url-file=/etc/outhook/database/url
        - --encryption-key-file=/etc/outhook/encryption/key
        - --session-key-file=/etc/outhook/portal/session-key
        - --brand-dir=/etc/outhook/brand
        ports:
        - name: http
          containerPort: 8080
        - name: metrics
          containerPort: 8443
        lifecycle:
          # Keep serving until the Service has stopped sending requests here.
          preStop:
            sleep:
              seconds: 5
        livenessProbe:
          httpGet:
            path: /healthz
            port: http
          periodSeconds: 20
          timeoutSeconds: 5
        readinessProbe:
          httpGet:
            path: /readyz
            port: http
          periodSeconds: 5
        resources:
          requests:
            cpu: 50m
            memory: 64Mi
          limits:
            memory: 1Gi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        volumeMounts:
        - {name: session-key, mountPath: /etc/outhook/portal, readOnly: true}
        - {name: brand, mountPath: /etc/outhook/brand, readOnly: true}
        - {name: database, mountPath: /etc/outhook/database, readOnly: true}
        - {name: encryption-key, mountPath: /etc/outhook/encryption, readOnly: true}
      volumes:
      # It is optional so that API keys work without it.
      - name: session-key
        secret:
          secretName: outhook-portal
          optional: true
          items: [{key: session-key, path: session-key}]
      - name: brand
        configMap:
          name: outhook-portal-brand
          optional: true
      # These are optional so that the portal can say what is missing.
      - name: database
        secret:
          secretName: outhook-database
          optional: true
          items: [{key: uri, path: url}]
      - name: encryption-key
        secret:
          secretName: outhook-portal
          optional: true
          items: [{key: encryption-key, path: key}]
