# Duopool without the second scheduler, whose image depends on the cluster's version.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../crd
  - namespace.yaml
  - duopool.yaml
# With these, an overlay's `images` also renames the image of the helper in task pods.
configurations:
  - runner-image.yaml
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: duopool-controller, namespace: duopool-system}
      spec:
        template:
          spec:
            containers:
              - name: controller
                env:
                  - name: RUNNER_IMAGE
                    valueFrom: {fieldRef: {fieldPath: "metadata.annotations['runner-image']"}}
