# No image is published. Build one with `make image`, push it, and name it here.
image:
  repository: duopool
  tag: "" # the chart's appVersion if empty
  digest: "" # wins over the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []
# The user and group of Duopool's own pods. Any will do. null leaves them to the cluster, as the chart does on OpenShift.
runAsUser: 65532
runAsGroup: 65532

# Which nodes are in which pool. Each field that you give replaces its default whole. The defaults
# are comments, because Helm would merge them into your labels and resources:
#
#   a:
#     selector: {matchLabels: {duopool.io/pool: A}}
#   b:
#     selector: {matchLabels: {duopool.io/pool: B}}
#     tolerations: [{key: nvidia.com/gpu, operator: Exists}]
#     resources: {limits: {nvidia.com/gpu: 1}}
#
# A pool may also have a store for tasks' files. One with none uses the other's:
#
#     store: {url: "s3://bucket?region=eu-west-1", secretName: duopool-store}
#     store: {volume: {nfs: {server: files.example.com, path: /duopool}}}
#
# With slots, all Workflows share the pool and are planned together. See docs/sharing.md.
#
#     slots: 8              # or auto, which lets the controller read all nodes and pods
#     maxSlots: 16          # with auto, for a pool that scales from zero
#     namespaces: {research: {weight: 3}, "*": {maxSlots: 4}}
#     pricePerSlotHour: "1.00" # a task with four GPUs pays it four times
#     autoscaling:          # lets the controller read all nodes
#       bootTime: 3m        # from asking for a node to running a task on it; or auto
#       idleTime: 10m       # how long an empty node is kept; or auto
#       slotsPerNode: 1
#       startAhead: true
#     # Kinds of machine in the pool. Each adds to its selector and tolerations, and may replace its
#     # resources, price, slots and autoscaling. See docs/flavors.md.
#     defaultFlavor: a100
#     flavors:
#       - {name: a100, selector: {matchLabels: {kind: a100}}, pricePerSlotHour: "1.99"}
#       - {name: a100-spot, spotOf: a100, selector: {matchLabels: {kind: a100-spot}}, pricePerSlotHour: "0.68"}
pools:
  a: {}
  b: {}

# The namespaces, which must exist, in which Workflows run. Empty means all.
namespaces: []

records:
  keep: 30d # how long a run's WorkflowRecord stays after the run's end
  labels: [] # the label keys by which older runs are still summed, such as [team]

cache:
  maxAge: 30d # how long a cached result stays
  maxSize: 1Ti # the most that the files of one namespace's cached results may take

# The resources that object tasks may create, as kubectl names them. The controller gets the rights for just these.
# Others are jobsets.jobset.x-k8s.io, pytorchjobs.kubeflow.org and rayjobs.ray.io.
objectKinds: [jobs.batch]

controller:
  replicas: 2 # one leads, and the others stand by
  maxSolverTime: 1m # the cap on a Workflow's solverTimeLimit
  # The image of the helper in task pods that have a script, outputs or files. Empty means `image`.
  runnerImage: ""
  # Mount that image into pods, in place of copying the runner out of it, which saves each such pod a second.
  # The cluster needs the feature ImageVolume, and every node containerd 2.1 or another runtime that supports it.
  runnerFromImageVolume: false
  keepLogs: false # the default of a Workflow's keepLogs; needs a store
  maxFinishedPods: null # the default of a Workflow's maxFinishedPods
  # With scheduler.enabled false: a scheduler of your own to name on pods.
  schedulerName: ""
  # A FlowSchema that lets the renewals of the controller's lease pass its other requests.
  leaseFlowSchema: true
  resources:
    requests: {cpu: 200m, memory: 256Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

# A second, stock kube-scheduler with Duopool's extender beside it. Without it, affinity alone
# places the pods.
scheduler:
  enabled: true
  name: duopool-scheduler
  replicas: 2
  image:
    repository: registry.k8s.io/kube-scheduler
    tag: "" # the cluster's version if empty
    digest: ""
    pullPolicy: IfNotPresent
  resources:
    requests: {cpu: 100m, memory: 128Mi}
  extenderResources:
    requests: {cpu: 50m, memory: 64Mi}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

metrics:
  enabled: true
  port: 8080
  serviceMonitor: # needs the Prometheus operator
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule: # alerts; needs the Prometheus operator
    enabled: false
    labels: {}
  dashboard: # a ConfigMap for Grafana's sidecar to load
    enabled: false
    labels: {} # beside grafana_dashboard: "1"

# Refuses a Workflow, WorkflowTemplate or CronWorkflow from anyone who may not create pods in its
# namespace. Without it, the right to write any of them is the right to create pods.
admissionPolicy:
  enabled: true

# Lets the built-in view role read Duopool's objects, and edit and admin write them.
aggregatedRoles:
  enabled: true

crds:
  install: true
