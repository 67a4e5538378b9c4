# The policy Always retries an Error, and a later task can deal with one.
#
# phase: Succeeded
# line: make
# line: make
# line: after Error
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: error-handled}
spec:
  entrypoint: main
  templates:
    - name: main
      dag:
        tasks:
          - {name: make, template: make}
          - {name: mend, template: say, depends: make.Failed || make.Errored, arguments: {parameters: [{name: line, value: 'after {{tasks.make.status}}'}]}}
    - name: make
      container: {image: "busybox:1.37", command: [sh, -c, 'echo make >> {{workflow.parameters.journal}}']}
      retryStrategy: {limit: 1, retryPolicy: Always}
      outputs: {parameters: [{name: id, valueFrom: {path: /tmp/unwritten}}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
