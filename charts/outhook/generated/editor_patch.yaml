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
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [webhookendpoints]
    verbs: [get, list]
# For kubectl outhook erase, and for kubectl outhook test of an endpoint.
- op: add
  path: /rules/-
  value:
    apiGroups: [history.outhook.dev]
    resources: [erasures, tests]
    verbs: [create]
