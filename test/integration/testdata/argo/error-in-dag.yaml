# A task that has come to an Error has not Failed (evaluateDependsLogic), and fails its DAG (assessDAGPhase).
#
# phase: Failed
# line: make
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: error-in-dag}
spec:
  entrypoint: main
  templates:
    - name: main
      dag:
        tasks:
          - {name: make, template: make}
          - {name: mend, template: say, depends: make.Failed, arguments: {parameters: [{name: line, value: 'mended'}]}}
    - name: make
      container: {image: "busybox:1.37", command: [sh, -c, 'echo make >> {{workflow.parameters.journal}}']}
      retryStrategy: {limit: 2}
      outputs: {parameters: [{name: id, valueFrom: {path: /tmp/unwritten}}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
