# A condition compares quoted dates as times (shouldExecute, with govaluate).
#
# phase: Succeeded
# line: earlier
# line: same
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: dates}
spec:
  entrypoint: main
  arguments:
    parameters:
      - {name: at, value: '2025-06-01T01:00:00+03:00'}
  templates:
    - name: main
      steps:
        - - {name: earlier, template: say, when: "'{{workflow.parameters.at}}' < '2025-05-31T23:00:00Z'", arguments: {parameters: [{name: line, value: 'earlier'}]}}
        - - {name: later, template: say, when: "'{{workflow.parameters.at}}' >= '2025-06-01'", arguments: {parameters: [{name: line, value: 'later'}]}}
        - - {name: same, template: say, when: "'{{workflow.parameters.at}}' == '2025-05-31 22:00'", arguments: {parameters: [{name: line, value: 'same'}]}}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
