apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
namePrefix: production-
images: [{name: scorer, newName: busybox, newTag: "1.36"}]
patches:
  - patch: |
      apiVersion: duopool.io/v1alpha1
      kind: WorkflowTemplate
      metadata: {name: score}
      spec:
        parameters: [{name: model, value: large}]
