apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
namePrefix: staging-
images: [{name: scorer, newName: busybox, newTag: "1.37"}]
