# Turns a drone survey's photos into a map, on the flavors of pools.yaml. The steps and their times, rounded, are those that the
# Open Forest Observatory has published for one survey (github.com/open-forest-observatory/ofo-argo). The commands are stand-ins.
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: drone
spec:
  targetMakespan: 9h
  interruptible: false    # true lets the tasks use spot
  templates:
    - name: step
      pod:
        spec:
          containers:
            - name: main
              image: busybox:1.37
              command: [sh, -c, "echo $DUOPOOL_TASK runs on $DUOPOOL_FLAVOR"]
  tasks:
    - name: match
      flavors:
        - {name: cpu32, duration: 30m}
        - {name: cpu16, duration: 43m}
        - {name: a100, duration: 18m}
        - {name: mig-2g, duration: 20m}
        - {name: mig-1g, duration: 28m}
    - name: align
      dependsOn: [match]
      flavors: [{name: cpu32, duration: 23m}, {name: cpu16, duration: 32m}]
    - name: depth
      dependsOn: [align]
      flavors: [{name: a100, duration: 69m}, {name: mig-2g, duration: 127m}, {name: mig-1g, duration: 198m}]
    - name: points
      dependsOn: [depth]
      flavors: [{name: cpu32, duration: 54m}, {name: cpu16, duration: 85m}]
    - name: mesh
      dependsOn: [points]
      flavors: [{name: cpu32, duration: 106m}, {name: cpu16, duration: 117m}, {name: a100, duration: 90m}]
    - name: map
      dependsOn: [mesh]
      flavors: [{name: cpu32, duration: 122m}, {name: cpu16, duration: 134m}]
