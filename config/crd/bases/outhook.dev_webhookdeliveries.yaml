---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhookdeliveries.outhook.dev
spec:
  group: outhook.dev
  names:
    kind: WebhookDelivery
    listKind: WebhookDeliveryList
    plural: webhookdeliveries
    shortNames:
    - whd
    singular: webhookdelivery
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.subscription
      name: Subscription
      type: string
    - jsonPath: .spec.event.type
      name: Event
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.attemptCount
      name: Attempts
      type: integer
    - jsonPath: .status.lastStatusCode
      name: Code
      type: integer
    - jsonPath: .status.nextRetryAt
      name: Next Retry
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.event.tenant
      name: Tenant
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: WebhookDelivery is one event for one subscription, and the record
          of sending it.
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
            description: spec is the event and who gets it. It cannot be changed.
            properties:
              event:
                description: event is what is sent.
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
                    description: dataJSON is the payload as JSON text, which is sent
                      as it is written. At most 256 KiB.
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
                    description: extensions holds further CloudEvents attributes.
                      With source and subject they may have 16 KiB.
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
                    description: subject says what the event is about, within its
                      source.
                    maxLength: 16384
                    type: string
                  tenant:
                    description: tenant is the customer whom the event is for. Its
                      id then needs to be unique only for that tenant.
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
                  message: without a source, it must be at most 128 letters, digits
                    and _:-
                  rule: has(self.source) || !has(self.id) || size(self.id) <= 128
                    && self.id.matches('^[A-Za-z0-9_:-]+$')
              subscription:
                description: |-
                  subscription names the WebhookSubscription in this namespace that gets the event, whatever
                  its events and filter say.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
            required:
            - event
            - subscription
            type: object
            x-kubernetes-map-type: atomic
            x-kubernetes-validations:
            - message: 'spec is immutable: create another WebhookDelivery. If only
                a null in event.data differs, use dataJSON, which keeps nulls'
              rule: self == oldSelf
          status:
            default:
              attemptCount: 0
              observedGeneration: -1
              phase: Pending
            description: status is the delivery's history.
            properties:
              announcement:
                description: announcement is present until outhook.delivery.dead_lettered
                  is published about it, if a subscription asks for that.
                properties:
                  attempts:
                    description: attempts is the number that a dead letter had used.
                    format: int32
                    maximum: 1000000000
                    minimum: 0
                    type: integer
                  earlier:
                    description: earlier counts the earlier changes of this type that
                      it also reports, because too many were waiting.
                    format: int32
                    maximum: 1000000000
                    minimum: 0
                    type: integer
                  id:
                    description: id is the event's. It is the same if the event is
                      published twice.
                    maxLength: 64
                    type: string
                  message:
                    description: message is the one in the event's data.
                    maxLength: 1024
                    type: string
                  retryAt:
                    description: retryAt is when a dead letter's announcement is tried
                      again, if it has to wait for a subscription.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                    type: string
                  time:
                    description: time is when the change happened.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                    type: string
                  type:
                    description: type is the event's.
                    maxLength: 253
                    pattern: ^[A-Za-z0-9_.:/-]+$
                    type: string
                required:
                - id
                - time
                - type
                type: object
              attemptCount:
                description: attemptCount is the number of attempts begun. It rises
                  before anything is sent.
                format: int32
                maximum: 1000000000
                minimum: 0
                type: integer
              attempts:
                description: attempts holds the latest 20 attempts, oldest first.
                items:
                  description: Attempt is one request and its outcome.
                  properties:
                    destinationHash:
                      description: destinationHash is the one that a customer's endpoint
                        had in its status at the time.
                      maxLength: 16
                      type: string
                    durationMillis:
                      description: durationMillis is how long the request took.
                      format: int32
                      maximum: 2147483647
                      minimum: 0
                      type: integer
                    message:
                      description: message is the outcome in a sentence.
                      maxLength: 1024
                      type: string
                    number:
                      description: number counts a delivery's attempts from 1.
                      format: int32
                      maximum: 1000000000
                      minimum: 1
                      type: integer
                    reason:
                      description: reason is the outcome in one word, such as Delivered,
                        HTTPError or Timeout.
                      maxLength: 64
                      type: string
                    responseExcerpt:
                      description: |-
                        responseExcerpt is the first 1 KiB of a failure's response body, without control characters
                        and values from Secrets.
                      maxLength: 1024
                      type: string
                    startedAt:
                      description: startedAt is when the attempt was claimed.
                      format: date-time
                      pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                      type: string
                    statusCode:
                      description: statusCode is the HTTP status, if there was an
                        answer.
                      format: int32
                      maximum: 999
                      minimum: 0
                      type: integer
                    triggeredBy:
                      description: |-
                        triggeredBy is "schedule", "resume", "recovery", or who asked for the attempt with outhook.dev/retry: a
                        username, or "manual" if the request gave none.
                      maxLength: 512
                      type: string
                  required:
                  - number
                  - reason
                  - startedAt
                  type: object
                maxItems: 20
                type: array
                x-kubernetes-list-type: atomic
              claimExpiresAt:
                description: claimExpiresAt is when an attempt in flight counts as
                  interrupted and may be repeated.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              completedAt:
                description: completedAt is when the delivery reached a final phase.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              conditions:
                description: |-
                  conditions holds Ready, which is True once the delivery has succeeded and otherwise says why
                  not, and Stalled for Failed and DeadLetter.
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
              deliveredAt:
                description: deliveredAt is when the receiver accepted the event.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              eventID:
                description: 'eventID is the id that the receiver sees: spec.event.id,
                  or its default, or one derived from it, the source and the tenant.'
                maxLength: 128
                type: string
              lastHandledRetry:
                description: lastHandledRetry is the last value of outhook.dev/retry
                  that was acted on.
                maxLength: 512
                type: string
              lastStatusCode:
                description: lastStatusCode is the HTTP status of the latest finished
                  attempt, if it had an answer.
                format: int32
                maximum: 999
                minimum: 0
                type: integer
              nextRetryAt:
                description: nextRetryAt is the earliest time of the next attempt.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              observedGeneration:
                description: observedGeneration is 1 once the operator has worked
                  on the delivery, and -1 before.
                format: int64
                type: integer
              phase:
                description: |-
                  phase is Pending, InFlight or Retrying while the delivery is unfinished. Then it is Succeeded,
                  Failed (a final answer) or DeadLetter (no attempts left, too old, or no room in the backlog).
                enum:
                - Pending
                - InFlight
                - Retrying
                - Succeeded
                - Failed
                - DeadLetter
                type: string
              restartedAt:
                description: restartedAt is when a retry by hand last started the
                  schedule again. backlog.maxAge counts from then.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              scheduleStart:
                description: |-
                  scheduleStart is the number of attempts that do not count towards the schedule: those before a retry
                  by hand started it again, and those that a recovery brought forward.
                format: int32
                maximum: 1000000000
                minimum: 0
                type: integer
              sequence:
                description: |-
                  sequence is the delivery's place in line under FIFO ordering: its resourceVersion when it was
                  created, or when it was finished and somebody asked for a retry.
                format: int64
                type: integer
              subscription:
                description: subscription is what the delivery remembers of its subscription,
                  which may be deleted before it.
                properties:
                  failedTTL:
                    description: failedTTL is its own history.failedTTL, if it had
                      one.
                    maxLength: 32
                    type: string
                  succeededTTL:
                    description: succeededTTL is its own history.succeededTTL, if
                      it had one.
                    maxLength: 32
                    type: string
                  uid:
                    description: uid tells it from a later subscription of the same
                      name.
                    maxLength: 64
                    type: string
                  version:
                    description: version is its resourceVersion at the latest attempt.
                    format: int64
                    type: integer
                type: object
              subscriptionMissingSince:
                description: |-
                  subscriptionMissingSince is when the delivery was due and had no subscription that asks for it.
                  It fails 24 hours later.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
            type: object
            x-kubernetes-map-type: atomic
        required:
        - spec
        type: object
    selectableFields:
    - jsonPath: .spec.subscription
    - jsonPath: .spec.event.type
    - jsonPath: .spec.event.id
    - jsonPath: .spec.event.tenant
    - jsonPath: .status.phase
    served: true
    storage: true
    subresources:
      status: {}
