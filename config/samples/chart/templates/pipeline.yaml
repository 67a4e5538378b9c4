{{- $template := .Files.Get "files/score.yaml" | fromYaml }}
{{- $_ := set $template.metadata "name" (printf "%s-score" .Release.Name) }}
{{- $given := merge (dict "image" .Values.image) .Values.parameters }}
{{- range $template.spec.parameters }}
{{- if hasKey $given .name }}{{ $_ := set . "value" (get $given .name) }}{{ $_ := unset $given .name }}{{ end }}
{{- end }}
{{- with keys $given }}{{ fail (printf "parameters: the pipeline has no %s" (join ", " (sortAlpha .))) }}{{ end }}
{{- toYaml $template }}
---
apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata:
  name: {{ .Release.Name }}-nightly
spec:
  schedule: {{ .Values.schedule | quote }}
  workflowSpec:
    from: {{ $template.metadata.name }}
