# A failed step's output does not matter to those that then do not run.
# The DAG fails, since its last task use inherits the failure (assessDAGPhase).
#
# phase: Failed
# line: handled
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: failed-output-unread}
spec:
  entrypoint: main
  templates:
    - name: main
      dag:
        tasks:
          - {name: check, template: check}
          - {name: use, template: say, depends: check.Succeeded, arguments: {parameters: [{name: line, value: '{{tasks.check.outputs.parameters.state}}'}]}}
          - {name: handle, template: say, depends: check.Failed, arguments: {parameters: [{name: line, value: 'handled'}]}}
    - name: check
      container: {image: "busybox:1.37", command: [sh, -c, 'echo bad > /tmp/state; exit 1']}
      outputs: {parameters: [{name: state, valueFrom: {path: /tmp/state, default: good}}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
