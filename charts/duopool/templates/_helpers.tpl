{{/* The prefix of every object's name, short enough for the longest suffix. */}}
{{- define "duopool.name" -}}
{{- ternary .Release.Name (printf "%s-duopool" .Release.Name) (contains "duopool" .Release.Name) | trunc 44 | trimSuffix "-" -}}
{{- end -}}

{{/* These two take (list $ component). */}}
{{- define "duopool.selector" -}}
app.kubernetes.io/name: duopool
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "duopool.labels" -}}
{{ include "duopool.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end -}}

{{/* These two take (list imageValues defaultTag). */}}
{{- define "duopool.imageName" -}}
{{- $image := first . -}}
{{- if $image.digest -}}
{{ printf "%s@%s" $image.repository $image.digest }}
{{- else -}}
{{ printf "%s:%s" $image.repository (toString (default (last .) $image.tag)) }}
{{- end -}}
{{- end -}}

{{- define "duopool.image" -}}
image: {{ include "duopool.imageName" . | quote }}
imagePullPolicy: {{ (first .).pullPolicy }}
{{- end -}}

{{/* What the pods of a component share. Takes (list $ componentValues). */}}
{{- define "duopool.podSpec" -}}
{{- $values := last . -}}
securityContext:
  runAsNonRoot: true
  {{- /* OpenShift gives each namespace its own users, and admits no pod that names another. */}}
  {{- if not ((first .).Capabilities.APIVersions.Has "security.openshift.io/v1") }}
  {{- range $field := list "runAsUser" "runAsGroup" }}
  {{- with get (first $).Values $field }}
  {{ $field }}: {{ int64 . }}
  {{- end }}
  {{- end }}
  {{- end }}
  seccompProfile: {type: RuntimeDefault}
{{- with (first .).Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- range $field := list "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{- with get $values $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end -}}

{{/* Takes (list $ component). */}}
{{- define "duopool.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "duopool.selector" . | nindent 8 }}
{{- end -}}

{{- define "duopool.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{/* The pools file: the defaults, with each field that the values give replaced whole. */}}
{{- define "duopool.pools" -}}
{{- $pools := .Files.Get "files/default-pools.yaml" | fromYaml -}}
{{- range $name, $given := .Values.pools -}}
{{- range $field, $value := deepCopy $given -}}
{{- /* A null that had no default to cancel stays in the values, and would become an empty label or a zero. */ -}}
{{- range $inner := (ternary $value dict (kindIs "map" $value)) -}}
{{- range $key, $leaf := (ternary $inner dict (kindIs "map" $inner)) -}}
{{- if kindIs "invalid" $leaf }}{{ $_ := unset $inner $key }}{{ end -}}
{{- end -}}
{{- end -}}
{{- $_ := set (get $pools $name) $field $value -}}
{{- end -}}
{{- end -}}
{{- include "duopool.checkFlavors" $pools -}}
{{- toYaml $pools -}}
{{- end -}}

{{/* Fails on a flavor's name that the controller would refuse, so that a mistake stops the release and not the controller. */}}
{{- define "duopool.checkFlavors" -}}
{{- $taken := dict -}}
{{- range $name, $pool := . -}}
{{- $onDemand := list -}}
{{- range $i, $flavor := $pool.flavors -}}
{{- $at := printf "pools.%s.flavors[%d]" $name $i -}}
{{- with get $taken $flavor.name }}{{ fail (printf "%s.name: %s has this name too; rename one" $at .) }}{{ end -}}
{{- $_ := set $taken $flavor.name $at -}}
{{- if not $flavor.spotOf }}{{ $onDemand = append $onDemand $flavor.name }}{{ end -}}
{{- end -}}
{{- range $i, $flavor := $pool.flavors -}}
{{- if and $flavor.spotOf (not (has $flavor.spotOf $onDemand)) }}{{ fail (printf "pools.%s.flavors[%d].spotOf: name one of the pool's flavors that are not spot: %s" $name $i (join ", " $onDemand)) }}{{ end -}}
{{- end -}}
{{- if and (or $pool.flavors $pool.defaultFlavor) (not (has $pool.defaultFlavor $onDemand)) }}{{ fail (printf "pools.%s.defaultFlavor: name one of the pool's flavors that are not spot: %s" $name (join ", " $onDemand)) }}{{ end -}}
{{- end -}}
{{- end -}}

{{/*
Binds a ClusterRole to the ServiceAccount of the same name, in the namespaces where Workflows run.
Takes (list $ name component annotations).
*/}}
{{- define "duopool.bindWhereWorkflowsRun" -}}
{{- $root := first . -}}
{{- range $namespace := default (list "") $root.Values.namespaces }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if $namespace }}RoleBinding{{ else }}ClusterRoleBinding{{ end }}
metadata:
  {{- if $namespace }}
  name: {{ index $ 1 }}-pods
  namespace: {{ $namespace | quote }}
  {{- else }}
  name: {{ index $ 1 }}
  {{- end }}
  labels: {{- include "duopool.labels" (list $root (index $ 2)) | nindent 4 }}
  {{- with last $ }}
  annotations: {{ toJson . }}
  {{- end }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ index $ 1 }}}
subjects:
  - {kind: ServiceAccount, name: {{ index $ 1 }}, namespace: {{ $root.Release.Namespace | quote }}}
{{- end }}
{{- end -}}

{{/* A ServiceAccount that may hold one lease. Takes (list $ component lease). */}}
{{- define "duopool.leader" -}}
{{- $root := first . -}}
{{- $name := printf "%s-%s" (include "duopool.name" $root) (index . 1) -}}
{{- $labels := include "duopool.labels" (slice . 0 2) -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-lease
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
rules:
  # RBAC cannot limit a creation by name.
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ last . }}], verbs: [get, update]}
  - {apiGroups: [""], resources: [events], verbs: [create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-lease
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-lease}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ $root.Release.Namespace | quote }}}
{{- end -}}

{{/* Is not empty if a pool has autoscaling. */}}
{{- define "duopool.autoscaled" -}}
{{- range .Values.pools }}{{ if and . .autoscaling }}true{{ end }}{{ range (default dict .).flavors }}{{ if .autoscaling }}true{{ end }}{{ end }}{{ end -}}
{{- end -}}

{{/* The resources that object tasks may create, with commas. Values that an earlier chart has stored lack objectKinds. */}}
{{- define "duopool.objectKinds" -}}
{{ join "," (ternary .Values.objectKinds (list "jobs.batch") (hasKey .Values "objectKinds")) }}
{{- end }}

{{/* One RBAC rule for each of those resources. The arguments are the root and the verbs. */}}
{{- define "duopool.objectRules" -}}
{{- $verbs := last . }}
{{- range compact (splitList "," (include "duopool.objectKinds" (first .))) }}
{{- $parts := splitList "." . }}
- {{ toJson (dict "apiGroups" (list (join "." (rest $parts))) "resources" (list (first $parts)) "verbs" $verbs) }}
{{- end }}
{{- end }}
