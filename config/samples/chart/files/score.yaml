# Helm does not render this folder, so the file is an ordinary one, which `duopool validate` reads too.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: score
spec:
  parameters:
    - {name: image, value: "busybox:1.37"}
    - {name: model, value: small}
    - {name: rows, value: 100}
  tasks:
    - name: score
      image: ${{ params.image }}
      command: [echo, "scored ${{ params.rows }} rows with the ${{ params.model }} model"]
