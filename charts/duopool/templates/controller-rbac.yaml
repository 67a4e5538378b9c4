{{- $name := printf "%s-controller" (include "duopool.name" .) }}
{{- include "duopool.leader" (list . "controller" "duopool-controller") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
{{- /* The rule for Jobs gives way to those of objectKinds. */}}
{{- $rules := list }}
{{- range (.Files.Get "files/role.yaml" | fromYaml).rules }}
{{- if not (has "batch" .apiGroups) }}{{ $rules = append $rules . }}{{ end }}
{{- end }}
rules: {{- toYaml $rules | nindent 2 }}
  {{- include "duopool.objectRules" (list . (list "get" "list" "watch" "create" "patch" "delete")) | trim | nindent 2 }}
{{- include "duopool.bindWhereWorkflowsRun" (list . $name "controller" dict) }}
