# Artifacts through a graph, by subPath and from raw text, and a claim that two steps share.
#
# phase: Succeeded
# line: b of the folder, raw for artifacts, on the claim
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: artifacts}
spec:
  entrypoint: main
  volumeClaimTemplates:
    - metadata: {name: work}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Mi}}}
  templates:
    - name: main
      dag:
        tasks:
          - {name: make, template: nested}
          - name: use
            template: use
            depends: make
            arguments:
              artifacts: [{name: part, from: "{{tasks.make.outputs.artifacts.folder}}", subPath: b}]
    - name: nested
      steps: [[{name: write, template: write}]]
      outputs: {artifacts: [{name: folder, from: "{{steps.write.outputs.artifacts.out}}"}]}
    - name: write
      container:
        image: busybox:1.37
        command: [sh, -c, "mkdir -p /made/out && echo a > /made/out/a && echo b of the folder > /made/out/b && echo on the claim > /shared/note"]
        volumeMounts: [{name: work, mountPath: /shared}]
      outputs: {artifacts: [{name: out, path: /made/out}]}
    - name: use
      inputs:
        artifacts:
          - {name: part, path: /in/part}
          - {name: text, path: /in/text, raw: {data: "raw for {{workflow.name}}"}}
          - {name: absent, path: /in/absent, optional: true}
      container:
        image: busybox:1.37
        command: [sh, -c, 'test ! -e /in/absent && echo "$(cat {{inputs.artifacts.part.path}}), $(cat /in/text), $(cat /shared/note)" >> {{workflow.parameters.journal}}']
        volumeMounts: [{name: work, mountPath: /shared}]
