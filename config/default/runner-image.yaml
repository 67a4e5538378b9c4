images:
  - {kind: Deployment, path: spec/template/metadata/annotations/runner-image}
