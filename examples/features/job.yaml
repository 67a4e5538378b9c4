# A step that is a Job of two GPU pods. A JobSet, a PyTorchJob or a RayJob is written in the same way.
# docs/how-to/run-a-training-job.md walks through it, and creates the service account.
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: finetune
spec:
  parameters:
    - {name: workers, value: 2}
  templates:
    - name: step
      pod:
        spec:
          serviceAccountName: trainer # must be allowed to create Jobs
          containers: [{name: main, image: "busybox:1.37"}]
  tasks:
    - name: train
      duration: {b: auto}
      object:
        manifest:
          apiVersion: batch/v1
          kind: Job
          spec:
            parallelism: ${{ params.workers }}
            completions: ${{ params.workers }}
            backoffLimit: 0
            template:
              spec:
                restartPolicy: Never
                containers:
                  - {name: worker, image: "busybox:1.37", command: [sh, -c, "echo trained on pool $DUOPOOL_POOL"]}
      outputs: [{name: workers, format: JSON, value: "${{ object.status.succeeded }}"}]
    - name: report
      command: [echo, "${{ tasks.train.outputs.workers }} workers have finished"]
