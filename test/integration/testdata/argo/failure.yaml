# continueOn, a step's exit hook, a steps template that is retried whole, and the exit handler.
#
# phase: Failed
# line: first fails
# line: hook after Failed
# line: prepare
# line: work fails
# line: prepare
# line: work fails
# line: exit Failed in time true
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: failure}
spec:
  entrypoint: main
  onExit: tidy
  templates:
    - name: main
      steps:
        - - name: first
            template: say
            continueOn: {failed: true}
            arguments: {parameters: [{name: line, value: first fails}]}
            hooks:
              exit: {template: say, arguments: {parameters: [{name: line, value: "hook after {{steps.first.status}}"}]}}
        - - {name: twice, template: twice}
        - - {name: never, template: say, arguments: {parameters: [{name: line, value: 'never'}]}}
    - name: twice
      retryStrategy: {limit: 1}
      steps:
        - - {name: prepare, template: say, arguments: {parameters: [{name: line, value: 'prepare'}]}}
        - - {name: work, template: say, arguments: {parameters: [{name: line, value: 'work fails'}]}}
    - name: tidy
      steps:
        - - {name: say, template: say, arguments: {parameters: [{name: line, value: 'exit {{workflow.status}} in time {{=asFloat(workflow.duration) > 0}}'}]}}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}; case "$LINE" in *fails) exit 3;; esac']
        env: [{name: LINE, value: "{{inputs.parameters.line}}"}]
