# Results and output parameters, as processAggregateNodeOutputs gathers them from a loop.
#
# phase: Succeeded
# line: two	lines|kept|fallback
# line: [2,4,6] ["1","2","3"]
# line: [{"own":"1"},{"own":"2"},{"own":"3"}]
# line: sum 12 from VALUES
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: values}
spec:
  entrypoint: main
  templates:
    - name: main
      steps:
        - - {name: first, template: write}
        - - {name: read, template: say, arguments: {parameters: [{name: line, value: '{{=sprig.replace("\n", "|", steps.first.outputs.result)}}|{{steps.first.outputs.parameters.missing}}'}]}}
        - - name: double
            template: double
            withParam: "{{steps.first.outputs.parameters.list}}"
            arguments: {parameters: [{name: number, value: "{{item}}"}]}
        - - {name: gathered, template: say, arguments: {parameters: [{name: line, value: '{{steps.double.outputs.result}} {{steps.double.outputs.parameters.own}}'}]}}
        - - {name: all, template: say, arguments: {parameters: [{name: line, value: '{{steps.double.outputs.parameters}}'}]}}
        - - name: add
            template: add
            arguments: {parameters: [{name: terms, value: "{{steps.double.outputs.result}}"}]}
        - - {name: total, template: say, arguments: {parameters: [{name: line, value: 'sum {{steps.add.outputs.parameters.sum}} from {{=sprig.upper(workflow.name)}}'}]}}
    - name: write
      script:
        image: busybox:1.37
        command: [sh]
        source: |
          echo '[1, 2, 3]' > list
          printf 'two\tlines\nkept\n'
          echo 'not part of the result' >&2
      outputs:
        parameters:
          - {name: list, valueFrom: {path: list}}
          - {name: missing, valueFrom: {path: nowhere, default: fallback}}
    - name: double
      inputs: {parameters: [{name: number}]}
      container: {image: "busybox:1.37", command: [sh, -c, "expr {{inputs.parameters.number}} '*' 2; echo {{inputs.parameters.number}} > own"]}
      outputs: {parameters: [{name: own, valueFrom: {path: own}}]}
    - name: add
      inputs: {parameters: [{name: terms}]}
      dag:
        tasks:
          - name: last
            template: double
            arguments: {parameters: [{name: number, value: "{{=jsonpath(inputs.parameters.terms, '$[-1]')}}"}]}
      outputs: {parameters: [{name: sum, valueFrom: {expression: "asInt(tasks.last.outputs.result)"}}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}; case "$LINE" in *fails) exit 3;; esac']
        env: [{name: LINE, value: "{{inputs.parameters.line}}"}]
