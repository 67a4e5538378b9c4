# Anybody's task may use a ClusterWorkflowTemplate, and its run then holds a copy. So everybody may read one, the controller included.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "duopool.name" . }}-cluster-templates
  labels: {{- include "duopool.labels" (list . "roles") | nindent 4 }}
rules:
  - apiGroups: [duopool.io]
    resources: [clusterworkflowtemplates]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "duopool.name" . }}-cluster-templates
  labels: {{- include "duopool.labels" (list . "roles") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ include "duopool.name" . }}-cluster-templates}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
