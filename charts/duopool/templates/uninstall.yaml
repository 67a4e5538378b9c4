{{- /* After an uninstall, no controller would take its finalizer off the pods of runs under way. */}}
{{- $self := list . "uninstall" }}
{{- $name := printf "%s-uninstall" (include "duopool.name" .) }}
{{- $hook := dict "helm.sh/hook" "post-delete" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
  annotations: {{ toJson $hook }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
  annotations: {{ toJson $hook }}
rules:
  - {apiGroups: [""], resources: [pods], verbs: [list, patch]}
  - {apiGroups: [duopool.io], resources: [workflows], verbs: [list, patch]}
  {{- include "duopool.objectRules" (list . (list "list" "patch")) | trim | nindent 2 }}
{{- include "duopool.bindWhereWorkflowsRun" (list . $name "uninstall" (merge (dict "helm.sh/hook-weight" "1") $hook)) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "duopool.labels" $self | nindent 4 }}
  annotations: {{ merge (dict "helm.sh/hook-weight" "2") $hook | toJson }}
spec:
  activeDeadlineSeconds: 280
  template:
    metadata:
      labels: {{- include "duopool.labels" $self | nindent 8 }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ $name }}
      {{- include "duopool.podSpec" (list . .Values.controller) | nindent 6 }}
      containers:
        - name: release-pods
          {{- include "duopool.image" (list .Values.image .Chart.AppVersion) | nindent 10 }}
          command: [/duopool-controller]
          args:
            - --release-pods
            - --object-kinds={{ include "duopool.objectKinds" . }}
            {{- with .Values.namespaces }}
            - --namespaces={{ join "," . }}
            {{- end }}
          resources: {{- toYaml .Values.controller.resources | nindent 12 }}
          {{- include "duopool.containerSecurity" . | nindent 10 }}
