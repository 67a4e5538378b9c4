# How crd-ref-docs writes docs/fields.md.
processor:
  ignoreTypes: ["List$"]
  ignoreFields: ["^metadata$"]
render:
  kubernetesVersion: "1.34"
