# Flux applies the Workflows in a Git repository, and reports the run's outcome as its own.
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata:
  name: pipelines
  namespace: flux-system
spec:
  url: https://git.example.com/team/pipelines.git
  ref: {branch: main}
  interval: 1m
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: pipelines
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: pipelines}
  path: ./workflows
  targetNamespace: pipelines
  interval: 10m
  retryInterval: 1m
  prune: true
  # Ready only once every Workflow has succeeded. The timeout must outlast the longest run; for
  # runs of many hours, leave both out. So that a commit need not wait for the run, turn on
  # kustomize-controller's feature gate CancelHealthCheckOnNewRevision.
  wait: true
  timeout: 2h
