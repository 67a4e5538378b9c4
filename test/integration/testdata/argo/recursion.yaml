# A template that runs itself while a condition holds, and a loop that a parallelism of 1 keeps in order.
#
# phase: Succeeded
# line: count 3
# line: count 2
# line: count 1
# line: part-08
# line: part-09
# line: part-10
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: recursion}
spec:
  entrypoint: main
  arguments: {parameters: [{name: from, value: "3"}]}
  templates:
    - name: main
      parallelism: 1
      steps:
        - - {name: count, template: count, arguments: {parameters: [{name: left, value: "{{workflow.parameters.from}}"}]}}
        - - {name: parts, template: say, withSequence: {start: "8", count: "{{workflow.parameters.from}}", format: "part-%02d"}, arguments: {parameters: [{name: line, value: '{{item}}'}]}}
    - name: count
      inputs: {parameters: [{name: left}]}
      steps:
        - - {name: say, template: say, arguments: {parameters: [{name: line, value: 'count {{inputs.parameters.left}}'}]}}
        - - name: again
            template: count
            when: "{{inputs.parameters.left}} > 1"
            arguments: {parameters: [{name: left, value: "{{=asInt(inputs.parameters.left) - 1}}"}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}; case "$LINE" in *fails) exit 3;; esac']
        env: [{name: LINE, value: "{{inputs.parameters.line}}"}]
