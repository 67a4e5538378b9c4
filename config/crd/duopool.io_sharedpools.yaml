---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: sharedpools.duopool.io
spec:
  group: duopool.io
  names:
    kind: SharedPool
    listKind: SharedPoolList
    plural: sharedpools
    singular: sharedpool
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.pool
      name: Pool
      type: string
    - jsonPath: .status.flavor
      name: Flavor
      type: string
    - jsonPath: .status.slots
      name: Slots
      type: integer
    - jsonPath: .status.heldSlots
      name: Held
      type: integer
    - jsonPath: .status.waitingTasks
      name: Waiting
      type: integer
    - jsonPath: .status.updatedAt
      name: Updated
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          SharedPool shows who holds and who awaits the slots of a pool that all Workflows share. The
          controller writes it and never reads it: the slots are set in the pools file, and counted from pods.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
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
          status:
            description: status is the pool as the controller last saw it.
            properties:
              auto:
                description: auto is true if slots follows the nodes.
                type: boolean
              flavor:
                description: flavor is set if these are the slots of one flavor, and
                  not those that the pool's flavors share.
                type: string
              heldByOtherPods:
                description: |-
                  heldByOtherPods is how many slots are taken by pods other than Duopool's tasks. It is known only with auto, and is
                  not included in slots.
                format: int32
                type: integer
              heldSlots:
                description: heldSlots counts the slots of pods that may be running,
                  or are being created.
                format: int32
                type: integer
              namespaces:
                description: namespaces lists the namespaces that hold or await slots.
                items:
                  description: NamespaceUse is one namespace's part of a pool.
                  properties:
                    heldSlots:
                      description: heldSlots counts the slots of pods that may be
                        running, or are being created.
                      format: int32
                      type: integer
                    maxSlots:
                      description: maxSlots is the most slots that the namespace may
                        hold, if there is a limit.
                      format: int32
                      type: integer
                    name:
                      description: name is the namespace.
                      type: string
                    waitingSince:
                      description: waitingSince is when the task that has waited longest
                        became ready.
                      format: date-time
                      type: string
                    waitingTasks:
                      description: waitingTasks counts the tasks that are ready, but
                        have no slot.
                      format: int32
                      type: integer
                    wantedSlots:
                      description: wantedSlots is how many slots the waiting tasks
                        need together.
                      format: int32
                      type: integer
                    weight:
                      description: weight sets the namespace's share, in proportion
                        to the weights of other namespaces.
                      format: int32
                      type: integer
                  required:
                  - heldSlots
                  - name
                  - waitingTasks
                  - wantedSlots
                  - weight
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              pool:
                description: pool is A or B.
                enum:
                - A
                - B
                type: string
              slots:
                description: slots is the capacity for all Workflows together.
                format: int32
                type: integer
              updatedAt:
                description: updatedAt is renewed at least once a minute while the
                  controller shares the pool.
                format: date-time
                type: string
              waitingSince:
                description: waitingSince is when the task that has waited longest
                  became ready.
                format: date-time
                type: string
              waitingTasks:
                description: waitingTasks counts the tasks that are ready, but have
                  no slot.
                format: int32
                type: integer
              wantedSlots:
                description: wantedSlots is how many slots the waiting tasks need
                  together.
                format: int32
                type: integer
              watchedNamespaces:
                description: watchedNamespaces are the namespaces that the controller
                  is limited to, if any.
                items:
                  type: string
                type: array
                x-kubernetes-list-type: atomic
              workflows:
                description: |-
                  workflows lists the first 200 Workflows that hold or await slots. Those that hold slots come first, and the rest
                  follow in the order of the queue.
                items:
                  description: WorkflowUse is one Workflow's part of a pool.
                  properties:
                    background:
                      description: background is the Workflow's spec.background.
                      type: boolean
                    expectedStartAt:
                      description: expectedStartAt is when the Workflow's first waiting
                        task should start.
                      format: date-time
                      type: string
                    heldSlots:
                      description: heldSlots counts the slots of pods that may be
                        running, or are being created.
                      format: int32
                      type: integer
                    name:
                      description: name is the Workflow's name.
                      type: string
                    namespace:
                      description: namespace is the Workflow's namespace.
                      type: string
                    priority:
                      description: priority is the Workflow's spec.priority.
                      format: int32
                      type: integer
                    waitingSince:
                      description: waitingSince is when the task that has waited longest
                        became ready.
                      format: date-time
                      type: string
                    waitingTasks:
                      description: waitingTasks counts the tasks that are ready, but
                        have no slot.
                      format: int32
                      type: integer
                    wantedSlots:
                      description: wantedSlots is how many slots the waiting tasks
                        need together.
                      format: int32
                      type: integer
                  required:
                  - heldSlots
                  - name
                  - namespace
                  - waitingTasks
                  - wantedSlots
                  type: object
                type: array
                x-kubernetes-list-type: atomic
            required:
            - heldSlots
            - pool
            - slots
            - updatedAt
            - waitingTasks
            - wantedSlots
            type: object
        type: object
    served: true
    storage: true
    subresources: {}
