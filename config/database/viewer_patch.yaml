- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [webhookrecords, webhookevents, webhookendpoints]
    verbs: [get, list]
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [replays]
    verbs: [get]
