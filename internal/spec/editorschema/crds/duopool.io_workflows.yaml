---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: workflows.duopool.io
spec:
  group: duopool.io
  names:
    kind: Workflow
    listKind: WorkflowList
    plural: workflows
    shortNames:
    - dwf
    singular: workflow
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.progress
      name: Progress
      type: string
    - jsonPath: .status.plan.makespan
      name: Makespan
      type: string
    - jsonPath: .status.plan.optimal
      name: Optimal
      type: boolean
    - jsonPath: .status.expectedMakespan
      name: Expected
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    - jsonPath: .spec.scheduledAt
      name: Tick
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Late")].status
      name: Late
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          Workflow is a DAG of tasks that runs on two node pools, A (CPU) and B (GPU). Duopool finds the
          placement that finishes soonest, makes it as cheap as it can, and runs one pod for each task.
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
            description: spec is what to run. The controller never writes it.
            properties:
              background:
                description: |-
                  background makes the run take only those slots of a shared pool that no other run, of any namespace, waits for. It never
                  goes first for having waited long.
                type: boolean
              cancel:
                description: cancel stops what runs and skips the rest. Setting it
                  back to false continues the run.
                type: boolean
              compressedTasks:
                description: |-
                  compressedTasks takes the place of tasks in a graph that is too large for that field. It is the same list in JSON,
                  gzipped and in base64, as `duopool compress` writes it.
                type: string
              expandValues:
                description: |-
                  expandValues lets the kubelet expand $(NAME) and $$ inside the values of expressions, as it does in the rest of a
                  command, an argument or a variable. A value can then read any of its container's variables. A run of a
                  WorkflowTemplate takes this from the template.
                type: boolean
              failurePolicy:
                description: |-
                  failurePolicy is FailFast (the default), which stops all tasks once one has failed for good,
                  or Continue, which finishes the branches that do not depend on the failure.
                enum:
                - FailFast
                - Continue
                type: string
              finally:
                description: |-
                  finally lists tasks that run once the other tasks have ended, however those ended. Neither cancel nor timeout stops
                  them. They may depend on each other, and read the results of any of the other tasks.
                items:
                  description: Task is one step of a Workflow.
                  properties:
                    allowFailure:
                      description: |-
                        allowFailure lets the task fail without failing anything else. Its dependents go on, and can
                        read tasks.NAME.phase.
                      type: boolean
                    approval:
                      description: approval makes the task wait for a person's answer,
                        in place of running a pod.
                      properties:
                        autoApproveAfter:
                          description: autoApproveAfter approves with the outputs'
                            defaults if nobody has answered after this long.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        message:
                          description: message is what the person is asked.
                          type: string
                        outputs:
                          description: outputs are values that the person fills in.
                            Other tasks read them as tasks.NAME.outputs.OUTPUT.
                          items:
                            description: ApprovalOutput is a value that is filled
                              in with an approval.
                            properties:
                              default:
                                description: default is the value if none is filled
                                  in. Without a default, the person must give one.
                                x-kubernetes-preserve-unknown-fields: true
                              description:
                                description: description tells the person what to
                                  fill in.
                                type: string
                              enum:
                                description: enum lists the only texts that are allowed.
                                items:
                                  type: string
                                type: array
                                x-kubernetes-list-type: atomic
                              format:
                                description: format is Text (the default) or JSON.
                                enum:
                                - Text
                                - JSON
                                type: string
                              name:
                                description: name is the output's name.
                                maxLength: 253
                                minLength: 1
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 32
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                    args:
                      description: args, unless empty, replaces the main container's
                        args.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    batch:
                      description: |-
                        batch is the most items of forEach that share a pod, which runs them in turn. It is a number, auto or an expression.
                        A pod takes at most 1,000 items.
                      x-kubernetes-preserve-unknown-fields: true
                    batchMode:
                      description: batchMode is ProcessPerItem, which is the default,
                        or OneProcess.
                      enum:
                      - ProcessPerItem
                      - OneProcess
                      type: string
                    cache:
                      description: cache lets the task take the result of any run
                        in the namespace that has done the same work.
                      properties:
                        maxAge:
                          description: maxAge refuses a result that is older. The
                            default is no limit but the controller's own.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        version:
                          description: |-
                            version is any text, and may hold expressions. Change it when the result depends on something that Duopool cannot
                            see, such as a volume's content.
                          type: string
                      type: object
                    checkpoint:
                      description: checkpoint names a folder that is stored while
                        the task runs. The next attempt starts with it.
                      properties:
                        every:
                          description: every is how often the folder is stored, if
                            it has changed. The default is 10m. The folder is also
                            stored on SIGTERM.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        path:
                          description: path is the folder in the main container. It
                            is empty in the first attempt.
                          minLength: 1
                          type: string
                      required:
                      - path
                      type: object
                    command:
                      description: command, unless empty, replaces the main container's
                        command.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    consumes:
                      description: consumes are files and folders that are fetched
                        before the task starts.
                      items:
                        description: Consumption is a file or a folder that a task
                          needs.
                        properties:
                          from:
                            description: |-
                              from is a task's file, such as ${{ tasks.split.files.parts }}, a list of such files, or an s3://, gs://, azblob://,
                              https:// or http:// URL. A value that begins with "text:" gives the file's content directly.
                            x-kubernetes-preserve-unknown-fields: true
                          keepInnerModes:
                            description: keepInnerModes applies mode only to the file
                              or folder at path, and not to a folder's contents.
                            type: boolean
                          mode:
                            description: mode sets the permissions of everything that
                              is downloaded, as in 0755.
                            format: int32
                            maximum: 511
                            minimum: 0
                            type: integer
                          optional:
                            description: optional lets the task run if the file does
                              not exist. At path there is then nothing, or an empty
                              folder.
                            type: boolean
                          path:
                            description: path is where the main container finds the
                              file.
                            minLength: 1
                            type: string
                          secretKeys:
                            additionalProperties:
                              type: string
                            description: |-
                              secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                              accessKey.
                            type: object
                          secretName:
                            description: |-
                              secretName names a Secret with the credentials for a URL. The default is the store's Secret, if the URL is on the
                              store's server.
                            type: string
                          subPath:
                            description: subPath selects one file or folder within
                              from.
                            type: string
                          unpack:
                            description: unpack extracts the file at a URL, if it
                              is a gzipped tar archive. An archive with one top entry
                              becomes that entry.
                            type: boolean
                        required:
                        - from
                        - path
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    dependsOn:
                      description: dependsOn names the tasks that must succeed before
                        this one starts.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    duration:
                      description: |-
                        duration is how long the task takes on each pool. A task never runs on a pool that is left out. On a pool with flavors,
                        a time is for the default flavor, and auto is for any. The default is auto on B if the pod asks for a GPU, and otherwise on A.
                      properties:
                        a:
                          description: a is the duration on pool A, such as 90s or
                            1h30m, or auto to have it learned.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        b:
                          description: b is the duration on pool B, such as 90s or
                            1h30m, or auto to have it learned.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      type: object
                    env:
                      description: env is added to the main container's variables,
                        and replaces those of the same name.
                      items:
                        description: EnvVar is an environment variable, as in a container.
                        properties:
                          name:
                            description: name is the variable's name.
                            minLength: 1
                            type: string
                          value:
                            description: value is the variable's value.
                            type: string
                          valueFrom:
                            description: valueFrom is an EnvVarSource (see `kubectl
                              explain pod.spec.containers.env.valueFrom`).
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    expectedItems:
                      description: |-
                        expectedItems is how many items to plan for until the list is known, as a number or an
                        expression. The default is 1.
                      x-kubernetes-preserve-unknown-fields: true
                    fail:
                      description: fail makes the task fail with this message, in
                        place of running a pod. It is usually combined with when.
                      type: string
                    flavors:
                      description: |-
                        flavors takes the place of duration, and lists the only kinds of machine on which the task runs. An interruptible task may
                        also use any flavor that is spotOf one of them.
                      items:
                        description: TaskFlavor is a kind of machine on which a task
                          may run.
                        properties:
                          duration:
                            description: duration is how long the task takes on the
                              flavor, such as 90s or 1h30m. The default is auto, which
                              has it learned.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          name:
                            description: name is one of the flavors in the cluster's
                              pools file.
                            maxLength: 63
                            minLength: 1
                            type: string
                        required:
                        - name
                        type: object
                      maxItems: 64
                      type: array
                      x-kubernetes-list-type: atomic
                    forEach:
                      description: |-
                        forEach is a list, or an expression that gives one. The task runs once for each item, which its
                        expressions read as item and index.
                      x-kubernetes-preserve-unknown-fields: true
                    graph:
                      description: graph names an entry of spec.graphs, which the
                        task runs in place of a pod.
                      type: string
                    http:
                      description: http makes the task send one request from a pod.
                        The response's body is the task's standard output.
                      properties:
                        body:
                          description: body is the request's body.
                          type: string
                        headers:
                          description: headers have a value, or a valueFrom such as
                            a Secret's key.
                          items:
                            description: EnvVar is an environment variable, as in
                              a container.
                            properties:
                              name:
                                description: name is the variable's name.
                                minLength: 1
                                type: string
                              value:
                                description: value is the variable's value.
                                type: string
                              valueFrom:
                                description: valueFrom is an EnvVarSource (see `kubectl
                                  explain pod.spec.containers.env.valueFrom`).
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                            required:
                            - name
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                        insecureSkipVerify:
                          description: insecureSkipVerify accepts any certificate.
                          type: boolean
                        method:
                          description: method is GET by default.
                          type: string
                        successCodes:
                          description: successCodes are the status codes with which
                            the task succeeds. The default is 200 to 299.
                          items:
                            format: int32
                            type: integer
                          type: array
                          x-kubernetes-list-type: atomic
                        successPattern:
                          description: successPattern is a regular expression that
                            must match somewhere in the response's body.
                          type: string
                        url:
                          description: url begins with http:// or https://.
                          type: string
                      required:
                      - url
                      type: object
                    image:
                      description: image, unless empty, replaces the main container's
                        image. A task with an image and no template runs in a plain
                        pod.
                      type: string
                    inputDelays:
                      description: inputDelays set the delay from a parent to this
                        task, in place of that parent's outputDelay. Each replaces
                        both aToB and bToA.
                      items:
                        description: InputDelay is the delay of one edge.
                        properties:
                          aToB:
                            description: aToB applies when the parent ran on A and
                              its dependent runs on B. The default is 0.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          bToA:
                            description: bToA applies when the parent ran on B and
                              its dependent runs on A. The default is 0.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          from:
                            description: from is one of the tasks in dependsOn.
                            type: string
                        required:
                        - from
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    inputs:
                      additionalProperties:
                        description: Value is any JSON.
                        x-kubernetes-preserve-unknown-fields: true
                      description: inputs are values that the task's graph or template
                        reads as inputs.NAME.
                      type: object
                    interruptible:
                      description: |-
                        interruptible says whether the task may be stopped and begun again, to save time or money. That uses none of its
                        retries. Only such a task uses spot flavors. The default is the spec's interruptible.
                      type: boolean
                    itemName:
                      description: itemName names each item of forEach. The default
                        is its index.
                      type: string
                    locks:
                      description: locks are held during each attempt, or while the
                        task's graph runs. The task takes all at once, or waits.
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
                              The default is 1. Where holders disagree, the least
                              counts.
                            format: int32
                            minimum: 1
                            type: integer
                        required:
                        - name
                        type: object
                      maxItems: 16
                      type: array
                      x-kubernetes-list-type: atomic
                    maxFailures:
                      description: |-
                        maxFailures is how many items of forEach may fail, as a number, a percentage such as 5% or an expression. One more fails
                        the fan-out. A percentage is rounded down.
                      x-kubernetes-preserve-unknown-fields: true
                    name:
                      description: name is unique in the Workflow. It is any label
                        value that is not empty.
                      maxLength: 63
                      pattern: ^([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9]$
                      type: string
                    noRetryOn:
                      description: |-
                        noRetryOn lists the exit codes that say that the task's input is bad. Such a failure is not retried, and does not count
                        against the pool.
                      items:
                        format: int32
                        maximum: 255
                        minimum: 1
                        type: integer
                      maxItems: 255
                      type: array
                      x-kubernetes-list-type: atomic
                    object:
                      description: object makes the task create a Kubernetes object,
                        such as a Job, in place of a pod.
                      properties:
                        failureWhen:
                          description: failureWhen is like successWhen, and is looked
                            at first. A job that ends without success always fails
                            the task.
                          type: string
                        keep:
                          description: keep lets the object of a successful attempt
                            outlive the Workflow.
                          type: boolean
                        manifest:
                          description: |-
                            manifest is the object. Its strings may hold expressions, except for apiVersion and kind. Its pod templates get the
                            selector, the tolerations and the GPUs of the task's pool. The task's service account must be allowed to create it.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        successWhen:
                          description: |-
                            successWhen is an expression that reads object. It is false while a field that it reads is absent. By default a
                            job of any kind succeeds when it says so, and any other object once it is created.
                          type: string
                      required:
                      - manifest
                      type: object
                    outputDelay:
                      description: outputDelay is what a dependent on the other pool
                        waits after this task has ended.
                      properties:
                        aToB:
                          description: aToB applies when the parent ran on A and its
                            dependent runs on B. The default is 0.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        bToA:
                          description: bToA applies when the parent ran on B and its
                            dependent runs on A. The default is 0.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      type: object
                    outputs:
                      description: outputs are values that other tasks read as tasks.NAME.outputs.OUTPUT.
                      items:
                        description: Output is a value of up to 256 KiB that a task
                          leaves for others.
                        properties:
                          default:
                            description: |-
                              default is the value if the file is missing, standard output is empty, or the task was omitted
                              or did not succeed.
                            x-kubernetes-preserve-unknown-fields: true
                          format:
                            description: format is Text (the default), which drops
                              one final newline, or JSON.
                            enum:
                            - Text
                            - JSON
                            type: string
                          name:
                            description: name is the output's name in expressions,
                              as in tasks.TASK.outputs.NAME.
                            maxLength: 253
                            minLength: 1
                            type: string
                          path:
                            description: path is the file in the main container that
                              holds the value when the task ends.
                            type: string
                          stdout:
                            description: stdout takes the value from the task's standard
                              output, in place of a file.
                            type: boolean
                          value:
                            description: |-
                              value gives the output directly, in place of path or stdout. Its expressions see what the task itself sees, and it
                              applies once the task has succeeded.
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    parallelism:
                      description: parallelism limits how many items of forEach run
                        at once. It is a number or an expression.
                      x-kubernetes-preserve-unknown-fields: true
                    produces:
                      description: produces are files and folders that are stored
                        when the task ends, for other tasks to consume.
                      items:
                        description: Product is a file or a folder that a task produces
                          for other tasks.
                        properties:
                          keep:
                            description: keep exports the file to the folder "kept"
                              in the store, where it outlives the Workflow.
                            type: boolean
                          name:
                            description: name is the file's name in expressions, as
                              in tasks.TASK.files.NAME.
                            maxLength: 63
                            minLength: 1
                            type: string
                          optional:
                            description: optional lets the task succeed without producing
                              the file. The file's value in expressions is then null.
                            type: boolean
                          pack:
                            description: |-
                              pack makes the export a gzipped tar archive. The archive has one top entry, which is named after the last element of
                              path.
                            type: boolean
                          path:
                            description: |-
                              path is where the file is in the main container when the task ends. If the path ends in a slash, an empty folder
                              that any user may write is created there before the task starts.
                            minLength: 1
                            type: string
                          secretKeys:
                            additionalProperties:
                              type: string
                            description: |-
                              secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                              accessKey.
                            type: object
                          secretName:
                            description: |-
                              secretName names a Secret with the credentials for the export. The default is the store's Secret, if the URL is on
                              the store's server.
                            type: string
                          to:
                            description: |-
                              to is an s3://, gs:// or azblob:// URL to which the file is also exported, as plain objects. A folder becomes an
                              archive if the URL ends in .tar, .tar.gz or .tgz.
                            type: string
                        required:
                        - name
                        - path
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    resources:
                      description: resources are requests and limits of the main container.
                        Each replaces the template's of the same name.
                      properties:
                        limits:
                          additionalProperties:
                            description: Value is any JSON.
                            x-kubernetes-preserve-unknown-fields: true
                          description: |-
                            limits are as in a container. With an auto request, a memory limit is the most that the task can get, and auto keeps the limit
                            equal to the request.
                          type: object
                        requests:
                          additionalProperties:
                            description: Value is any JSON.
                            x-kubernetes-preserve-unknown-fields: true
                          description: |-
                            requests are as in a container. memory may be auto: it then starts from the template's request, follows what earlier runs have
                            used, and doubles when the task is killed for memory.
                          type: object
                      type: object
                    retries:
                      description: |-
                        retries is how often the task runs again after its own failure. A pod that is evicted, preempted or deleted does not
                        count. For a task that calls a graph, the whole graph runs again.
                      format: int32
                      maximum: 100
                      minimum: 0
                      type: integer
                    retryErrors:
                      description: |-
                        retryErrors says whether retries also follow an OutputError or a FileError, where it was not the command that
                        failed. The default is true.
                      type: boolean
                    script:
                      description: script is handed to command, by default [sh], as
                        a file. args follow the file's name.
                      type: string
                    size:
                      description: |-
                        size is a whole number that grows with the task's work, or an expression that gives one. Learned
                        durations follow it. The default is the bytes that the task consumes.
                      x-kubernetes-preserve-unknown-fields: true
                    template:
                      description: template names the task's template. It may be left
                        out when there is only one, or when the task has an image.
                      type: string
                    timeout:
                      description: timeout fails an attempt whose main container has
                        run this long, or an approval that has waited this long.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    umask:
                      description: |-
                        umask is the file mode creation mask of the task's command, as in 0002. The default is the container runtime's,
                        mostly 0022. The task needs a command or a script.
                      format: int32
                      maximum: 511
                      minimum: 0
                      type: integer
                    uses:
                      description: uses is like graph, but names a graph of another
                        template. Its tasks run in that template's pods.
                      properties:
                        cluster:
                          description: cluster makes template the name of a ClusterWorkflowTemplate.
                          type: boolean
                        graph:
                          description: graph names an entry of that template's spec.graphs.
                          maxLength: 253
                          minLength: 1
                          type: string
                        template:
                          description: template is the name of a WorkflowTemplate
                            in the Workflow's namespace.
                          maxLength: 253
                          minLength: 1
                          type: string
                      required:
                      - graph
                      - template
                      type: object
                    when:
                      description: when is true, false or an expression. If it is
                        false the task is Omitted, and its dependents go on.
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - name
                  type: object
                maxItems: 5000
                type: array
                x-kubernetes-list-type: atomic
              from:
                description: |-
                  from names a WorkflowTemplate in this namespace to run, in place of templates, tasks, graphs and
                  finally. Parameters and other settings given here replace its own. The run keeps the version of
                  the template that it began with until runID changes.
                maxLength: 253
                type: string
              graphs:
                description: graphs are groups of tasks that a task can run by name.
                items:
                  description: |-
                    Graph is a group of tasks with inputs and outputs. Graphs may run each other, and themselves
                    under a condition.
                  properties:
                    inputs:
                      description: inputs are values that its tasks read as inputs.NAME.
                      items:
                        description: GraphInput is a value that a graph takes.
                        properties:
                          default:
                            description: default is the value if a task gives none.
                              Its expressions see params and workflow.
                            x-kubernetes-preserve-unknown-fields: true
                          description:
                            description: description says what the input is for.
                            type: string
                          enum:
                            description: enum lists the only values that are allowed.
                            items:
                              description: Value is any JSON.
                              x-kubernetes-preserve-unknown-fields: true
                            type: array
                            x-kubernetes-list-type: atomic
                          maximum:
                            description: maximum is the most that an integer or a
                              number may be.
                            x-kubernetes-preserve-unknown-fields: true
                          minimum:
                            description: minimum is the least that an integer or a
                              number may be.
                            x-kubernetes-preserve-unknown-fields: true
                          name:
                            description: name is the input's name in expressions,
                              as in inputs.NAME.
                            maxLength: 253
                            minLength: 1
                            type: string
                          pattern:
                            description: pattern is a regular expression that must
                              match somewhere in a string.
                            type: string
                          type:
                            description: |-
                              type is string, integer, number, boolean, array or object. A text that spells a value of that type is read as that value.
                              Without a type, any JSON is taken as it is.
                            enum:
                            - string
                            - integer
                            - number
                            - boolean
                            - array
                            - object
                            type: string
                        required:
                        - name
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    name:
                      description: name is what tasks call this graph.
                      maxLength: 253
                      minLength: 1
                      type: string
                    outputs:
                      description: outputs are the outputs of a task that runs this
                        graph.
                      items:
                        description: GraphOutput is a value that a graph gives.
                        properties:
                          name:
                            description: name is the output's name in expressions,
                              as in tasks.TASK.outputs.NAME.
                            maxLength: 253
                            minLength: 1
                            type: string
                          value:
                            description: value is evaluated once the graph's tasks
                              have ended.
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        - value
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    parallelism:
                      description: |-
                        parallelism limits how many of the graph's tasks run at once. Each item of a fan-out counts as one, and so does an
                        inner graph.
                      format: int32
                      minimum: 0
                      type: integer
                    tasks:
                      description: tasks are the graph's steps. They can refer only
                        to each other.
                      items:
                        description: Task is one step of a Workflow.
                        properties:
                          allowFailure:
                            description: |-
                              allowFailure lets the task fail without failing anything else. Its dependents go on, and can
                              read tasks.NAME.phase.
                            type: boolean
                          approval:
                            description: approval makes the task wait for a person's
                              answer, in place of running a pod.
                            properties:
                              autoApproveAfter:
                                description: autoApproveAfter approves with the outputs'
                                  defaults if nobody has answered after this long.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              message:
                                description: message is what the person is asked.
                                type: string
                              outputs:
                                description: outputs are values that the person fills
                                  in. Other tasks read them as tasks.NAME.outputs.OUTPUT.
                                items:
                                  description: ApprovalOutput is a value that is filled
                                    in with an approval.
                                  properties:
                                    default:
                                      description: default is the value if none is
                                        filled in. Without a default, the person must
                                        give one.
                                      x-kubernetes-preserve-unknown-fields: true
                                    description:
                                      description: description tells the person what
                                        to fill in.
                                      type: string
                                    enum:
                                      description: enum lists the only texts that
                                        are allowed.
                                      items:
                                        type: string
                                      type: array
                                      x-kubernetes-list-type: atomic
                                    format:
                                      description: format is Text (the default) or
                                        JSON.
                                      enum:
                                      - Text
                                      - JSON
                                      type: string
                                    name:
                                      description: name is the output's name.
                                      maxLength: 253
                                      minLength: 1
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                type: array
                                x-kubernetes-list-type: atomic
                            type: object
                          args:
                            description: args, unless empty, replaces the main container's
                              args.
                            items:
                              type: string
                            type: array
                            x-kubernetes-list-type: atomic
                          batch:
                            description: |-
                              batch is the most items of forEach that share a pod, which runs them in turn. It is a number, auto or an expression.
                              A pod takes at most 1,000 items.
                            x-kubernetes-preserve-unknown-fields: true
                          batchMode:
                            description: batchMode is ProcessPerItem, which is the
                              default, or OneProcess.
                            enum:
                            - ProcessPerItem
                            - OneProcess
                            type: string
                          cache:
                            description: cache lets the task take the result of any
                              run in the namespace that has done the same work.
                            properties:
                              maxAge:
                                description: maxAge refuses a result that is older.
                                  The default is no limit but the controller's own.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              version:
                                description: |-
                                  version is any text, and may hold expressions. Change it when the result depends on something that Duopool cannot
                                  see, such as a volume's content.
                                type: string
                            type: object
                          checkpoint:
                            description: checkpoint names a folder that is stored
                              while the task runs. The next attempt starts with it.
                            properties:
                              every:
                                description: every is how often the folder is stored,
                                  if it has changed. The default is 10m. The folder
                                  is also stored on SIGTERM.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              path:
                                description: path is the folder in the main container.
                                  It is empty in the first attempt.
                                minLength: 1
                                type: string
                            required:
                            - path
                            type: object
                          command:
                            description: command, unless empty, replaces the main
                              container's command.
                            items:
                              type: string
                            type: array
                            x-kubernetes-list-type: atomic
                          consumes:
                            description: consumes are files and folders that are fetched
                              before the task starts.
                            items:
                              description: Consumption is a file or a folder that
                                a task needs.
                              properties:
                                from:
                                  description: |-
                                    from is a task's file, such as ${{ tasks.split.files.parts }}, a list of such files, or an s3://, gs://, azblob://,
                                    https:// or http:// URL. A value that begins with "text:" gives the file's content directly.
                                  x-kubernetes-preserve-unknown-fields: true
                                keepInnerModes:
                                  description: keepInnerModes applies mode only to
                                    the file or folder at path, and not to a folder's
                                    contents.
                                  type: boolean
                                mode:
                                  description: mode sets the permissions of everything
                                    that is downloaded, as in 0755.
                                  format: int32
                                  maximum: 511
                                  minimum: 0
                                  type: integer
                                optional:
                                  description: optional lets the task run if the file
                                    does not exist. At path there is then nothing,
                                    or an empty folder.
                                  type: boolean
                                path:
                                  description: path is where the main container finds
                                    the file.
                                  minLength: 1
                                  type: string
                                secretKeys:
                                  additionalProperties:
                                    type: string
                                  description: |-
                                    secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                                    accessKey.
                                  type: object
                                secretName:
                                  description: |-
                                    secretName names a Secret with the credentials for a URL. The default is the store's Secret, if the URL is on the
                                    store's server.
                                  type: string
                                subPath:
                                  description: subPath selects one file or folder
                                    within from.
                                  type: string
                                unpack:
                                  description: unpack extracts the file at a URL,
                                    if it is a gzipped tar archive. An archive with
                                    one top entry becomes that entry.
                                  type: boolean
                              required:
                              - from
                              - path
                              type: object
                            type: array
                            x-kubernetes-list-type: atomic
                          dependsOn:
                            description: dependsOn names the tasks that must succeed
                              before this one starts.
                            items:
                              type: string
                            type: array
                            x-kubernetes-list-type: atomic
                          duration:
                            description: |-
                              duration is how long the task takes on each pool. A task never runs on a pool that is left out. On a pool with flavors,
                              a time is for the default flavor, and auto is for any. The default is auto on B if the pod asks for a GPU, and otherwise on A.
                            properties:
                              a:
                                description: a is the duration on pool A, such as
                                  90s or 1h30m, or auto to have it learned.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              b:
                                description: b is the duration on pool B, such as
                                  90s or 1h30m, or auto to have it learned.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                            type: object
                          env:
                            description: env is added to the main container's variables,
                              and replaces those of the same name.
                            items:
                              description: EnvVar is an environment variable, as in
                                a container.
                              properties:
                                name:
                                  description: name is the variable's name.
                                  minLength: 1
                                  type: string
                                value:
                                  description: value is the variable's value.
                                  type: string
                                valueFrom:
                                  description: valueFrom is an EnvVarSource (see `kubectl
                                    explain pod.spec.containers.env.valueFrom`).
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                              required:
                              - name
                              type: object
                            type: array
                            x-kubernetes-list-type: atomic
                          expectedItems:
                            description: |-
                              expectedItems is how many items to plan for until the list is known, as a number or an
                              expression. The default is 1.
                            x-kubernetes-preserve-unknown-fields: true
                          fail:
                            description: fail makes the task fail with this message,
                              in place of running a pod. It is usually combined with
                              when.
                            type: string
                          flavors:
                            description: |-
                              flavors takes the place of duration, and lists the only kinds of machine on which the task runs. An interruptible task may
                              also use any flavor that is spotOf one of them.
                            items:
                              description: TaskFlavor is a kind of machine on which
                                a task may run.
                              properties:
                                duration:
                                  description: duration is how long the task takes
                                    on the flavor, such as 90s or 1h30m. The default
                                    is auto, which has it learned.
                                  maxLength: 4096
                                  pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                  type: string
                                name:
                                  description: name is one of the flavors in the cluster's
                                    pools file.
                                  maxLength: 63
                                  minLength: 1
                                  type: string
                              required:
                              - name
                              type: object
                            maxItems: 64
                            type: array
                            x-kubernetes-list-type: atomic
                          forEach:
                            description: |-
                              forEach is a list, or an expression that gives one. The task runs once for each item, which its
                              expressions read as item and index.
                            x-kubernetes-preserve-unknown-fields: true
                          graph:
                            description: graph names an entry of spec.graphs, which
                              the task runs in place of a pod.
                            type: string
                          http:
                            description: http makes the task send one request from
                              a pod. The response's body is the task's standard output.
                            properties:
                              body:
                                description: body is the request's body.
                                type: string
                              headers:
                                description: headers have a value, or a valueFrom
                                  such as a Secret's key.
                                items:
                                  description: EnvVar is an environment variable,
                                    as in a container.
                                  properties:
                                    name:
                                      description: name is the variable's name.
                                      minLength: 1
                                      type: string
                                    value:
                                      description: value is the variable's value.
                                      type: string
                                    valueFrom:
                                      description: valueFrom is an EnvVarSource (see
                                        `kubectl explain pod.spec.containers.env.valueFrom`).
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  required:
                                  - name
                                  type: object
                                type: array
                                x-kubernetes-list-type: atomic
                              insecureSkipVerify:
                                description: insecureSkipVerify accepts any certificate.
                                type: boolean
                              method:
                                description: method is GET by default.
                                type: string
                              successCodes:
                                description: successCodes are the status codes with
                                  which the task succeeds. The default is 200 to 299.
                                items:
                                  format: int32
                                  type: integer
                                type: array
                                x-kubernetes-list-type: atomic
                              successPattern:
                                description: successPattern is a regular expression
                                  that must match somewhere in the response's body.
                                type: string
                              url:
                                description: url begins with http:// or https://.
                                type: string
                            required:
                            - url
                            type: object
                          image:
                            description: image, unless empty, replaces the main container's
                              image. A task with an image and no template runs in
                              a plain pod.
                            type: string
                          inputDelays:
                            description: inputDelays set the delay from a parent to
                              this task, in place of that parent's outputDelay. Each
                              replaces both aToB and bToA.
                            items:
                              description: InputDelay is the delay of one edge.
                              properties:
                                aToB:
                                  description: aToB applies when the parent ran on
                                    A and its dependent runs on B. The default is
                                    0.
                                  maxLength: 4096
                                  pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                  type: string
                                bToA:
                                  description: bToA applies when the parent ran on
                                    B and its dependent runs on A. The default is
                                    0.
                                  maxLength: 4096
                                  pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                  type: string
                                from:
                                  description: from is one of the tasks in dependsOn.
                                  type: string
                              required:
                              - from
                              type: object
                            type: array
                            x-kubernetes-list-type: atomic
                          inputs:
                            additionalProperties:
                              description: Value is any JSON.
                              x-kubernetes-preserve-unknown-fields: true
                            description: inputs are values that the task's graph or
                              template reads as inputs.NAME.
                            type: object
                          interruptible:
                            description: |-
                              interruptible says whether the task may be stopped and begun again, to save time or money. That uses none of its
                              retries. Only such a task uses spot flavors. The default is the spec's interruptible.
                            type: boolean
                          itemName:
                            description: itemName names each item of forEach. The
                              default is its index.
                            type: string
                          locks:
                            description: locks are held during each attempt, or while
                              the task's graph runs. The task takes all at once, or
                              waits.
                            items:
                              description: Lock is a name that only so many tasks
                                and Workflows of a namespace can hold at once.
                              properties:
                                name:
                                  description: name is any text, and may hold expressions.
                                  minLength: 1
                                  type: string
                                slots:
                                  description: slots is how many may hold the lock
                                    at once. The default is 1. Where holders disagree,
                                    the least counts.
                                  format: int32
                                  minimum: 1
                                  type: integer
                              required:
                              - name
                              type: object
                            maxItems: 16
                            type: array
                            x-kubernetes-list-type: atomic
                          maxFailures:
                            description: |-
                              maxFailures is how many items of forEach may fail, as a number, a percentage such as 5% or an expression. One more fails
                              the fan-out. A percentage is rounded down.
                            x-kubernetes-preserve-unknown-fields: true
                          name:
                            description: name is unique in the Workflow. It is any
                              label value that is not empty.
                            maxLength: 63
                            pattern: ^([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9]$
                            type: string
                          noRetryOn:
                            description: |-
                              noRetryOn lists the exit codes that say that the task's input is bad. Such a failure is not retried, and does not count
                              against the pool.
                            items:
                              format: int32
                              maximum: 255
                              minimum: 1
                              type: integer
                            maxItems: 255
                            type: array
                            x-kubernetes-list-type: atomic
                          object:
                            description: object makes the task create a Kubernetes
                              object, such as a Job, in place of a pod.
                            properties:
                              failureWhen:
                                description: failureWhen is like successWhen, and
                                  is looked at first. A job that ends without success
                                  always fails the task.
                                type: string
                              keep:
                                description: keep lets the object of a successful
                                  attempt outlive the Workflow.
                                type: boolean
                              manifest:
                                description: |-
                                  manifest is the object. Its strings may hold expressions, except for apiVersion and kind. Its pod templates get the
                                  selector, the tolerations and the GPUs of the task's pool. The task's service account must be allowed to create it.
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                              successWhen:
                                description: |-
                                  successWhen is an expression that reads object. It is false while a field that it reads is absent. By default a
                                  job of any kind succeeds when it says so, and any other object once it is created.
                                type: string
                            required:
                            - manifest
                            type: object
                          outputDelay:
                            description: outputDelay is what a dependent on the other
                              pool waits after this task has ended.
                            properties:
                              aToB:
                                description: aToB applies when the parent ran on A
                                  and its dependent runs on B. The default is 0.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                              bToA:
                                description: bToA applies when the parent ran on B
                                  and its dependent runs on A. The default is 0.
                                maxLength: 4096
                                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                                type: string
                            type: object
                          outputs:
                            description: outputs are values that other tasks read
                              as tasks.NAME.outputs.OUTPUT.
                            items:
                              description: Output is a value of up to 256 KiB that
                                a task leaves for others.
                              properties:
                                default:
                                  description: |-
                                    default is the value if the file is missing, standard output is empty, or the task was omitted
                                    or did not succeed.
                                  x-kubernetes-preserve-unknown-fields: true
                                format:
                                  description: format is Text (the default), which
                                    drops one final newline, or JSON.
                                  enum:
                                  - Text
                                  - JSON
                                  type: string
                                name:
                                  description: name is the output's name in expressions,
                                    as in tasks.TASK.outputs.NAME.
                                  maxLength: 253
                                  minLength: 1
                                  type: string
                                path:
                                  description: path is the file in the main container
                                    that holds the value when the task ends.
                                  type: string
                                stdout:
                                  description: stdout takes the value from the task's
                                    standard output, in place of a file.
                                  type: boolean
                                value:
                                  description: |-
                                    value gives the output directly, in place of path or stdout. Its expressions see what the task itself sees, and it
                                    applies once the task has succeeded.
                                  x-kubernetes-preserve-unknown-fields: true
                              required:
                              - name
                              type: object
                            type: array
                            x-kubernetes-list-type: atomic
                          parallelism:
                            description: parallelism limits how many items of forEach
                              run at once. It is a number or an expression.
                            x-kubernetes-preserve-unknown-fields: true
                          produces:
                            description: produces are files and folders that are stored
                              when the task ends, for other tasks to consume.
                            items:
                              description: Product is a file or a folder that a task
                                produces for other tasks.
                              properties:
                                keep:
                                  description: keep exports the file to the folder
                                    "kept" in the store, where it outlives the Workflow.
                                  type: boolean
                                name:
                                  description: name is the file's name in expressions,
                                    as in tasks.TASK.files.NAME.
                                  maxLength: 63
                                  minLength: 1
                                  type: string
                                optional:
                                  description: optional lets the task succeed without
                                    producing the file. The file's value in expressions
                                    is then null.
                                  type: boolean
                                pack:
                                  description: |-
                                    pack makes the export a gzipped tar archive. The archive has one top entry, which is named after the last element of
                                    path.
                                  type: boolean
                                path:
                                  description: |-
                                    path is where the file is in the main container when the task ends. If the path ends in a slash, an empty folder
                                    that any user may write is created there before the task starts.
                                  minLength: 1
                                  type: string
                                secretKeys:
                                  additionalProperties:
                                    type: string
                                  description: |-
                                    secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                                    accessKey.
                                  type: object
                                secretName:
                                  description: |-
                                    secretName names a Secret with the credentials for the export. The default is the store's Secret, if the URL is on
                                    the store's server.
                                  type: string
                                to:
                                  description: |-
                                    to is an s3://, gs:// or azblob:// URL to which the file is also exported, as plain objects. A folder becomes an
                                    archive if the URL ends in .tar, .tar.gz or .tgz.
                                  type: string
                              required:
                              - name
                              - path
                              type: object
                            type: array
                            x-kubernetes-list-type: atomic
                          resources:
                            description: resources are requests and limits of the
                              main container. Each replaces the template's of the
                              same name.
                            properties:
                              limits:
                                additionalProperties:
                                  description: Value is any JSON.
                                  x-kubernetes-preserve-unknown-fields: true
                                description: |-
                                  limits are as in a container. With an auto request, a memory limit is the most that the task can get, and auto keeps the limit
                                  equal to the request.
                                type: object
                              requests:
                                additionalProperties:
                                  description: Value is any JSON.
                                  x-kubernetes-preserve-unknown-fields: true
                                description: |-
                                  requests are as in a container. memory may be auto: it then starts from the template's request, follows what earlier runs have
                                  used, and doubles when the task is killed for memory.
                                type: object
                            type: object
                          retries:
                            description: |-
                              retries is how often the task runs again after its own failure. A pod that is evicted, preempted or deleted does not
                              count. For a task that calls a graph, the whole graph runs again.
                            format: int32
                            maximum: 100
                            minimum: 0
                            type: integer
                          retryErrors:
                            description: |-
                              retryErrors says whether retries also follow an OutputError or a FileError, where it was not the command that
                              failed. The default is true.
                            type: boolean
                          script:
                            description: script is handed to command, by default [sh],
                              as a file. args follow the file's name.
                            type: string
                          size:
                            description: |-
                              size is a whole number that grows with the task's work, or an expression that gives one. Learned
                              durations follow it. The default is the bytes that the task consumes.
                            x-kubernetes-preserve-unknown-fields: true
                          template:
                            description: template names the task's template. It may
                              be left out when there is only one, or when the task
                              has an image.
                            type: string
                          timeout:
                            description: timeout fails an attempt whose main container
                              has run this long, or an approval that has waited this
                              long.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          umask:
                            description: |-
                              umask is the file mode creation mask of the task's command, as in 0002. The default is the container runtime's,
                              mostly 0022. The task needs a command or a script.
                            format: int32
                            maximum: 511
                            minimum: 0
                            type: integer
                          uses:
                            description: uses is like graph, but names a graph of
                              another template. Its tasks run in that template's pods.
                            properties:
                              cluster:
                                description: cluster makes template the name of a
                                  ClusterWorkflowTemplate.
                                type: boolean
                              graph:
                                description: graph names an entry of that template's
                                  spec.graphs.
                                maxLength: 253
                                minLength: 1
                                type: string
                              template:
                                description: template is the name of a WorkflowTemplate
                                  in the Workflow's namespace.
                                maxLength: 253
                                minLength: 1
                                type: string
                            required:
                            - graph
                            - template
                            type: object
                          when:
                            description: when is true, false or an expression. If
                              it is false the task is Omitted, and its dependents
                              go on.
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        type: object
                      maxItems: 5000
                      minItems: 1
                      type: array
                      x-kubernetes-list-type: atomic
                  required:
                  - name
                  - tasks
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              history:
                description: |-
                  history names the DurationHistory that the run reads and adds to. The durations in the spec are then first guesses.
                  If any duration is auto, the default is the name of the WorkflowTemplate, the CronWorkflow or the Workflow.
                maxLength: 253
                type: string
              interruptible:
                description: |-
                  interruptible is the default of each task's interruptible: whether it may be stopped and begun again, to save time or
                  money. The default is false.
                type: boolean
              keepLogs:
                description: |-
                  keepLogs copies each task's log to its pool's store, where it outlives the pod and the node. The
                  default is the controller's.
                type: boolean
              lateAfter:
                description: |-
                  lateAfter makes the condition Late true once the run is expected to end more than this long after scheduledAt, or else after
                  its start. It stops nothing and changes no plan.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              locks:
                description: locks are held for the whole run, finally tasks included.
                  The run takes all at once, or waits in the phase Pending.
                items:
                  description: Lock is a name that only so many tasks and Workflows
                    of a namespace can hold at once.
                  properties:
                    name:
                      description: name is any text, and may hold expressions.
                      minLength: 1
                      type: string
                    slots:
                      description: slots is how many may hold the lock at once. The
                        default is 1. Where holders disagree, the least counts.
                      format: int32
                      minimum: 1
                      type: integer
                  required:
                  - name
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-type: atomic
              maxFinishedPods:
                description: |-
                  maxFinishedPods limits how many ended pods the run keeps for their logs. Pods that succeeded are deleted first,
                  oldest first. The default is the controller's if it has one, else 1000 in a run of over 5000 tasks, and otherwise no
                  limit.
                format: int32
                minimum: 0
                type: integer
              maxPendingPods:
                description: |-
                  maxPendingPods limits how many of the run's pods on each pool have not started yet. Further tasks wait without a
                  pod. The default is 1000 in a run of over 5000 tasks, and otherwise no limit.
                format: int32
                minimum: 0
                type: integer
              maxSlowdown:
                description: |-
                  maxSlowdown asks for the least bill within this much of the fastest plan's makespan, such as 20%. It suits a template
                  whose runs differ in size.
                pattern: ^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$
                type: string
              noCache:
                description: noCache makes the run compute every result itself. Its
                  results still go into the cache.
                type: boolean
              parallelism:
                description: parallelism limits how many of the run's pods exist at
                  once, on both pools together. The default is no limit.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              parameters:
                description: parameters are values that expressions read as params.NAME.
                items:
                  description: Parameter is a named value of a Workflow.
                  properties:
                    description:
                      description: description says what the parameter is for.
                      type: string
                    enum:
                      description: enum lists the only values that are allowed.
                      items:
                        description: Value is any JSON.
                        x-kubernetes-preserve-unknown-fields: true
                      type: array
                      x-kubernetes-list-type: atomic
                    maximum:
                      description: maximum is the most that an integer or a number
                        may be.
                      x-kubernetes-preserve-unknown-fields: true
                    minimum:
                      description: minimum is the least that an integer or a number
                        may be.
                      x-kubernetes-preserve-unknown-fields: true
                    name:
                      description: name is the parameter's name in expressions, as
                        in params.NAME.
                      maxLength: 253
                      minLength: 1
                      type: string
                    pattern:
                      description: pattern is a regular expression that must match
                        somewhere in a string.
                      type: string
                    type:
                      description: |-
                        type is string, integer, number, boolean, array or object. A text that spells a value of that type is read as that value.
                        Without a type, any JSON is taken as it is.
                      enum:
                      - string
                      - integer
                      - number
                      - boolean
                      - array
                      - object
                      type: string
                    value:
                      description: |-
                        value is any JSON. It is data, and is not searched for expressions. A parameter with no value
                        must be given one by whoever starts the run.
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - name
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              pendingTimeout:
                description: pendingTimeout fails an attempt whose main container
                  has not started after this long.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              pools:
                description: pools gives facts about the two pools, for planning.
                properties:
                  a:
                    description: a describes pool A.
                    properties:
                      fallbackAfter:
                        description: |-
                          fallbackAfter gives this pool up, for tasks that can run on the other, once a pod has been
                          unschedulable or refused by quota here for this long.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      fallbackWhileGated:
                        description: fallbackWhileGated counts time behind a scheduling
                          gate, such as Kueue's, toward fallbackAfter.
                        type: boolean
                      pricePerHour:
                        description: |-
                          pricePerHour is what one task costs for an hour here, as a quoted decimal such as "2.5". Give
                          it for both pools or for neither. It replaces the pools file's pricePerSlotHour. With no price at all, the cost is the time spent on B.
                        pattern: ^[0-9]{1,12}(\.[0-9]{1,12})?$
                        type: string
                      slots:
                        description: slots limits how many of this Workflow's tasks
                          run on this pool at once. The default is no limit.
                        format: int32
                        maximum: 1000000
                        minimum: 1
                        type: integer
                      startup:
                        description: startup is added to the duration of every task
                          here.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      store:
                        description: |-
                          store is where tasks here keep their files, in place of the cluster's store for this pool. A pool
                          with none uses the other's.
                        properties:
                          secretName:
                            description: |-
                              secretName is a Secret in the Workflow's namespace with the credentials for url. Without one,
                              pods use their own identity.
                            type: string
                          url:
                            description: |-
                              url is a bucket, or a folder in one: s3://, gs:// or azblob://, with the query parameters of
                              gocloud.dev, such as endpoint and region.
                            type: string
                          volume:
                            description: volume is any pod volume source that all
                              the pool's nodes can mount, such as nfs.
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                        type: object
                    type: object
                  b:
                    description: b describes pool B.
                    properties:
                      fallbackAfter:
                        description: |-
                          fallbackAfter gives this pool up, for tasks that can run on the other, once a pod has been
                          unschedulable or refused by quota here for this long.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      fallbackWhileGated:
                        description: fallbackWhileGated counts time behind a scheduling
                          gate, such as Kueue's, toward fallbackAfter.
                        type: boolean
                      pricePerHour:
                        description: |-
                          pricePerHour is what one task costs for an hour here, as a quoted decimal such as "2.5". Give
                          it for both pools or for neither. It replaces the pools file's pricePerSlotHour. With no price at all, the cost is the time spent on B.
                        pattern: ^[0-9]{1,12}(\.[0-9]{1,12})?$
                        type: string
                      slots:
                        description: slots limits how many of this Workflow's tasks
                          run on this pool at once. The default is no limit.
                        format: int32
                        maximum: 1000000
                        minimum: 1
                        type: integer
                      startup:
                        description: startup is added to the duration of every task
                          here.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      store:
                        description: |-
                          store is where tasks here keep their files, in place of the cluster's store for this pool. A pool
                          with none uses the other's.
                        properties:
                          secretName:
                            description: |-
                              secretName is a Secret in the Workflow's namespace with the credentials for url. Without one,
                              pods use their own identity.
                            type: string
                          url:
                            description: |-
                              url is a bucket, or a folder in one: s3://, gs:// or azblob://, with the query parameters of
                              gocloud.dev, such as endpoint and region.
                            type: string
                          volume:
                            description: volume is any pod volume source that all
                              the pool's nodes can mount, such as nfs.
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                        type: object
                    type: object
                type: object
                x-kubernetes-validations:
                - message: give pricePerHour for both pools or for neither
                  rule: (has(self.a) && has(self.a.pricePerHour)) == (has(self.b)
                    && has(self.b.pricePerHour))
              priority:
                description: |-
                  priority orders this namespace's Workflows for the slots of a shared pool. Higher goes first, and
                  the default is 0. It takes nothing from other namespaces, and stops nothing that runs.
                format: int32
                type: integer
              propagateLabels:
                description: |-
                  propagateLabels lists the keys of the Workflow's own labels to put on its pods, or "*" for all.
                  A template's label of the same key wins. Changing them reruns nothing.
                items:
                  type: string
                type: array
                x-kubernetes-list-type: atomic
              runID:
                description: runID is any text. Change it to run everything again.
                maxLength: 253
                type: string
              scheduledAt:
                description: |-
                  scheduledAt is what expressions read as workflow.scheduledAt. A CronWorkflow sets it to the scheduled time, and you
                  can set it to make up for a missed run. The default is the time of creation.
                format: date-time
                type: string
              solverTimeLimit:
                description: |-
                  solverTimeLimit bounds the search for a plan; the best one found by then runs. The default is
                  10s, and the controller has a cap of its own, by default 1m.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              spread:
                description: |-
                  spread is the standard deviation of the durations in the spec, such as 30%. The plan then keeps slack where the risk
                  is. The default is 0. Learned durations have their measured spread.
                pattern: ^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$
                type: string
              suspend:
                description: suspend starts nothing new. Pods that exist go on.
                type: boolean
              targetCost:
                description: |-
                  targetCost asks for the fastest plan within this bill, as a quoted decimal such as "25". If there is no such plan, the
                  cheapest runs and status.plan.targetMet is false. It stops nothing.
                pattern: ^[0-9]{1,12}(\.[0-9]{1,12})?$
                type: string
              targetMakespan:
                description: |-
                  targetMakespan asks for the least bill by this time, in place of the fastest plan. If no plan
                  meets it, the fastest runs and status.plan.targetMet is false. Give at most one of targetMakespan, maxSlowdown and targetCost.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              tasks:
                description: |-
                  tasks are the steps, in any order. After an edit, a task runs again only if its pod, runID
                  or one of its ancestors changed.
                items:
                  description: Task is one step of a Workflow.
                  properties:
                    allowFailure:
                      description: |-
                        allowFailure lets the task fail without failing anything else. Its dependents go on, and can
                        read tasks.NAME.phase.
                      type: boolean
                    approval:
                      description: approval makes the task wait for a person's answer,
                        in place of running a pod.
                      properties:
                        autoApproveAfter:
                          description: autoApproveAfter approves with the outputs'
                            defaults if nobody has answered after this long.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        message:
                          description: message is what the person is asked.
                          type: string
                        outputs:
                          description: outputs are values that the person fills in.
                            Other tasks read them as tasks.NAME.outputs.OUTPUT.
                          items:
                            description: ApprovalOutput is a value that is filled
                              in with an approval.
                            properties:
                              default:
                                description: default is the value if none is filled
                                  in. Without a default, the person must give one.
                                x-kubernetes-preserve-unknown-fields: true
                              description:
                                description: description tells the person what to
                                  fill in.
                                type: string
                              enum:
                                description: enum lists the only texts that are allowed.
                                items:
                                  type: string
                                type: array
                                x-kubernetes-list-type: atomic
                              format:
                                description: format is Text (the default) or JSON.
                                enum:
                                - Text
                                - JSON
                                type: string
                              name:
                                description: name is the output's name.
                                maxLength: 253
                                minLength: 1
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 32
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                    args:
                      description: args, unless empty, replaces the main container's
                        args.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    batch:
                      description: |-
                        batch is the most items of forEach that share a pod, which runs them in turn. It is a number, auto or an expression.
                        A pod takes at most 1,000 items.
                      x-kubernetes-preserve-unknown-fields: true
                    batchMode:
                      description: batchMode is ProcessPerItem, which is the default,
                        or OneProcess.
                      enum:
                      - ProcessPerItem
                      - OneProcess
                      type: string
                    cache:
                      description: cache lets the task take the result of any run
                        in the namespace that has done the same work.
                      properties:
                        maxAge:
                          description: maxAge refuses a result that is older. The
                            default is no limit but the controller's own.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        version:
                          description: |-
                            version is any text, and may hold expressions. Change it when the result depends on something that Duopool cannot
                            see, such as a volume's content.
                          type: string
                      type: object
                    checkpoint:
                      description: checkpoint names a folder that is stored while
                        the task runs. The next attempt starts with it.
                      properties:
                        every:
                          description: every is how often the folder is stored, if
                            it has changed. The default is 10m. The folder is also
                            stored on SIGTERM.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        path:
                          description: path is the folder in the main container. It
                            is empty in the first attempt.
                          minLength: 1
                          type: string
                      required:
                      - path
                      type: object
                    command:
                      description: command, unless empty, replaces the main container's
                        command.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    consumes:
                      description: consumes are files and folders that are fetched
                        before the task starts.
                      items:
                        description: Consumption is a file or a folder that a task
                          needs.
                        properties:
                          from:
                            description: |-
                              from is a task's file, such as ${{ tasks.split.files.parts }}, a list of such files, or an s3://, gs://, azblob://,
                              https:// or http:// URL. A value that begins with "text:" gives the file's content directly.
                            x-kubernetes-preserve-unknown-fields: true
                          keepInnerModes:
                            description: keepInnerModes applies mode only to the file
                              or folder at path, and not to a folder's contents.
                            type: boolean
                          mode:
                            description: mode sets the permissions of everything that
                              is downloaded, as in 0755.
                            format: int32
                            maximum: 511
                            minimum: 0
                            type: integer
                          optional:
                            description: optional lets the task run if the file does
                              not exist. At path there is then nothing, or an empty
                              folder.
                            type: boolean
                          path:
                            description: path is where the main container finds the
                              file.
                            minLength: 1
                            type: string
                          secretKeys:
                            additionalProperties:
                              type: string
                            description: |-
                              secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                              accessKey.
                            type: object
                          secretName:
                            description: |-
                              secretName names a Secret with the credentials for a URL. The default is the store's Secret, if the URL is on the
                              store's server.
                            type: string
                          subPath:
                            description: subPath selects one file or folder within
                              from.
                            type: string
                          unpack:
                            description: unpack extracts the file at a URL, if it
                              is a gzipped tar archive. An archive with one top entry
                              becomes that entry.
                            type: boolean
                        required:
                        - from
                        - path
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    dependsOn:
                      description: dependsOn names the tasks that must succeed before
                        this one starts.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    duration:
                      description: |-
                        duration is how long the task takes on each pool. A task never runs on a pool that is left out. On a pool with flavors,
                        a time is for the default flavor, and auto is for any. The default is auto on B if the pod asks for a GPU, and otherwise on A.
                      properties:
                        a:
                          description: a is the duration on pool A, such as 90s or
                            1h30m, or auto to have it learned.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        b:
                          description: b is the duration on pool B, such as 90s or
                            1h30m, or auto to have it learned.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      type: object
                    env:
                      description: env is added to the main container's variables,
                        and replaces those of the same name.
                      items:
                        description: EnvVar is an environment variable, as in a container.
                        properties:
                          name:
                            description: name is the variable's name.
                            minLength: 1
                            type: string
                          value:
                            description: value is the variable's value.
                            type: string
                          valueFrom:
                            description: valueFrom is an EnvVarSource (see `kubectl
                              explain pod.spec.containers.env.valueFrom`).
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    expectedItems:
                      description: |-
                        expectedItems is how many items to plan for until the list is known, as a number or an
                        expression. The default is 1.
                      x-kubernetes-preserve-unknown-fields: true
                    fail:
                      description: fail makes the task fail with this message, in
                        place of running a pod. It is usually combined with when.
                      type: string
                    flavors:
                      description: |-
                        flavors takes the place of duration, and lists the only kinds of machine on which the task runs. An interruptible task may
                        also use any flavor that is spotOf one of them.
                      items:
                        description: TaskFlavor is a kind of machine on which a task
                          may run.
                        properties:
                          duration:
                            description: duration is how long the task takes on the
                              flavor, such as 90s or 1h30m. The default is auto, which
                              has it learned.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          name:
                            description: name is one of the flavors in the cluster's
                              pools file.
                            maxLength: 63
                            minLength: 1
                            type: string
                        required:
                        - name
                        type: object
                      maxItems: 64
                      type: array
                      x-kubernetes-list-type: atomic
                    forEach:
                      description: |-
                        forEach is a list, or an expression that gives one. The task runs once for each item, which its
                        expressions read as item and index.
                      x-kubernetes-preserve-unknown-fields: true
                    graph:
                      description: graph names an entry of spec.graphs, which the
                        task runs in place of a pod.
                      type: string
                    http:
                      description: http makes the task send one request from a pod.
                        The response's body is the task's standard output.
                      properties:
                        body:
                          description: body is the request's body.
                          type: string
                        headers:
                          description: headers have a value, or a valueFrom such as
                            a Secret's key.
                          items:
                            description: EnvVar is an environment variable, as in
                              a container.
                            properties:
                              name:
                                description: name is the variable's name.
                                minLength: 1
                                type: string
                              value:
                                description: value is the variable's value.
                                type: string
                              valueFrom:
                                description: valueFrom is an EnvVarSource (see `kubectl
                                  explain pod.spec.containers.env.valueFrom`).
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                            required:
                            - name
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                        insecureSkipVerify:
                          description: insecureSkipVerify accepts any certificate.
                          type: boolean
                        method:
                          description: method is GET by default.
                          type: string
                        successCodes:
                          description: successCodes are the status codes with which
                            the task succeeds. The default is 200 to 299.
                          items:
                            format: int32
                            type: integer
                          type: array
                          x-kubernetes-list-type: atomic
                        successPattern:
                          description: successPattern is a regular expression that
                            must match somewhere in the response's body.
                          type: string
                        url:
                          description: url begins with http:// or https://.
                          type: string
                      required:
                      - url
                      type: object
                    image:
                      description: image, unless empty, replaces the main container's
                        image. A task with an image and no template runs in a plain
                        pod.
                      type: string
                    inputDelays:
                      description: inputDelays set the delay from a parent to this
                        task, in place of that parent's outputDelay. Each replaces
                        both aToB and bToA.
                      items:
                        description: InputDelay is the delay of one edge.
                        properties:
                          aToB:
                            description: aToB applies when the parent ran on A and
                              its dependent runs on B. The default is 0.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          bToA:
                            description: bToA applies when the parent ran on B and
                              its dependent runs on A. The default is 0.
                            maxLength: 4096
                            pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                            type: string
                          from:
                            description: from is one of the tasks in dependsOn.
                            type: string
                        required:
                        - from
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    inputs:
                      additionalProperties:
                        description: Value is any JSON.
                        x-kubernetes-preserve-unknown-fields: true
                      description: inputs are values that the task's graph or template
                        reads as inputs.NAME.
                      type: object
                    interruptible:
                      description: |-
                        interruptible says whether the task may be stopped and begun again, to save time or money. That uses none of its
                        retries. Only such a task uses spot flavors. The default is the spec's interruptible.
                      type: boolean
                    itemName:
                      description: itemName names each item of forEach. The default
                        is its index.
                      type: string
                    locks:
                      description: locks are held during each attempt, or while the
                        task's graph runs. The task takes all at once, or waits.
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
                              The default is 1. Where holders disagree, the least
                              counts.
                            format: int32
                            minimum: 1
                            type: integer
                        required:
                        - name
                        type: object
                      maxItems: 16
                      type: array
                      x-kubernetes-list-type: atomic
                    maxFailures:
                      description: |-
                        maxFailures is how many items of forEach may fail, as a number, a percentage such as 5% or an expression. One more fails
                        the fan-out. A percentage is rounded down.
                      x-kubernetes-preserve-unknown-fields: true
                    name:
                      description: name is unique in the Workflow. It is any label
                        value that is not empty.
                      maxLength: 63
                      pattern: ^([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9]$
                      type: string
                    noRetryOn:
                      description: |-
                        noRetryOn lists the exit codes that say that the task's input is bad. Such a failure is not retried, and does not count
                        against the pool.
                      items:
                        format: int32
                        maximum: 255
                        minimum: 1
                        type: integer
                      maxItems: 255
                      type: array
                      x-kubernetes-list-type: atomic
                    object:
                      description: object makes the task create a Kubernetes object,
                        such as a Job, in place of a pod.
                      properties:
                        failureWhen:
                          description: failureWhen is like successWhen, and is looked
                            at first. A job that ends without success always fails
                            the task.
                          type: string
                        keep:
                          description: keep lets the object of a successful attempt
                            outlive the Workflow.
                          type: boolean
                        manifest:
                          description: |-
                            manifest is the object. Its strings may hold expressions, except for apiVersion and kind. Its pod templates get the
                            selector, the tolerations and the GPUs of the task's pool. The task's service account must be allowed to create it.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        successWhen:
                          description: |-
                            successWhen is an expression that reads object. It is false while a field that it reads is absent. By default a
                            job of any kind succeeds when it says so, and any other object once it is created.
                          type: string
                      required:
                      - manifest
                      type: object
                    outputDelay:
                      description: outputDelay is what a dependent on the other pool
                        waits after this task has ended.
                      properties:
                        aToB:
                          description: aToB applies when the parent ran on A and its
                            dependent runs on B. The default is 0.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        bToA:
                          description: bToA applies when the parent ran on B and its
                            dependent runs on A. The default is 0.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      type: object
                    outputs:
                      description: outputs are values that other tasks read as tasks.NAME.outputs.OUTPUT.
                      items:
                        description: Output is a value of up to 256 KiB that a task
                          leaves for others.
                        properties:
                          default:
                            description: |-
                              default is the value if the file is missing, standard output is empty, or the task was omitted
                              or did not succeed.
                            x-kubernetes-preserve-unknown-fields: true
                          format:
                            description: format is Text (the default), which drops
                              one final newline, or JSON.
                            enum:
                            - Text
                            - JSON
                            type: string
                          name:
                            description: name is the output's name in expressions,
                              as in tasks.TASK.outputs.NAME.
                            maxLength: 253
                            minLength: 1
                            type: string
                          path:
                            description: path is the file in the main container that
                              holds the value when the task ends.
                            type: string
                          stdout:
                            description: stdout takes the value from the task's standard
                              output, in place of a file.
                            type: boolean
                          value:
                            description: |-
                              value gives the output directly, in place of path or stdout. Its expressions see what the task itself sees, and it
                              applies once the task has succeeded.
                            x-kubernetes-preserve-unknown-fields: true
                        required:
                        - name
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    parallelism:
                      description: parallelism limits how many items of forEach run
                        at once. It is a number or an expression.
                      x-kubernetes-preserve-unknown-fields: true
                    produces:
                      description: produces are files and folders that are stored
                        when the task ends, for other tasks to consume.
                      items:
                        description: Product is a file or a folder that a task produces
                          for other tasks.
                        properties:
                          keep:
                            description: keep exports the file to the folder "kept"
                              in the store, where it outlives the Workflow.
                            type: boolean
                          name:
                            description: name is the file's name in expressions, as
                              in tasks.TASK.files.NAME.
                            maxLength: 63
                            minLength: 1
                            type: string
                          optional:
                            description: optional lets the task succeed without producing
                              the file. The file's value in expressions is then null.
                            type: boolean
                          pack:
                            description: |-
                              pack makes the export a gzipped tar archive. The archive has one top entry, which is named after the last element of
                              path.
                            type: boolean
                          path:
                            description: |-
                              path is where the file is in the main container when the task ends. If the path ends in a slash, an empty folder
                              that any user may write is created there before the task starts.
                            minLength: 1
                            type: string
                          secretKeys:
                            additionalProperties:
                              type: string
                            description: |-
                              secretKeys maps the usual names of credentials to the keys that the Secret has for them, as in AWS_ACCESS_KEY_ID:
                              accessKey.
                            type: object
                          secretName:
                            description: |-
                              secretName names a Secret with the credentials for the export. The default is the store's Secret, if the URL is on
                              the store's server.
                            type: string
                          to:
                            description: |-
                              to is an s3://, gs:// or azblob:// URL to which the file is also exported, as plain objects. A folder becomes an
                              archive if the URL ends in .tar, .tar.gz or .tgz.
                            type: string
                        required:
                        - name
                        - path
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    resources:
                      description: resources are requests and limits of the main container.
                        Each replaces the template's of the same name.
                      properties:
                        limits:
                          additionalProperties:
                            description: Value is any JSON.
                            x-kubernetes-preserve-unknown-fields: true
                          description: |-
                            limits are as in a container. With an auto request, a memory limit is the most that the task can get, and auto keeps the limit
                            equal to the request.
                          type: object
                        requests:
                          additionalProperties:
                            description: Value is any JSON.
                            x-kubernetes-preserve-unknown-fields: true
                          description: |-
                            requests are as in a container. memory may be auto: it then starts from the template's request, follows what earlier runs have
                            used, and doubles when the task is killed for memory.
                          type: object
                      type: object
                    retries:
                      description: |-
                        retries is how often the task runs again after its own failure. A pod that is evicted, preempted or deleted does not
                        count. For a task that calls a graph, the whole graph runs again.
                      format: int32
                      maximum: 100
                      minimum: 0
                      type: integer
                    retryErrors:
                      description: |-
                        retryErrors says whether retries also follow an OutputError or a FileError, where it was not the command that
                        failed. The default is true.
                      type: boolean
                    script:
                      description: script is handed to command, by default [sh], as
                        a file. args follow the file's name.
                      type: string
                    size:
                      description: |-
                        size is a whole number that grows with the task's work, or an expression that gives one. Learned
                        durations follow it. The default is the bytes that the task consumes.
                      x-kubernetes-preserve-unknown-fields: true
                    template:
                      description: template names the task's template. It may be left
                        out when there is only one, or when the task has an image.
                      type: string
                    timeout:
                      description: timeout fails an attempt whose main container has
                        run this long, or an approval that has waited this long.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    umask:
                      description: |-
                        umask is the file mode creation mask of the task's command, as in 0002. The default is the container runtime's,
                        mostly 0022. The task needs a command or a script.
                      format: int32
                      maximum: 511
                      minimum: 0
                      type: integer
                    uses:
                      description: uses is like graph, but names a graph of another
                        template. Its tasks run in that template's pods.
                      properties:
                        cluster:
                          description: cluster makes template the name of a ClusterWorkflowTemplate.
                          type: boolean
                        graph:
                          description: graph names an entry of that template's spec.graphs.
                          maxLength: 253
                          minLength: 1
                          type: string
                        template:
                          description: template is the name of a WorkflowTemplate
                            in the Workflow's namespace.
                          maxLength: 253
                          minLength: 1
                          type: string
                      required:
                      - graph
                      - template
                      type: object
                    when:
                      description: when is true, false or an expression. If it is
                        false the task is Omitted, and its dependents go on.
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - name
                  type: object
                maxItems: 5000
                minItems: 1
                type: array
                x-kubernetes-list-type: atomic
              templates:
                description: templates are the pods that tasks run in. They may be
                  left out if every task has an image.
                items:
                  description: Template is a pod, with optional changes for each pool.
                  properties:
                    name:
                      description: name is what tasks call this template.
                      maxLength: 253
                      minLength: 1
                      type: string
                    onA:
                      description: onA is a strategic merge patch of pod, used when
                        a task runs on pool A.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    onB:
                      description: onB is a strategic merge patch of pod, used when
                        a task runs on pool B.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    onFlavor:
                      additionalProperties:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      description: |-
                        onFlavor has a strategic merge patch for each flavor that needs one. It is applied after onA or onB. A spot flavor with no
                        patch of its own gets that of the flavor that it is spotOf.
                      type: object
                    pod:
                      description: |-
                        pod is a PodTemplateSpec (see `kubectl explain podtemplate.template`). The task is its
                        container named "main", else its first. A mistake in it makes the Workflow Invalid.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - name
                  - pod
                  type: object
                minItems: 1
                type: array
                x-kubernetes-list-type: atomic
              timeout:
                description: timeout fails the Workflow, and stops its pods, this
                  long after status.startedAt.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              trials:
                description: trials lets a run with a history put a task on a pool
                  where it has not been measured. The default is true.
                type: boolean
              ttlAfterFinished:
                description: |-
                  ttlAfterFinished deletes the Workflow and its pods this long after it has finished. Leave it
                  out under a GitOps tool, which would create the Workflow, and run it, again.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              volumeClaims:
                description: volumeClaims are created for the Workflow, and deleted
                  with it. Templates mount them by name.
                items:
                  description: VolumeClaim is a PersistentVolumeClaim that is made
                    for a Workflow.
                  properties:
                    keep:
                      description: keep lets the claim outlive the Workflow.
                      type: boolean
                    name:
                      description: name is the volume name by which templates mount
                        the claim.
                      maxLength: 63
                      minLength: 1
                      type: string
                    spec:
                      description: spec is a PersistentVolumeClaimSpec.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - name
                  - spec
                  type: object
                type: array
                x-kubernetes-list-type: atomic
            type: object
            x-kubernetes-validations:
            - message: give spec.tasks, or name a WorkflowTemplate in spec.from
              rule: has(self.from) || has(self.tasks) || has(self.compressedTasks)
            - message: give at most one of targetMakespan, maxSlowdown and targetCost
              rule: '(has(self.targetMakespan) ? 1 : 0) + (has(self.maxSlowdown) ?
                1 : 0) + (has(self.targetCost) ? 1 : 0) <= 1'
          status:
            default: {}
            description: status is the plan and how far the run has come.
            properties:
              attemptSlices:
                description: attemptSlices names the WorkflowSlices that hold the
                  earlier attempts, oldest first.
                items:
                  type: string
                type: array
                x-kubernetes-list-type: atomic
              attempts:
                description: attempts lists the latest attempts that usage counts,
                  in the order in which they ended. The earlier ones are in attemptSlices.
                items:
                  description: Attempt is the record of one ended try of a task. It
                    never changes.
                  properties:
                    batchPod:
                      description: batchPod is the name of the pod that the attempt
                        shared with other items, if it did.
                      type: string
                    duration:
                      description: |-
                        duration is how long the attempt held its pool, including the download of its files. It is 0s if the attempt never
                        started.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    exitCode:
                      description: exitCode is that of the container that failed the
                        attempt.
                      format: int32
                      type: integer
                    finishedAt:
                      description: finishedAt is when the attempt ended, up to a second
                        late.
                      format: date-time
                      type: string
                    flavor:
                      description: flavor is the flavor that the attempt's pod was
                        for, if its pool has flavors.
                      type: string
                    generation:
                      description: generation is the task's generation, which an edit
                        of the task raises.
                      format: int64
                      type: integer
                    gpus:
                      description: |-
                        gpus is how many GPUs the attempt had, if it had more than one. Its duration counts that many times in
                        usage.gpuTime.
                      format: int32
                      type: integer
                    node:
                      description: node is the node that the pod ran on, if it had
                        one.
                      type: string
                    number:
                      description: number counts the attempts of that generation,
                        from 1.
                      format: int32
                      type: integer
                    outcome:
                      description: outcome is Succeeded, Failed, Disrupted or Stopped.
                      type: string
                    pool:
                      description: pool is the pool that the attempt's pod was for.
                      enum:
                      - A
                      - B
                      type: string
                    reason:
                      description: reason is the cause of a failure or a disruption,
                        in one word.
                      type: string
                    task:
                      description: task is the task's name.
                      type: string
                    trial:
                      description: trial is true if the task was on this pool in order
                        to be measured there.
                      type: boolean
                  required:
                  - duration
                  - finishedAt
                  - number
                  - outcome
                  - task
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              billedNodes:
                description: billedNodes lists the latest 50 autoscaled nodes that
                  usage.bill counts, in the order in which they came.
                items:
                  description: BilledNode is an autoscaled node that a run pays or
                    has paid for, alone or with other runs.
                  properties:
                    availableAt:
                      description: availableAt is when the boot ended, or else when
                        the run's first pod came to the node.
                      format: date-time
                      type: string
                    flavor:
                      description: flavor is the kind of node, if the pool has flavors.
                      type: string
                    heldSince:
                      description: heldSince is set while the run has pods on the
                        node, and says since when it has had some without a break.
                      format: date-time
                      type: string
                    name:
                      description: name is the Node's name.
                      type: string
                    paidUntil:
                      description: paidUntil is set while the run has no pod on the
                        node. It includes the idle time, and so may be in the future.
                      format: date-time
                      type: string
                    pool:
                      description: pool is A or B.
                      enum:
                      - A
                      - B
                      type: string
                    preexisting:
                      description: preexisting is true for a node that no run has
                        started. Only the time of the run's pods is billed there.
                      type: boolean
                    pricePerHour:
                      description: pricePerHour is the price of the whole node, as
                        a decimal. It is left out if there are no prices.
                      type: string
                    requestedAt:
                      description: requestedAt is when the node was asked for. It
                        is set if this run has paid for the node's boot.
                      format: date-time
                      type: string
                    slots:
                      description: slots is the node's size.
                      format: int32
                      type: integer
                  required:
                  - availableAt
                  - name
                  - pool
                  - slots
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              conditions:
                description: |-
                  conditions are Ready, Reconciling and Stalled, whose message says what the Workflow waits for
                  or why it failed. A run with lateAfter or targetMakespan also has Late.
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
              expectedFinishAt:
                description: |-
                  expectedFinishAt is when the run should end. It moves later while tasks are stuck or overdue. Once the run has
                  ended, it is the actual end.
                format: date-time
                type: string
              expectedMakespan:
                description: expectedMakespan is the time from startedAt to expectedFinishAt;
                  compare it with plan.makespan.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              fallback:
                description: fallback is set once this run has given up a pool.
                properties:
                  at:
                    description: at is when the pool was given up.
                    format: date-time
                    type: string
                  from:
                    description: from is the pool that was given up. Tasks that can
                      run on the other pool no longer use it.
                    enum:
                    - A
                    - B
                    type: string
                  message:
                    description: message is what the scheduler or the quota said.
                    type: string
                  movedTasks:
                    description: movedTasks is how many tasks have moved to the other
                      pool.
                    format: int32
                    type: integer
                  reason:
                    description: reason is Unschedulable, QuotaExceeded or SchedulingGated.
                    type: string
                  task:
                    description: task is the task that waited too long.
                    type: string
                required:
                - at
                - from
                - reason
                - task
                type: object
              finishedAt:
                description: finishedAt is when this run ended.
                format: date-time
                type: string
              history:
                description: history names the DurationHistory that the run reads
                  and adds to.
                type: string
              libraries:
                description: libraries are the versions of the templates that the
                  run's tasks name in uses.
                items:
                  description: Library is the version of a template whose graphs a
                    run uses.
                  properties:
                    digest:
                      description: digest is a hash of the template's spec.
                      type: string
                    generation:
                      description: generation is the template's generation.
                      format: int64
                      type: integer
                    kind:
                      description: kind is WorkflowTemplate or ClusterWorkflowTemplate.
                      type: string
                    name:
                      description: name is the template's name.
                      type: string
                  required:
                  - digest
                  - generation
                  - kind
                  - name
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              likelyMakespan:
                description: |-
                  likelyMakespan is the likely range of expectedMakespan. It is set while a run whose durations have a spread is
                  unfinished.
                properties:
                  high:
                    description: high is the time that nine runs in ten stay under.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  low:
                    description: low is the time that one run in ten stays under.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                required:
                - high
                - low
                type: object
              nodes:
                description: nodes has an entry for each pool or flavor with autoscaling.
                items:
                  description: PoolNodes is a run's use of the nodes of a pool, or
                    of a flavor, with autoscaling.
                  properties:
                    billedAt:
                      description: billedAt is when billedSlotSeconds was last brought
                        up to date.
                      format: date-time
                      type: string
                    billedSlotSeconds:
                      description: |-
                        billedSlotSeconds is the time of the nodes that usage.bill counts, with each node counted once for each of its slots.
                        It is a decimal.
                      type: string
                    bootTime:
                      description: |-
                        bootTime is the time that a node takes to come, as the pools file gives it or as it was measured. It is left out while
                        it is only a guess.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    flavor:
                      description: flavor is the kind of node that the entry is about,
                        if the pool has flavors.
                      type: string
                    idleTime:
                      description: |-
                        idleTime is how long an empty node is kept, as the pools file gives it or as it was measured. It is left out while it
                        is only a guess.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    maxSlots:
                      description: |-
                        maxSlots is the most slots of the pool's nodes that the latest plan uses at once. A ready task waits for one of them, with
                        the reason NoFreeNode. It is left out if the plan does not use the pool.
                      format: int32
                      type: integer
                    pool:
                      description: pool is A or B.
                      enum:
                      - A
                      - B
                      type: string
                    warmSlots:
                      description: warmSlots counts the slots that were free on running
                        nodes when the run began.
                      format: int32
                      type: integer
                  required:
                  - pool
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              observedGeneration:
                default: -1
                description: |-
                  observedGeneration is the generation that this status describes, or -1 before the controller
                  has seen the Workflow.
                format: int64
                type: integer
              observedRetry:
                description: |-
                  observedRetry is the last value of the annotation duopool.io/retry that was acted on, as a hash
                  if it is over 63 bytes.
                type: string
              origin:
                description: |-
                  origin is what expressions read as workflow.uid and workflow.createdAt. It is kept here because a restore from a
                  backup changes the metadata, which would rerun the tasks that use these values.
                properties:
                  createdAt:
                    description: createdAt is when the first object was created.
                    format: date-time
                    type: string
                  uid:
                    description: uid is the first object's UID.
                    type: string
                required:
                - createdAt
                - uid
                type: object
              outcome:
                description: |-
                  outcome is how the tasks other than the finally tasks ended: Succeeded, Failed or Cancelled. It is set only for a
                  Workflow with finally tasks, which read it as workflow.phase.
                type: string
              phase:
                description: phase is Pending, Running, Suspended, Succeeded, Failed,
                  Cancelled or Invalid.
                type: string
              plan:
                description: plan is the plan with which this run began. Replanning
                  changes tasks and expectedMakespan.
                properties:
                  assumptions:
                    description: |-
                      assumptions lists the guesses that the plan rests on, such as the length of a list that was not
                      known yet. makespan, lowerBound and optimal hold for those guesses.
                    type: string
                  baselines:
                    description: baselines compare the plan with three rules of thumb.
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
                      bill is what the plan pays, in the unit of cost. On a pool with autoscaling that is each node's time, from when it is asked
                      for until it goes. On any other pool it is the tasks' time.
                    type: string
                  cost:
                    description: cost is a decimal in the unit of pricePerHour, or
                      seconds on pool B when there are no prices.
                    type: string
                  durations:
                    description: |-
                      durations says where the durations behind makespan, lowerBound and optimal come from. It is empty if they are simply
                      those in the spec.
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
                  likelyMakespan:
                    description: likelyMakespan is the range for makespan, if the
                      durations have a spread.
                    properties:
                      high:
                        description: high is the time that nine runs in ten stay under.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                      low:
                        description: low is the time that one run in ten stays under.
                        maxLength: 4096
                        pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                        type: string
                    required:
                    - high
                    - low
                    type: object
                  lowerBound:
                    description: lowerBound is a time that no placement can beat.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  makespan:
                    description: makespan is the planned time from the first task's
                      start to the last one's end.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  method:
                    description: method is tree, series-parallel, bipartite or search.
                    type: string
                  nodesOnA:
                    description: nodesOnA is the most nodes that the plan uses at
                      once on pool A, if that pool has autoscaling.
                    format: int32
                    type: integer
                  nodesOnB:
                    description: nodesOnB is the most nodes that the plan uses at
                      once on pool B, if that pool has autoscaling.
                    format: int32
                    type: integer
                  optimal:
                    description: optimal is true when makespan equals lowerBound.
                      It says nothing of the cost.
                    type: boolean
                  sharedSlotsOnA:
                    description: sharedSlotsOnA is the size of pool A that the plan
                      was made for, if that pool is shared.
                    format: int32
                    type: integer
                  sharedSlotsOnB:
                    description: sharedSlotsOnB is the size of pool B that the plan
                      was made for, if that pool is shared.
                    format: int32
                    type: integer
                  targetMet:
                    description: |-
                      targetMet says whether makespan is within spec.targetMakespan, or bill within spec.targetCost, if either is set. With a
                      spread, the makespan must be so in nine runs of ten.
                    type: boolean
                  timeOnA:
                    description: timeOnA is the sum of the task durations on pool
                      A.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  timeOnB:
                    description: timeOnB is the sum of the task durations on pool
                      B.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                required:
                - baselines
                - cost
                - lowerBound
                - makespan
                - method
                - optimal
                - timeOnA
                - timeOnB
                type: object
              planInputs:
                description: |-
                  planInputs is a hash of everything that the latest plan was made from. When those inputs change, the tasks that have
                  not started are planned again.
                type: string
              poolExclusions:
                description: poolExclusions lists the tasks whose pods keep them off
                  a pool, as far as there is room.
                items:
                  description: PoolExclusion says why some tasks are never planned
                    on a pool, although they have a duration there.
                  properties:
                    message:
                      description: message names the field of the tasks' pod that
                        does not suit the pool, and says why.
                      type: string
                    pool:
                      description: pool is A or B.
                      enum:
                      - A
                      - B
                      type: string
                    tasks:
                      description: tasks are the names of the tasks. A name without
                        the items of a fan-out, such as plot.count, stands for all
                        its items.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                  required:
                  - message
                  - pool
                  - tasks
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              progress:
                description: |-
                  progress is the number of tasks that have succeeded, out of all that are known and not omitted,
                  such as 3/8.
                type: string
              record:
                description: record names the WorkflowRecord of this run.
                type: string
              refusedSpec:
                description: |-
                  refusedSpec is a hash of a spec that took long to find Invalid, with its templates and the controller's settings. The spec is not
                  expanded again while that hash stays the same.
                type: string
              runID:
                description: runID is the spec.runID of this run.
                type: string
              slices:
                description: slices names the WorkflowSlices that hold the rest of
                  the run's state.
                items:
                  type: string
                type: array
                x-kubernetes-list-type: atomic
              startedAt:
                description: startedAt is when this run began. Rerunning tasks of
                  a finished Workflow begins a new run.
                format: date-time
                type: string
              storageID:
                description: storageID is in the names of the Workflow's folder in
                  each store, and of its claims.
                type: string
              targetMakespan:
                description: targetMakespan is the finish that the latest plan has
                  derived from spec.maxSlowdown or spec.targetCost, counted from startedAt.
                maxLength: 4096
                pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                type: string
              taskGeneration:
                description: |-
                  taskGeneration rises whenever tasks get new fingerprints, to at least the Workflow's generation. It is part of the
                  pods' names, so a pod is never mistaken for one of a later version of its task.
                format: int64
                type: integer
              tasks:
                description: |-
                  tasks has one entry for each task, by its path, such as plot.p1.count. A fan-out or a graph has its own entry only
                  while it has no tasks. Entries that would take the Workflow past 1 MiB are in slices.
                items:
                  description: TaskStatus is the state of one task.
                  properties:
                    approval:
                      description: approval is the question that an approval task
                        has put, and who has answered it.
                      properties:
                        answeredAt:
                          description: answeredAt is when the controller saw the answer.
                          format: date-time
                          type: string
                        answeredBy:
                          description: answeredBy is the user who has approved or
                            rejected. It is empty after autoApproveAfter or a timeout.
                          type: string
                        askedAt:
                          description: askedAt is when the task began to wait.
                          format: date-time
                          type: string
                        id:
                          description: id is what an answer refers to. Each run of
                            the task has its own.
                          type: string
                        message:
                          description: message is the approval's message, with its
                            expressions evaluated.
                          type: string
                        outputs:
                          description: outputs are the values to fill in, with their
                            expressions evaluated.
                          items:
                            description: ApprovalOutput is a value that is filled
                              in with an approval.
                            properties:
                              default:
                                description: default is the value if none is filled
                                  in. Without a default, the person must give one.
                                x-kubernetes-preserve-unknown-fields: true
                              description:
                                description: description tells the person what to
                                  fill in.
                                type: string
                              enum:
                                description: enum lists the only texts that are allowed.
                                items:
                                  type: string
                                type: array
                                x-kubernetes-list-type: atomic
                              format:
                                description: format is Text (the default) or JSON.
                                enum:
                                - Text
                                - JSON
                                type: string
                              name:
                                description: name is the output's name.
                                maxLength: 253
                                minLength: 1
                                type: string
                            required:
                            - name
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - askedAt
                      - id
                      type: object
                    attempt:
                      description: attempt is the number of the task's latest pod,
                        from 1.
                      format: int32
                      type: integer
                    batch:
                      description: batch is set for an item of a fan-out with batch.
                      properties:
                        attempt:
                          description: attempt is the number of the attempt that runs
                            in pod.
                          format: int32
                          type: integer
                        group:
                          description: group is equal for the items that the latest
                            plan has put into one batch.
                          format: int32
                          type: integer
                        pod:
                          description: pod is the name of the batch's pod. It is stored
                            just before the pod is created.
                          type: string
                      type: object
                    blockedSince:
                      description: |-
                        blockedSince is when the task's pod was first refused or unschedulable on its pool. fallbackAfter counts from this
                        time, and so does pendingTimeout while there is no pod.
                      format: date-time
                      type: string
                    cache:
                      description: cache says how far a task with cache has come in
                        finding or storing its result.
                      properties:
                        bypass:
                          description: bypass is true if a retry has asked for this
                            task to run, whatever the cache holds.
                          type: boolean
                        entry:
                          description: entry identifies the result that is being restored.
                            In the phase Missed, it is one that could not be.
                          type: string
                        helperPod:
                          description: helperPod is the number of the task's latest
                            helper pod.
                          format: int32
                          type: integer
                        helperSince:
                          description: helperSince is when that pod was asked for.
                            It is empty once the pod's outcome is recorded.
                          format: date-time
                          type: string
                        key:
                          description: key is a SHA-256 of what the task is and what
                            it reads.
                          type: string
                        message:
                          description: message says why a result was not taken, or
                            not stored.
                          type: string
                        phase:
                          description: phase is ReadingVersions, Found, Restoring,
                            Missed, Storing, Stored or Skipped.
                          type: string
                        versions:
                          description: versions is a hash of the versions of the task's
                            URLs.
                          type: string
                        versionsReadAt:
                          description: versionsReadAt is when those versions were
                            read.
                          format: date-time
                          type: string
                      type: object
                    cached:
                      description: cached is true if the task's result came from the
                        cache.
                      type: boolean
                    cachedFrom:
                      description: cachedFrom names the Workflow that computed a cached
                        result.
                      type: string
                    disruptions:
                      description: disruptions counts pods lost through no fault of
                        the task. The eleventh fails it.
                      format: int32
                      type: integer
                    exitCode:
                      description: exitCode is that of the container that failed the
                        latest attempt.
                      format: int32
                      type: integer
                    failures:
                      description: failures counts the failed attempts, which retries
                        limits.
                      format: int32
                      type: integer
                    files:
                      description: files lists the files that the task has stored,
                        and the transfers of each.
                      items:
                        description: FileStatus is one of a task's files or folders.
                        properties:
                          bytes:
                            description: bytes is the size of the file, or of all
                              files in the folder.
                            format: int64
                            type: integer
                          checksum:
                            description: checksum covers the file's or the folder's
                              whole content.
                            type: string
                          count:
                            description: count is the number of files, folders and
                              links that were stored.
                            format: int64
                            type: integer
                          digest:
                            description: digest is a SHA-256 of the content without
                              its times, cut to 128 bits. It is set only in a run
                              that uses the cache.
                            type: string
                          export:
                            description: export is the file's export, if the task
                              asks for one with to or keep.
                            properties:
                              attempt:
                                description: attempt is the number of the transfer's
                                  latest pod, from 1.
                                format: int32
                                type: integer
                              disruptions:
                                description: disruptions counts the transfer's pods
                                  that were lost.
                                format: int32
                                type: integer
                              finishedAt:
                                description: finishedAt is when the transfer's latest
                                  pod ended.
                                format: date-time
                                type: string
                              message:
                                description: message says what the transfer waits
                                  for, or why it failed.
                                type: string
                              phase:
                                description: phase is Waiting (no pod yet), Pending,
                                  Running, Succeeded or Failed.
                                type: string
                              startedAt:
                                description: startedAt is when the transfer's latest
                                  pod was first seen.
                                format: date-time
                                type: string
                              store:
                                description: store identifies the store that the file
                                  is copied to. It is empty for an export.
                                type: string
                            required:
                            - phase
                            type: object
                          folder:
                            description: folder is true for a folder, and false for
                              a file.
                            type: boolean
                          name:
                            description: name is the file's name in produces.
                            type: string
                          store:
                            description: store identifies the store that the file
                              was uploaded to.
                            type: string
                          transfer:
                            description: transfer is the file's copy to the other
                              pool's store. It is set once a task on that pool needs
                              the file.
                            properties:
                              attempt:
                                description: attempt is the number of the transfer's
                                  latest pod, from 1.
                                format: int32
                                type: integer
                              disruptions:
                                description: disruptions counts the transfer's pods
                                  that were lost.
                                format: int32
                                type: integer
                              finishedAt:
                                description: finishedAt is when the transfer's latest
                                  pod ended.
                                format: date-time
                                type: string
                              message:
                                description: message says what the transfer waits
                                  for, or why it failed.
                                type: string
                              phase:
                                description: phase is Waiting (no pod yet), Pending,
                                  Running, Succeeded or Failed.
                                type: string
                              startedAt:
                                description: startedAt is when the transfer's latest
                                  pod was first seen.
                                format: date-time
                                type: string
                              store:
                                description: store identifies the store that the file
                                  is copied to. It is empty for an export.
                                type: string
                            required:
                            - phase
                            type: object
                        required:
                        - bytes
                        - checksum
                        - count
                        - name
                        - store
                        type: object
                      type: array
                      x-kubernetes-list-type: atomic
                    fingerprint:
                      description: |-
                        fingerprint is a hash of runID, of everything that defines the task's pod, and of its parents' fingerprints. The
                        task runs again if it changes.
                      type: string
                    finishedAt:
                      description: finishedAt is when the latest attempt ended, up
                        to a second late. Delays count from it.
                      format: date-time
                      type: string
                    flavor:
                      description: flavor is the kind of machine on which the task
                        ran, runs or will run. It is empty if the pool has no flavors.
                      type: string
                    generation:
                      description: generation is the status's taskGeneration when
                        the task last got a new fingerprint.
                      format: int64
                      type: integer
                    givenUpFlavors:
                      description: |-
                        givenUpFlavors lists the flavors that the task no longer uses, because it waited too long for a spot node or could not risk
                        losing one.
                      items:
                        type: string
                      type: array
                      x-kubernetes-list-type: atomic
                    interruptions:
                      description: interruptions is set once an attempt has lost a
                        spot node, or may have left a checkpoint.
                      properties:
                        checkpointed:
                          description: |-
                            checkpointed is the share of the task's work that its checkpoints should hold, going by their interval. If it is set, the next
                            attempt may start from a checkpoint, and so its duration is not learned.
                          pattern: ^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$
                          type: string
                        spotLosses:
                          description: spotLosses counts the attempts that lost their
                            spot node. They count as neither failures nor disruptions.
                          format: int32
                          type: integer
                        timeLost:
                          description: timeLost is the time of those attempts that
                            no checkpoint is known to hold.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      type: object
                    kept:
                      description: |-
                        kept marks a task that succeeded before an edit, and whose values after the edit are not known yet. The success
                        still counts if the values turn out the same.
                      type: boolean
                    lastFailure:
                      description: lastFailure describes the latest attempt that failed
                        or was disrupted, until one succeeds.
                      properties:
                        attempt:
                          description: attempt is the attempt's number.
                          format: int32
                          type: integer
                        avoidNodes:
                          description: avoidNodes are the latest nodes on which the
                            task was disrupted. Its next pods prefer others.
                          items:
                            type: string
                          type: array
                          x-kubernetes-list-type: atomic
                        logEnd:
                          description: logEnd has the last lines of the log of an
                            attempt that timed out, since its pod is deleted. It is
                            kept only along with message.
                          type: string
                        message:
                          description: message is the cause in full. It counts towards
                            the 50 messages that a status keeps.
                          type: string
                        reason:
                          description: reason is the cause in one word.
                          type: string
                      required:
                      - attempt
                      - reason
                      type: object
                    measured:
                      description: measured is what the task has added to the run's
                        history.
                      properties:
                        duration:
                          description: duration is the time that the attempt took
                            to download its files, run, and upload its own files.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                        peakMemoryBytes:
                          description: 'peakMemoryBytes is the most memory that the
                            task''s processes used at once. It is measured for a task
                            with memory: auto.'
                          format: int64
                          type: integer
                        startup:
                          description: startup is the time from when the attempt's
                            pod got its node to the start of duration.
                          maxLength: 4096
                          pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                          type: string
                      required:
                      - duration
                      type: object
                    memoryBytes:
                      description: 'memoryBytes is the memory that the latest attempt
                        has asked for, if the task has memory: auto.'
                      format: int64
                      type: integer
                    message:
                      description: message gives the reason in full. Only 50 tasks
                        keep their message, and failed tasks have priority.
                      type: string
                    name:
                      description: name is the task's name.
                      type: string
                    outOfMemoryAtBytes:
                      description: 'outOfMemoryAtBytes is the most memory with which
                        an attempt has been killed for lack of it, if the task has
                        memory: auto.'
                      format: int64
                      type: integer
                    outputs:
                      additionalProperties:
                        type: string
                      description: |-
                        outputs holds what the task wrote, as text, by the output's name. If the outputs are over 1 KiB in all, they are in
                        a slice.
                      type: object
                    phase:
                      description: |-
                        phase is Waiting (no pod yet), Pending, Running, Succeeded, Failed, Skipped, or Omitted (its
                        condition is false).
                      type: string
                    plannedDuration:
                      description: |-
                        plannedDuration is the estimate that the task was last placed with, startup included. It is set only in a run with a history,
                        or for a task with a flavor.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    plannedStart:
                      description: |-
                        plannedStart is the task's start in the latest plan, from the Workflow's startedAt. Ready tasks
                        get free slots in this order.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                    pool:
                      description: pool is where the task ran, runs or will run. It
                        is empty until the task is planned.
                      enum:
                      - A
                      - B
                      type: string
                    poolReason:
                      description: poolReason is Drift, Sharing, Fallback, Trial or
                        TrialGivenUp if the pool or the flavor is not simply the plan's.
                      type: string
                    queue:
                      description: queue is the task's place in the queue of a shared
                        pool. Only the first 200 of a Workflow's queued tasks have
                        it.
                      properties:
                        ahead:
                          description: ahead is how many waiting tasks, of all Workflows,
                            go before this task. Above ten, it is accurate to 10%.
                          format: int32
                          type: integer
                        expectedStartAt:
                          description: expectedStartAt is when the task should get
                            its slots, if that can be estimated.
                          format: date-time
                          type: string
                      required:
                      - ahead
                      type: object
                    reason:
                      description: reason says in one word what the task waits for,
                        or why it did not succeed.
                      type: string
                    startedAt:
                      description: startedAt is when the latest attempt's main container
                        started, up to a second late.
                      format: date-time
                      type: string
                    trialDeadline:
                      description: |-
                        trialDeadline is set for a trial that must not hold up the run, and counts from the Workflow's startedAt. A trial that has
                        not started by then is given up. If the task may be stopped, a trial that still runs then is stopped.
                      maxLength: 4096
                      pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                      type: string
                  required:
                  - name
                  - phase
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              template:
                description: template is the version of the WorkflowTemplate that
                  this run uses.
                properties:
                  generation:
                    description: generation is the template's generation.
                    format: int64
                    type: integer
                  name:
                    description: name is the template's name.
                    type: string
                  ttlAfterFinished:
                    description: ttlAfterFinished is the template's spec.ttlAfterFinished.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                required:
                - generation
                - name
                type: object
              trials:
                description: trials says what the trials of this run may cost. It
                  is left out if the run has none.
                properties:
                  maxCost:
                    description: maxCost is how much more the run may cost, in the
                      unit of the plan's cost.
                    type: string
                  maxDelay:
                    description: maxDelay is how much later the run may end.
                    maxLength: 4096
                    pattern: ^(0|auto|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$|\$\{\{
                    type: string
                  tasks:
                    description: tasks is how many tasks are tried.
                    format: int32
                    type: integer
                  unbounded:
                    description: |-
                      unbounded is how many of those tasks are never stopped, because they have no retries and are not interruptible. In
                      maxDelay and maxCost, each counts as taking 30 times its known duration.
                    format: int32
                    type: integer
                  withheld:
                    description: withheld is how many trials the run leaves out, because
                      they could make it miss its target.
                    format: int32
                    type: integer
                required:
                - maxCost
                - maxDelay
                - tasks
                type: object
              unavailableFlavors:
                description: unavailableFlavors lists the flavors that this run has
                  given up.
                items:
                  description: UnavailableFlavor records that a run has given up a
                    flavor, because its machines could not be had.
                  properties:
                    at:
                      description: at is when the flavor was given up.
                      format: date-time
                      type: string
                    message:
                      description: message is what the scheduler or the quota said.
                      type: string
                    name:
                      description: name is the flavor. Tasks that can run on another
                        flavor no longer use it.
                      type: string
                    task:
                      description: task is the task that waited too long.
                      type: string
                  required:
                  - at
                  - name
                  - task
                  type: object
                type: array
                x-kubernetes-list-type: atomic
              usage:
                description: |-
                  usage is the time and cost of the attempts that have ended. A retry or an edit adds to it, and a new runID resets
                  it.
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
            type: object
            x-kubernetes-map-type: atomic
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
