# Slices count bytes, sprig converts with cast, and string is Go's %v. The libraries that Argo uses give these lines.
#
# phase: Succeeded
# line: Zü 3 rich
# line: 7 9 0 9007199254740995
# line: [x 2] 2.5e+07 map[k:<nil>] "p\u0026q" ["p\u0026q"]
# line: scan.png absent
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: conversions}
spec:
  entrypoint: main
  arguments:
    parameters:
      - {name: city, value: 'Zürich'}
      - {name: doc, value: '{"list": ["x", 2], "n": 25000000, "map": {"k": null}, "q": "p&q"}'}
  templates:
    - name: main
      steps:
        - - {name: bytes, template: say, arguments: {parameters: [{name: line, value: '{{=workflow.parameters.city[:3]}} {{=indexOf(workflow.parameters.city, "r")}} {{=sprig.trunc(-4, workflow.parameters.city)}}'}]}}
        - - {name: whole, template: say, arguments: {parameters: [{name: line, value: '{{=sprig.int("7.9")}} {{=sprig.int("011")}} {{=sprig.int("seven")}} {{=sprig.add1("9007199254740994")}}'}]}}
        - - {name: text, template: say, arguments: {parameters: [{name: line, value: '{{=string(fromJSON(workflow.parameters.doc).list)}} {{=string(fromJSON(workflow.parameters.doc).n)}} {{=string(fromJSON(workflow.parameters.doc).map)}} {{=toJson(fromJSON(workflow.parameters.doc).q)}} {{=[fromJSON(workflow.parameters.doc).q]}}'}]}}
        - - {name: missing, template: say, arguments: {parameters: [{name: line, value: '{{=sprig.last(sprig.splitList("/", "in/scan.png"))}} {{=fromJSON(workflow.parameters.doc).none == nil ? "absent" : "there"}}'}]}}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
