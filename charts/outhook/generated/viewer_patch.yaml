- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [webhookrecords, webhookevents]
    verbs: [get, list]
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [replays]
    verbs: [get]
