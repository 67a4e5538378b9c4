{{- /* These rights are cluster-wide even where the controller is limited to some namespaces. */ -}}
{{- $slots := list }}
{{- range $name, $pool := .Values.pools }}
{{- $slots = append $slots (toString (default "" $pool.slots)) }}
{{- if and $pool.maxSlots (ne (last $slots) "auto") }}{{ fail (printf "pools.%s.maxSlots is the ceiling of slots: auto; set that, or give the number as slots" $name) }}{{ end }}
{{- $ofPool := list (last $slots) }}
{{- range $pool.flavors }}{{ $ofPool = append $ofPool (toString (default "" .slots)) }}{{ end }}
{{- if and $pool.namespaces (not (compact $ofPool)) }}{{ fail (printf "pools.%s.namespaces are shares of its slots; set slots to a number or to auto" $name) }}{{ end }}
{{- $slots = concat $slots $ofPool }}
{{- end }}
{{- if compact $slots }}
{{- $name := printf "%s-sharing" (include "duopool.name" .) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
rules:
  - {apiGroups: [duopool.io], resources: [sharedpools], verbs: [create, patch]}
  {{- if has "auto" $slots }}
  - {apiGroups: [""], resources: [nodes, pods], verbs: [list, watch]}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "duopool.name" . }}-controller, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
