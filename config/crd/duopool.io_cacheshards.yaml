---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: cacheshards.duopool.io
spec:
  group: duopool.io
  names:
    kind: CacheShard
    listKind: CacheShardList
    plural: cacheshards
    singular: cacheshard
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .entries
      name: Entries
      type: integer
    - jsonPath: .fileBytes
      name: File bytes
      type: integer
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: CacheShard holds a 64th of the index of a namespace's cache.
          Only the controller writes one.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          data:
            description: data is gzipped JSON in base64.
            maxLength: 1500000
            type: string
          entries:
            description: entries is the number of results in data.
            format: int32
            type: integer
          fileBytes:
            description: fileBytes is the size of those results' files.
            format: int64
            type: integer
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
        - entries
        - fileBytes
        type: object
    served: true
    storage: true
    subresources: {}
