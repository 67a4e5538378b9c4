# Which tasks run after a failure, a skip and an empty loop, as evaluateDependsLogic decides.
#
# phase: Succeeded
# line: try fails
# line: rescue after Failed with 3
# line: either
# line: no items were Skipped
# line: quiet is Skipped and never is Omitted
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: depends}
spec:
  entrypoint: main
  arguments: {parameters: [{name: none, value: "[]"}]}
  templates:
    - name: main
      dag:
        tasks:
          - {name: try, template: say, arguments: {parameters: [{name: line, value: 'try fails'}]}}
          - {name: never, template: say, depends: try, arguments: {parameters: [{name: line, value: 'never'}]}}
          - {name: rescue, template: say, depends: try.Failed, arguments: {parameters: [{name: line, value: 'rescue after {{tasks.try.status}} with {{tasks.try.exitCode}}'}]}}
          - {name: either, template: say, depends: never || rescue, arguments: {parameters: [{name: line, value: 'either'}]}}
          - {name: loop, template: say, depends: either, withParam: "{{workflow.parameters.none}}", arguments: {parameters: [{name: line, value: 'item'}]}}
          - {name: publish, template: say, depends: loop.Succeeded, arguments: {parameters: [{name: line, value: 'publish'}]}}
          - {name: empty, template: say, depends: loop.Skipped && publish.Omitted, arguments: {parameters: [{name: line, value: 'no items were {{tasks.loop.status}}'}]}}
          - {name: quiet, template: say, depends: empty, when: "{{tasks.try.status}} == Succeeded", arguments: {parameters: [{name: line, value: 'quiet'}]}}
          - {name: last, template: say, depends: quiet && never.Omitted, arguments: {parameters: [{name: line, value: 'quiet is {{tasks.quiet.status}} and never is {{tasks.never.status}}'}]}}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}; case "$LINE" in *fails) exit 3;; esac']
        env: [{name: LINE, value: "{{inputs.parameters.line}}"}]
