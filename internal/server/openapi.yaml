openapi: 3.1.0
info:
  title: Outhook publish API
  version: v1
paths:
  /v1/namespaces/{namespace}/events:
    post:
      operationId: publish
      summary: Give each matching subscription of the namespace a delivery of an event, or of each event of a batch.
      description: >-
        Publishing an id again is safe for as long as its deliveries are kept. A CloudEvent in binary
        mode has ce- headers, and its data as the body. A batch has up to 1000 events and 4 MiB. All of them are
        checked before any is published.
      security:
      - serviceAccountToken: []
      parameters:
      - {name: namespace, in: path, required: true, schema: {type: string}}
      - name: Outhook-After-Version
        in: header
        description: The resourceVersion of a subscription that was just written. The events are not matched before the replica has seen it.
        schema: {type: string, pattern: "^[0-9]+$"}
      - {name: ce-specversion, in: header, description: Selects binary mode., schema: {const: "1.0"}}
      - {name: ce-id, in: header, schema: {type: string}}
      - {name: ce-source, in: header, schema: {type: string}}
      - {name: ce-subject, in: header, schema: {type: string}}
      - {name: ce-type, in: header, schema: {type: string}}
      - {name: ce-time, in: header, schema: {type: string, format: date-time}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
              - {$ref: "#/components/schemas/Event"}
              - {$ref: "#/components/schemas/CloudEvent"}
              - type: array
                maxItems: 1000
                items: {oneOf: [{$ref: "#/components/schemas/Event"}, {$ref: "#/components/schemas/CloudEvent"}]}
          application/jsonl:
            schema: {type: string, description: "An Event on each line. application/x-ndjson means the same."}
          application/cloudevents-batch+json:
            schema: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/CloudEvent"}}
          application/cloudevents+json:
            schema: {$ref: "#/components/schemas/CloudEvent"}
      responses:
        "202":
          description: Every event will be delivered to each subscription that is not Skipped, or fail visibly.
          content:
            application/json:
              schema:
                oneOf:
                - {$ref: "#/components/schemas/Receipt"}
                - {$ref: "#/components/schemas/BatchReceipt"}
        "400": {$ref: "#/components/responses/Refused", description: "Not JSON, not UTF-8, nested too deeply, or an unknown member."}
        "401": {$ref: "#/components/responses/Refused", description: No valid token or API key.}
        "403": {$ref: "#/components/responses/Refused", description: The token or the API key may not create webhookdeliveries here.}
        "404": {$ref: "#/components/responses/Refused", description: "The namespace does not exist, is being deleted, or is not watched."}
        "408": {$ref: "#/components/responses/Refused", description: The request did not arrive within 10 seconds.}
        "409": {$ref: "#/components/responses/Refused", description: "The id is known, with other content."}
        "413": {$ref: "#/components/responses/Refused", description: "More than 256 KiB of data, or too large a batch."}
        "415": {$ref: "#/components/responses/Refused", description: "Another content type, charset or encoding."}
        "422": {$ref: "#/components/responses/Refused", description: "A bad type, id or time, or data that fails its schema."}
        "429": {$ref: "#/components/responses/TryAgain", description: "A limit is reached. In Kubernetes, subscriptions with room do have their delivery."}
        "503": {$ref: "#/components/responses/TryAgain", description: "The Kubernetes API server or the database is away, or a batch ran out of time."}
components:
  securitySchemes:
    serviceAccountToken:
      type: http
      scheme: bearer
      description: A ServiceAccount token for audience outhook, or the key of a WebhookAPIKey.
  responses:
    Refused:
      description: The same request will fail again.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    TryAgain:
      description: Publish again with the same id.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
  schemas:
    Event:
      type: object
      required: [type]
      additionalProperties: false
      if: {required: [source], properties: {source: {type: string, minLength: 1}}}
      else: {properties: {id: {pattern: "^[A-Za-z0-9_:-]*$", maxLength: 128}}}
      properties:
        type: {type: string, pattern: "^[A-Za-z0-9_.:/-]+$", maxLength: 253}
        data: {description: "Any JSON, at most 256 KiB and 64 deep.", default: {}}
        id:
          type: [string, "null"]
          description: "Up to 128 letters, digits and _:-, or with a source any text. Default: evt_ and 32 random hex digits."
        tenant: {type: [string, "null"], pattern: "^[A-Za-z0-9_.:-]*$", maxLength: 256, description: The customer whom it is for. An id needs to be unique only for its tenant.}
        channels:
          type: [array, "null"]
          maxItems: 10
          items: {type: string, pattern: "^[A-Za-z0-9_.:+-]+$", maxLength: 128}
        source: {type: [string, "null"], description: Where it happened. An id needs to be unique only for its source.}
        subject: {type: [string, "null"], description: What it is about.}
        extensions:
          type: [object, "null"]
          description: Further CloudEvents attributes, which are kept as text. With source and subject they may have 16 KiB.
          maxProperties: 64
          propertyNames: {pattern: "^[a-z0-9]+$"}
        time: {type: [string, "null"], format: date-time, description: "Default: now."}
        deliverAt: {type: [string, "null"], format: date-time, description: "No attempt is made before this time, which may be at most 30 days ahead."}
      examples:
      - {type: order.created, data: {total: 250}}
    CloudEvent:
      type: object
      description: Other members are kept as extensions. In a namespace that uses tenants or channels, those of these names say whom it is for.
      required: [specversion, id, source, type]
      properties:
        specversion: {const: "1.0"}
        id: {type: string}
        source: {type: string}
        subject: {type: string}
        type: {type: string}
        time: {type: string, format: date-time}
        datacontenttype: {type: string}
        data: {}
        data_base64: {type: string}
    Receipt:
      type: object
      required: [id, deliveries]
      additionalProperties: false
      properties:
        id: {type: string}
        uniqueId: {type: string, description: "The id that receivers get, if the event has a source."}
        known: {type: boolean, description: The database had the event already.}
        deliveries: {$ref: "#/components/schemas/Deliveries"}
        filterFailed:
          $ref: "#/components/schemas/Deliveries"
          description: The subscriptions whose filter failed on the event. Their deliveries are Failed, and are sent only if somebody retries them.
    BatchReceipt:
      type: object
      required: [events]
      additionalProperties: false
      properties:
        events: {$ref: "#/components/schemas/Results"}
    Results:
      type: array
      description: What became of each event of a batch, in order.
      items:
        type: object
        required: [id, status, deliveries]
        additionalProperties: false
        properties:
          id: {type: string}
          uniqueId: {type: string}
          known: {type: boolean}
          status: {type: integer, description: What the event would have been answered by itself.}
          detail: {type: string, description: Why it was not accepted.}
          deliveries: {$ref: "#/components/schemas/Deliveries"}
          filterFailed: {$ref: "#/components/schemas/Deliveries"}
    Deliveries:
      type: array
      items:
        type: object
        required: [subscription, outcome]
        additionalProperties: false
        properties:
          subscription: {type: string}
          name: {type: string, description: "The WebhookDelivery, if there is one."}
          outcome: {enum: [Created, Duplicate, Delivered, Skipped]}
    Problem:
      type: object
      required: [status, title, detail]
      additionalProperties: false
      properties:
        status: {type: integer}
        title: {type: string}
        detail: {type: string}
        id: {type: string, description: The id with which to publish again.}
        events: {$ref: "#/components/schemas/Results", description: Present if a batch was published in part.}
        deliveries: {$ref: "#/components/schemas/Deliveries"}
