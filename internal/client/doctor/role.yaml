---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-controller
rules:
- apiGroups:
  - ""
  resources:
  - configmaps
  verbs:
  - create
- apiGroups:
  - ""
  resources:
  - events
  verbs:
  - list
  - watch
- apiGroups:
  - ""
  resources:
  - limitranges
  - resourcequotas
  verbs:
  - list
- apiGroups:
  - ""
  resources:
  - persistentvolumeclaims
  verbs:
  - create
  - get
- apiGroups:
  - ""
  resources:
  - pods
  verbs:
  - create
  - delete
  - get
  - list
  - patch
  - watch
- apiGroups:
  - ""
  resources:
  - pods/log
  verbs:
  - get
- apiGroups:
  - authorization.k8s.io
  resources:
  - localsubjectaccessreviews
  verbs:
  - create
- apiGroups:
  - batch
  resources:
  - jobs
  verbs:
  - create
  - delete
  - get
  - list
  - patch
  - watch
- apiGroups:
  - duopool.io
  resources:
  - backfills
  verbs:
  - delete
  - list
  - watch
- apiGroups:
  - duopool.io
  resources:
  - backfills/status
  - cronworkflows/finalizers
  - cronworkflows/status
  - workflows/finalizers
  verbs:
  - update
- apiGroups:
  - duopool.io
  resources:
  - cacheshards
  verbs:
  - create
  - list
  - patch
- apiGroups:
  - duopool.io
  resources:
  - clusterworkflowtemplates
  - workflowtemplates
  verbs:
  - get
  - list
- apiGroups:
  - duopool.io
  resources:
  - cronworkflows
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - duopool.io
  resources:
  - dailyusages
  verbs:
  - create
  - list
  - update
- apiGroups:
  - duopool.io
  resources:
  - durationhistories
  - locktables
  verbs:
  - create
  - get
  - update
- apiGroups:
  - duopool.io
  resources:
  - sharedpools
  verbs:
  - create
  - delete
  - list
  - patch
- apiGroups:
  - duopool.io
  resources:
  - workflowrecords
  verbs:
  - create
  - delete
  - get
  - list
  - patch
  - update
- apiGroups:
  - duopool.io
  resources:
  - workflows
  - workflowslices
  verbs:
  - create
  - delete
  - get
  - list
  - patch
  - watch
- apiGroups:
  - duopool.io
  resources:
  - workflows/status
  verbs:
  - patch
- apiGroups:
  - events.k8s.io
  resources:
  - events
  verbs:
  - create
  - patch
