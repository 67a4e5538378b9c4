{{- if .Values.aggregatedRoles.enabled }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "duopool.name" . }}-view
  labels:
    {{- include "duopool.labels" (list . "roles") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows, workflows/status, workflowtemplates, cronworkflows, cronworkflows/status, workflowslices, durationhistories, sharedpools]
    verbs: [get, list, watch]
  - apiGroups: [duopool.io]
    resources: [workflowrecords, dailyusages]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "duopool.name" . }}-edit
  labels:
    {{- include "duopool.labels" (list . "roles") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows, workflowtemplates, cronworkflows, durationhistories]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  # A record that lists kept files stays until somebody deletes it.
  - apiGroups: [duopool.io]
    resources: [workflowrecords]
    verbs: [delete]
{{- end }}
