# A step that many pipelines share, and a pipeline with typed parameters that uses it.
# docs/how-to/run-from-ci-and-python.md runs it.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: common
spec:
  graphs:
    - name: notify
      inputs:
        - {name: text, type: string}
      tasks:
        - {name: post, image: "busybox:1.37", command: [echo, "${{ inputs.text }}"]}
---
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: fit
spec:
  parameters:
    - {name: epochs, type: integer, minimum: 1, value: 10}
    - {name: env, enum: [dev, prod], value: dev}
  tasks:
    - name: train
      image: busybox:1.37
      script: |
        echo '{"steps": ${{ params.epochs * 100 }}}'
      outputs: [{name: metrics, stdout: true, format: JSON}]
    - name: tell
      uses: {template: common, graph: notify}
      inputs: {text: "${{ tasks.train.outputs.metrics.steps }} steps for ${{ params.env }}"}
