# A release that a person approves, and that deploys to each environment one run at a time.
# docs/how-to/approve-and-mend-a-run.md walks through it.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: release
spec:
  parameters:
    - {name: env, value: staging}
  tasks:
    - name: build
      image: busybox:1.37
      command: [echo, built]
    - name: sign-off
      dependsOn: [build]
      timeout: 72h
      approval:
        message: Release to ${{ params.env }}?
        outputs: [{name: channel, enum: [beta, stable], default: beta}]
    - name: deploy
      image: busybox:1.37
      locks: [{name: "deploy-${{ params.env }}"}]
      command: [echo, deployed to, "${{ tasks['sign-off'].outputs.channel }}"]
