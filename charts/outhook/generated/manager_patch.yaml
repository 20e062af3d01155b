- op: add
  path: /spec/template/spec/containers/0/args/-
  value: --database-url-file=/etc/outhook/database/url
- op: add
  path: /spec/template/spec/containers/0/ports/-
  value: {name: history, containerPort: 8444}
- op: add
  path: /spec/template/spec/containers/0/volumeMounts
  value:
  - {name: database, mountPath: /etc/outhook/database, readOnly: true}
  - {name: encryption-key, mountPath: /etc/outhook/encryption, readOnly: true}
- op: add
  path: /spec/template/spec/volumes
  value:
  # It is optional so that the Pods run without it, for the subscriptions that are stored in Kubernetes.
  - name: database
    secret:
      secretName: outhook-database
      optional: true
      items: [{key: uri, path: url}]
  # Only an installation with the portal has this.
  - name: encryption-key
    secret:
      secretName: outhook-portal
      optional: true
      items: [{key: encryption-key, path: key}]
- op: add
  path: /spec/template/spec/containers/0/args/-
  value: --encryption-key-file=/etc/outhook/encryption/key
