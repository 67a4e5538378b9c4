---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: locktables.duopool.io
spec:
  group: duopool.io
  names:
    kind: LockTable
    listKind: LockTableList
    plural: locktables
    singular: locktable
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: LockTable says who holds and who awaits the locks of a namespace.
          Only the controller writes it.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          holders:
            description: holders have their locks.
            items:
              description: LockClaim is the locks that a Workflow, or one of its tasks,
                holds or awaits.
              properties:
                createdAt:
                  description: createdAt is when the Workflow was created. The newest
                    Workflow gives way in a cycle of waits.
                  format: date-time
                  type: string
                locks:
                  description: locks are taken all at once.
                  items:
                    description: Lock is a name that only so many tasks and Workflows
                      of a namespace can hold at once.
                    properties:
                      name:
                        description: name is any text, and may hold expressions.
                        minLength: 1
                        type: string
                      slots:
                        description: slots is how many may hold the lock at once.
                          The default is 1. Where holders disagree, the least counts.
                        format: int32
                        minimum: 1
                        type: integer
                    required:
                    - name
                    type: object
                  type: array
                  x-kubernetes-list-type: atomic
                task:
                  description: task is the task's name. It is empty for the locks
                    of the Workflow itself.
                  type: string
                uid:
                  description: uid is the Workflow's UID.
                  type: string
                within:
                  description: within names the calls of graphs around the task that
                    hold locks too.
                  items:
                    type: string
                  type: array
                  x-kubernetes-list-type: atomic
                workflow:
                  description: workflow is the Workflow's name.
                  type: string
              required:
              - createdAt
              - locks
              - uid
              - workflow
              type: object
            type: array
            x-kubernetes-list-type: atomic
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          waiters:
            description: waiters are in the order in which they asked.
            items:
              description: LockClaim is the locks that a Workflow, or one of its tasks,
                holds or awaits.
              properties:
                createdAt:
                  description: createdAt is when the Workflow was created. The newest
                    Workflow gives way in a cycle of waits.
                  format: date-time
                  type: string
                locks:
                  description: locks are taken all at once.
                  items:
                    description: Lock is a name that only so many tasks and Workflows
                      of a namespace can hold at once.
                    properties:
                      name:
                        description: name is any text, and may hold expressions.
                        minLength: 1
                        type: string
                      slots:
                        description: slots is how many may hold the lock at once.
                          The default is 1. Where holders disagree, the least counts.
                        format: int32
                        minimum: 1
                        type: integer
                    required:
                    - name
                    type: object
                  type: array
                  x-kubernetes-list-type: atomic
                task:
                  description: task is the task's name. It is empty for the locks
                    of the Workflow itself.
                  type: string
                uid:
                  description: uid is the Workflow's UID.
                  type: string
                within:
                  description: within names the calls of graphs around the task that
                    hold locks too.
                  items:
                    type: string
                  type: array
                  x-kubernetes-list-type: atomic
                workflow:
                  description: workflow is the Workflow's name.
                  type: string
              required:
              - createdAt
              - locks
              - uid
              - workflow
              type: object
            type: array
            x-kubernetes-list-type: atomic
        type: object
    served: true
    storage: true
