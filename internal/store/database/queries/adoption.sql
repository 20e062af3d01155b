-- name: ReadCluster :one
SELECT cluster FROM outhook.state;

-- name: SaveCluster :exec
UPDATE outhook.state SET cluster = @cluster;

-- name: ReadNamespaceUIDs :many
-- ReadNamespaceUIDs works on every version of the schema.
SELECT uid FROM outhook.namespaces;

-- name: RenewNamespaces :exec
-- RenewNamespaces gives each namespace that has no row the latest row of its name. Its WebhookTenants have new UIDs too, so its
-- applications no longer stand for them.
WITH renewed AS (
    UPDATE outhook.namespaces n SET uid = present.uid
    FROM (SELECT unnest(@names::text[]) AS name, unnest(@uids::text[]) AS uid) present
    WHERE n.id = (SELECT max(id) FROM outhook.namespaces WHERE name = present.name) AND NOT EXISTS (SELECT FROM outhook.namespaces WHERE uid = present.uid)
    RETURNING n.id
), released AS (
    UPDATE outhook.applications SET declared = false WHERE declared AND namespace_id IN (SELECT id FROM renewed) RETURNING id
), reloaded AS (
    UPDATE outhook.endpoints SET version = version + 1 WHERE application_id IN (SELECT id FROM released)
)
UPDATE outhook.state SET generation = generation + 1 WHERE EXISTS (SELECT FROM renewed);

-- name: MoveEvents :many
-- MoveEvents leaves an event where it is if the other namespace has one with its key, if it is still to be erased, or if its application has stayed.
UPDATE outhook.events SET namespace_id = @to_id WHERE id = ANY (ARRAY(
    SELECT e.id FROM outhook.events e
    WHERE e.namespace_id = @from_id AND NOT EXISTS (SELECT FROM outhook.events other WHERE other.namespace_id = @to_id AND other.key = e.key)
        AND NOT EXISTS (SELECT FROM outhook.events_of_deleted_applications gone WHERE gone.id = e.id AND gone.erased_by = '')
        AND NOT EXISTS (SELECT FROM outhook.applications a WHERE a.namespace_id = @from_id AND a.tenant = e.tenant)
    ORDER BY e.created_at, e.id LIMIT @size FOR UPDATE SKIP LOCKED))
RETURNING id, bytes, unused;

-- name: CopySubscriptions :exec
INSERT INTO outhook.subscriptions (namespace_id, name, succeeded_ttl, failed_ttl, endpoint, missing_since)
SELECT @to_id, s.name, s.succeeded_ttl, s.failed_ttl, s.endpoint, CASE WHEN s.endpoint THEN now() END FROM outhook.subscriptions s WHERE s.namespace_id = @from_id
    AND s.id IN (
        SELECT subscription_id FROM outhook.deliveries WHERE event_id = ANY (@event_ids::bigint[])
        UNION SELECT unnest(e.delivered_to) FROM outhook.events e WHERE e.id = ANY (@event_ids::bigint[]))
ON CONFLICT DO NOTHING;

-- name: MoveDeliveredTo :exec
UPDATE outhook.events e SET delivered_to = ARRAY(
    SELECT namesake.id FROM outhook.subscriptions earlier JOIN outhook.subscriptions namesake ON namesake.name = earlier.name AND namesake.namespace_id = @to_id
    WHERE earlier.id = ANY (e.delivered_to))
WHERE e.id = ANY (@event_ids::bigint[]) AND e.delivered_to <> '{}';

-- name: MoveDeliveries :many
-- MoveDeliveries gives them to the subscriptions of the same names. Those that waited for their subscription are due at once.
UPDATE outhook.deliveries d SET namespace_id = @to_id, subscription_id = namesake.id,
    due_at = CASE d.queue WHEN 'Orphaned' THEN @now::timestamptz ELSE d.due_at END
FROM outhook.subscriptions earlier JOIN outhook.subscriptions namesake ON namesake.name = earlier.name AND namesake.namespace_id = @to_id
WHERE d.event_id = ANY (@event_ids::bigint[]) AND d.subscription_id = earlier.id
RETURNING earlier.id AS from_id, namesake.id AS to_id, d.phase, d.reason, d.bytes, d.event_bytes, d.due_at, d.completed_at;

-- name: MoveAttempts :exec
UPDATE outhook.attempts a SET subscription_id = namesake.id
FROM outhook.subscriptions earlier JOIN outhook.subscriptions namesake ON namesake.name = earlier.name AND namesake.namespace_id = @to_id
WHERE a.event_id = ANY (@event_ids::bigint[]) AND a.subscription_id = earlier.id;

-- name: DropEmptyNamesakes :exec
-- DropEmptyNamesakes makes way for the applications that somebody has made again, unless the new one has endpoints.
WITH pairs AS (
    SELECT namesake.id, namesake.tenant, earlier.id AS heir FROM outhook.applications namesake JOIN outhook.applications earlier ON earlier.tenant = namesake.tenant
    WHERE namesake.namespace_id = @to_id AND earlier.namespace_id = @from_id AND NOT EXISTS (SELECT FROM outhook.endpoints own WHERE own.application_id = namesake.id)
), dropped AS (
    DELETE FROM outhook.applications a WHERE a.id IN (SELECT pairs.id FROM pairs)
)
UPDATE outhook.events e SET application_id = pairs.heir FROM pairs WHERE e.namespace_id = @to_id AND e.tenant = pairs.tenant AND e.tenant <> '' AND e.application_id = pairs.id;

-- name: MoveApplications :many
-- MoveApplications leaves one where it is if the other namespace has a namesake. It returns how many endpoints each has.
WITH moved AS (
    UPDATE outhook.applications SET namespace_id = @to_id, declared = false, created_by = '' WHERE id = ANY (ARRAY(
        SELECT a.id FROM outhook.applications a
        WHERE a.namespace_id = @from_id AND NOT EXISTS (SELECT FROM outhook.applications other WHERE other.namespace_id = @to_id AND other.tenant = a.tenant)
            AND NOT EXISTS (SELECT FROM outhook.applications other WHERE other.namespace_id = @to_id AND other.alias = a.alias AND other.alias <> '')
            AND NOT EXISTS (SELECT FROM outhook.applications other WHERE other.namespace_id = @to_id AND other.imported_id = a.imported_id AND other.imported_id <> '')
        LIMIT @size FOR UPDATE))
    RETURNING id
), namesakes AS (
    INSERT INTO outhook.subscriptions (namespace_id, name, succeeded_ttl, failed_ttl, endpoint)
    SELECT @to_id, e.name, '', '', true FROM outhook.endpoints e WHERE e.application_id IN (SELECT id FROM moved)
    ON CONFLICT (namespace_id, name) DO UPDATE SET endpoint = true, missing_since = NULL
    RETURNING id, name
), their_tasks AS (
    UPDATE outhook.tasks t SET namespace_id = @to_id WHERE t.application_id IN (SELECT id FROM moved)
        AND NOT EXISTS (SELECT FROM outhook.tasks other WHERE other.namespace_id = @to_id AND other.id = t.id)
), left_behind AS (
    UPDATE outhook.subscriptions s SET missing_since = now() FROM outhook.endpoints e WHERE e.application_id IN (SELECT id FROM moved) AND s.id = e.subscription_id
), endpoints AS (
    UPDATE outhook.endpoints e SET subscription_id = namesakes.id FROM namesakes WHERE e.application_id IN (SELECT id FROM moved) AND e.name = namesakes.name
    RETURNING e.application_id
)
SELECT (SELECT count(*) FROM endpoints WHERE endpoints.application_id = moved.id) AS endpoints FROM moved;
