---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-controller
rules:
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
  - pods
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
  - workflows
  verbs:
  - delete
  - get
  - list
  - watch
- apiGroups:
  - duopool.io
  resources:
  - workflows/finalizers
  verbs:
  - update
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
