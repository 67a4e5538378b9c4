apiVersion: v1
kind: ServiceAccount
metadata:
  name: scorer
---
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: score
spec:
  parameters:
    - {name: model, value: small}
    - {name: rows, value: 100}
  templates:
    - name: step
      pod:
        spec:
          serviceAccountName: scorer
          containers:
            - name: main
              envFrom: [{configMapRef: {name: settings}}]
  tasks:
    - name: score
      image: scorer
      command: [echo, "scored ${{ params.rows }} rows with the ${{ params.model }} model"]
---
apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata:
  name: nightly
spec:
  schedule: "0 2 * * *"
  workflowSpec:
    from: score
