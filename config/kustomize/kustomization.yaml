# Teaches kustomize Duopool's kinds. docs/how-to/promote-to-production.md shows how to use it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
# Which fields name other objects or images, so that namePrefix, generators and images reach them.
configurations: [references.yaml]
# By which key a patch finds a parameter, a task or a container, so that it leaves the others alone.
openapi: {path: schema.json}
