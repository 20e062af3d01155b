---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhookendpoints.history.outhook.dev
spec:
  group: history.outhook.dev
  names:
    kind: WebhookEndpoint
    listKind: WebhookEndpointList
    plural: webhookendpoints
    shortNames:
    - whep
    singular: webhookendpoint
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          WebhookEndpoint is an endpoint that a customer has in the portal, without its credentials. It can only be read and listed.
          Its records have its name as their subscription.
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
            description: spec is what the customer has asked for.
            properties:
              channels:
                description: channels limits the events to those that have one of
                  these channels.
                items:
                  maxLength: 128
                  pattern: ^[A-Za-z0-9_.:+-]+$
                  type: string
                maxItems: 10
                type: array
                x-kubernetes-list-type: atomic
              description:
                description: description is the customer's own text.
                type: string
              events:
                description: events lists the event types that it gets. Empty means
                  all.
                items:
                  description: EventPattern is an event type, or a prefix of one followed
                    by *.
                  maxLength: 253
                  type: string
                  x-kubernetes-validations:
                  - message: must be an event type of letters, digits and _.:/- with
                      at most one *, at the end
                    rule: self.matches('^([A-Za-z0-9_.:/-]+[*]?|[*])$')
                type: array
                x-kubernetes-list-type: atomic
              rateLimit:
                description: rateLimit is its throttleRate.
                properties:
                  perSecond:
                    description: perSecond is the most attempts that start in a second,
                      evenly spaced.
                    format: int32
                    maximum: 100000
                    minimum: 1
                    type: integer
                required:
                - perSecond
                type: object
              suspend:
                description: suspend says that it has been paused in the portal.
                type: boolean
              tenant:
                description: tenant is the id of the customer's application.
                maxLength: 256
                pattern: ^[A-Za-z0-9_.:-]+$
                type: string
              uid:
                description: uid is the other id that the endpoint was given in the
                  portal's API.
                type: string
              url:
                description: url has *** for each part that may be a credential. It
                  is absent while the operator lacks the encryption key.
                type: string
            required:
            - tenant
            type: object
          status:
            description: status is how it is doing.
            properties:
              announcements:
                description: announcements holds the operator's own events about it
                  that have yet to be published, oldest first.
                items:
                  description: |-
                    Announcement is one of the operator's own events that has yet to be published. It is stored with the change that it
                    reports, so a crash cannot lose it.
                  properties:
                    attempts:
                      description: attempts is the number that a dead letter had used.
                      format: int32
                      maximum: 1000000000
                      minimum: 0
                      type: integer
                    earlier:
                      description: earlier counts the earlier changes of this type
                        that it also reports, because too many were waiting.
                      format: int32
                      maximum: 1000000000
                      minimum: 0
                      type: integer
                    id:
                      description: id is the event's. It is the same if the event
                        is published twice.
                      maxLength: 64
                      type: string
                    message:
                      description: message is the one in the event's data.
                      maxLength: 1024
                      type: string
                    retryAt:
                      description: retryAt is when a dead letter's announcement is
                        tried again, if it has to wait for a subscription.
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
                maxItems: 32
                type: array
                x-kubernetes-list-type: atomic
              conditions:
                description: |-
                  conditions holds Ready, which says that the configuration works, Stalled where only a
                  person can help, Delivering, which says how the receiver is doing, and Limited while a limit keeps
                  events from it.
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
              consecutiveFailures:
                description: consecutiveFailures counts the attempts that have failed
                  since the last success.
                format: int64
                type: integer
              deliveries:
                description: deliveries counts the deliveries in both stores by phase,
                  a few seconds late.
                properties:
                  deadLetter:
                    description: deadLetter is the number in phase DeadLetter.
                    format: int64
                    type: integer
                  failed:
                    description: failed is the number in phase Failed.
                    format: int64
                    type: integer
                  inFlight:
                    description: inFlight is the number in phase InFlight.
                    format: int64
                    type: integer
                  pending:
                    description: pending is the number in phase Pending.
                    format: int64
                    type: integer
                  retrying:
                    description: retrying is the number in phase Retrying.
                    format: int64
                    type: integer
                  succeeded:
                    description: succeeded is the number in phase Succeeded.
                    format: int64
                    type: integer
                type: object
              destinationHash:
                description: destinationHash changes with the destination, which lifts
                  Disabled.
                maxLength: 16
                type: string
              disabledAt:
                description: disabledAt is when the subscription was disabled, for
                  as long as it is.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              disabledFor:
                description: disabledFor is why it was.
                maxLength: 1024
                type: string
              endpointID:
                description: |-
                  endpointID is what receivers need besides publicKey to verify a v2a signature. It follows from the
                  subscription's namespace and name.
                maxLength: 64
                type: string
              failing:
                description: failing says that its latest attempt has failed, or that
                  it has been disabled for its failures.
                type: boolean
              failingSince:
                description: failingSince is when the first of them failed.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              filterErrors:
                description: filterErrors counts the events that did not match because
                  the filter failed on them.
                format: int64
                type: integer
              heldUntil:
                description: heldUntil is the time that the receiver last asked for
                  with Retry-After. Nothing is sent before it.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              lastError:
                description: lastError is why it did.
                maxLength: 1024
                type: string
              lastFailureAt:
                description: lastFailureAt is when an attempt last failed.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              lastFilterError:
                description: 'lastFilterError is the latest of those failures. It
                  quotes no payload: the event''s record has the details.'
                maxLength: 1024
                type: string
              lastHandledResume:
                description: lastHandledResume is the last value of outhook.dev/resume
                  that was acted on.
                maxLength: 512
                type: string
              lastHandledTest:
                description: lastHandledTest is the last value of outhook.dev/test
                  that was acted on.
                maxLength: 512
                type: string
              lastSuccessAt:
                description: lastSuccessAt is when an attempt last succeeded.
                format: date-time
                pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                type: string
              lastTestDelivery:
                description: lastTestDelivery is the WebhookDelivery or WebhookRecord
                  that it led to.
                maxLength: 253
                type: string
              observedGeneration:
                description: observedGeneration is the generation that Ready describes;
                  -1 until the operator has seen one.
                format: int64
                type: integer
              outage:
                description: outage is present while the receiver is down. autoDisable.failingFor
                  is measured against it.
                properties:
                  attempts:
                    description: attempts counts them.
                    format: int64
                    type: integer
                  since:
                    description: since is when the first of them failed.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                    type: string
                required:
                - attempts
                - since
                type: object
              publicKey:
                description: publicKey is the whpk_ key with which receivers verify,
                  if the signing key is a whsk_ key.
                maxLength: 64
                type: string
              recordsWaiting:
                description: recordsWaiting says that new deliveries go to Kubernetes,
                  while earlier ones are still unfinished in the database.
                type: boolean
              recoveredVersion:
                description: |-
                  recoveredVersion is its resourceVersion when the receiver last came back from an outage.
                  Deliveries that the outage failed are due.
                format: int64
                type: integer
              resumedVersion:
                description: |-
                  resumedVersion is the subscription's resourceVersion when it last got a new destination, was resumed or
                  passed a test. Deliveries that failed before then are due.
                format: int64
                type: integer
              skippedEvents:
                description: skippedEvents counts the events that the subscription
                  went without, because it had no room.
                format: int64
                type: integer
              store:
                description: store is Database while new deliveries go there, and
                  is otherwise absent.
                enum:
                - Kubernetes
                - Database
                type: string
              suspended:
                description: suspended says that spec.suspend, or that of the WebhookTenant
                  or the WebhookConfig, was true when last observed.
                type: boolean
              url:
                description: url is spec.url without its user and password.
                maxLength: 2056
                type: string
              written:
                description: written is what the subscription has used of limits.writtenBytes.
                  A replica that starts carries on from it.
                properties:
                  bytes:
                    description: bytes is the size of all the versions written.
                    format: int64
                    maximum: 1000000000000000
                    minimum: 0
                    type: integer
                  until:
                    description: until is the end of that window.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                    type: string
                required:
                - bytes
                - until
                type: object
            required:
            - failing
            type: object
        required:
        - spec
        - status
        type: object
    served: true
    storage: true
