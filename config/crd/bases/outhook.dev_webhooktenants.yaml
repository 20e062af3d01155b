---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhooktenants.outhook.dev
spec:
  group: outhook.dev
  names:
    categories:
    - outhook
    kind: WebhookTenant
    listKind: WebhookTenantList
    plural: webhooktenants
    shortNames:
    - wht
    singular: webhooktenant
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.id
      name: ID
      type: string
    - jsonPath: .spec.displayName
      name: Display Name
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.endpoints
      name: Endpoints
      type: integer
    - jsonPath: .spec.suspend
      name: Suspended
      type: boolean
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: WebhookTenant is a customer of whoever owns the namespace. Events
          reach a tenant's subscriptions without it.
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
            description: spec describes the customer.
            properties:
              displayName:
                description: displayName is the customer's name, for people.
                maxLength: 256
                type: string
              id:
                description: id is what events and subscriptions have as their tenant.
                  It cannot be changed.
                maxLength: 256
                pattern: ^[A-Za-z0-9_.:-]+$
                type: string
                x-kubernetes-validations:
                - message: 'id is immutable: create another WebhookTenant'
                  rule: self == oldSelf
              maxEndpoints:
                description: 'maxEndpoints is the number of endpoints and subscriptions
                  from which the management API creates no more for the tenant. Default:
                  20.'
                format: int32
                maximum: 500
                minimum: 0
                type: integer
              metadata:
                additionalProperties:
                  type: string
                description: metadata is for the owner's own programs. The management
                  API returns it.
                maxProperties: 64
                type: object
                x-kubernetes-validations:
                - message: a name may have 256 characters, and a value 4096
                  rule: self.all(name, size(name) <= 256 && size(self[name]) <= 4096)
              suspend:
                description: suspend stops sending to the tenant's subscriptions and
                  endpoints. Their deliveries wait in Pending.
                type: boolean
            required:
            - id
            type: object
          status:
            default:
              observedGeneration: -1
            description: status is what the operator has observed.
            properties:
              conditions:
                description: conditions holds Ready, Stalled if an older WebhookTenant
                  has the same id, and Limited while the tenant has maxEndpoints.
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
              endpoints:
                description: endpoints counts the tenant's WebhookSubscriptions, and
                  not its endpoints in the portal.
                format: int32
                type: integer
              observedGeneration:
                description: observedGeneration is the generation that Ready describes;
                  -1 until the operator has seen one.
                format: int64
                type: integer
              revocations:
                description: revocations were written by the portal of an earlier
                  release, oldest first. The portal copies them to its database.
                items:
                  description: 'Revocation ends portal tokens that were issued before
                    it: one token, those of a session, or else all.'
                  properties:
                    from:
                      description: from is when the tokens stop working. Without it
                        they have stopped already.
                      format: date-time
                      pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                      type: string
                    only:
                      description: only is the id of a token, or a digest of the id
                        of a session.
                      maxLength: 64
                      type: string
                    serial:
                      description: serial counts the tenant's revocations from 1.
                        A token has the serial that was the latest when it was issued.
                      format: int64
                      type: integer
                  required:
                  - serial
                  type: object
                maxItems: 100
                type: array
                x-kubernetes-list-type: atomic
            type: object
        required:
        - spec
        type: object
    selectableFields:
    - jsonPath: .spec.id
    served: true
    storage: true
    subresources:
      status: {}
