---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: workflowtemplates.duopool.io
spec:
  group: duopool.io
  names:
    kind: WorkflowTemplate
    listKind: WorkflowTemplateList
    plural: workflowtemplates
    shortNames:
    - dwt
    singular: workflowtemplate
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WorkflowTemplate is a Workflow's spec that does not run by itself. A Workflow runs it by naming
          it in spec.from, and a task runs one of its graphs by naming it in uses.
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
            description: spec is what to run. Its runID, cancel and scheduledAt are
              not used, and no run begins while it has suspend.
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
            - message: a WorkflowTemplate cannot have spec.from; share tasks through
                graphs
              rule: '!has(self.from)'
            - message: give spec.tasks, or spec.graphs for other pipelines to use
              rule: has(self.tasks) || has(self.compressedTasks) || has(self.graphs)
            - message: give at most one of targetMakespan, maxSlowdown and targetCost
              rule: '(has(self.targetMakespan) ? 1 : 0) + (has(self.maxSlowdown) ?
                1 : 0) + (has(self.targetCost) ? 1 : 0) <= 1'
        required:
        - spec
        type: object
    served: true
    storage: true
