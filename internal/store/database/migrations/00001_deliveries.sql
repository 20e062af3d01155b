-- +goose Up

-- state has one row.
CREATE TABLE outhook.state (
    one            boolean PRIMARY KEY DEFAULT true CHECK (one),
    -- An operator that knows fewer migrations than this must not use the database. A migration raises it only
    -- once the release before it no longer needs what it changes, so that upgrades can roll.
    oldest_version integer NOT NULL,
    -- revision rises with each fold, and removals with each deletion from subscriptions.
    revision       bigint NOT NULL DEFAULT 0,
    removals       bigint NOT NULL DEFAULT 0,
    -- bytes is about what all events and deliveries take up, with their indexes.
    bytes          bigint NOT NULL DEFAULT 0
);
INSERT INTO outhook.state (oldest_version) VALUES (1);

CREATE TABLE outhook.namespaces (
    id   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    uid  text NOT NULL UNIQUE,
    name text NOT NULL
);

-- subscriptions sums up the deliveries for each name. Replicas read it to find work.
CREATE TABLE outhook.subscriptions (
    id            integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    namespace     integer NOT NULL REFERENCES outhook.namespaces,
    name          text NOT NULL,
    -- The subscription's own TTLs, which outlast it.
    succeeded_ttl text NOT NULL,
    failed_ttl    text NOT NULL,
    -- fold writes the rest.
    revision      bigint NOT NULL DEFAULT 0,
    pending       bigint NOT NULL DEFAULT 0,
    in_flight     bigint NOT NULL DEFAULT 0,
    retrying      bigint NOT NULL DEFAULT 0,
    succeeded     bigint NOT NULL DEFAULT 0,
    failed        bigint NOT NULL DEFAULT 0,
    dead_letter   bigint NOT NULL DEFAULT 0,
    -- not_matched counts the Pending ones that were meant for an earlier subscription of this name.
    not_matched   bigint NOT NULL DEFAULT 0,
    -- bytes counts a payload in full, though it may be shared.
    bytes         bigint NOT NULL DEFAULT 0,
    -- due has the earliest due_at of each queue. The other two are from the head of the line.
    due           timestamptz[] NOT NULL DEFAULT '{}',
    waiting_since timestamptz,
    follows       bigint,
    UNIQUE (namespace, name)
) WITH (fillfactor = 50);

CREATE TABLE outhook.events (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- digest is that of the type and the data.
    digest       bigint NOT NULL,
    namespace    integer NOT NULL,
    -- unique_id is the event.Key. published_id is set if the publisher's differs.
    unique_id    text COLLATE "C" NOT NULL,
    published_id bytea,
    -- attributes is spec.event as JSON, without the data.
    attributes   text NOT NULL,
    -- erased holds the request that removed the data.
    erased       text,
    data         bytea,
    UNIQUE (namespace, unique_id)
) WITH (autovacuum_vacuum_scale_factor = 0.05);
CREATE INDEX events_by_published_id ON outhook.events (namespace, published_id) WHERE published_id IS NOT NULL;
CREATE INDEX events_erased ON outhook.events (id) WHERE erased IS NOT NULL;

CREATE TYPE outhook.phase AS ENUM ('Pending', 'InFlight', 'Retrying', 'Succeeded', 'Failed', 'DeadLetter');

-- Each write to a delivery takes the next of these as its resourceVersion.
CREATE SEQUENCE outhook.versions;

-- deliveries has no foreign keys, whose checks would cost more than the insert. Whoever adds or deletes a
-- delivery locks its event first.
CREATE TABLE outhook.deliveries (
    event        bigint NOT NULL,
    subscription integer NOT NULL,
    namespace    integer NOT NULL,
    version      bigint NOT NULL,
    -- serial is the first version. It orders deliveries of the same time.
    serial       bigint NOT NULL,
    -- name_hash is the start of the hash in the record's name.
    name_hash    bigint NOT NULL,
    created_at   timestamptz NOT NULL,
    -- completed_at is set while the delivery may be pruned.
    completed_at timestamptz,
    event_size   integer NOT NULL,
    phase        outhook.phase NOT NULL,
    type         text COLLATE "C" NOT NULL,
    tenant       text COLLATE "C" NOT NULL,
    -- reason is why it is not Ready, or empty.
    reason       text COLLATE "C" NOT NULL,
    -- annotations is JSON. jsonb could not hold every string.
    annotations  text NOT NULL,
    -- status is a Protocol Buffers message. status.go has its fields.
    status       bytea NOT NULL,
    PRIMARY KEY (event, subscription)
) WITH (autovacuum_vacuum_scale_factor = 0.05);
CREATE INDEX deliveries_by_name ON outhook.deliveries (name_hash);
CREATE INDEX deliveries_by_namespace ON outhook.deliveries (namespace, created_at, serial);
CREATE INDEX deliveries_by_type ON outhook.deliveries (namespace, type, created_at, serial);
CREATE INDEX deliveries_by_tenant ON outhook.deliveries (namespace, tenant, created_at, serial) WHERE tenant <> '';
CREATE INDEX deliveries_by_phase ON outhook.deliveries (subscription, phase, created_at, serial) WHERE serial > 0;
-- The pruner takes those on which a filter failed before real failures, however many of those are older.
CREATE INDEX deliveries_by_completion ON outhook.deliveries (subscription, phase, (reason = 'FilterFailed'), completed_at, serial) WHERE completed_at IS NOT NULL;

-- first_attempts holds a delivery that was inserted with its event and its claim, usually for a few milliseconds. Its outcome
-- moves it to deliveries, which so gets its many index entries once and not twice. Whoever reads deliveries calls settle first.
-- No trigger counts it or its event until it is moved, because the publisher would wait for that. Meanwhile fold does.
CREATE TABLE outhook.first_attempts (
    LIKE outhook.deliveries,
    claim_expires_at timestamptz NOT NULL,
    -- with_event is set for one of those that were inserted with an event.
    with_event       boolean NOT NULL,
    PRIMARY KEY (event, subscription)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false);

-- backlog has a row for each delivery that needs more work. It is a table of its own so that it stays small
-- enough to be vacuumed every minute, however long the history is.
CREATE TABLE outhook.backlog (
    event         bigint NOT NULL,
    subscription  integer NOT NULL,
    -- queue is a database.Queue.
    queue         smallint NOT NULL,
    due_at        timestamptz NOT NULL,
    -- backlog.maxAge counts from waiting_since.
    waiting_since timestamptz NOT NULL,
    -- sequence is the place in the FIFO line, if it has one. WebhookDeliveries up to the resourceVersion in follows go before it.
    sequence      bigint,
    follows       bigint NOT NULL,
    -- version is the delivery's. It orders those that are due at the same time.
    version       bigint NOT NULL,
    PRIMARY KEY (event, subscription)
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false);
CREATE INDEX backlog_by_queue ON outhook.backlog (subscription, queue, due_at, version) WHERE version > 0;
CREATE INDEX backlog_by_sequence ON outhook.backlog (subscription, sequence) WHERE sequence IS NOT NULL;

-- changes holds what each statement has added to the sums, until fold takes it. So writers never wait for
-- each other on a counter.
CREATE TABLE outhook.changes (
    subscription integer REFERENCES outhook.subscriptions,
    phase        outhook.phase,
    deliveries   bigint NOT NULL DEFAULT 0,
    not_matched  bigint NOT NULL DEFAULT 0,
    bytes        bigint NOT NULL DEFAULT 0,
    event_bytes  bigint NOT NULL DEFAULT 0
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0);

-- The constants in these two are a row's fixed columns and its index entries. A Pending delivery has room kept for one attempt.
-- +goose StatementBegin
CREATE FUNCTION outhook.count_deliveries() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    INSERT INTO outhook.changes
    SELECT subscription, phase, sign * count(*), sign * count(*) FILTER (WHERE phase = 'Pending' AND reason = 'NotMatched'),
        sign * sum(500 + octet_length(annotations) + greatest(octet_length(status), 1000 * (phase = 'Pending')::int)),
        sign * sum(event_size)
    FROM changed GROUP BY subscription, phase;
    RETURN NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION outhook.count_events() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    INSERT INTO outhook.changes (bytes)
    SELECT sign * sum(200 + octet_length(attributes) + coalesce(octet_length(data), 0)) FROM changed HAVING count(*) > 0;
    RETURN NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION outhook.count_first_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO outhook.changes (bytes) SELECT sum(event_size) FROM changed WHERE with_event HAVING count(*) > 0;
    RETURN NULL;
END $$;
-- +goose StatementEnd

CREATE TRIGGER inserted AFTER INSERT ON outhook.deliveries REFERENCING NEW TABLE changed EXECUTE FUNCTION outhook.count_deliveries('1');
CREATE TRIGGER updated_to AFTER UPDATE ON outhook.deliveries REFERENCING NEW TABLE changed EXECUTE FUNCTION outhook.count_deliveries('1');
CREATE TRIGGER updated_from AFTER UPDATE ON outhook.deliveries REFERENCING OLD TABLE changed EXECUTE FUNCTION outhook.count_deliveries('-1');
CREATE TRIGGER deleted AFTER DELETE ON outhook.deliveries REFERENCING OLD TABLE changed EXECUTE FUNCTION outhook.count_deliveries('-1');
CREATE TRIGGER deleted AFTER DELETE ON outhook.first_attempts REFERENCING OLD TABLE changed EXECUTE FUNCTION outhook.count_first_events();
CREATE TRIGGER updated_to AFTER UPDATE ON outhook.events REFERENCING NEW TABLE changed EXECUTE FUNCTION outhook.count_events('1');
CREATE TRIGGER updated_from AFTER UPDATE ON outhook.events REFERENCING OLD TABLE changed EXECUTE FUNCTION outhook.count_events('-1');
CREATE TRIGGER deleted AFTER DELETE ON outhook.events REFERENCING OLD TABLE changed EXECUTE FUNCTION outhook.count_events('-1');

-- settle moves the first attempts, up to a version if one is given, to deliveries and to the backlog, as they are.
-- A scan by ctid takes rows in one order, so this and update_deliveries never wait for each other in a circle.
-- +goose StatementBegin
CREATE FUNCTION outhook.settle(up_to bigint DEFAULT NULL) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
DECLARE
    addresses tid[] := ARRAY(SELECT ctid FROM outhook.first_attempts WHERE up_to IS NULL OR version <= up_to ORDER BY event, subscription);
BEGIN
    IF cardinality(addresses) = 0 THEN
        RETURN;
    END IF;
    WITH taken AS (
        DELETE FROM outhook.first_attempts WHERE ctid = ANY (addresses) RETURNING *
    ), moved AS (
        INSERT INTO outhook.deliveries (event, subscription, namespace, version, serial, name_hash, created_at, event_size, phase, type, tenant, reason, annotations, status)
        SELECT event, subscription, namespace, version, serial, name_hash, created_at, event_size, phase, type, tenant, reason, annotations, status FROM taken
    )
    INSERT INTO outhook.backlog (event, subscription, queue, due_at, waiting_since, follows, version)
    SELECT event, subscription, 1, claim_expires_at, created_at, 0, version FROM taken;
END $$;
-- +goose StatementEnd

-- uncounted returns the changes that the first attempts would have made. It goes by the index, which skips the many dead rows.
-- +goose StatementBegin
CREATE FUNCTION outhook.uncounted() RETURNS SETOF outhook.changes LANGUAGE sql STABLE SET enable_seqscan = off SET jit = off AS $$
    WITH waiting AS (SELECT subscription, phase, event_size, with_event, annotations, status FROM outhook.first_attempts ORDER BY event)
    SELECT subscription, phase, count(*), 0, sum(500 + octet_length(annotations) + octet_length(status)), sum(event_size) FROM waiting GROUP BY subscription, phase
    UNION ALL
    SELECT NULL, NULL, 0, 0, sum(event_size), 0 FROM waiting WHERE with_event HAVING count(*) > 0
$$;
-- +goose StatementEnd

-- fold moves the changes into state and subscriptions. The lock on state makes revisions commit in order.
-- A plan that was made for an empty backlog would read all of a large one, so none is kept.
-- +goose StatementBegin
CREATE FUNCTION outhook.fold() RETURNS void LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    next_revision bigint;
BEGIN
    IF NOT EXISTS (SELECT FROM outhook.changes UNION ALL SELECT FROM outhook.uncounted()) THEN
        RETURN;
    END IF;
    UPDATE outhook.state SET revision = revision + 1 RETURNING revision INTO next_revision;

    WITH counted AS (
        DELETE FROM outhook.changes RETURNING *
    ), uncounted AS (
        SELECT * FROM outhook.uncounted()
    ), taken_back_next_time AS (
        INSERT INTO outhook.changes SELECT subscription, phase, -deliveries, 0, -bytes, -event_bytes FROM uncounted
    ), taken AS (
        SELECT * FROM counted UNION ALL SELECT * FROM uncounted
    ), total AS (
        UPDATE outhook.state SET bytes = bytes + (SELECT coalesce(sum(bytes), 0) FROM taken)
    )
    UPDATE outhook.subscriptions s SET
        revision = next_revision,
        pending = s.pending + c.pending, in_flight = s.in_flight + c.in_flight, retrying = s.retrying + c.retrying,
        succeeded = s.succeeded + c.succeeded, failed = s.failed + c.failed, dead_letter = s.dead_letter + c.dead_letter,
        not_matched = s.not_matched + c.not_matched, bytes = s.bytes + c.bytes,
        due = ARRAY(
            SELECT (SELECT b.due_at FROM outhook.backlog b WHERE b.subscription = s.id AND b.queue = q AND b.version > 0 ORDER BY b.due_at LIMIT 1)
            FROM unnest('{0,1,2,3,4}'::smallint[]) q),
        (waiting_since, follows) = (
            SELECT b.waiting_since, b.follows FROM outhook.backlog b WHERE b.subscription = s.id AND b.sequence IS NOT NULL ORDER BY b.sequence LIMIT 1)
    FROM (
        SELECT subscription, sum(not_matched) AS not_matched, sum(bytes + event_bytes) AS bytes,
            sum(deliveries * (phase = 'Pending')::int) AS pending,
            sum(deliveries * (phase = 'InFlight')::int) AS in_flight,
            sum(deliveries * (phase = 'Retrying')::int) AS retrying,
            sum(deliveries * (phase = 'Succeeded')::int) AS succeeded,
            sum(deliveries * (phase = 'Failed')::int) AS failed,
            sum(deliveries * (phase = 'DeadLetter')::int) AS dead_letter
        FROM taken GROUP BY subscription
    ) c
    WHERE s.id = c.subscription;
END $$;
-- +goose StatementEnd

-- The statements for batches are functions, because a function keeps its plans even behind a pooler. To plan
-- them took longer than to run them. A plan may be made while the tables are empty, when any index looks as good as
-- any other. So the indexes that start with the subscription are partial, by conditions that always hold and that these leave out.

-- insert_first_attempts inserts the events that are new, with their claimed deliveries. It inserts nothing if a subscription's
-- row has gone. The unique keys decide between replicas that race. All pass their events in one order, so that none waits in a circle.
-- +goose StatementBegin
CREATE FUNCTION outhook.insert_first_attempts(
    annotation_sets text[], statuses bytea[], claim_expires_ats timestamptz[],
    subscriptions integer[], types text[], tenants text[], name_hashes bigint[], created_ats timestamptz[], event_sizes integer[],
    namespaces integer[], unique_ids text[], published_ids bytea[], digests bigint[], attribute_sets text[],
    -- A payload is NULL for each delivery of an event but the first.
    payloads bytea[]
) RETURNS TABLE (place integer, event bigint, version bigint)
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY WITH new_events AS (
        INSERT INTO outhook.events (namespace, unique_id, published_id, digest, attributes, data)
        SELECT * FROM (
            SELECT unnest(namespaces), unnest(unique_ids), unnest(published_ids), unnest(digests), unnest(attribute_sets), unnest(payloads) AS data
        ) u
        WHERE data IS NOT NULL AND subscriptions <@ ARRAY(SELECT id FROM outhook.subscriptions s WHERE id = ANY (subscriptions) FOR KEY SHARE)
        ON CONFLICT (namespace, unique_id) DO NOTHING RETURNING id, namespace, unique_id
    ), wanted AS (
        SELECT u.*, e.id AS event, nextval('outhook.versions') AS version
        FROM (
            SELECT generate_series(1, cardinality(payloads)) AS place, unnest(annotation_sets) AS annotations, unnest(statuses) AS status,
                unnest(claim_expires_ats) AS claim_expires_at, unnest(subscriptions) AS subscription, unnest(types) AS type, unnest(tenants) AS tenant,
                unnest(name_hashes) AS name_hash, unnest(created_ats) AS created_at, unnest(event_sizes) AS event_size,
                unnest(namespaces) AS namespace, unnest(unique_ids) AS unique_id, unnest(payloads) IS NOT NULL AS with_event
        ) u JOIN new_events e USING (namespace, unique_id)
    ), created AS (
        INSERT INTO outhook.first_attempts (event, subscription, namespace, version, serial, name_hash, created_at, event_size, phase, type, tenant, reason, annotations, status, claim_expires_at, with_event)
        SELECT event, subscription, namespace, version, version, name_hash, created_at, event_size, 'InFlight', type, tenant, '', annotations, status, claim_expires_at, with_event FROM wanted
    )
    SELECT place, event, version FROM wanted;
END $$;
-- +goose StatementEnd

-- insert_deliveries inserts the events that are new, in the same way, and then each delivery whose event is stored exactly as it has it.
-- +goose StatementBegin
CREATE FUNCTION outhook.insert_deliveries(
    phases text[], reasons text[], annotation_sets text[], statuses bytea[], completed_ats timestamptz[],
    queues smallint[], due_ats timestamptz[], waiting_sinces timestamptz[], sequences bigint[], kubernetes_version bigint,
    subscriptions integer[], types text[], tenants text[], name_hashes bigint[], created_ats timestamptz[], event_sizes integer[],
    namespaces integer[], unique_ids text[], published_ids bytea[], digests bigint[], attribute_sets text[], payloads bytea[]
) RETURNS TABLE (place bigint, event bigint, version bigint)
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
#variable_conflict use_column
BEGIN
    WITH new_events AS (
        INSERT INTO outhook.events (namespace, unique_id, published_id, digest, attributes, data)
        SELECT * FROM (
            SELECT unnest(namespaces), unnest(unique_ids), unnest(published_ids), unnest(digests), unnest(attribute_sets), unnest(payloads) AS data
        ) u
        WHERE data IS NOT NULL ON CONFLICT (namespace, unique_id) DO NOTHING RETURNING 200 + octet_length(attributes) + octet_length(data) AS size
    )
    INSERT INTO outhook.changes (bytes) SELECT sum(size) FROM new_events HAVING count(*) > 0;

    RETURN QUERY WITH wanted AS (
        SELECT u.*, e.id AS event, nextval('outhook.versions') AS version
        FROM unnest(phases, reasons, annotation_sets, statuses, completed_ats, queues, due_ats, waiting_sinces, sequences,
                subscriptions, types, tenants, name_hashes, created_ats, event_sizes, namespaces, unique_ids, digests, attribute_sets) WITH ORDINALITY
            u(phase, reason, annotations, status, completed_at, queue, due_at, waiting_since, sequence,
                subscription, type, tenant, name_hash, created_at, event_size, namespace, unique_id, digest, attributes, place),
        LATERAL (
            SELECT id FROM outhook.events e
            WHERE (e.namespace, e.unique_id, e.digest, e.attributes) = (u.namespace, u.unique_id, u.digest, u.attributes) AND e.erased IS NULL FOR KEY SHARE
        ) e
        WHERE (SELECT true FROM outhook.first_attempts f WHERE f.event = e.id AND f.subscription = u.subscription) IS NULL
    ), created AS (
        INSERT INTO outhook.deliveries (event, subscription, namespace, version, serial, name_hash, created_at, completed_at, event_size, phase, type, tenant, reason, annotations, status)
        SELECT event, subscription, namespace, version, version, name_hash, created_at, completed_at, event_size, phase::outhook.phase, type, tenant, reason, annotations, status
        FROM wanted ON CONFLICT (event, subscription) DO NOTHING RETURNING version
    ), done AS (
        SELECT place, event, subscription, version, queue, due_at, waiting_since, sequence FROM wanted WHERE version IN (SELECT version FROM created)
    ), queued AS (
        INSERT INTO outhook.backlog (event, subscription, queue, due_at, waiting_since, sequence, follows, version)
        SELECT event, subscription, queue, due_at, waiting_since, CASE sequence WHEN 0 THEN version END, kubernetes_version, version FROM done WHERE queue IS NOT NULL
    )
    SELECT place, event, version FROM done;
END $$;
-- +goose StatementEnd

-- update_deliveries writes each delivery that still has the given version. It passes by one that somebody else is
-- writing, so replicas never wait for each other. The name's hash guards against ids that a restored backup gives out again.
-- +goose StatementBegin
CREATE FUNCTION outhook.update_deliveries(
    phases text[], reasons text[], annotation_sets text[], statuses bytea[], completed_ats timestamptz[],
    queues smallint[], due_ats timestamptz[], waiting_sinces timestamptz[], sequences bigint[], kubernetes_version bigint,
    events bigint[], subscriptions integer[], from_versions bigint[], name_hashes bigint[], with_datas boolean[]
) RETURNS TABLE (place bigint, version bigint, data bytea, erased text)
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
#variable_conflict use_column
DECLARE
    moved integer;
BEGIN
    -- A claim, which asks for the data, is of a delivery from the backlog. Any other write may be the outcome of a first attempt.
    IF false = ANY (with_datas) THEN
        RETURN QUERY WITH found AS MATERIALIZED (
            SELECT place, (
                SELECT ctid FROM outhook.first_attempts f
                WHERE f.event = u.event AND f.subscription = u.subscription AND (f.version, f.name_hash) = (u.from_version, u.name_hash)
            ) AS address, phase, reason, annotations, status, completed_at, queue, due_at, waiting_since, sequence
            FROM (
                SELECT generate_series(1, cardinality(events)) AS place, unnest(events) AS event, unnest(subscriptions) AS subscription,
                    unnest(from_versions) AS from_version, unnest(name_hashes) AS name_hash, unnest(phases) AS phase, unnest(reasons) AS reason,
                    unnest(annotation_sets) AS annotations, unnest(statuses) AS status, unnest(completed_ats) AS completed_at,
                    unnest(queues) AS queue, unnest(due_ats) AS due_at, unnest(waiting_sinces) AS waiting_since, unnest(sequences) AS sequence
            ) u
        ), taken AS (
            DELETE FROM outhook.first_attempts WHERE ctid = ANY (ARRAY(SELECT address FROM found))
            RETURNING ctid AS address, event, subscription, namespace, serial, name_hash, created_at, event_size, type, tenant
        ), written AS (
            SELECT DISTINCT ON (address) *, nextval('outhook.versions') AS version FROM taken JOIN found USING (address)
        ), created AS (
            INSERT INTO outhook.deliveries (event, subscription, namespace, version, serial, name_hash, created_at, completed_at, event_size, phase, type, tenant, reason, annotations, status)
            SELECT event, subscription, namespace, version, serial, name_hash, created_at, completed_at, event_size, phase::outhook.phase, type, tenant, reason, annotations, status FROM written
        ), queued AS (
            INSERT INTO outhook.backlog (event, subscription, queue, due_at, waiting_since, sequence, follows, version)
            SELECT event, subscription, queue, due_at, waiting_since, CASE sequence WHEN 0 THEN version ELSE sequence END, kubernetes_version, version
            FROM written WHERE queue IS NOT NULL
        )
        SELECT place::bigint, version, NULL::bytea, NULL::text FROM written;
        GET DIAGNOSTICS moved = ROW_COUNT;
        IF moved = cardinality(events) THEN
            RETURN;
        END IF;
    END IF;

    RETURN QUERY WITH locked AS MATERIALIZED (
        SELECT u.*, d.ctid AS address, nextval('outhook.versions') AS version
        FROM unnest(phases, reasons, annotation_sets, statuses, completed_ats, queues, due_ats, waiting_sinces, sequences,
                events, subscriptions, from_versions, name_hashes, with_datas) WITH ORDINALITY
            u(phase, reason, annotations, status, completed_at, queue, due_at, waiting_since, sequence, event, subscription, from_version, name_hash, with_data, place),
        LATERAL (
            SELECT ctid FROM outhook.deliveries d
            WHERE d.event = u.event AND d.subscription = u.subscription AND (d.version, d.name_hash + 0) = (u.from_version, u.name_hash)
            FOR UPDATE SKIP LOCKED
        ) d
    ), written AS (
        UPDATE outhook.deliveries d
        SET version = u.version, phase = u.phase::outhook.phase, reason = u.reason, annotations = u.annotations, status = u.status, completed_at = u.completed_at
        FROM locked u WHERE d.ctid = u.address
        RETURNING u.place, u.event, u.subscription, u.version, u.queue, u.due_at, u.waiting_since, u.sequence, u.with_data
    ), finished AS (
        DELETE FROM outhook.backlog WHERE ctid = ANY (ARRAY(
            SELECT (SELECT ctid FROM outhook.backlog b WHERE b.event = w.event AND b.subscription = w.subscription) FROM written w WHERE w.queue IS NULL))
    ), queued AS (
        INSERT INTO outhook.backlog AS b (event, subscription, queue, due_at, waiting_since, sequence, follows, version)
        SELECT event, subscription, queue, due_at, waiting_since, CASE sequence WHEN 0 THEN version ELSE sequence END, kubernetes_version, version
        FROM written WHERE queue IS NOT NULL
        ON CONFLICT (event, subscription) DO UPDATE SET queue = excluded.queue, due_at = excluded.due_at, waiting_since = excluded.waiting_since,
            version = excluded.version, sequence = excluded.sequence, follows = CASE WHEN b.sequence = excluded.sequence THEN b.follows ELSE excluded.follows END
    )
    SELECT w.place, w.version, e.data, e.erased
    FROM written w LEFT JOIN LATERAL (SELECT data, erased FROM outhook.events WHERE w.with_data AND id = w.event LIMIT 1) e ON true;
END $$;
-- +goose StatementEnd
