- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [webhookrecords]
    verbs: [get, list, patch]
# create is for kubectl outhook publish.
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [webhookevents]
    verbs: [get, list, create]
# For kubectl outhook replay.
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [replays]
    verbs: [get, create, delete]
# For kubectl outhook erase.
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [erasures]
    verbs: [create]
