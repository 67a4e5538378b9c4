# A loop passes numbers, escapes and the order of inner keys on as its list spells them (processItem).
#
# phase: Succeeded
# line: 3.10 1e-3 Z\u00fcrich {"z":1,"a":2.0} a<b
# line: {"city":"Z\u00fcrich","go":3.10,"inner":{"z":1,"a":2.0},"rate":1e-3,"test":"a\u003cb"}
# line: 2.50
# line: [1.50]
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: spelling}
spec:
  entrypoint: main
  arguments:
    parameters:
      - {name: rows, value: '[{"go": 3.10, "rate": 1e-3, "city": "Z\u00fcrich", "inner": {"z": 1, "a": 2.0}, "test": "a<b"}]'}
  templates:
    - name: main
      steps:
        - - {name: fields, template: say, withParam: "{{workflow.parameters.rows}}", arguments: {parameters: [{name: line, value: '{{item.go}} {{item.rate}} {{item.city}} {{item.inner}} {{item.test}}'}]}}
        - - {name: whole, template: say, withParam: "{{workflow.parameters.rows}}", arguments: {parameters: [{name: line, value: '{{item}}'}]}}
        - - {name: written, template: say, withParam: "[2.50]", arguments: {parameters: [{name: line, value: '{{item}}'}]}}
        - - {name: each, template: number, withItems: [1]}
        - - {name: gathered, template: say, arguments: {parameters: [{name: line, value: '{{steps.each.outputs.result}}'}]}}
    - name: number
      container: {image: "busybox:1.37", command: [sh, -c, 'echo 1.50']}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
