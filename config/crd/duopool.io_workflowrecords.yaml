---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: workflowrecords.duopool.io
spec:
  group: duopool.io
  names:
    kind: WorkflowRecord
    listKind: WorkflowRecordList
    plural: workflowrecords
    shortNames:
    - dwr
    singular: workflowrecord
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.workflow
      name: Workflow
      type: string
    - jsonPath: .spec.phase
      name: Phase
      type: string
    - jsonPath: .spec.usage.timeOnB
      name: On B
      type: string
    - jsonPath: .spec.usage.bill
      name: Bill
      type: string
    - jsonPath: .spec.startedAt
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WorkflowRecord says what one run did and what it cost. It outlives the run's Workflow. A retry or an edit adds to the
          record, and a new runID begins another. Only the controller writes one.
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
            description: spec is the run.
            properties:
              data:
                description: 'data is gzipped JSON in base64: the run''s attempts,
                  its prices, and how to reach its kept files.'
                type: string
              finishedAt:
                description: finishedAt is when the run last ended.
                format: date-time
                type: string
              keptFiles:
                description: keptFiles lists the files that the run has exported with
                  keep, up to 128 KiB of them. A record that lists any does not expire.
                items:
                  description: KeptFile is a file or a folder that outlives its run.
                  properties:
                    bytes:
                      description: bytes is the size of the file, or of all files
                        in the folder.
                      format: int64
                      type: integer
                    folder:
                      description: folder is true for a folder, and false for a file.
                      type: boolean
                    name:
                      description: name is the file's name in produces.
                      type: string
                    store:
                      description: store identifies the store that holds the file.
                      type: string
                    task:
                      description: task is the name of the task that produced the
                        file.
                      type: string
                    url:
                      description: url is where the file is. A folder is a tar archive
                        there. On a store that is a volume, url is a path in the volume.
                      type: string
                  required:
                  - bytes
                  - name
                  - store
                  - task
                  - url
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              labels:
                additionalProperties:
                  type: string
                description: labels are the Workflow's labels. They are not the record's
                  own labels, so that no GitOps tool takes the record for its own.
                type: object
              makespan:
                description: makespan is the time from the run's latest start to its
                  end. A retry of a finished run is a new start.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              message:
                description: message says why the run did not succeed.
                type: string
              omitted:
                description: 'omitted names the lists that this record does not hold
                  whole: parameters, outputs, keptFiles or attempts.'
                items:
                  type: string
                type: array
                x-kubernetes-list-type: atomic
              outputs:
                description: outputs lists the tasks' outputs of up to 1 KiB each,
                  up to 32 KiB in all.
                items:
                  description: RecordedOutput is one output of a task.
                  properties:
                    name:
                      description: name is the output's name.
                      type: string
                    task:
                      description: task is the task's name.
                      type: string
                    value:
                      description: value is the output as text.
                      type: string
                  required:
                  - name
                  - task
                  - value
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              parameters:
                additionalProperties:
                  type: string
                description: parameters has each parameter's value as text, by the
                  parameter's name. A value over 1 KiB is cut, and ends in its hash.
                type: object
              phase:
                description: phase is the run's phase. A run whose Workflow was deleted,
                  or got a new runID, before its end is Cancelled.
                type: string
              pipeline:
                description: |-
                  pipeline is the name that the runs of one pipeline share: that of the WorkflowTemplate or the CronWorkflow, or else the
                  Workflow's generateName or name.
                type: string
              priced:
                description: priced is true if the cost and the bill in usage are
                  money, and false if they are seconds on pool B.
                type: boolean
              progress:
                description: progress is the number of tasks that have succeeded,
                  out of all, such as 3/8.
                type: string
              runID:
                description: runID is the Workflow's spec.runID for this run.
                type: string
              startedAt:
                description: startedAt is when the run first began.
                format: date-time
                type: string
              usage:
                description: usage is what all the run's attempts have spent, as in
                  the Workflow's status.
                properties:
                  baselines:
                    description: |-
                      baselines estimate what the rules of thumb would have used for this run. They are set when the run has succeeded. If
                      a task has no measured or given duration on a rule's pool, it counts as it really ran.
                    properties:
                      allA:
                        description: allA puts every task on pool A.
                        properties:
                          bill:
                            description: bill is the rule's bill. On a pool with autoscaling,
                              the rule starts a node for each ready task that finds
                              none free.
                            type: string
                          billSaved:
                            description: billSaved is the rule's bill less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          cost:
                            description: cost is the rule's cost, in the unit of the
                              plan's.
                            type: string
                          costSaved:
                            description: costSaved is the rule's cost less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          makespan:
                            description: makespan is the rule's makespan.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeOnB:
                            description: timeOnB is the rule's time on pool B.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeSaved:
                            description: timeSaved is the rule's makespan less the
                              plan's. It is negative if the plan is slower.
                            type: string
                        required:
                        - cost
                        - costSaved
                        - makespan
                        - timeOnB
                        - timeSaved
                        type: object
                      allB:
                        description: allB puts every task on pool B.
                        properties:
                          bill:
                            description: bill is the rule's bill. On a pool with autoscaling,
                              the rule starts a node for each ready task that finds
                              none free.
                            type: string
                          billSaved:
                            description: billSaved is the rule's bill less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          cost:
                            description: cost is the rule's cost, in the unit of the
                              plan's.
                            type: string
                          costSaved:
                            description: costSaved is the rule's cost less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          makespan:
                            description: makespan is the rule's makespan.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeOnB:
                            description: timeOnB is the rule's time on pool B.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeSaved:
                            description: timeSaved is the rule's makespan less the
                              plan's. It is negative if the plan is slower.
                            type: string
                        required:
                        - cost
                        - costSaved
                        - makespan
                        - timeOnB
                        - timeSaved
                        type: object
                      fastestPool:
                        description: fastestPool puts each task on the pool where
                          it alone is faster.
                        properties:
                          bill:
                            description: bill is the rule's bill. On a pool with autoscaling,
                              the rule starts a node for each ready task that finds
                              none free.
                            type: string
                          billSaved:
                            description: billSaved is the rule's bill less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          cost:
                            description: cost is the rule's cost, in the unit of the
                              plan's.
                            type: string
                          costSaved:
                            description: costSaved is the rule's cost less the plan's.
                              It is negative if the plan is dearer.
                            type: string
                          makespan:
                            description: makespan is the rule's makespan.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeOnB:
                            description: timeOnB is the rule's time on pool B.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          timeSaved:
                            description: timeSaved is the rule's makespan less the
                              plan's. It is negative if the plan is slower.
                            type: string
                        required:
                        - cost
                        - costSaved
                        - makespan
                        - timeOnB
                        - timeSaved
                        type: object
                    required:
                    - allA
                    - allB
                    - fastestPool
                    type: object
                  bill:
                    description: |-
                      bill is what the run has paid, in the unit of cost. On a pool with autoscaling that is its share of the nodes' time, with
                      their boot and idle time. On any other pool it is the attempts' time.
                    type: string
                  cost:
                    description: cost is a decimal in the unit of pricePerHour, or
                      seconds on pool B when there are no prices.
                    type: string
                  flavors:
                    description: flavors splits timeOnA and timeOnB by flavor, for
                      the pools that have flavors.
                    items:
                      description: FlavorUsage is a run's time on one flavor.
                      properties:
                        gpuTime:
                          description: gpuTime counts each task once for each of its
                            GPUs. It is left out if it equals time.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        name:
                          description: name is the flavor.
                          type: string
                        spotLosses:
                          description: spotLosses counts the attempts that lost their
                            spot node.
                          format: int32
                          type: integer
                        time:
                          description: time is the sum of the tasks' or the attempts'
                            times on the flavor.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      required:
                      - name
                      - time
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                  gpuTime:
                    description: |-
                      gpuTime is the time on pool B, with each task counted once for each of its GPUs. It is left out if every task has
                      one GPU.
                    properties:
                      actual:
                        description: actual is the GPU time of the attempts that have
                          ended.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      allA:
                        description: |-
                          allA is the estimated GPU time with every task on pool A. Like allB and fastestPool, it is set when the run has
                          succeeded.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      allB:
                        description: allB is the estimated GPU time with every task
                          on pool B.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      fastestPool:
                        description: fastestPool is the estimated GPU time with each
                          task on its faster pool.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                    required:
                    - actual
                    type: object
                  lostToTrials:
                    description: |-
                      lostToTrials is the part of timeOnA and timeOnB that went to trials that failed or were stopped. The rules of thumb make no
                      trials, so baselines do not include it.
                    properties:
                      timeOnA:
                        description: timeOnA is their time on pool A.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      timeOnB:
                        description: timeOnB is their time on pool B.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                    required:
                    - timeOnA
                    - timeOnB
                    type: object
                  timeOnA:
                    description: timeOnA is the time that attempts ran on pool A,
                      whether or not they succeeded.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  timeOnB:
                    description: timeOnB is the time that attempts ran on pool B,
                      whether or not they succeeded.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                required:
                - cost
                - timeOnA
                - timeOnB
                type: object
              workflow:
                description: workflow is the Workflow's name.
                type: string
              workflowUID:
                description: workflowUID is the Workflow's UID.
                type: string
            required:
            - phase
            - pipeline
            - startedAt
            - workflow
            - workflowUID
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources: {}
