# Two steps whose results are kept across runs. It needs a store, which `make cluster` has.
# docs/how-to/skip-finished-work.md walks through it.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: features
spec:
  parameters:
    - {name: rows, value: 1000}
    - {name: rate, value: 2}
  tasks:
    - name: prepare
      image: busybox:1.37 # name a digest in a real pipeline, so that a new image misses
      cache: {maxAge: 168h}
      args: ["${{ params.rows }}"]
      script: seq "$1" > /tmp/rows
      produces: [{name: rows, path: /tmp/rows}]
    - name: train
      image: busybox:1.37
      resources: {limits: {nvidia.com/gpu: 1}} # with no duration, this puts it on pool B
      cache: {}
      args: ["${{ params.rate }}"]
      consumes: [{from: "${{ tasks.prepare.files.rows }}", path: /in/rows}]
      script: echo $(($(wc -l < /in/rows) * $1))
      outputs: [{name: score, stdout: true}]
