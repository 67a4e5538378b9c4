# An artifact's mode is only its folder's unless it has recurseMode, and a step has a umask of 0.
#
# phase: Succeeded
# line: 755 600
# line: 0000
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: modes}
spec:
  entrypoint: main
  volumeClaimTemplates:
    - {metadata: {name: work}, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Mi}}}}
  templates:
    - name: main
      steps:
        - - {name: make, template: make}
        - - {name: use, template: use, arguments: {artifacts: [{name: kept, from: "{{steps.make.outputs.artifacts.kit}}"}, {name: set, from: "{{steps.make.outputs.artifacts.kit}}"}]}}
    - name: make
      container: {image: "busybox:1.37", command: [sh, -c, 'mkdir /tmp/kit; touch /tmp/kit/tool; chmod 755 /tmp/kit/tool']}
      outputs: {artifacts: [{name: kit, path: /tmp/kit}]}
    - name: use
      container: {image: "busybox:1.37", command: [sh, -c, 'echo $(stat -c %a /tmp/kept/tool /tmp/set/tool) >> {{workflow.parameters.journal}}; umask >> {{workflow.parameters.journal}}'], volumeMounts: [{name: work, mountPath: /tmp/work}]}
      inputs: {artifacts: [{name: kept, path: /tmp/kept, mode: 384}, {name: set, path: /tmp/set, mode: 384, recurseMode: true}]}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
