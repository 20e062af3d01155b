---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhookevents.history.outhook.dev
spec:
  group: history.outhook.dev
  names:
    kind: WebhookEvent
    listKind: WebhookEventList
    plural: webhookevents
    shortNames:
    - whev
    singular: webhookevent
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WebhookEvent is an event in the database, whether or not any subscription has asked for it. It can only be read and listed.
          Its name is the id that a subscription to all tenants gets.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          spec:
            description: spec is the event as it was published.
            properties:
              channels:
                description: channels are those to which the event was published.
                items:
                  maxLength: 128
                  pattern: ^[A-Za-z0-9_.:+-]+$
                  type: string
                maxItems: 10
                type: array
                x-kubernetes-list-type: atomic
              data:
                description: |-
                  data is the payload as an object. It is convenient, but Kubernetes sorts its keys, rounds
                  huge numbers and may drop nulls. Without data or dataJSON the payload is {}.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              dataJSON:
                description: dataJSON is the payload as JSON text, which is sent as
                  it is written. At most 256 KiB.
                maxLength: 262144
                minLength: 1
                type: string
              deliverAt:
                description: deliverAt is the earliest time of the first attempt,
                  in RFC 3339. It may be at most 30 days ahead.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$
                type: string
              extensions:
                additionalProperties:
                  type: string
                description: extensions holds further CloudEvents attributes. With
                  source and subject they may have 16 KiB.
                maxProperties: 64
                type: object
              id:
                description: |-
                  id lets a receiver drop repeats. The default is derived from the delivery's namespace, name
                  and content, so a delivery that is created again has the same id, unless it is a hook of Argo CD or Helm.
                  It has up to 128 letters, digits and _:-, or with a source any 256 characters.
                maxLength: 256
                minLength: 1
                type: string
              source:
                description: |-
                  source says where the event happened, as in CloudEvents. Its id then needs to be unique only there, and
                  receivers get an id that is derived from both.
                maxLength: 16384
                minLength: 1
                type: string
              subject:
                description: subject says what the event is about, within its source.
                maxLength: 16384
                type: string
              tenant:
                description: tenant is the customer whom the event is for. Its id
                  then needs to be unique only for that tenant.
                maxLength: 256
                pattern: ^[A-Za-z0-9_.:-]+$
                type: string
              time:
                description: 'time is when the event happened, in RFC 3339. Default:
                  when the delivery was created.'
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$
                type: string
              type:
                description: type names the kind of event, such as order.created.
                maxLength: 253
                pattern: ^[A-Za-z0-9_.:/-]+$
                type: string
            required:
            - type
            type: object
            x-kubernetes-validations:
            - message: set at most one of data and dataJSON
              rule: '!has(self.data) || !has(self.dataJSON)'
            - fieldPath: .id
              message: without a source, it must be at most 128 letters, digits and
                _:-
              rule: has(self.source) || !has(self.id) || size(self.id) <= 128 && self.id.matches('^[A-Za-z0-9_:-]+$')
          status:
            description: status says what has become of it.
            properties:
              records:
                description: records is the number of its WebhookRecords.
                format: int64
                type: integer
            required:
            - records
            type: object
        required:
        - spec
        - status
        type: object
    served: true
    storage: true
