{{- /* The Deployment of config/manager, with the values laid over it. */}}
{{- $deployment := include "outhook.load" (list . "manager.yaml") | fromJsonArray | first }}
{{- $pod := $deployment.spec.template.spec }}
{{- $manager := first $pod.containers }}

{{- $args := $manager.args }}
{{- range $flag, $values := dict "allow-cidr" .Values.allowCIDRs "allow-host" .Values.allowHosts "watch-namespace" .Values.watchNamespaces }}
  {{- range $values }}{{ $args = append $args (printf "--%s=%s" $flag .) }}{{ end }}
{{- end }}
{{- range .Values.watchableKinds }}
  {{- $args = append $args (printf "--watchable-kind=%s" (list .kind .group | compact | join ".")) }}
{{- end }}
{{- with .Values.logLevel }}{{ $args = append $args (printf "--zap-log-level=%s" .) }}{{ end }}

{{- $volumes := .Values.volumes | default list }}
{{- $mounts := .Values.volumeMounts | default list }}
{{- with .Values.publish.tlsSecret }}
  {{- $args = append $args "--publish-cert-dir=/etc/outhook/publish" }}
  {{- $volumes = append $volumes (dict "name" "publish-tls" "secret" (dict "secretName" .)) }}
  {{- $mounts = append $mounts (dict "name" "publish-tls" "mountPath" "/etc/outhook/publish" "readOnly" true) }}
{{- end }}

{{- with include "outhook.database" . }}
  {{- $added := include "outhook.additions" (list $ "manager_patch.yaml") | fromJsonArray }}
  {{- include "outhook.secrets" (list $ (index $added 3)) }}
  {{- $_ := set $manager "ports" (append $manager.ports (index $added 1)) }}
  {{- $args = concat $args (list (index $added 0) (index $added 4)) }}
  {{- $mounts = concat $mounts (index $added 2) }}
  {{- $volumes = concat $volumes (index $added 3) }}
{{- end }}

{{- $_ := set $manager "args" (concat $args .Values.extraArgs) }}
{{- $_ := set $manager "env" (concat $manager.env (.Values.env | default list)) }}
{{- $_ := set $manager "resources" .Values.resources }}
{{- with $mounts }}{{ $_ := set $manager "volumeMounts" . }}{{ end }}
{{- range $field, $value := merge (dict "volumes" $volumes) (pick .Values "affinity" "topologySpreadConstraints") }}
  {{- with $value }}{{ $_ := set $pod $field . }}{{ end }}
{{- end }}

{{- $_ := set $deployment.spec "replicas" (int .Values.replicas) }}
{{- with .Values.strategy }}{{ $_ := set $deployment.spec "strategy" . }}{{ end }}
{{- include "outhook.place" (list . $deployment) }}
{{- include "outhook.write" (list . $deployment) }}
