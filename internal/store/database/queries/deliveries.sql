-- name: InsertDeliveries :exec
INSERT INTO outhook.deliveries (event_id, subscription_id, namespace_id, version, created_at, bytes, event_bytes, name, type, tenant,
    phase, reason, queue, due_at, waiting_since, place, follows, history, completed_at, annotations, status)
SELECT event_id, subscription_id, namespace_id, version, @created_at, bytes, event_bytes, name, type, tenant,
    phase, reason, nullif(queue, ''), due_at, waiting_since, CASE WHEN in_line THEN version END, CASE WHEN in_line THEN @follows::bigint END,
    nullif(history, ''), completed_at, annotations, status
FROM (
    SELECT unnest(@event_ids::bigint[]) AS event_id, unnest(@subscription_ids::integer[]) AS subscription_id, unnest(@namespace_ids::integer[]) AS namespace_id,
        unnest(@versions::bigint[]) AS version, unnest(@bytes::integer[]) AS bytes, unnest(@event_bytes::integer[]) AS event_bytes,
        unnest(@names::text[]) AS name, unnest(@types::text[]) AS type, unnest(@tenants::text[]) AS tenant,
        unnest(@phases::text[]) AS phase, unnest(@reasons::text[]) AS reason, unnest(@queues::text[]) AS queue, unnest(@due_ats::timestamptz[]) AS due_at,
        unnest(@waiting_sinces::timestamptz[]) AS waiting_since, unnest(@in_line::boolean[]) AS in_line, unnest(@histories::text[]) AS history,
        unnest(@completed_ats::timestamptz[]) AS completed_at, unnest(@annotations::json[]) AS annotations, unnest(@statuses::json[]) AS status
) wanted;

-- name: NextVersions :many
SELECT nextval('outhook.versions') FROM generate_series(1, sqlc.arg(n)::integer);

-- name: UpdateDeliveries :many
-- UpdateDeliveries claims attempts, and writes any other status. It passes by a delivery that has changed since it was read, or that
-- somebody else is writing. So one replica gets each attempt, and none waits. The name guards against ids that a restored backup
-- gives out again. A place of 0 is the back of the line.
WITH locked AS MATERIALIZED (
    SELECT wanted.*, stored.old_bytes, nextval('outhook.versions') AS version
    FROM (
        SELECT generate_series(0, cardinality(@event_ids::bigint[]) - 1)::integer AS item,
            unnest(@event_ids::bigint[]) AS event_id, unnest(@subscription_ids::integer[]) AS subscription_id,
            unnest(@names::text[]) AS name, unnest(@old_versions::bigint[]) AS old_version, unnest(@bytes::integer[]) AS bytes,
            unnest(@phases::text[]) AS phase, unnest(@reasons::text[]) AS reason, unnest(@queues::text[]) AS queue, unnest(@due_ats::timestamptz[]) AS due_at,
            unnest(@waiting_sinces::timestamptz[]) AS waiting_since, unnest(@in_line::boolean[]) AS in_line, unnest(@places::bigint[]) AS place,
            unnest(@histories::text[]) AS history, unnest(@completed_ats::timestamptz[]) AS completed_at,
            unnest(@annotations::json[]) AS annotations, unnest(@statuses::json[]) AS status
    ) wanted, LATERAL (
        SELECT d.bytes AS old_bytes FROM outhook.deliveries d
        WHERE d.event_id = wanted.event_id AND d.subscription_id = wanted.subscription_id AND d.version = wanted.old_version AND d.name = wanted.name
        FOR UPDATE SKIP LOCKED
    ) stored
)
UPDATE outhook.deliveries d SET
    version = l.version, bytes = l.bytes, phase = l.phase, reason = l.reason,
    queue = nullif(l.queue, ''), due_at = l.due_at, waiting_since = l.waiting_since,
    place = CASE WHEN l.in_line THEN coalesce(nullif(l.place, 0), l.version) END,
    follows = CASE WHEN l.in_line AND l.place = d.place THEN d.follows WHEN l.in_line THEN @follows::bigint END,
    history = nullif(l.history, ''), completed_at = l.completed_at, annotations = l.annotations, status = l.status
FROM locked l WHERE d.event_id = l.event_id AND d.subscription_id = l.subscription_id
RETURNING l.item, d.namespace_id, d.version, l.old_bytes, d.event_bytes;

-- name: SaveAttempts :exec
INSERT INTO outhook.attempts (event_id, subscription_id, number, started_at, duration_millis, status_code, reason, message, response_excerpt, triggered_by, destination_hash)
SELECT unnest(@event_ids::bigint[]), unnest(@subscription_ids::integer[]), unnest(@numbers::integer[]), unnest(@started_ats::timestamptz[]),
    unnest(@duration_millis::integer[]), unnest(@status_codes::integer[]), unnest(@reasons::text[]), unnest(@messages::text[]),
    unnest(@response_excerpts::text[]), unnest(@triggered_bys::text[]), unnest(@destination_hashes::text[])
ON CONFLICT (event_id, subscription_id, number) DO UPDATE SET duration_millis = excluded.duration_millis, status_code = excluded.status_code,
    reason = excluded.reason, message = excluded.message, response_excerpt = excluded.response_excerpt;

-- name: DeleteEarlierAttempts :exec
DELETE FROM outhook.attempts a
USING (SELECT unnest(@event_ids::bigint[]) AS event_id, unnest(@subscription_ids::integer[]) AS subscription_id, unnest(@numbers::integer[]) AS number) kept
WHERE a.event_id = kept.event_id AND a.subscription_id = kept.subscription_id AND a.number < kept.number;

-- name: DeliveriesOfEvents :many
-- DeliveriesOfEvents returns those for some subscriptions, or with NULL for all.
SELECT event_id, subscription_id, phase, reason FROM outhook.deliveries
WHERE event_id = ANY (@event_ids::bigint[]) AND (@subscription_ids::integer[] IS NULL OR subscription_id = ANY (@subscription_ids::integer[]));

-- name: LockDeliveries :exec
SELECT true FROM outhook.deliveries d
JOIN (SELECT unnest(@event_ids::bigint[]) AS event_id, unnest(@subscription_ids::integer[]) AS subscription_id) wanted USING (event_id, subscription_id)
ORDER BY d.event_id, d.subscription_id FOR UPDATE OF d;

-- name: ReadRecords :many
SELECT r.* FROM outhook.records r
JOIN (SELECT unnest(@event_ids::bigint[]) AS event_id, unnest(@subscription_ids::integer[]) AS subscription_id) wanted USING (event_id, subscription_id);

-- name: ReadQueue :many
-- ReadQueue returns the deliveries of a queue that come after one, and are due by a time. A share from 1 to 8 returns only a part of them.
SELECT r.* FROM outhook.records r JOIN (
    SELECT d.event_id, d.subscription_id FROM outhook.deliveries d
    WHERE d.subscription_id = @subscription_id AND d.queue = @queue::text AND (d.due_at, d.version) > (@after::timestamptz, @after_version::bigint) AND d.due_at <= @due_by
        AND d.event_id <> ALL (coalesce(@skip::bigint[], '{}')) AND (@share::integer = 0 OR d.event_id % 8 + 1 = @share::integer)
    ORDER BY CASE WHEN @newest_first::boolean THEN d.due_at END DESC, CASE WHEN @newest_first::boolean THEN d.version END DESC, d.due_at, d.version
    LIMIT @size
) page USING (event_id, subscription_id)
ORDER BY r.due_at, r.version;

-- name: NextDue :one
SELECT min(due_at)::timestamptz FROM outhook.deliveries WHERE subscription_id = @subscription_id AND queue = @queue::text AND due_at > @after;

-- name: ReadLine :many
SELECT r.* FROM outhook.records r JOIN (
    SELECT d.event_id, d.subscription_id FROM outhook.deliveries d
    WHERE d.subscription_id = @subscription_id AND d.place IS NOT NULL AND d.event_id <> ALL (coalesce(@skip::bigint[], '{}'))
    ORDER BY d.place LIMIT @size
) page USING (event_id, subscription_id)
ORDER BY r.place;

-- name: FirstPlace :one
SELECT coalesce(min(place), 0)::bigint FROM outhook.deliveries WHERE subscription_id = @subscription_id;
