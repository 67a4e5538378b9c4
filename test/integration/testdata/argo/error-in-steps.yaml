# A missing output is an Error, which the default retryPolicy does not retry and continueOn.failed does not cover.
#
# phase: Failed
# line: make
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: error-in-steps}
spec:
  entrypoint: main
  templates:
    - name: main
      steps:
        - - {name: make, template: make, continueOn: {failed: true}}
        - - {name: publish, template: say, arguments: {parameters: [{name: line, value: 'published'}]}}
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
