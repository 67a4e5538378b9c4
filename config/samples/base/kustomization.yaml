apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [pipeline.yaml]
# Copy this folder into your own repository. Overlays get it from the base.
components: [../../kustomize]
configMapGenerator:
  - {name: settings, literals: [GREETING=hello]}
