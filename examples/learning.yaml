# Nobody has typed a duration here. Run it four times, and see what it has learned:
#
#   duopool run examples/learning.yaml
#   duopool run --from learning          # four times
#   duopool history learning
#
# Each task sleeps as long as its work would take on the pool that it finds itself on.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: learning
spec:
  templates:
    - name: step
      pod:
        spec:
          containers:
            - name: main
              image: busybox:1.37
              command: [sh, -c, 'if [ $DUOPOOL_POOL = A ]; then sleep $0; else sleep $1; fi']
  tasks:
    - name: parse                  # slower on a GPU
      args: ["1", "5"]
      duration: {a: auto, b: auto}
    - name: train                  # much faster on a GPU
      args: ["10", "1"]
      dependsOn: [parse]
      duration: {a: auto, b: auto}
