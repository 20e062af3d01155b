{{/* Is not empty unless a switch is false. An upgrade with --reuse-values has none of the values that are new. */}}
{{- define "outhook.on" }}{{ if ne (toString .) "false" }}on{{ end }}{{ end }}

{{/* The objects of a file that `make generate` copied from config/, moved into the release's namespace, as a JSON array. Takes (list $ name). */}}
{{- define "outhook.load" -}}
{{- $root := index . 0 }}
{{- $text := $root.Files.Get (printf "generated/%s" (index . 1)) | replace "namespace: outhook-system" (printf "namespace: %q" $root.Release.Namespace) }}
{{- $text = replace "serviceaccount:outhook-system:" (printf "serviceaccount:%s:" $root.Release.Namespace) $text }}
{{- $objects := list }}
{{- range splitList "\n---\n" $text }}{{ $objects = append $objects (fromYaml .) }}{{ end }}
{{- toJson $objects }}
{{- end }}

{{/* Adds entries to an object's labels or annotations. Those that it has win. Takes (list object field entries). */}}
{{- define "outhook.add" -}}
{{- $metadata := (index . 0).metadata }}
{{- $field := index . 1 }}
{{- with index . 2 }}{{ $_ := set $metadata $field (merge (get $metadata $field | default dict) .) }}{{ end }}
{{- end }}

{{/* Writes an object with the common labels and annotations. Takes (list $ object). */}}
{{- define "outhook.write" -}}
{{- $values := (index . 0).Values }}
{{- $object := index . 1 }}
{{- if include "outhook.on" $values.enabled }}
{{- include "outhook.add" (list $object "labels" $values.commonLabels) }}
{{- include "outhook.add" (list $object "annotations" $values.commonAnnotations) }}
---
{{ toYaml $object }}
{{- end }}
{{- end }}

{{/* Writes every object of a generated file. Takes (list $ name), and optionally annotations for them. */}}
{{- define "outhook.copy" -}}
{{- $root := index . 0 }}
{{- $annotations := slice . 2 | first }}
{{- range include "outhook.load" . | fromJsonArray }}
{{- include "outhook.add" (list . "annotations" $annotations) }}
{{- include "outhook.write" (list $root .) }}
{{- end }}
{{- end }}

{{/* Grants the operator rules in each namespace that it watches, or else in all. Takes (list $ name rules). */}}
{{- define "outhook.grant" -}}
{{- $root := index . 0 }}
{{- $name := index . 1 }}
{{- $rules := index . 2 }}
{{- $group := "rbac.authorization.k8s.io" }}
{{- $subjects := list (dict "kind" "ServiceAccount" "name" "outhook-manager" "namespace" $root.Release.Namespace) }}
{{- range $root.Values.watchNamespaces | default (list "") | uniq }}
  {{- $kind := ternary "ClusterRole" "Role" (empty .) }}
  {{- $head := dict "apiVersion" (print $group "/v1") "metadata" (dict "name" $name) }}
  {{- with . }}{{ $_ := set $head.metadata "namespace" . }}{{ end }}
  {{- include "outhook.write" (list $root (merge (dict "kind" $kind "rules" $rules) $head)) }}
  {{- $roleRef := dict "apiGroup" $group "kind" $kind "name" $name }}
  {{- include "outhook.write" (list $root (merge (dict "kind" (print $kind "Binding") "roleRef" $roleRef "subjects" $subjects) $head)) }}
{{- end }}
{{- end }}

{{/* Gives a Deployment the values that the operator and the portal share. Takes (list $ deployment). */}}
{{- define "outhook.place" -}}
{{- $root := index . 0 }}
{{- $values := $root.Values }}
{{- $deployment := index . 1 }}
{{- $template := $deployment.spec.template }}
{{- $pod := $template.spec }}
{{- $container := first $pod.containers }}
{{- $image := printf "%s:%s" $values.image.repository ($values.image.tag | default $root.Chart.AppVersion) }}
{{- $_ := set $container "image" (list $image $values.image.digest | compact | join "@") }}
{{- $_ := set $container "imagePullPolicy" $values.image.pullPolicy }}
{{- $_ := mergeOverwrite $container.securityContext ($values.containerSecurityContext | default dict) }}
{{- $_ := mergeOverwrite $pod.securityContext ($values.podSecurityContext | default dict) }}
{{- $fields := pick $values "priorityClassName" "nodeSelector" "tolerations" "dnsPolicy" "dnsConfig" "hostAliases" }}
{{- range $field, $value := merge (dict "imagePullSecrets" $values.image.pullSecrets) $fields }}
  {{- with $value }}{{ $_ := set $pod $field . }}{{ end }}
{{- end }}
{{- range list $values.podLabels $values.commonLabels }}{{ include "outhook.add" (list $template "labels" .) }}{{ end }}
{{- range list $values.podAnnotations $values.commonAnnotations }}{{ include "outhook.add" (list $template "annotations" .) }}{{ end }}
{{- include "outhook.add" (list $deployment "annotations" $values.deploymentAnnotations) }}
{{- end }}

{{/* Is not empty if there is a database. */}}
{{- define "outhook.database" }}{{ ((.Values.database).secretRef).name | default "" }}{{ end }}

{{/* The values that a JSON patch from config/database adds, as a JSON array. Takes (list $ name). */}}
{{- define "outhook.additions" -}}
{{- $values := list }}
{{- range (index . 0).Files.Get (printf "generated/%s" (index . 1)) | fromYamlArray }}{{ $values = append $values .value }}{{ end }}
{{- toJson $values }}
{{- end }}

{{/* Points the volumes of the database's URL and of the portal's keys at the Secrets that the values name. Takes (list $ volumes). */}}
{{- define "outhook.secrets" -}}
{{- $values := (index . 0).Values }}
{{- $refs := dict "database" ($values.database).secretRef "encryption-key" ($values.portal).encryptionKeySecretRef "session-key" ($values.portal).sessionKeySecretRef }}
{{- range $volume := index . 1 }}
  {{- with get $refs $volume.name }}
    {{- $item := first $volume.secret.items }}
    {{- $_ := set $volume.secret "secretName" (.name | default $volume.secret.secretName) }}
    {{- $_ := set $item "key" (.key | default $item.key) }}
  {{- end }}
{{- end }}
{{- end }}
