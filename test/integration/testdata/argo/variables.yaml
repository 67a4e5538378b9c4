# The names and times that Argo fills in, and templateDefaults.
#
# phase: Succeeded
# line: pod true uid true year true default usual
# line: finished in order true
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: variables}
spec:
  entrypoint: main
  templateDefaults:
    container: {env: [{name: SETTING, value: usual}]}
  templates:
    - name: main
      steps:
        - - {name: look, template: look}
        - - {name: times, template: say, arguments: {parameters: [{name: line, value: 'finished in order {{=steps.look.finishedAt >= steps.look.startedAt && steps.look.startedAt >= workflow.creationTimestamp.RFC3339}}'}]}}
    - name: look
      container:
        image: busybox:1.37
        command: [sh, -c]
        args:
          - |
            [ "{{pod.name}}" = "$HOSTNAME" ] && pod=true
            [ "$(printf %s {{workflow.uid}} | wc -c)" -eq 36 ] && uid=true
            [ {{workflow.creationTimestamp.Y}} -ge 2025 ] && year=true
            echo "pod $pod uid $uid year $year default $SETTING" >> {{workflow.parameters.journal}}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}; case "$LINE" in *fails) exit 3;; esac']
        env: [{name: LINE, value: "{{inputs.parameters.line}}"}]
