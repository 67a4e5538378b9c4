# Trains two sizes of a model.
#
# Imported from Argo Workflows.
# f:5: warning: metadata.generateName: becomes a fixed name, which kubectl apply needs, so running the output a second time runs nothing; for a new run and a new workflow.name each time, import with --generate-name
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: pipeline
spec:
  parameters:
    - name: dataset
      value: cats
  templates:
    - name: say
      pod:
        spec:
          containers:
            - name: main
              image: busybox:1.37
              command: [echo]
              args: ['${{ inputs.words }}']
    # Spot nodes fail now and then.
    - name: fit
      pod:
        spec:
          containers:
            - name: main
              image: busybox:1.37
              command:
                - sh
                - -c
                - echo fit ${{ inputs.size }} on $DUOPOOL_POOL
              resources:
                limits:
                  nvidia.com/gpu: "1"
              volumeMounts:
                - name: scratch
                  mountPath: /scratch
          volumes:
            - name: scratch
              emptyDir: {}
    - name: report
      pod:
        spec:
          containers:
            - name: main
              image: busybox:1.37
  tasks:
    - name: prepare
      template: say
      inputs:
        words: preparing ${{ params.dataset }}
      duration: {a: auto}
    # The sizes run side by side.
    - name: train
      dependsOn: [prepare]
      forEach:
        - size: small
        - size: large
      graph: train
      inputs:
        size: ${{ item.size }}
    - name: report
      dependsOn: [prepare, train]
      template: report
      command: [sh]
      duration: {a: auto}
      script: |
        echo '${{ raw(params.dataset) }}: $$ done'
  graphs:
    - name: train
      inputs:
        - name: size
      tasks:
        - name: fit
          template: fit
          duration: {b: auto} # if it also runs without a GPU, add a: auto, and move what asks for one from the pod of its template to onB
          retries: 2
        - name: log
          dependsOn: [fit]
          template: say
          inputs:
            words: "no"
          duration: {a: auto}
  expandValues: true
  failurePolicy: Continue
  timeout: 3600s
