# Argo fills values in before the kubelet expands $(NAME) and $$.
#
# phase: Succeeded
# line: /home/me/a $ $(UNSET)
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: dollars}
spec:
  entrypoint: main
  templates:
    - name: main
      steps:
        - - {name: name, template: name}
        - - {name: use, template: say, arguments: {parameters: [{name: line, value: '{{steps.name.outputs.result}}'}]}}
    - name: name
      container: {image: "busybox:1.37", command: [sh, -c, 'printf "\044(HOME)/a \044\044 \044(UNSET)"']}
    - name: say
      inputs: {parameters: [{name: line}]}
      container:
        image: busybox:1.37
        command: [sh, -c, 'printf "%s\n" "$LINE" >> {{workflow.parameters.journal}}']
        env: [{name: HOME, value: /home/me}, {name: LINE, value: "{{inputs.parameters.line}}"}]
