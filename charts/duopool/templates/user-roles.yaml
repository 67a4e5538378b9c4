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
    resources: [workflowrecords, dailyusages, locktables, cacheshards, backfills, backfills/status]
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
    resources: [workflows, workflowtemplates, cronworkflows, backfills, durationhistories]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  # A record that lists kept files stays until somebody deletes it.
  - apiGroups: [duopool.io]
    resources: [workflowrecords]
    verbs: [delete]
  # Deleting the shards empties the cache.
  - apiGroups: [duopool.io]
    resources: [cacheshards]
    verbs: [delete, deletecollection]
---
# Those who may start a run may not approve its steps, unless they are also bound to this role or are the namespace's admin.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "duopool.name" . }}-approve
  labels:
    {{- include "duopool.labels" (list . "roles") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows]
    verbs: [get, list, watch, patch, approve]
  - apiGroups: [duopool.io]
    resources: [workflowslices]
    verbs: [get, list]
{{- end }}
