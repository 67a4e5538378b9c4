{{- /* These objects are cluster-wide even where the controller is limited to some namespaces. */ -}}
{{- if include "duopool.autoscaled" . }}
{{- $name := printf "%s-autoscaling" (include "duopool.name" .) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "duopool.name" . }}-controller, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "duopool.name" . }}-placeholder
  labels: {{- include "duopool.labels" (list . "controller") | nindent 4 }}
description: Pods that start a node ahead of a task. Any pod of default priority may take their place.
{{- /* By default, cluster-autoscaler starts no node for a pod whose priority is below -10. */}}
value: -5
preemptionPolicy: Never
{{- end }}
