---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  name: webhookconfigs.outhook.dev
spec:
  group: outhook.dev
  names:
    kind: WebhookConfig
    listKind: WebhookConfigList
    plural: webhookconfigs
    singular: webhookconfig
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.suspend
      name: Suspended
      type: boolean
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: WebhookConfig holds the cluster's defaults, limits and egress
          rules. A change needs no restart.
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
            description: spec is what the administrator decides.
            properties:
              defaults:
                description: |-
                  defaults fill in what a subscription leaves out, field by field. What they leave out in turn
                  comes from the manager's flags.
                properties:
                  autoDisable:
                    description: autoDisable says when a receiver that keeps failing
                      is given up on, until it is resumed.
                    maxProperties: 1
                    properties:
                      consecutiveFailures:
                        description: consecutiveFailures disables after this many
                          attempts in a row have failed.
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                  history:
                    description: history says how many finished deliveries are kept,
                      and for how long.
                    properties:
                      failedLimit:
                        description: 'failedLimit is how many Failed and DeadLetter
                          ones are kept. Built-in default: 5000, or no limit in the
                          database.'
                        format: int32
                        maximum: 10000000
                        minimum: 0
                        type: integer
                      failedTTL:
                        description: 'failedTTL is how long each is kept. Built-in
                          default: 336h, or 90d in the database.'
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                        description: 'succeededLimit is how many Succeeded ones are
                          kept. Built-in default: 1000, or no limit in the database.'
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
                          rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                    type: object
                  maxInFlight:
                    description: 'maxInFlight is the most requests that one replica
                      has open to the receiver. Built-in default: 32.'
                    format: int32
                    maximum: 4096
                    minimum: 1
                    type: integer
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
                        description: 'jitterPercent lengthens each wait by a random
                          share of up to this much. Built-in default: 10.'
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
                          description: Duration is a length of time in ms, s, m, h
                            and d, such as 500ms, 1.5s, 1h30m or 7d.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration in ms, s, m, h or d, such
                              as 500ms, 1h30m or 7d
                            rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                        maxItems: 50
                        minItems: 1
                        type: array
                        x-kubernetes-list-type: atomic
                    type: object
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
                type: object
              egress:
                description: egress says where requests may go besides public addresses,
                  and how they get there.
                properties:
                  allow:
                    description: |-
                      allow lists destinations that need not be public and may get plain HTTP. The manager's
                      --allow-cidr and --allow-host apply as well.
                    items:
                      description: EgressRule allows an address range or a host.
                      properties:
                        cidr:
                          description: cidr is an address range such as 10.20.0.0/16.
                          maxLength: 43
                          type: string
                          x-kubernetes-validations:
                          - message: must be an address range such as 10.20.0.0/16
                            rule: isCIDR(self)
                        host:
                          description: host is a name, or *. and a suffix. It may
                            resolve to any address but a link-local one.
                          maxLength: 253
                          pattern: ^(\*\.)?([a-z0-9]([-a-z0-9]*[a-z0-9])?\.)*[a-z]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        namespaces:
                          description: namespaces limits the rule to these. Omitted
                            means all.
                          items:
                            description: ObjectName is the name of an object in the
                              same namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                          maxItems: 256
                          minItems: 1
                          type: array
                          x-kubernetes-list-type: atomic
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of cidr and host
                        rule: has(self.cidr) != has(self.host)
                    maxItems: 256
                    type: array
                    x-kubernetes-list-type: atomic
                  noProxy:
                    description: |-
                      noProxy lists what is reached without that proxy, as NO_PROXY does: a domain with its
                      subdomains, an address or a range.
                    items:
                      maxLength: 253
                      pattern: ^[^\s,]+$
                      type: string
                    maxItems: 256
                    type: array
                    x-kubernetes-list-type: atomic
                  proxyURL:
                    description: |-
                      proxyURL is the proxy for subscriptions that name none. It needs no rule of its own, and the
                      operator's requests to the API server never use it.
                    maxLength: 2048
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be http://, https:// or socks5:// and a host,
                        without credentials: keep those in a Secret'
                      rule: size(self) == 0 || self.matches('^(https?|socks5)://[^[:space:]#:/?@][^[:space:]#/?@]*/?$')
                        && isURL(self)
                type: object
              limits:
                description: limits bound what Outhook takes up in etcd and in memory.
                properties:
                  bytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'bytes is the most that they take up together. Built-in
                      default: 512Mi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 512Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  bytesPerNamespace:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'bytesPerNamespace is the most that those of one
                      namespace take up. Built-in default: 256Mi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 256Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  databaseBytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'databaseBytes is the most that the records in the
                      database take up. Built-in default: 10Gi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 10Gi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  deliveries:
                    description: 'deliveries is the most in the cluster. Built-in
                      default: 50000.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  deliveriesPerNamespace:
                    description: 'deliveriesPerNamespace is the most in one namespace.
                      Built-in default: 20000.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  sources:
                    description: 'sources is the most WebhookSources that run in the
                      cluster. The oldest ones run. Built-in default: 500.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  sourcesPerNamespace:
                    description: 'sourcesPerNamespace is the most that run in one
                      namespace. Built-in default: 50.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  writtenBytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: |-
                      writtenBytes is the most that all replicas write to deliveries within the manager's
                      --compaction-window, by default 10 minutes. Each write stores the whole delivery again, and etcd keeps
                      the old version for that long. Built-in default: 384Mi.
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 384Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                type: object
              responseExcerpts:
                description: 'responseExcerpts is false to keep no part of receivers''
                  answers. Default: true.'
                type: boolean
              suspend:
                description: suspend stops all sending. Events are still accepted,
                  and wait.
                type: boolean
              watchableKinds:
                description: |-
                  watchableKinds lists the kinds that a WebhookSource may watch, besides those of the manager's
                  --watchable-kind. Whoever may create a source can then read them in that namespace. The operator
                  also needs RBAC to list and watch them.
                items:
                  description: GroupKind names a kind in any version.
                  properties:
                    group:
                      description: group is the API group; empty for the core group.
                      maxLength: 253
                      type: string
                    kind:
                      description: kind is the kind's name, such as Deployment.
                      maxLength: 63
                      pattern: ^[A-Z][A-Za-z0-9]*$
                      type: string
                  required:
                  - kind
                  type: object
                  x-kubernetes-validations:
                  - message: Secrets and Outhook's own kinds cannot be watched
                    rule: 'has(self.group) && size(self.group) > 0 ? self.group !=
                      ''outhook.dev'' : self.kind != ''Secret'''
                maxItems: 256
                type: array
                x-kubernetes-list-type: atomic
            type: object
          status:
            default:
              observedGeneration: -1
            description: status shows what is in force.
            properties:
              conditions:
                description: conditions holds Ready.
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
              defaults:
                description: defaults are those of spec, completed from the manager's
                  flags and the built-in defaults of the default store.
                properties:
                  autoDisable:
                    description: autoDisable says when a receiver that keeps failing
                      is given up on, until it is resumed.
                    maxProperties: 1
                    properties:
                      consecutiveFailures:
                        description: consecutiveFailures disables after this many
                          attempts in a row have failed.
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                  history:
                    description: history says how many finished deliveries are kept,
                      and for how long.
                    properties:
                      failedLimit:
                        description: 'failedLimit is how many Failed and DeadLetter
                          ones are kept. Built-in default: 5000, or no limit in the
                          database.'
                        format: int32
                        maximum: 10000000
                        minimum: 0
                        type: integer
                      failedTTL:
                        description: 'failedTTL is how long each is kept. Built-in
                          default: 336h, or 90d in the database.'
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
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
                        description: 'succeededLimit is how many Succeeded ones are
                          kept. Built-in default: 1000, or no limit in the database.'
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
                        - message: must be a duration in ms, s, m, h or d, such as
                            500ms, 1h30m or 7d
                          rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                    type: object
                  maxInFlight:
                    description: 'maxInFlight is the most requests that one replica
                      has open to the receiver. Built-in default: 32.'
                    format: int32
                    maximum: 4096
                    minimum: 1
                    type: integer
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
                        description: 'jitterPercent lengthens each wait by a random
                          share of up to this much. Built-in default: 10.'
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
                          description: Duration is a length of time in ms, s, m, h
                            and d, such as 500ms, 1.5s, 1h30m or 7d.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration in ms, s, m, h or d, such
                              as 500ms, 1h30m or 7d
                            rule: self.matches('^([0-9]{1,6}([.][0-9]{1,3})?(ms|s|m|h|d))+$')
                        maxItems: 50
                        minItems: 1
                        type: array
                        x-kubernetes-list-type: atomic
                    type: object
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
                type: object
              limits:
                description: limits are those of spec, completed from the manager's
                  flags.
                properties:
                  bytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'bytes is the most that they take up together. Built-in
                      default: 512Mi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 512Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  bytesPerNamespace:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'bytesPerNamespace is the most that those of one
                      namespace take up. Built-in default: 256Mi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 256Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  databaseBytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: 'databaseBytes is the most that the records in the
                      database take up. Built-in default: 10Gi.'
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 10Gi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                  deliveries:
                    description: 'deliveries is the most in the cluster. Built-in
                      default: 50000.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  deliveriesPerNamespace:
                    description: 'deliveriesPerNamespace is the most in one namespace.
                      Built-in default: 20000.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  sources:
                    description: 'sources is the most WebhookSources that run in the
                      cluster. The oldest ones run. Built-in default: 500.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  sourcesPerNamespace:
                    description: 'sourcesPerNamespace is the most that run in one
                      namespace. Built-in default: 50.'
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  writtenBytes:
                    anyOf:
                    - type: integer
                    - type: string
                    description: |-
                      writtenBytes is the most that all replicas write to deliveries within the manager's
                      --compaction-window, by default 10 minutes. Each write stores the whole delivery again, and etcd keeps
                      the old version for that long. Built-in default: 384Mi.
                    pattern: ^(\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))(([KMGTPE]i)|[numkMGTPE]|([eE](\+|-)?(([0-9]+(\.[0-9]*)?)|(\.[0-9]+))))?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a whole size such as 384Mi
                      rule: 'type(self) == int ? self > 0 && self < 1000000000000
                        : self.matches(''^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$'')'
                type: object
              observedGeneration:
                description: observedGeneration is the generation that is in force;
                  -1 until the operator has seen one.
                format: int64
                type: integer
            type: object
        type: object
        x-kubernetes-validations:
        - message: the WebhookConfig must be named default
          rule: self.metadata.name == 'default'
    served: true
    storage: true
    subresources:
      status: {}
