---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: dailyusages.duopool.io
spec:
  group: duopool.io
  names:
    kind: DailyUsage
    listKind: DailyUsageList
    plural: dailyusages
    singular: dailyusage
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.runs
      name: Runs
      type: integer
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          DailyUsage sums up the runs that began on one day in one namespace, for `duopool savings`. It outlives their WorkflowRecords. A
          day with thousands of runs has several. Only the controller writes one.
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
          spec:
            description: spec is the sums.
            properties:
              data:
                description: |-
                  data is gzipped JSON in base64. It has a line for each run whose record has not expired. It sums the other runs by
                  pipeline and by the label keys that the controller is told to keep.
                type: string
              runs:
                description: runs is how many runs the sums cover.
                format: int64
                type: integer
            required:
            - data
            - runs
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources: {}
