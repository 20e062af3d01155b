-- These tables are the portal's. A transaction takes its locks here before any in tables.sql, in this order: applications, endpoints, subscriptions.

-- An application is a customer. Events and deliveries have its tenant.
CREATE TABLE outhook.applications (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    namespace_id integer NOT NULL REFERENCES outhook.namespaces,
    tenant       text COLLATE "C" NOT NULL,
    -- alias is the uid of the portal's API, and imported_id the id that it had in Svix. Either may be ''.
    alias        text COLLATE "C" NOT NULL,
    imported_id  text COLLATE "C" NOT NULL,
    -- Portal tokens have the uid. If the application is declared, it stands for the WebhookTenant with that UID.
    uid          text COLLATE "C" NOT NULL,
    declared     boolean NOT NULL,
    name         text NOT NULL,
    metadata     json NOT NULL,
    -- rate_limit is for each of its endpoints that has none of its own. It is 0 for none.
    rate_limit   integer NOT NULL,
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
CREATE UNIQUE INDEX applications_by_alias ON outhook.applications (namespace_id, alias) WHERE alias <> '';
CREATE UNIQUE INDEX applications_by_imported_id ON outhook.applications (namespace_id, imported_id) WHERE imported_id <> '';
CREATE UNIQUE INDEX applications_by_request ON outhook.applications (namespace_id, created_by) WHERE created_by <> '';

-- imports has what Svix had of an application at its latest import.
CREATE TABLE outhook.imports (
    application_id bigint PRIMARY KEY REFERENCES outhook.applications ON DELETE CASCADE,
    -- digests has one for each part of the application and of its endpoints.
    digests        json NOT NULL
);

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
    -- These are as an application's.
    alias           text COLLATE "C" NOT NULL,
    imported_id     text COLLATE "C" NOT NULL,
    -- version rises with each write, and generation with each that is not only about its health.
    version         bigint NOT NULL,
    generation      bigint NOT NULL,
    description     text NOT NULL,
    metadata        json NOT NULL,
    -- api_version is a number that older SDKs give it, for the vendor's own use.
    api_version     integer NOT NULL,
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
SELECT n.name AS namespace, a.tenant, e.*, a.namespace_id, a.rate_limit AS application_rate_limit, (CASE WHEN a.declared THEN a.uid ELSE '' END)::text AS declaration, s.blocked_by, s.blocked_for,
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

-- usage counts an application's deliveries that have been pruned, by the hour in which they were created.
CREATE TABLE outhook.usage (
    application_id bigint NOT NULL,
    hour           timestamptz NOT NULL,
    deliveries     bigint NOT NULL,
    PRIMARY KEY (application_id, hour)
);
CREATE INDEX usage_by_hour ON outhook.usage (hour);

-- A notice is an operational webhook that has yet to be published. It is stored with the change that it reports, so a crash cannot lose it.
CREATE TABLE outhook.notices (
    id             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- application_id is that of the application which has the namespace's operational endpoints.
    application_id bigint NOT NULL REFERENCES outhook.applications ON DELETE CASCADE,
    message_id     text NOT NULL DEFAULT 'msg_' || replace(gen_random_uuid()::text, '-', ''),
    type           text NOT NULL,
    data           jsonb NOT NULL,
    created_at     timestamptz NOT NULL
);
CREATE INDEX notices_in_order ON outhook.notices (application_id, (type LIKE 'message.%'), id);

-- A task is work that outlasts the request which asked for it. Any replica of the portal takes its next step.
CREATE TABLE outhook.tasks (
    serial         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id             text COLLATE "C" NOT NULL,
    namespace_id   integer NOT NULL REFERENCES outhook.namespaces ON DELETE CASCADE,
    -- application_id is NULL for one that is about the whole namespace.
    application_id bigint REFERENCES outhook.applications ON DELETE CASCADE,
    kind           text NOT NULL,
    -- status is running, finished or failed.
    status         text NOT NULL,
    -- work says what is to be done, and how far that has got. data is the result so far.
    work           json NOT NULL,
    data           json NOT NULL,
    -- tries counts the times that its next step has been taken, and due_at is when that may be done again.
    tries          integer NOT NULL DEFAULT 0,
    due_at         timestamptz NOT NULL,
    updated_at     timestamptz NOT NULL,
    UNIQUE (namespace_id, id)
);
CREATE INDEX tasks_due ON outhook.tasks (due_at) WHERE status = 'running';
CREATE INDEX tasks_ended ON outhook.tasks (updated_at) WHERE status <> 'running';
CREATE INDEX tasks_by_application ON outhook.tasks (application_id);
