-- These tables are the portal's. A transaction takes its locks here before any in tables.sql, in this order: applications, endpoints, subscriptions.

-- An application is a customer. Events and deliveries have its tenant.
CREATE TABLE outhook.applications (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    namespace_id integer NOT NULL REFERENCES outhook.namespaces,
    tenant       text COLLATE "C" NOT NULL,
    -- Portal tokens have the uid. If the application is declared, it stands for the WebhookTenant with that UID.
    uid          text COLLATE "C" NOT NULL,
    declared     boolean NOT NULL,
    name         text NOT NULL,
    metadata     json NOT NULL,
    -- salt goes into the ids of its messages, so that they differ from those of an earlier namesake.
    salt         text NOT NULL,
    -- If it has taken over a namesake's row, the tenant's events up to inherited_until are that one's.
    inherited_until bigint NOT NULL DEFAULT 0,
    -- serial is that of its latest revocation.
    serial       bigint NOT NULL,
    -- created_by follows from the Idempotency-Key of the request that made it.
    created_by   text COLLATE "C" NOT NULL,
    created_at   timestamptz NOT NULL,
    updated_at   timestamptz NOT NULL,
    UNIQUE (namespace_id, tenant),
    UNIQUE (namespace_id, uid)
);
CREATE INDEX applications_in_order ON outhook.applications (namespace_id, id);
CREATE UNIQUE INDEX applications_by_request ON outhook.applications (namespace_id, created_by) WHERE created_by <> '';

-- A revocation ends an application's portal tokens that have a lower serial.
CREATE TABLE outhook.revocations (
    application_id bigint NOT NULL REFERENCES outhook.applications ON DELETE CASCADE,
    -- subject is the id of one token or of a session, or '' for all.
    subject        text COLLATE "C" NOT NULL,
    serial         bigint NOT NULL,
    starts_at      timestamptz NOT NULL,
    -- By expires_at each of those tokens has expired.
    expires_at     timestamptz NOT NULL,
    PRIMARY KEY (application_id, subject, serial)
);

-- An endpoint has a row in subscriptions, with the same name. That outlasts it, as its deliveries do.
CREATE TABLE outhook.endpoints (
    subscription_id integer PRIMARY KEY REFERENCES outhook.subscriptions,
    application_id  bigint NOT NULL REFERENCES outhook.applications,
    name            text COLLATE "C" NOT NULL,
    uid             text NOT NULL,
    -- alias is the uid of the portal's API, or ''.
    alias           text COLLATE "C" NOT NULL,
    -- version rises with each write, and generation with each that is not only about its health.
    version         bigint NOT NULL,
    generation      bigint NOT NULL,
    description     text NOT NULL,
    metadata        json NOT NULL,
    paused          boolean NOT NULL,
    event_types     text[],
    channels        text[],
    -- rate_limit is 0 for none.
    rate_limit      integer NOT NULL,
    -- credentials has its URL, its headers and its signing keys, encrypted with AES-GCM under the key with key_id.
    key_id          text COLLATE "C" NOT NULL,
    credentials     bytea NOT NULL,
    -- These follow from the Idempotency-Keys of the requests that made it and its signing key.
    created_by      text NOT NULL,
    rotated_by      text NOT NULL,
    created_at      timestamptz NOT NULL,
    updated_at      timestamptz NOT NULL,
    -- status is its health, as a subscription has it. The three columns after it follow from it.
    status          json NOT NULL,
    failing         boolean NOT NULL,
    disabled        boolean NOT NULL,
    announcing      boolean NOT NULL
) WITH (fillfactor = 80);
CREATE INDEX endpoints_by_application ON outhook.endpoints (application_id);
CREATE INDEX endpoints_by_key ON outhook.endpoints (key_id);
CREATE INDEX endpoints_failing ON outhook.endpoints (subscription_id) WHERE failing;
CREATE INDEX endpoints_announcing ON outhook.endpoints (subscription_id) WHERE announcing;

-- endpoint_details shows each endpoint with its application, and its deliveries by phase.
CREATE VIEW outhook.endpoint_details AS
SELECT n.name AS namespace, a.tenant, e.*, a.namespace_id, (CASE WHEN a.declared THEN a.uid ELSE '' END)::text AS declaration, s.blocked_by, s.blocked_for,
    (SELECT coalesce(json_object_agg(t.phase, t.records), '{}') FROM outhook.totals t WHERE t.subscription_id = e.subscription_id)::json AS deliveries
FROM outhook.endpoints e
JOIN outhook.applications a ON a.id = e.application_id
JOIN outhook.subscriptions s ON s.id = e.subscription_id
JOIN outhook.namespaces n ON n.id = a.namespace_id;

-- A visit gives an endpoint's backlog to one replica, until that lets go or stops renewing it.
CREATE TABLE outhook.visits (
    subscription_id integer PRIMARY KEY,
    visitor         text NOT NULL,
    until           timestamptz NOT NULL
) WITH (fillfactor = 50, autovacuum_vacuum_cost_delay = 0);

-- A deleted application is here until its events have been erased.
CREATE TABLE outhook.deleted_applications (
    id            bigint PRIMARY KEY,
    namespace_id  integer NOT NULL,
    tenant        text COLLATE "C" NOT NULL,
    -- The tenant's events that name no application count as its own, up to this one.
    last_event_id bigint NOT NULL,
    deleted_at    timestamptz NOT NULL,
    -- Those from before erased_until have been erased.
    erased_until  timestamptz NOT NULL DEFAULT 'epoch'
);
CREATE INDEX deleted_applications_by_tenant ON outhook.deleted_applications (namespace_id, tenant);

-- events_of_deleted_applications has the events of those, whether or not they have been erased yet.
CREATE VIEW outhook.events_of_deleted_applications AS
SELECT gone.id AS application_id, e.id, e.created_at, e.erased_by FROM outhook.deleted_applications gone
JOIN outhook.events e ON e.namespace_id = gone.namespace_id AND e.tenant = gone.tenant AND e.tenant <> ''
WHERE e.application_id = gone.id OR e.application_id = 0 AND e.id <= gone.last_event_id;
