---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhookeventtypes.outhook.dev
spec:
  group: outhook.dev
  names:
    categories:
    - outhook
    kind: WebhookEventType
    listKind: WebhookEventTypeList
    plural: webhookeventtypes
    shortNames:
    - whet
    singular: webhookeventtype
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.type
      name: Type
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.description
      name: Description
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WebhookEventType is an entry in a namespace's catalogue. Where one enforces, only the catalogue's types can
          be published and subscribed to.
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
            description: spec describes the type.
            properties:
              archived:
                description: archived hides the type from customers and, if it enforces,
                  refuses its events. Subscriptions that name it stay Ready.
                type: boolean
              deprecated:
                description: deprecated tells customers that the type will go away.
                  It can still be published.
                type: boolean
              description:
                description: description says when the event happens.
                maxLength: 16384
                type: string
              enforcement:
                description: |-
                  enforcement is Enforce, the default, or Describe. A type that enforces refuses events that fail its schema,
                  and closes the namespace to the types that its catalogue lacks. One that describes refuses nothing.
                enum:
                - Enforce
                - Describe
                type: string
              example:
                description: example is data that such an event could have. It is
                  checked against the schema.
                x-kubernetes-preserve-unknown-fields: true
              featureFlags:
                description: featureFlags hide the type from customers, unless their
                  portal token has one of these.
                items:
                  maxLength: 256
                  type: string
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              group:
                description: group is a heading under which customers see the type.
                maxLength: 256
                type: string
              schema:
                description: |-
                  schema is the JSON Schema that the event's data must satisfy.
                  References to other documents are never loaded.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              schemaDraft:
                description: 'schemaDraft is the version of a schema that names none
                  in $schema: Draft2020, the default, or Draft7.'
                enum:
                - Draft7
                - Draft2020
                type: string
              schemaJSON:
                description: schemaJSON is the schema as text. Kubernetes rounds a
                  very large number in schema, and leaves this alone.
                maxLength: 262144
                type: string
              type:
                description: type is the name under which the event is published,
                  such as order.created.
                maxLength: 253
                pattern: ^[A-Za-z0-9_.:/-]+$
                type: string
                x-kubernetes-validations:
                - message: types under outhook. are the operator's own
                  rule: '!self.startsWith(''outhook.'')'
            required:
            - type
            type: object
            x-kubernetes-validations:
            - message: set at most one of schema and schemaJSON
              rule: '!has(self.schema) || !has(self.schemaJSON)'
          status:
            default:
              observedGeneration: -1
            description: status is what the operator has observed.
            properties:
              conditions:
                description: |-
                  conditions holds Ready, which says that the schema compiles and the example satisfies it, and
                  otherwise Stalled too.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                  x-kubernetes-validations:
                  - message: lastTransitionTime must be an RFC 3339 time
                    rule: self.lastTransitionTime >= timestamp('1970-01-01T00:00:00Z')
                maxItems: 8
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: observedGeneration is the generation that Ready describes;
                  -1 until the operator has seen one.
                format: int64
                type: integer
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
