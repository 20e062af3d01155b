# How crd-ref-docs writes docs/api.md.
processor:
  ignoreTypes: ["List$", "Period$"]
  ignoreFields: ["TypeMeta$"]
render:
  kubernetesVersion: "1.32"
