# A script is a file that holds its source byte for byte, and comes after the arguments.
#
# phase: Succeeded
# line: own text: cost $$5 $(HOME) \n 'q' é, argument first
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: script}
spec:
  entrypoint: main
  templates:
    - name: main
      script:
        image: busybox:1.37
        command: [sh, -c, 'sh "$1" "$0"']
        args: [first]
        source: |
          # cost $$5 $(HOME) \n 'q' é
          printf 'own text: %s, argument %s\n' "$(head -n 1 "$0" | cut -c 3-)" "$1" >> {{workflow.parameters.journal}}
