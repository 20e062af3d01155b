{{- /* The objects of config/portal, with the values laid over them. */}}
{{- if (.Values.portal).enabled }}
{{- $values := .Values.portal }}
{{- if not (include "outhook.database" .) }}
  {{- fail "the portal keeps its customers in PostgreSQL: set database.secretRef.name to a Secret with the database's URL. For an upgrade, see CHANGELOG.md" }}
{{- end }}
{{- /* Where there is no cluster to ask, as under helm template, the portal itself says what is missing. */}}
{{- $keyName := ($values.encryptionKeySecretRef).name | default "outhook-portal" }}
{{- $keyEntry := ($values.encryptionKeySecretRef).key | default "encryption-key" }}
{{- if and (lookup "v1" "Namespace" "" "kube-system") (not (dig "data" $keyEntry "" (lookup "v1" "Secret" .Release.Namespace $keyName))) }}
  {{- fail (printf "the portal needs a key that encrypts endpoints: put the output of openssl rand -base64 32 under %s in the Secret %s of the namespace %s, and keep a copy" $keyEntry $keyName .Release.Namespace) }}
{{- end }}
{{- $replicas := int (dig "replicas" 2 $values) }}
{{- range list "portal_rbac.yaml" "portal_policy.yaml" "portal_services.yaml" }}{{ include "outhook.copy" (list $ .) }}{{ end }}
{{- if and (include "outhook.on" (.Values.podDisruptionBudget).enabled) (gt $replicas 1) }}
  {{- include "outhook.copy" (list . "portal_budget.yaml") }}
{{- end }}

{{- $group := "rbac.authorization.k8s.io" }}
{{- range $values.namespaces | default list | uniq }}
  {{- $binding := dict "apiVersion" (print $group "/v1") "kind" "RoleBinding" "metadata" (dict "name" "outhook-portal" "namespace" .) }}
  {{- $_ := set $binding "roleRef" (dict "apiGroup" $group "kind" "ClusterRole" "name" "outhook-portal") }}
  {{- $_ := set $binding "subjects" (list (dict "kind" "ServiceAccount" "name" "outhook-portal" "namespace" $.Release.Namespace)) }}
  {{- include "outhook.write" (list $ $binding) }}
{{- end }}

{{- $deployment := include "outhook.load" (list . "portal.yaml") | fromJsonArray | first }}
{{- $pod := $deployment.spec.template.spec }}
{{- $portal := first $pod.containers }}
{{- include "outhook.secrets" (list . $pod.volumes) }}
{{- $_ := set $pod "volumes" (concat $pod.volumes ($values.volumes | default list)) }}
{{- $_ := set $portal "volumeMounts" (concat $portal.volumeMounts ($values.volumeMounts | default list)) }}

{{- $args := concat $portal.args (list
  (printf "--public-url=%s" ($values.publicURL | default (printf "http://outhook-portal.%s.svc:8080" .Release.Namespace)))
  (printf "--publish-url=%s://outhook.%s.svc:8080" (ternary "http" "https" (empty .Values.publish.tlsSecret)) .Release.Namespace)) }}
{{- if $values.allowHTTPEndpoints }}{{ $args = append $args "--allow-http-endpoints" }}{{ end }}
{{- range $values.allowedOrigins }}{{ $args = append $args (printf "--allowed-origin=%s" .) }}{{ end }}
{{- range $values.frameAncestors }}{{ $args = append $args (printf "--frame-ancestor=%s" .) }}{{ end }}
{{- with .Values.logLevel }}{{ $args = append $args (printf "--zap-log-level=%s" .) }}{{ end }}
{{- $_ := set $portal "args" (concat $args ($values.extraArgs | default list)) }}
{{- with $values.resources }}{{ $_ := set $portal "resources" . }}{{ end }}

{{- with .Values.publish.tlsSecret }}
  {{- /* The portal trusts the publish API's CA, and never sees its key. */}}
  {{- $secret := dict "secretName" . "optional" true "items" (list (dict "key" "ca.crt" "path" "ca.crt")) }}
  {{- $_ := set $pod "volumes" (append $pod.volumes (dict "name" "publish-ca" "secret" $secret)) }}
  {{- $_ := set $portal "volumeMounts" (append $portal.volumeMounts (dict "name" "publish-ca" "mountPath" "/etc/outhook/publish" "readOnly" true)) }}
  {{- $_ := set $portal "env" (list (dict "name" "SSL_CERT_DIR" "value" "/etc/outhook/publish")) }}
{{- end }}

{{- $_ := set $deployment.spec "replicas" $replicas }}
{{- include "outhook.place" (list . $deployment) }}
{{- include "outhook.write" (list . $deployment) }}
{{- end }}
