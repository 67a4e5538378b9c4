---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: workflowslices.duopool.io
spec:
  group: duopool.io
  names:
    kind: WorkflowSlice
    listKind: WorkflowSliceList
    plural: workflowslices
    singular: workflowslice
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WorkflowSlice holds a part of a run's state that does not fit in its Workflow's status. Only the
          controller writes one, and the Workflow owns it. The exception is one with the label duopool.io/storage,
          which stays until the Workflow's files are deleted.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          data:
            description: |-
              data is gzipped JSON in base64: the statuses of tasks, their outputs, their attempts, the spec of a WorkflowTemplate, or how
              to reach the run's files.
            maxLength: 1500000
            type: string
            x-kubernetes-validations:
            - message: a WorkflowSlice is immutable
              rule: self == oldSelf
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
        required:
        - data
        type: object
    served: true
    storage: true
