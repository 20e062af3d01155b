---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhooksources.outhook.dev
spec:
  group: outhook.dev
  names:
    categories:
    - outhook
    kind: WebhookSource
    listKind: WebhookSourceList
    plural: webhooksources
    shortNames:
    - whsrc
    singular: webhooksource
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Paused")].reason
      name: Paused
      type: string
    - jsonPath: .status.conditions[?(@.type=="Gap")].reason
      name: Gap
      type: string
    - jsonPath: .status.setAside
      name: Set Aside
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: WebhookSource publishes events from Kubernetes, NATS, Kafka or
          an outbox table into its own namespace.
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
            description: spec says where events come from.
            properties:
              kafka:
                description: kafka gives the records of Kafka topics.
                properties:
                  brokers:
                    description: |-
                      brokers lists bootstrap brokers as host:port. Without TLS, the administrator must allow their
                      hosts or address ranges, and those that they advertise.
                    items:
                      maxLength: 260
                      pattern: ^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5}$
                      type: string
                    maxItems: 16
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                  channelsHeader:
                    description: 'channelsHeader is the same for its channels, which
                      are joined by commas. Default: Outhook-Channels.'
                    maxLength: 128
                    minLength: 1
                    type: string
                  group:
                    description: 'group is the consumer group. Default: outhook_<namespace>_<name>.'
                    maxLength: 249
                    pattern: ^[A-Za-z0-9._-]+$
                    type: string
                  sasl:
                    description: sasl says how to log in.
                    properties:
                      mechanism:
                        description: mechanism is PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
                        enum:
                        - PLAIN
                        - SCRAM-SHA-256
                        - SCRAM-SHA-512
                        type: string
                      secretRef:
                        description: secretRef names a Secret with the keys user and
                          password.
                        properties:
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - name
                        type: object
                    required:
                    - mechanism
                    - secretRef
                    type: object
                  startFrom:
                    description: |-
                      startFrom is Earliest (the default) or Latest. It matters only while the broker knows no
                      position for the consumer or group.
                    enum:
                    - Earliest
                    - Latest
                    type: string
                  tenantHeader:
                    description: 'tenantHeader is the header that holds the tenant
                      of an event that names none itself. Default: Outhook-Tenant.'
                    maxLength: 128
                    minLength: 1
                    type: string
                  tls:
                    description: tls turns TLS on, even if it is {}.
                    properties:
                      caFrom:
                        description: caFrom holds PEM certificates that are trusted
                          besides the system's.
                        properties:
                          key:
                            description: key is the entry that holds the value.
                            maxLength: 253
                            pattern: ^[-._a-zA-Z0-9]+$
                            type: string
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - name
                        type: object
                      clientCertFrom:
                        description: clientCertFrom names a Secret whose tls.crt and
                          tls.key are the client certificate.
                        properties:
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - name
                        type: object
                      insecureSkipVerify:
                        description: insecureSkipVerify accepts any certificate, so
                          that anybody on the way can read the requests.
                        type: boolean
                    type: object
                    x-kubernetes-validations:
                    - message: caFrom has no effect with insecureSkipVerify
                      rule: '!has(self.caFrom) || !self.?insecureSkipVerify.orValue(false)'
                  topics:
                    description: topics must exist.
                    items:
                      description: KafkaName is the name of a topic or a group, or
                        the start of one.
                      maxLength: 249
                      pattern: ^[A-Za-z0-9._-]+$
                      type: string
                    maxItems: 32
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: set
                  typeFrom:
                    description: |-
                      typeFrom is Message (the default) for a body as the publish API takes it. With Header or Subject
                      the body is the data alone, and the type is the header typeHeader, or the subject or topic.
                    enum:
                    - Message
                    - Header
                    - Subject
                    type: string
                  typeHeader:
                    description: typeHeader is the header that holds the type.
                    maxLength: 128
                    minLength: 1
                    type: string
                required:
                - brokers
                - topics
                type: object
                x-kubernetes-validations:
                - message: 'typeHeader goes with typeFrom: Header'
                  rule: has(self.typeHeader) == (has(self.typeFrom) && self.typeFrom
                    == 'Header')
              kubernetes:
                description: kubernetes gives events for changes to objects of this
                  namespace.
                properties:
                  apiVersion:
                    description: apiVersion is that of the objects, such as apps/v1.
                    maxLength: 320
                    pattern: ^([a-z0-9.-]+/)?[a-z0-9]+$
                    type: string
                  filter:
                    description: filter is a CEL expression over type, object and
                      oldObject, which is null for a created object.
                    maxLength: 4096
                    type: string
                  kind:
                    description: kind is a namespaced kind that the WebhookConfig
                      lists in watchableKinds, such as Deployment.
                    maxLength: 63
                    pattern: ^[A-Z][A-Za-z0-9]*$
                    type: string
                  selector:
                    description: selector limits the events to objects that have these
                      labels, before or after the change.
                    properties:
                      matchExpressions:
                        description: matchExpressions is a list of label selector
                          requirements. The requirements are ANDed.
                        items:
                          description: |-
                            A label selector requirement is a selector that contains values, a key, and an operator that
                            relates the key and values.
                          properties:
                            key:
                              description: key is the label key that the selector
                                applies to.
                              type: string
                            operator:
                              description: |-
                                operator represents a key's relationship to a set of values.
                                Valid operators are In, NotIn, Exists and DoesNotExist.
                              type: string
                            values:
                              description: |-
                                values is an array of string values. If the operator is In or NotIn,
                                the values array must be non-empty. If the operator is Exists or DoesNotExist,
                                the values array must be empty. This array is replaced during a strategic
                                merge patch.
                              items:
                                type: string
                              type: array
                              x-kubernetes-list-type: atomic
                          required:
                          - key
                          - operator
                          type: object
                        type: array
                        x-kubernetes-list-type: atomic
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: |-
                          matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels
                          map is equivalent to an element of matchExpressions, whose key field is "key", the
                          operator is "In", and the values array contains only "value". The requirements are ANDed.
                        type: object
                    type: object
                    x-kubernetes-map-type: atomic
                required:
                - apiVersion
                - kind
                type: object
                x-kubernetes-validations:
                - fieldPath: .kind
                  message: Secrets and Outhook's own kinds cannot be watched
                  rule: '!self.apiVersion.startsWith(''outhook.dev/'') && !(self.apiVersion
                    == ''v1'' && self.kind == ''Secret'')'
              nats:
                description: nats gives the messages of a JetStream stream.
                properties:
                  channelsHeader:
                    description: 'channelsHeader is the same for its channels, which
                      are joined by commas. Default: Outhook-Channels.'
                    maxLength: 128
                    minLength: 1
                    type: string
                  consumer:
                    description: 'consumer is the durable''s name. Default: outhook_<namespace>_<name>.'
                    maxLength: 255
                    pattern: ^[A-Za-z0-9_=-]+$
                    type: string
                  maxAckPending:
                    description: |-
                      maxAckPending is the most messages that all replicas hold at once; 1 keeps their order.
                      Default: 256.
                    format: int32
                    maximum: 1024
                    minimum: 1
                    type: integer
                  secretRef:
                    description: secretRef names a Secret with the key creds (a credentials
                      file), or token, or user and password.
                    properties:
                      name:
                        description: name is a Secret in this namespace with the label
                          outhook.dev/secret=true.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - name
                    type: object
                  servers:
                    description: |-
                      servers lists the servers as nats://host:port, or tls://host:port. Others that they advertise are
                      never dialled. Without TLS, the administrator must allow their hosts or address ranges.
                    items:
                      maxLength: 270
                      pattern: ^(nats|tls)://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$
                      type: string
                    maxItems: 16
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                  startFrom:
                    description: |-
                      startFrom is Earliest (the default) or Latest. It matters only while the broker knows no
                      position for the consumer or group.
                    enum:
                    - Earliest
                    - Latest
                    type: string
                  stream:
                    description: stream must exist.
                    maxLength: 255
                    pattern: ^[A-Za-z0-9_=-]+$
                    type: string
                  subjects:
                    description: |-
                      subjects limits the messages to these subjects, which may have wildcards. Without it, a consumer that is
                      named here keeps the filter that it has. More than one needs NATS 2.10.
                    items:
                      maxLength: 255
                      minLength: 1
                      type: string
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                  tenantHeader:
                    description: 'tenantHeader is the header that holds the tenant
                      of an event that names none itself. Default: Outhook-Tenant.'
                    maxLength: 128
                    minLength: 1
                    type: string
                  tls:
                    description: tls turns TLS on, even if it is {}.
                    properties:
                      caFrom:
                        description: caFrom holds PEM certificates that are trusted
                          besides the system's.
                        properties:
                          key:
                            description: key is the entry that holds the value.
                            maxLength: 253
                            pattern: ^[-._a-zA-Z0-9]+$
                            type: string
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - name
                        type: object
                      clientCertFrom:
                        description: clientCertFrom names a Secret whose tls.crt and
                          tls.key are the client certificate.
                        properties:
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - name
                        type: object
                      insecureSkipVerify:
                        description: insecureSkipVerify accepts any certificate, so
                          that anybody on the way can read the requests.
                        type: boolean
                    type: object
                    x-kubernetes-validations:
                    - message: caFrom has no effect with insecureSkipVerify
                      rule: '!has(self.caFrom) || !self.?insecureSkipVerify.orValue(false)'
                  typeFrom:
                    description: |-
                      typeFrom is Message (the default) for a body as the publish API takes it. With Header or Subject
                      the body is the data alone, and the type is the header typeHeader, or the subject or topic.
                    enum:
                    - Message
                    - Header
                    - Subject
                    type: string
                  typeHeader:
                    description: typeHeader is the header that holds the type.
                    maxLength: 128
                    minLength: 1
                    type: string
                required:
                - servers
                - stream
                type: object
                x-kubernetes-validations:
                - message: 'typeHeader goes with typeFrom: Header'
                  rule: has(self.typeHeader) == (has(self.typeFrom) && self.typeFrom
                    == 'Header')
              postgres:
                description: postgres gives the rows of an outbox table in an application's
                  database.
                properties:
                  table:
                    description: |-
                      table is schema.name, or a name in the schema public. It has no quotes, and its case matters.
                      Default: public.webhook_outbox.
                    maxLength: 127
                    pattern: ^([A-Za-z0-9_-]{1,63}\.)?[A-Za-z0-9_-]{1,63}$
                    type: string
                  tls:
                    description: tls requires TLS, and says how the server is checked,
                      in place of the URL's sslmode.
                    properties:
                      caFrom:
                        description: caFrom holds PEM certificates that are trusted
                          besides the system's.
                        properties:
                          key:
                            description: key is the entry that holds the value.
                            maxLength: 253
                            pattern: ^[-._a-zA-Z0-9]+$
                            type: string
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - name
                        type: object
                      clientCertFrom:
                        description: clientCertFrom names a Secret whose tls.crt and
                          tls.key are the client certificate.
                        properties:
                          name:
                            description: name is a Secret in this namespace with the
                              label outhook.dev/secret=true.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - name
                        type: object
                      insecureSkipVerify:
                        description: insecureSkipVerify accepts any certificate, so
                          that anybody on the way can read the requests.
                        type: boolean
                    type: object
                    x-kubernetes-validations:
                    - message: caFrom has no effect with insecureSkipVerify
                      rule: '!has(self.caFrom) || !self.?insecureSkipVerify.orValue(false)'
                  urlFrom:
                    description: urlFrom holds a URL such as postgresql://user:password@host:5432/database.
                    properties:
                      key:
                        description: key is the entry that holds the value.
                        maxLength: 253
                        pattern: ^[-._a-zA-Z0-9]+$
                        type: string
                      name:
                        description: name is a Secret in this namespace with the label
                          outhook.dev/secret=true.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - name
                    type: object
                required:
                - urlFrom
                type: object
              typePrefix:
                description: typePrefix stands before the type of every event, such
                  as "k8s.".
                maxLength: 253
                pattern: ^[A-Za-z0-9_.:/-]+$
                type: string
                x-kubernetes-validations:
                - message: types under outhook. are the operator's own
                  rule: '!self.startsWith(''outhook.'')'
              whenFull:
                description: |-
                  whenFull says what happens while a subscription has no room for an event. With Pause, the source waits,
                  and so do its other subscriptions. With Skip, the full one alone goes without.
                  Default: Pause.
                enum:
                - Pause
                - Skip
                type: string
            type: object
            x-kubernetes-validations:
            - message: exactly one of the fields in [kubernetes nats kafka postgres]
                must be set
              rule: (has(self.kubernetes)?1:0)+(has(self.nats)?1:0)+(has(self.kafka)?1:0)+(has(self.postgres)?1:0)
                == 1
          status:
            default:
              observedGeneration: -1
            description: status is what the operator has observed.
            properties:
              checkpoint:
                description: checkpoint is how far a Kubernetes source has got.
                properties:
                  kind:
                    description: kind is the kind, with its group, that this is about.
                    maxLength: 320
                    type: string
                  objects:
                    description: |-
                      objects lists up to 1000 selected objects as name/uid, so that their deletion is noticed however
                      long the operator is away.
                    items:
                      maxLength: 320
                      type: string
                    maxItems: 1000
                    type: array
                    x-kubernetes-list-type: atomic
                  resourceVersion:
                    description: resourceVersion is that of the last change that was
                      published.
                    maxLength: 64
                    type: string
                  sourceUID:
                    description: sourceUID is the UID of the source that made the
                      checkpoint. One that was restored has another.
                    maxLength: 64
                    type: string
                  time:
                    description: time is when the source was last known to have seen
                      every change.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$
                    type: string
                required:
                - kind
                - resourceVersion
                - time
                type: object
              conditions:
                description: |-
                  conditions holds Ready, which says that the source is connected, Stalled where only a person can
                  help, Paused while its events cannot be stored, and Gap for 24 hours after it may have missed some.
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
              consumer:
                description: consumer is what a source knows of its NATS consumer
                  or Kafka group, by which it notices their loss.
                properties:
                  createdAt:
                    description: createdAt is when the NATS consumer was created,
                      by its server's clock.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$
                    type: string
                  name:
                    description: name is stream/consumer for NATS, and the cluster's
                      id/group for Kafka.
                    maxLength: 512
                    type: string
                  readUntil:
                    description: |-
                      readUntil is a time before which it had no message left. With startFrom: Latest, a consumer that is
                      created in its place starts there.
                    format: date-time
                    pattern: ^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$
                    type: string
                  subjects:
                    description: subjects is the NATS consumer's filter. A consumer
                      that is created in its place gets it too.
                    items:
                      maxLength: 4096
                      type: string
                    maxItems: 1024
                    type: array
                    x-kubernetes-list-type: atomic
                  topics:
                    description: topics are those in which the Kafka group has had
                      a position. If it loses one, that topic is read from its start.
                    items:
                      description: KafkaName is the name of a topic or a group, or
                        the start of one.
                      maxLength: 249
                      pattern: ^[A-Za-z0-9._-]+$
                      type: string
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                required:
                - name
                type: object
              lastSetAside:
                description: lastSetAside says where the latest of them is, and what
                  is wrong with it.
                maxLength: 1024
                type: string
              observedGeneration:
                description: observedGeneration is the generation that Ready describes;
                  -1 until the operator has seen one.
                format: int64
                type: integer
              setAside:
                description: |-
                  setAside counts the messages, rows and changes that gave no event because they could not be read,
                  checked or filtered.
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
