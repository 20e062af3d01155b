---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhooksubscriptions.outhook.dev
spec:
  group: outhook.dev
  names:
    categories:
    - outhook
    kind: WebhookSubscription
    listKind: WebhookSubscriptionList
    plural: webhooksubscriptions
    shortNames:
    - whsub
    singular: webhooksubscription
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.url
      name: URL
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Delivering")].status
      name: Delivering
      type: string
    - jsonPath: .spec.suspend
      name: Suspended
      type: boolean
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.tenant
      name: Tenant
      priority: 1
      type: string
    - jsonPath: .spec.events
      name: Events
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: WebhookSubscription sends the events of its namespace to one
          receiver.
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
            description: spec says which events go where, and how.
            properties:
              autoDisable:
                description: autoDisable says when a receiver that keeps failing is
                  given up on, until it is resumed.
                maxProperties: 1
                properties:
                  consecutiveFailures:
                    description: consecutiveFailures disables after this many attempts
                      in a row have failed.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  failingFor:
                    description: |-
                      failingFor disables after the receiver has been down for this long, and for at least 3 attempts.
                      An answer of 400, 409, 413 or 422 shows that it is up. A failed test does not count.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration in ms, s, m, h or d, such as 500ms,
                        1h30m or 7d
                      rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                  never:
                    description: never turns disabling off.
                    type: boolean
                type: object
              backlog:
                description: backlog bounds the unfinished deliveries.
                properties:
                  limit:
                    description: 'limit is the most that publishing creates. Built-in
                      default: 5000, or 1000000 in the database.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  maxAge:
                    description: |-
                      maxAge ends a delivery that is still unfinished at this age as DeadLetter, with the reason Expired.
                      Built-in default: 14d while the subscription is disabled, and otherwise none.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration in ms, s, m, h or d, such as 500ms,
                        1h30m or 7d
                      rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                  whenFull:
                    description: |-
                      whenFull is Reject, which tells the publisher to try again, or Skip, which leaves this
                      subscription without the event. In Kubernetes, a disabled subscription always skips. In the database, a disabled one gets
                      the event as a dead letter, and so does a customer's unless it has Reject itself. Built-in default: Reject.
                    enum:
                    - Reject
                    - Skip
                    type: string
                type: object
              channels:
                description: channels limits the events to those that have at least
                  one of these channels.
                items:
                  maxLength: 128
                  pattern: ^[A-Za-z0-9_.:+-]+$
                  type: string
                maxItems: 10
                type: array
                x-kubernetes-list-type: atomic
              description:
                description: description is free text for people.
                maxLength: 255
                type: string
              events:
                description: 'events lists the event types to receive: exact, or a
                  prefix that ends in *. Empty means all.'
                items:
                  description: EventPattern is an event type, or a prefix of one followed
                    by *.
                  maxLength: 253
                  type: string
                  x-kubernetes-validations:
                  - message: must be an event type of letters, digits and _.:/- with
                      at most one *, at the end
                    rule: self.matches('^([A-Za-z0-9_.:/-]+[*]?|[*])$')
                maxItems: 256
                type: array
                x-kubernetes-list-type: atomic
              filter:
                description: |-
                  filter is a CEL expression over the event, such as data.total > 100. A published event
                  matches only if it gives true. An event on which it fails is not sent: it is kept as a Failed
                  delivery with the reason FilterFailed, and counts in status.filterErrors.
                maxLength: 4096
                type: string
              format:
                description: format says what a request looks like. The default is
                  Standard Webhooks.
                properties:
                  body:
                    description: body is Data to send the event's data alone, byte
                      for byte, under any preset.
                    enum:
                    - Data
                    type: string
                  contentType:
                    description: |-
                      contentType is the body's media type. With a JSON type, the default, the body is JSON. With
                      application/x-www-form-urlencoded, the transform's map or the envelope is encoded as a form. With any
                      other, the transform's string is the body itself.
                    maxLength: 128
                    pattern: ^[A-Za-z0-9.+_-]+/[A-Za-z0-9.+_-]+( *;[ -~]*)?$
                    type: string
                  envelope:
                    description: envelope lists the members of a Custom body, in order.
                      Without it the body is the data alone.
                    items:
                      description: EnvelopeMember is one member of a JSON body, or
                        one field of a form.
                      properties:
                        from:
                          description: |-
                            from is where its value comes from. EventCategory is the type up to its first dot, EventTime is
                            RFC 3339 in UTC, and DeliveryID is the name of the WebhookDelivery.
                          enum:
                          - EventID
                          - PublishedID
                          - EventType
                          - EventCategory
                          - EventSource
                          - EventSubject
                          - EventTime
                          - DeliveryID
                          - Subscription
                          - Namespace
                          - Tenant
                          - Data
                          type: string
                        name:
                          description: name is the member's name.
                          maxLength: 64
                          minLength: 1
                          type: string
                        value:
                          description: value is a fixed string.
                          maxLength: 1024
                          type: string
                        valueFrom:
                          description: valueFrom takes the string from a Secret.
                          properties:
                            key:
                              description: key is the entry that holds the value.
                              maxLength: 253
                              pattern: ^[-._a-zA-Z0-9]+$
                              type: string
                            name:
                              description: name is a Secret in this namespace with
                                the label outhook.dev/secret=true.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                              type: string
                          required:
                          - key
                          - name
                          type: object
                      required:
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of from, value and valueFrom
                        rule: '[has(self.from), has(self.value), has(self.valueFrom)].exists_one(set,
                          set)'
                    maxItems: 32
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                    x-kubernetes-validations:
                    - message: names must differ
                      rule: self.all(a, self.exists_one(b, a.name == b.name))
                  headers:
                    description: headers lists the headers of a Custom format that
                      describe the event or the attempt.
                    items:
                      description: FormatHeader is a header that belongs to a Custom
                        format.
                      properties:
                        from:
                          description: from is where its value comes from.
                          enum:
                          - EventID
                          - PublishedID
                          - EventType
                          - EventCategory
                          - EventSource
                          - EventSubject
                          - EventTime
                          - DeliveryID
                          - Subscription
                          - Namespace
                          - Tenant
                          - AttemptUnixTime
                          - AttemptNumber
                          type: string
                        name:
                          description: name is the header's name.
                          maxLength: 64
                          pattern: ^[A-Za-z0-9!#$%&*+.^_|~-]+$
                          type: string
                          x-kubernetes-validations:
                          - message: Host, Content-Length and hop-by-hop headers cannot
                              be set
                            rule: '!(self.lowerAscii() in [''host'', ''content-length'',
                              ''connection'', ''keep-alive'', ''proxy-authenticate'',
                              ''proxy-authorization'', ''proxy-connection'', ''te'',
                              ''trailer'', ''transfer-encoding'', ''upgrade''])'
                        value:
                          description: value is fixed text.
                          maxLength: 4096
                          type: string
                          x-kubernetes-validations:
                          - message: must not hold a line break or another control
                              character
                            rule: '!self.matches(''[[:cntrl:]]'')'
                      required:
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of from and value
                        rule: has(self.from) != has(self.value)
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  preset:
                    description: preset is StandardWebhooks (the default), GitHub,
                      Stripe, CloudEvents, Svix or Custom.
                    enum:
                    - StandardWebhooks
                    - GitHub
                    - Stripe
                    - CloudEvents
                    - Svix
                    - Custom
                    type: string
                  signature:
                    description: signature describes the HMAC-SHA256 signature of
                      a Custom format.
                    properties:
                      content:
                        description: 'content is Body (the default), or TimestampDotBody:
                          the attempt''s Unix time, a dot and the body.'
                        enum:
                        - Body
                        - TimestampDotBody
                        type: string
                      encoding:
                        description: encoding is Hex (the default) or Base64.
                        enum:
                        - Hex
                        - Base64
                        type: string
                      header:
                        description: header holds the signature.
                        maxLength: 64
                        pattern: ^[A-Za-z0-9!#$%&*+.^_|~-]+$
                        type: string
                        x-kubernetes-validations:
                        - message: Host, Content-Length and hop-by-hop headers cannot
                            be set
                          rule: '!(self.lowerAscii() in [''host'', ''content-length'',
                            ''connection'', ''keep-alive'', ''proxy-authenticate'',
                            ''proxy-authorization'', ''proxy-connection'', ''te'',
                            ''trailer'', ''transfer-encoding'', ''upgrade''])'
                      prefix:
                        description: prefix stands before the signature, such as "sha256=".
                        maxLength: 4096
                        type: string
                        x-kubernetes-validations:
                        - message: must not hold a line break or another control character
                          rule: '!self.matches(''[[:cntrl:]]'')'
                    required:
                    - header
                    type: object
                  transform:
                    description: |-
                      transform is a CEL expression over the event whose value becomes the body. With an envelope, it
                      becomes the member from Data.
                    maxLength: 4096
                    minLength: 1
                    type: string
                type: object
                x-kubernetes-validations:
                - message: 'envelope, headers and signature need preset: Custom'
                  rule: self.?preset.orValue('StandardWebhooks') == 'Custom' || !has(self.envelope)
                    && !has(self.headers) && !has(self.signature)
                - message: body cannot be combined with transform or envelope
                  rule: '!has(self.body) || !has(self.transform) && !has(self.envelope)'
                - message: with an envelope, a transform needs a member from Data
                    to hold its value
                  rule: '!has(self.transform) || !has(self.envelope) || self.envelope.exists(m,
                    has(m.from) && m.from == ''Data'')'
                - fieldPath: .contentType
                  message: a form needs a transform or an envelope, and text needs
                    a transform and no envelope
                  rule: '!has(self.contentType) || self.contentType.matches(''(?i)^[^;]*[/+]json
                    *(;|$)'') || (self.contentType.matches(''(?i)^application/x-www-form-urlencoded
                    *(;|$)'') ? has(self.transform) || has(self.envelope) : has(self.transform)
                    && !has(self.envelope))'
                - message: a signature over TimestampDotBody needs a header from AttemptUnixTime
                  rule: '!has(self.signature) || self.signature.?content.orValue(''Body'')
                    == ''Body'' || has(self.headers) && self.headers.exists(h, has(h.from)
                    && h.from == ''AttemptUnixTime'')'
                - fieldPath: .headers
                  message: a header must not replace the signature header
                  rule: '!has(self.signature) || !has(self.headers) || self.headers.all(h,
                    h.name.lowerAscii() != self.signature.header.lowerAscii())'
              headers:
                description: headers are added to every request.
                items:
                  description: Header is a header that is added to every request.
                  properties:
                    name:
                      description: name is the header's name. Content-Type and User-Agent
                        replace the defaults.
                      maxLength: 64
                      pattern: ^[A-Za-z0-9!#$%&*+.^_|~-]+$
                      type: string
                      x-kubernetes-validations:
                      - message: Host, Content-Length and hop-by-hop headers cannot
                          be set
                        rule: '!(self.lowerAscii() in [''host'', ''content-length'',
                          ''connection'', ''keep-alive'', ''proxy-authenticate'',
                          ''proxy-authorization'', ''proxy-connection'', ''te'', ''trailer'',
                          ''transfer-encoding'', ''upgrade''])'
                    value:
                      description: value is fixed text.
                      maxLength: 4096
                      type: string
                      x-kubernetes-validations:
                      - message: must not hold a line break or another control character
                        rule: '!self.matches(''[[:cntrl:]]'')'
                    valueFrom:
                      description: valueFrom takes the text from a Secret.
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
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of value and valueFrom
                    rule: has(self.value) != has(self.valueFrom)
                maxItems: 32
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              history:
                description: history says how many finished deliveries are kept, and
                  for how long.
                properties:
                  failedLimit:
                    description: 'failedLimit is how many Failed and DeadLetter ones
                      are kept. Built-in default: 5000, or no limit in the database.'
                    format: int32
                    maximum: 10000000
                    minimum: 0
                    type: integer
                  failedTTL:
                    description: 'failedTTL is how long each is kept. Built-in default:
                      336h, or 90d in the database.'
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration in ms, s, m, h or d, such as 500ms,
                        1h30m or 7d
                      rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                  record:
                    description: |-
                      record is All, or Failures to write a WebhookDelivery only if the first attempt fails or takes
                      more than a moment. The publisher then waits for that attempt, and the receiver must drop repeated
                      ids. A subscription with rateLimit or FIFO ordering records all. Built-in default: All.
                    enum:
                    - All
                    - Failures
                    type: string
                  store:
                    description: |-
                      store is Kubernetes, where a delivery is a WebhookDelivery, or Database, where it is a WebhookRecord in
                      the operator's PostgreSQL. A change applies to new events. Built-in default: Kubernetes.
                    enum:
                    - Kubernetes
                    - Database
                    type: string
                  succeededLimit:
                    description: 'succeededLimit is how many Succeeded ones are kept.
                      Built-in default: 1000, or no limit in the database.'
                    format: int32
                    maximum: 10000000
                    minimum: 0
                    type: integer
                  succeededTTL:
                    description: 'succeededTTL is how long each is kept. Built-in
                      default: 24h, or 30d in the database.'
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration in ms, s, m, h or d, such as 500ms,
                        1h30m or 7d
                      rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                type: object
              kafka:
                description: kafka produces each event to a topic.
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
                  compression:
                    description: compression is None (the default), Gzip, Snappy,
                      LZ4 or Zstd. The brokers and every consumer must support it.
                    enum:
                    - None
                    - Gzip
                    - Snappy
                    - LZ4
                    - Zstd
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
                  topic:
                    description: topic is where every event goes. Without it the topic
                      is topicPrefix and the event's type.
                    maxLength: 249
                    pattern: ^[A-Za-z0-9._-]+$
                    type: string
                  topicPrefix:
                    description: topicPrefix stands before the event's type, such
                      as "events.".
                    maxLength: 249
                    pattern: ^[A-Za-z0-9._-]+$
                    type: string
                required:
                - brokers
                type: object
                x-kubernetes-validations:
                - message: set at most one of topic and topicPrefix
                  rule: '!has(self.topic) || !has(self.topicPrefix)'
              maxInFlight:
                description: 'maxInFlight is the most requests that one replica has
                  open to the receiver. Built-in default: 32.'
                format: int32
                maximum: 4096
                minimum: 1
                type: integer
              nats:
                description: nats publishes each event to a JetStream stream.
                properties:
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
                  subject:
                    description: subject is where every event goes. Without it the
                      subject is subjectPrefix and the event's type.
                    maxLength: 255
                    pattern: ^[A-Za-z0-9_:/=-]+(\.[A-Za-z0-9_:/=-]+)*$
                    type: string
                  subjectPrefix:
                    description: subjectPrefix stands before the event's type, such
                      as "events.".
                    maxLength: 255
                    pattern: ^([A-Za-z0-9_:/=-]+\.?)+$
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
                required:
                - servers
                type: object
                x-kubernetes-validations:
                - message: set at most one of subject and subjectPrefix
                  rule: '!has(self.subject) || !has(self.subjectPrefix)'
              oauth2:
                description: oauth2 adds a bearer token from the client credentials
                  grant.
                properties:
                  parameters:
                    additionalProperties:
                      description: OAuth2Parameter is the value of a parameter in
                        the request for a token.
                      maxLength: 2048
                      type: string
                    description: parameters are added to the request for a token,
                      such as audience or resource.
                    maxProperties: 16
                    type: object
                    x-kubernetes-validations:
                    - message: client_id, client_secret, grant_type and scope are
                        set by Outhook
                      rule: '!(''client_id'' in self || ''client_secret'' in self
                        || ''grant_type'' in self || ''scope'' in self)'
                  scopes:
                    description: scopes are asked for with the token.
                    items:
                      maxLength: 256
                      type: string
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: atomic
                  secretRef:
                    description: secretRef names a Secret with the keys client-id
                      and client-secret.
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
                  tokenURL:
                    description: tokenURL is the token endpoint. It is reached with
                      the subscription's transport settings.
                    maxLength: 2048
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be an absolute URL such as https://example.com/token,
                        without spaces or a #fragment'
                      rule: self.matches('^https?://[^[:space:]#:/?][^[:space:]#]*$')
                        && isURL(self)
                    - message: 'must not hold credentials: keep those in a Secret'
                      rule: '!self.matches(''^[^/]*//[^/?]*@'')'
                    - message: must be a URL such as https://example.com/hook
                      rule: self.trim().matches('(?i)^(https?://[^[:space:]#:/?]|[^[:space:]/:?#@]+[.][^[:space:]/:?#@]+(:[0-9]+)?([/?#]|$))')
                    - message: must have a port from 1 to 65535
                      rule: '!self.trim().matches(''^([^/]*//)?[^/?#]*:(0+|[0-9]{6,}|[7-9][0-9]{4}|6[6-9][0-9]{3}|65[6-9][0-9]{2}|655[4-9][0-9]|6553[6-9])([/?#]|$)'')'
                required:
                - secretRef
                - tokenURL
                type: object
              ordering:
                description: |-
                  ordering is None (the default), or FIFO to send one delivery at a time, in the order in which
                  they were created. One that is being retried then holds up those behind it.
                enum:
                - None
                - FIFO
                type: string
              rateLimit:
                description: rateLimit spaces attempts out. Waiting for it uses up
                  none.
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
              retry:
                description: retry says whether and when a failed attempt is repeated.
                properties:
                  clientErrors:
                    description: |-
                      clientErrors is Retry or Fail. With Fail, a 4xx other than 408 and 429 is final.
                      Built-in default: Retry.
                    enum:
                    - Retry
                    - Fail
                    type: string
                  jitterPercent:
                    description: 'jitterPercent lengthens each wait by a random share
                      of up to this much. Built-in default: 10.'
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                  maxAttempts:
                    description: |-
                      maxAttempts is the number of attempts after which a delivery is a dead letter; 1 turns retries off.
                      The default is one more than the number of waits. If it is larger, the last wait repeats.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  schedule:
                    description: |-
                      schedule lists the waits between attempts.
                      Built-in default: 1m, 5m, 15m, 1h, 4h, 12h, 24h, 48h, 72h.
                    items:
                      description: Duration is a length of time in ms, s, m, h and
                        d, such as 500ms, 1.5s, 1h30m or 7d.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration in ms, s, m, h or d, such as 500ms,
                          1h30m or 7d
                        rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                    maxItems: 50
                    minItems: 1
                    type: array
                    x-kubernetes-list-type: atomic
                type: object
              signing:
                description: signing names the key that signs requests. Without it
                  they are unsigned.
                properties:
                  secretRef:
                    description: secretRef names the Secret that holds the key.
                    properties:
                      key:
                        description: 'key is the entry that holds the signing key.
                          Default: signing-key.'
                        maxLength: 253
                        pattern: ^[-._a-zA-Z0-9]+$
                        type: string
                      name:
                        description: name is a Secret in this namespace with the label
                          outhook.dev/secret=true.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                      previousKey:
                        description: |-
                          previousKey is the entry that holds the old key during a rotation. While it exists, formats that
                          can carry several signatures carry both. Default: previous-signing-key.
                        maxLength: 253
                        pattern: ^[-._a-zA-Z0-9]+$
                        type: string
                    required:
                    - name
                    type: object
                required:
                - secretRef
                type: object
              success:
                description: success says which answers mean that the receiver has
                  the event. The default is any 2xx.
                properties:
                  statusCodes:
                    description: statusCodes count as success besides 2xx. A redirect
                      is still never followed.
                    items:
                      format: int32
                      maximum: 599
                      minimum: 200
                      type: integer
                    maxItems: 16
                    type: array
                    x-kubernetes-list-type: set
                  when:
                    description: |-
                      when is a CEL expression over status, headers (by lower-case name) and body (its first 64 KiB, as
                      text). It judges each answer whose status counts as success, and false makes the attempt a failure.
                    maxLength: 4096
                    type: string
                type: object
              suspend:
                description: suspend stops sending. Deliveries wait in Pending and
                  use up no attempts.
                type: boolean
              tenant:
                description: |-
                  tenant is the customer whose events this subscription gets, and no others. With "*" it gets those of
                  all tenants, and those without one. Omitted, it gets only events without a tenant.
                maxLength: 256
                pattern: ^([A-Za-z0-9_.:-]+|[*])$
                type: string
              timeout:
                description: |-
                  timeout limits one attempt, from the DNS lookup to the end of the response body.
                  At most 5m. Built-in default: 10s.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be between 1ms and 5m
                  rule: '!self.matches(''^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$'')
                    || !self.contains(''d'') && duration(self) >= duration(''1ms'')
                    && duration(self) <= duration(''5m'')'
                - message: must be a duration in ms, s, m, h or d, such as 500ms,
                    1h30m or 7d
                  rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
              transport:
                description: transport says how the receiver is reached.
                properties:
                  allowHTTP:
                    description: allowHTTP permits http:// URLs. The administrator
                      must also allow their host or address range.
                    type: boolean
                  caFrom:
                    description: caFrom holds PEM certificates that are trusted besides
                      the system's.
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
                  clientCertFrom:
                    description: clientCertFrom names a Secret whose tls.crt and tls.key
                      are the client certificate.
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
                  insecureSkipVerify:
                    description: insecureSkipVerify accepts any certificate, so that
                      anybody on the way can read the requests.
                    type: boolean
                  proxyURL:
                    description: proxyURL is an http, https or socks5 proxy for the
                      requests.
                    maxLength: 2048
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be http://, https:// or socks5:// and a host,
                        without credentials: keep those in a Secret'
                      rule: size(self) == 0 || self.matches('^(https?|socks5)://[^[:space:]#:/?@][^[:space:]#/?@]*/?$')
                        && isURL(self)
                  proxyURLFrom:
                    description: proxyURLFrom takes the proxy's URL from a Secret,
                      where it may hold user and password.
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
                type: object
                x-kubernetes-validations:
                - message: set at most one of proxyURL and proxyURLFrom
                  rule: '!has(self.proxyURL) || !has(self.proxyURLFrom)'
                - message: caFrom has no effect with insecureSkipVerify
                  rule: '!has(self.caFrom) || !self.?insecureSkipVerify.orValue(false)'
              url:
                description: |-
                  url receives a POST for each event. A user and password in it are sent as basic authentication. Whoever may
                  read the subscription can read them, which urlFrom avoids.
                maxLength: 2048
                type: string
                x-kubernetes-validations:
                - message: must be a URL such as https://example.com/hook
                  rule: self.trim().matches('(?i)^(https?://[^[:space:]#:/?]|[^[:space:]/:?#@]+[.][^[:space:]/:?#@]+(:[0-9]+)?([/?#]|$))')
                - message: must have a port from 1 to 65535
                  rule: '!self.trim().matches(''^([^/]*//)?[^/?#]*:(0+|[0-9]{6,}|[7-9][0-9]{4}|6[6-9][0-9]{3}|65[6-9][0-9]{2}|655[4-9][0-9]|6553[6-9])([/?#]|$)'')'
              urlFrom:
                description: |-
                  urlFrom takes the URL from a Secret, for one that is itself a credential. A user and password
                  in it become basic authentication.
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
            type: object
            x-kubernetes-validations:
            - fieldPath: .url
              message: 'an http:// url needs transport.allowHTTP: true'
              rule: '!has(self.url) || !self.url.trim().lowerAscii().startsWith(''http://'')
                || self.?transport.?allowHTTP.orValue(false)'
            - message: set exactly one of url, urlFrom, nats and kafka
              rule: '[has(self.url), has(self.urlFrom), has(self.nats), has(self.kafka)].filter(set,
                set).size() == 1'
            - message: 'transport and oauth2 are for HTTP: nats and kafka have their
                own tls and credentials'
              rule: '!has(self.nats) && !has(self.kafka) || !has(self.transport) &&
                !has(self.oauth2)'
            - fieldPath: .success
              message: 'success is for HTTP: with nats and kafka, only an acknowledgement
                is a success'
              rule: '!has(self.nats) && !has(self.kafka) || !has(self.success)'
            - fieldPath: .oauth2.tokenURL
              message: 'an http:// tokenURL needs transport.allowHTTP: true'
              rule: '!has(self.oauth2) || !self.oauth2.tokenURL.startsWith(''http://'')
                || self.?transport.?allowHTTP.orValue(false)'
            - message: a Custom format needs both signing and format.signature, or
                neither
              rule: self.?format.?preset.orValue('StandardWebhooks') != 'Custom' ||
                has(self.signing) == has(self.format.signature)
            - fieldPath: .headers
              message: a header must not replace a signature header or another header
                of the format
              rule: '!has(self.headers) || self.?format.?preset.orValue(''StandardWebhooks'')
                in [''GitHub'', ''Stripe'', ''Custom''] || self.headers.all(h, !(h.name.lowerAscii()
                in [''webhook-id'', ''webhook-timestamp'', ''webhook-signature'']))'
            - fieldPath: .headers
              message: a header must not replace a signature header or another header
                of the format
              rule: '!has(self.headers) || self.?format.?preset.orValue(''StandardWebhooks'')
                != ''GitHub'' || self.headers.all(h, !(h.name.lowerAscii() in [''x-hub-signature-256'',
                ''x-github-event'', ''x-github-delivery'']))'
            - fieldPath: .headers
              message: a header must not replace a signature header or another header
                of the format
              rule: '!has(self.headers) || self.?format.?preset.orValue(''StandardWebhooks'')
                != ''Stripe'' || self.headers.all(h, !(h.name.lowerAscii() in [''stripe-signature'']))'
            - fieldPath: .headers
              message: a header must not replace a signature header or another header
                of the format
              rule: '!has(self.headers) || !has(self.format) || self.headers.all(h,
                (!has(self.format.signature) || h.name.lowerAscii() != self.format.signature.header.lowerAscii())
                && (!has(self.format.headers) || self.format.headers.all(f, f.name.lowerAscii()
                != h.name.lowerAscii())))'
            - fieldPath: .oauth2
              message: oauth2 sets the Authorization header, so nothing else may
              rule: '!has(self.oauth2) || (!has(self.headers) || self.headers.all(h,
                h.name.lowerAscii() != ''authorization'')) && (!has(self.format) ||
                (!has(self.format.signature) || self.format.signature.header.lowerAscii()
                != ''authorization'') && (!has(self.format.headers) || self.format.headers.all(h,
                h.name.lowerAscii() != ''authorization'')))'
            - fieldPath: .history.record
              message: Failures cannot be combined with rateLimit or FIFO ordering
              rule: self.?history.?record.orValue('All') == 'All' || !has(self.rateLimit)
                && self.?ordering.orValue('None') == 'None'
            - fieldPath: .headers
              message: a header must not replace a signature header or another header
                of the format
              rule: '!has(self.headers) || self.?format.?preset.orValue(''StandardWebhooks'')
                != ''Svix'' || self.headers.all(h, !(h.name.lowerAscii() in [''svix-id'',
                ''svix-timestamp'', ''svix-signature'']))'
            - fieldPath: .tenant
              message: 'a change of tenant would send the backlog to somebody else:
                create another WebhookSubscription'
              rule: '!has(oldSelf.tenant) || (has(self.tenant) ? self.tenant == oldSelf.tenant
                : oldSelf.tenant == ''*'')'
          status:
            default:
              observedGeneration: -1
            description: status is what the operator has observed.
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
            type: object
        required:
        - spec
        type: object
    selectableFields:
    - jsonPath: .spec.tenant
    served: true
    storage: true
    subresources:
      status: {}
