# Trains two sizes of a model.
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata:
  generateName: pipeline-
spec:
  entrypoint: main
  activeDeadlineSeconds: 3600
  arguments:
    parameters: [{name: dataset, value: cats}]
  volumes:
    - {name: scratch, emptyDir: {}}
    - {name: unused, emptyDir: {}}
  templates:
    - name: main
      dag:
        tasks:
          - name: report
            depends: prepare && train.Succeeded
            inline:
              script:
                image: busybox:1.37
                command: [sh]
                source: |
                  echo '{{workflow.parameters.dataset}}: $$ done'
          - name: prepare
            template: say
            arguments:
              parameters: [{name: words, value: "preparing {{ workflow.parameters.dataset }}"}]
          # The sizes run side by side.
          - name: train
            dependencies: [prepare]
            template: train
            arguments:
              parameters: [{name: size, value: "{{item.size}}"}]
            withItems: [{size: small}, {size: large}]
    - name: train
      inputs:
        parameters: [{name: size}]
      steps:
        - - name: fit
            template: fit
            arguments:
              parameters: [{name: size, value: "{{inputs.parameters.size}}"}]
        - - name: log
            template: say
    # Spot nodes fail now and then.
    - name: fit
      inputs:
        parameters: [{name: size}]
      retryStrategy: {limit: "2"}
      container:
        image: busybox:1.37
        command: [sh, -c, "echo fit {{inputs.parameters.size}} on $DUOPOOL_POOL"]
        resources: {limits: {nvidia.com/gpu: 1}}
        volumeMounts: [{name: scratch, mountPath: /scratch}]
    - name: say
      inputs:
        parameters: [{name: words, default: "no"}]
      container:
        image: busybox:1.37
        command: [echo]
        args: ["{{inputs.parameters.words}}"]
