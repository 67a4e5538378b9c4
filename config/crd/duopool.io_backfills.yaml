---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: backfills.duopool.io
spec:
  group: duopool.io
  names:
    kind: Backfill
    listKind: BackfillList
    plural: backfills
    shortNames:
    - dbf
    singular: backfill
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.cronWorkflow
      name: Schedule
      type: string
    - jsonPath: .spec.since
      name: Since
      type: string
    - jsonPath: .spec.until
      name: Until
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.progress
      name: Progress
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          Backfill makes a background run for each past tick of a CronWorkflow that has not succeeded, oldest first. Deleting it starts no
          further run, and stops none.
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
            description: spec says which ticks to run.
            properties:
              cronWorkflow:
                description: cronWorkflow names the schedule, in this namespace. It
                  may be suspended.
                maxLength: 52
                minLength: 1
                type: string
              includeForgotten:
                description: includeForgotten also runs the ticks of which it is no
                  longer known whether they have succeeded.
                type: boolean
              maxActive:
                description: maxActive is how many of the ticks run at once. The default
                  is 1.
                format: int32
                maximum: 100
                minimum: 0
                type: integer
              since:
                description: since is the start of the range, which includes it.
                format: date-time
                type: string
              ttlAfterFinished:
                description: ttlAfterFinished deletes the Backfill this long after
                  it has finished. Its runs then count toward the schedule's history
                  limits.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              until:
                description: until is the end of the range, which includes it. It
                  must not lie ahead, and the range has at most 10,000 ticks.
                format: date-time
                type: string
            required:
            - cronWorkflow
            - since
            - until
            type: object
            x-kubernetes-validations:
            - message: cronWorkflow, since and until cannot be changed; make another
                Backfill
              rule: self.cronWorkflow == oldSelf.cronWorkflow && self.since == oldSelf.since
                && self.until == oldSelf.until
          status:
            default: {}
            description: status says how far the backfill has come.
            properties:
              active:
                description: active lists the ticks whose runs go on.
                items:
                  description: Tick is one time at which a schedule was due.
                  properties:
                    outcome:
                      description: outcome is Running, Succeeded, Failed or Missed.
                      type: string
                    run:
                      description: run names the tick's latest Workflow, which may
                        have been deleted.
                      type: string
                    time:
                      description: time is when the run was due.
                      format: date-time
                      type: string
                  required:
                  - outcome
                  - time
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              conditions:
                description: conditions are Ready, which is True once no tick is left
                  and none has failed, and Stalled.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              failed:
                description: failed counts the ticks whose run has not.
                format: int32
                type: integer
              failedTicks:
                description: failedTicks lists the first 50 ticks that have failed.
                items:
                  description: Tick is one time at which a schedule was due.
                  properties:
                    outcome:
                      description: outcome is Running, Succeeded, Failed or Missed.
                      type: string
                    run:
                      description: run names the tick's latest Workflow, which may
                        have been deleted.
                      type: string
                    time:
                      description: time is when the run was due.
                      format: date-time
                      type: string
                  required:
                  - outcome
                  - time
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              finishedAt:
                description: finishedAt is when the last tick ended.
                format: date-time
                type: string
              observedGeneration:
                default: -1
                description: observedGeneration is the generation that this status
                  describes, or -1 before the controller has seen the Backfill.
                format: int64
                type: integer
              phase:
                description: phase is Pending, Running, Succeeded, Failed or Invalid.
                  A tick that fails does not stop the later ones.
                type: string
              progress:
                description: progress is the number of ticks that have ended or were
                  left out, out of all, such as 3/8.
                type: string
              remaining:
                description: remaining has the ticks that are still to come, by the
                  schedule as it was when the backfill began.
                properties:
                  schedule:
                    description: schedule is the schedule and the time zone that give
                      the ticks in between, as in observedSchedule.
                    type: string
                  since:
                    description: since is the first tick.
                    format: date-time
                    type: string
                  until:
                    description: until is the last tick.
                    format: date-time
                    type: string
                required:
                - since
                - until
                type: object
              skipped:
                description: skipped counts the ticks that got no run, since they
                  had succeeded before or may have.
                format: int32
                type: integer
              succeeded:
                description: succeeded counts the ticks whose run has succeeded.
                format: int32
                type: integer
              ticks:
                description: ticks is the number of ticks in the range.
                format: int32
                type: integer
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: a Backfill's name has at most 63 characters, since it labels its
            runs
          rule: size(self.metadata.name) <= 63
    served: true
    storage: true
    subresources:
      status: {}
