---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: durationhistories.duopool.io
spec:
  group: duopool.io
  names:
    kind: DurationHistory
    listKind: DurationHistoryList
    plural: durationhistories
    shortNames:
    - ddh
    singular: durationhistory
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          DurationHistory holds what the runs of a pipeline have measured. The controller creates it and adds
          to it, and no run owns it. You may write one too.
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
            description: spec is the measurements.
            properties:
              startup:
                description: startup is the time from when a pod got its node to its
                  task's start, on each pool.
                properties:
                  a:
                    description: a holds the measurements on pool A.
                    items:
                      description: Sample is one measurement.
                      properties:
                        arguments:
                          description: |-
                            arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                            not a number is hashed. It is empty for a task that has the field size.
                          type: string
                        at:
                          description: at is when the measured work ended.
                          format: date-time
                          type: string
                        duration:
                          description: duration is the measured time.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        flavor:
                          description: flavor is the flavor on which the task ran.
                            A sample with no flavor counts as being of its pool's
                            default flavor.
                          type: string
                        id:
                          description: id names the run and, after a hyphen, the attempt.
                            It keeps a sample from being counted twice.
                          type: string
                        item:
                          description: item is the name or the value of the fan-out's
                            item that ran, or a hash of that if it is long.
                          type: string
                        peakMemoryBytes:
                          description: 'peakMemoryBytes is the most memory that the
                            task''s processes used at once. It is measured for a task
                            with memory: auto.'
                          format: int64
                          minimum: 0
                          type: integer
                        producedBytes:
                          description: producedBytes is the size of the files that
                            the task produced.
                          format: int64
                          minimum: 0
                          type: integer
                        size:
                          description: size is the task's size, or 0 if it had none.
                          format: int64
                          minimum: 0
                          type: integer
                        version:
                          description: |-
                            version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                            version that the task's other samples have, or else of the current one.
                          type: string
                      required:
                      - duration
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                  b:
                    description: b holds the measurements on pool B.
                    items:
                      description: Sample is one measurement.
                      properties:
                        arguments:
                          description: |-
                            arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                            not a number is hashed. It is empty for a task that has the field size.
                          type: string
                        at:
                          description: at is when the measured work ended.
                          format: date-time
                          type: string
                        duration:
                          description: duration is the measured time.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        flavor:
                          description: flavor is the flavor on which the task ran.
                            A sample with no flavor counts as being of its pool's
                            default flavor.
                          type: string
                        id:
                          description: id names the run and, after a hyphen, the attempt.
                            It keeps a sample from being counted twice.
                          type: string
                        item:
                          description: item is the name or the value of the fan-out's
                            item that ran, or a hash of that if it is long.
                          type: string
                        peakMemoryBytes:
                          description: 'peakMemoryBytes is the most memory that the
                            task''s processes used at once. It is measured for a task
                            with memory: auto.'
                          format: int64
                          minimum: 0
                          type: integer
                        producedBytes:
                          description: producedBytes is the size of the files that
                            the task produced.
                          format: int64
                          minimum: 0
                          type: integer
                        size:
                          description: size is the task's size, or 0 if it had none.
                          format: int64
                          minimum: 0
                          type: integer
                        version:
                          description: |-
                            version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                            version that the task's other samples have, or else of the current one.
                          type: string
                      required:
                      - duration
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                type: object
              tasks:
                description: tasks has an entry for each task that has been measured.
                items:
                  description: TaskHistory is the measurements of one task, or of
                    all the items of a fan-out.
                  properties:
                    a:
                      description: a holds the measurements on pool A.
                      items:
                        description: Sample is one measurement.
                        properties:
                          arguments:
                            description: |-
                              arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                              not a number is hashed. It is empty for a task that has the field size.
                            type: string
                          at:
                            description: at is when the measured work ended.
                            format: date-time
                            type: string
                          duration:
                            description: duration is the measured time.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          flavor:
                            description: flavor is the flavor on which the task ran.
                              A sample with no flavor counts as being of its pool's
                              default flavor.
                            type: string
                          id:
                            description: id names the run and, after a hyphen, the
                              attempt. It keeps a sample from being counted twice.
                            type: string
                          item:
                            description: item is the name or the value of the fan-out's
                              item that ran, or a hash of that if it is long.
                            type: string
                          peakMemoryBytes:
                            description: 'peakMemoryBytes is the most memory that
                              the task''s processes used at once. It is measured for
                              a task with memory: auto.'
                            format: int64
                            minimum: 0
                            type: integer
                          producedBytes:
                            description: producedBytes is the size of the files that
                              the task produced.
                            format: int64
                            minimum: 0
                            type: integer
                          size:
                            description: size is the task's size, or 0 if it had none.
                            format: int64
                            minimum: 0
                            type: integer
                          version:
                            description: |-
                              version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                              version that the task's other samples have, or else of the current one.
                            type: string
                        required:
                        - duration
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    atLeast:
                      description: atLeast holds the trials that were stopped before
                        their end. The task takes longer than each such sample's duration.
                      properties:
                        a:
                          description: a holds the measurements on pool A.
                          items:
                            description: Sample is one measurement.
                            properties:
                              arguments:
                                description: |-
                                  arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                                  not a number is hashed. It is empty for a task that has the field size.
                                type: string
                              at:
                                description: at is when the measured work ended.
                                format: date-time
                                type: string
                              duration:
                                description: duration is the measured time.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              flavor:
                                description: flavor is the flavor on which the task
                                  ran. A sample with no flavor counts as being of
                                  its pool's default flavor.
                                type: string
                              id:
                                description: id names the run and, after a hyphen,
                                  the attempt. It keeps a sample from being counted
                                  twice.
                                type: string
                              item:
                                description: item is the name or the value of the
                                  fan-out's item that ran, or a hash of that if it
                                  is long.
                                type: string
                              peakMemoryBytes:
                                description: 'peakMemoryBytes is the most memory that
                                  the task''s processes used at once. It is measured
                                  for a task with memory: auto.'
                                format: int64
                                minimum: 0
                                type: integer
                              producedBytes:
                                description: producedBytes is the size of the files
                                  that the task produced.
                                format: int64
                                minimum: 0
                                type: integer
                              size:
                                description: size is the task's size, or 0 if it had
                                  none.
                                format: int64
                                minimum: 0
                                type: integer
                              version:
                                description: |-
                                  version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                                  version that the task's other samples have, or else of the current one.
                                type: string
                            required:
                            - duration
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                        b:
                          description: b holds the measurements on pool B.
                          items:
                            description: Sample is one measurement.
                            properties:
                              arguments:
                                description: |-
                                  arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                                  not a number is hashed. It is empty for a task that has the field size.
                                type: string
                              at:
                                description: at is when the measured work ended.
                                format: date-time
                                type: string
                              duration:
                                description: duration is the measured time.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              flavor:
                                description: flavor is the flavor on which the task
                                  ran. A sample with no flavor counts as being of
                                  its pool's default flavor.
                                type: string
                              id:
                                description: id names the run and, after a hyphen,
                                  the attempt. It keeps a sample from being counted
                                  twice.
                                type: string
                              item:
                                description: item is the name or the value of the
                                  fan-out's item that ran, or a hash of that if it
                                  is long.
                                type: string
                              peakMemoryBytes:
                                description: 'peakMemoryBytes is the most memory that
                                  the task''s processes used at once. It is measured
                                  for a task with memory: auto.'
                                format: int64
                                minimum: 0
                                type: integer
                              producedBytes:
                                description: producedBytes is the size of the files
                                  that the task produced.
                                format: int64
                                minimum: 0
                                type: integer
                              size:
                                description: size is the task's size, or 0 if it had
                                  none.
                                format: int64
                                minimum: 0
                                type: integer
                              version:
                                description: |-
                                  version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                                  version that the task's other samples have, or else of the current one.
                                type: string
                            required:
                            - duration
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                    b:
                      description: b holds the measurements on pool B.
                      items:
                        description: Sample is one measurement.
                        properties:
                          arguments:
                            description: |-
                              arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                              not a number is hashed. It is empty for a task that has the field size.
                            type: string
                          at:
                            description: at is when the measured work ended.
                            format: date-time
                            type: string
                          duration:
                            description: duration is the measured time.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          flavor:
                            description: flavor is the flavor on which the task ran.
                              A sample with no flavor counts as being of its pool's
                              default flavor.
                            type: string
                          id:
                            description: id names the run and, after a hyphen, the
                              attempt. It keeps a sample from being counted twice.
                            type: string
                          item:
                            description: item is the name or the value of the fan-out's
                              item that ran, or a hash of that if it is long.
                            type: string
                          peakMemoryBytes:
                            description: 'peakMemoryBytes is the most memory that
                              the task''s processes used at once. It is measured for
                              a task with memory: auto.'
                            format: int64
                            minimum: 0
                            type: integer
                          producedBytes:
                            description: producedBytes is the size of the files that
                              the task produced.
                            format: int64
                            minimum: 0
                            type: integer
                          size:
                            description: size is the task's size, or 0 if it had none.
                            format: int64
                            minimum: 0
                            type: integer
                          version:
                            description: |-
                              version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                              version that the task's other samples have, or else of the current one.
                            type: string
                        required:
                        - duration
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    failedTrial:
                      description: |-
                        failedTrial is a pool on which the task has failed, and then succeeded on the other pool. The task is not tried there
                        again until its version changes, or you remove this field.
                      enum:
                      - A
                      - B
                      type: string
                    failures:
                      description: failures lists the task's latest failures on a
                        pool where its version had never succeeded, newest last.
                      items:
                        description: PoolFailure is a failed attempt that may show
                          that a task cannot run on a pool.
                        properties:
                          at:
                            description: at is when the attempt ended.
                            format: date-time
                            type: string
                          flavor:
                            description: flavor is the flavor on which the attempt
                              failed, if the pool has flavors. onOtherPool is then
                              about any other flavor.
                            type: string
                          item:
                            description: item names the fan-out item whose attempt
                              failed, in the same way as a sample's item does.
                            type: string
                          onOtherPool:
                            description: |-
                              onOtherPool is Succeeded or Failed once the same item and version have also run on the other pool. Only Succeeded
                              shows that the pool was the cause.
                            type: string
                          pool:
                            description: pool is where the attempt failed.
                            enum:
                            - A
                            - B
                            type: string
                          version:
                            description: version is the version of the task's code,
                              as in a sample.
                            type: string
                        required:
                        - pool
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    name:
                      description: name is the task's path without the names of items,
                        such as plot.densify.
                      type: string
                  required:
                  - name
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              transfers:
                description: transfers is the time that files took to be copied between
                  the pools' stores. Each sample's size is in bytes.
                properties:
                  aToB:
                    description: aToB holds the measurements of copies from pool A's
                      store to pool B's.
                    items:
                      description: Sample is one measurement.
                      properties:
                        arguments:
                          description: |-
                            arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                            not a number is hashed. It is empty for a task that has the field size.
                          type: string
                        at:
                          description: at is when the measured work ended.
                          format: date-time
                          type: string
                        duration:
                          description: duration is the measured time.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        flavor:
                          description: flavor is the flavor on which the task ran.
                            A sample with no flavor counts as being of its pool's
                            default flavor.
                          type: string
                        id:
                          description: id names the run and, after a hyphen, the attempt.
                            It keeps a sample from being counted twice.
                          type: string
                        item:
                          description: item is the name or the value of the fan-out's
                            item that ran, or a hash of that if it is long.
                          type: string
                        peakMemoryBytes:
                          description: 'peakMemoryBytes is the most memory that the
                            task''s processes used at once. It is measured for a task
                            with memory: auto.'
                          format: int64
                          minimum: 0
                          type: integer
                        producedBytes:
                          description: producedBytes is the size of the files that
                            the task produced.
                          format: int64
                          minimum: 0
                          type: integer
                        size:
                          description: size is the task's size, or 0 if it had none.
                          format: int64
                          minimum: 0
                          type: integer
                        version:
                          description: |-
                            version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                            version that the task's other samples have, or else of the current one.
                          type: string
                      required:
                      - duration
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                  bToA:
                    description: bToA holds the measurements of copies from pool B's
                      store to pool A's.
                    items:
                      description: Sample is one measurement.
                      properties:
                        arguments:
                          description: |-
                            arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
                            not a number is hashed. It is empty for a task that has the field size.
                          type: string
                        at:
                          description: at is when the measured work ended.
                          format: date-time
                          type: string
                        duration:
                          description: duration is the measured time.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        flavor:
                          description: flavor is the flavor on which the task ran.
                            A sample with no flavor counts as being of its pool's
                            default flavor.
                          type: string
                        id:
                          description: id names the run and, after a hyphen, the attempt.
                            It keeps a sample from being counted twice.
                          type: string
                        item:
                          description: item is the name or the value of the fan-out's
                            item that ran, or a hash of that if it is long.
                          type: string
                        peakMemoryBytes:
                          description: 'peakMemoryBytes is the most memory that the
                            task''s processes used at once. It is measured for a task
                            with memory: auto.'
                          format: int64
                          minimum: 0
                          type: integer
                        producedBytes:
                          description: producedBytes is the size of the files that
                            the task produced.
                          format: int64
                          minimum: 0
                          type: integer
                        size:
                          description: size is the task's size, or 0 if it had none.
                          format: int64
                          minimum: 0
                          type: integer
                        version:
                          description: |-
                            version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
                            version that the task's other samples have, or else of the current one.
                          type: string
                      required:
                      - duration
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                type: object
            type: object
        type: object
    served: true
    storage: true
