# An exit hook sees what its failed step wrote.
#
# refused: is read even if it has failed
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: failed-output-in-hook}
spec:
  entrypoint: main
  templates:
    - name: main
      steps:
        - - {name: check, template: check, hooks: {exit: {template: say, arguments: {parameters: [{name: line, value: "{{steps.check.outputs.result}}"}]}}}}
    - name: check
      container: {image: "busybox:1.37", command: [sh, -c, 'echo bad > /tmp/state; exit 1']}
      outputs: {parameters: [{name: state, valueFrom: {path: /tmp/state, default: good}}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
