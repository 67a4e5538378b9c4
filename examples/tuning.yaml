# A template that trains round after round until the loss is low enough, and a schedule that runs it.
# Start it by hand with: duopool run --from tuning -p target=20
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: tuning
spec:
  parameters:
    - {name: target, description: Stop at a loss below this.}
  templates:
    - name: step
      pod: {spec: {containers: [{name: main, image: "busybox:1.37"}]}}
  tasks:
    - {name: tune, graph: round, inputs: {loss: 100}}
    - name: report
      command: [echo, "loss ${{ tasks.tune.outputs.loss }} for ${{ workflow.scheduledAt }}"]
      duration: {a: 1s}
  graphs:
    - name: round
      inputs: [{name: loss}]
      tasks:
        - name: train
          env: [{name: LOSS, value: "${{ inputs.loss }}"}]
          script: echo $((LOSS / 2))
          outputs: [{name: loss, stdout: true, format: JSON}]
          duration: {a: 9s, b: 1s}
        - name: again
          when: ${{ tasks.train.outputs.loss >= params.target }}
          graph: round
          inputs: {loss: "${{ tasks.train.outputs.loss }}"}
      outputs:
        - name: loss
          value: ${{ tasks.again.outputs.?loss.orValue(tasks.train.outputs.loss) }}
---
apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata:
  name: nightly-tuning
spec:
  schedule: "0 3 * * *"
  timeZone: Europe/Lisbon
  concurrencyPolicy: Forbid
  workflowSpec:
    from: tuning
    parameters: [{name: target, value: 10}]
