apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: hello
spec:
  tasks:
    - name: greet
      image: busybox:1.37
      command: [echo, hello]
