{{- define "outhook.networkPolicy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: outhook-manager
  namespace: {{ .Release.Namespace | quote }}
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: outhook
  {{- with .Values.networkPolicy }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  ingress:
  - ports: [{port: probes}{{ if include "outhook.database" $ }}, {port: history}{{ end }}]
  {{- /* To Kubernetes, an empty list of peers would mean everybody. */}}
  {{- $allPods := list (dict "namespaceSelector" dict) }}
  {{- range $port, $peers := dict "publish" (dig "publishFrom" $allPods .) "metrics" (dig "metricsFrom" $allPods .) }}
  {{- with $peers }}
  - ports: [{port: {{ $port }}}]
    from: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- if ($.Values.portal).enabled }}
  - ports: [{port: publish}]
    from: [{podSelector: {matchLabels: {app.kubernetes.io/name: outhook-portal}}}]
  {{- end }}
  {{- with .egress }}
  egress: {{ toJson . }}
  {{- end }}
  {{- end }}
{{- end }}

{{- if (.Values.networkPolicy).enabled }}
{{- include "outhook.write" (list . (include "outhook.networkPolicy" . | fromYaml)) }}
{{- end }}
