-- name: OldestInHistory :many
-- OldestInHistory leaves so many in some phases, besides those of another history. It counts them in the same snapshot, so two
-- pruners choose the same ones.
SELECT d.event_id, d.completed_at, (d.bytes + d.event_bytes)::bigint AS bytes FROM outhook.deliveries d WHERE d.subscription_id = @subscription_id AND d.history = @history::text AND d.completed_at <= @completed_by
ORDER BY d.completed_at, d.serial
LIMIT greatest(0, least(@most::bigint,
    (SELECT sum(records) FROM outhook.totals t WHERE t.subscription_id = @subscription_id AND t.phase = ANY (@phases::text[])) - sqlc.arg(leave)::bigint
    - (SELECT count(*) FROM outhook.deliveries other WHERE other.subscription_id = @subscription_id AND other.history = @besides::text)));

-- name: HoldEvents :exec
-- HoldEvents is LockEvents without the columns.
SELECT true FROM outhook.events WHERE id = ANY (@ids::bigint[]) ORDER BY id FOR UPDATE;

-- name: DeleteDeliveries :many
-- DeleteDeliveries spares one that somebody has just asked to retry.
WITH deleted AS (
    DELETE FROM outhook.deliveries d
    WHERE d.event_id = ANY (@event_ids::bigint[]) AND d.subscription_id = @subscription_id AND d.history = @history::text AND d.completed_at <= @completed_by
    RETURNING d.event_id, d.phase, d.bytes, d.event_bytes, d.namespace_id, d.tenant, d.type, d.created_at
), counted AS (
    INSERT INTO outhook.usage AS u (application_id, hour, deliveries)
    SELECT a.id, date_trunc('hour', deleted.created_at, 'UTC'), count(*) FROM deleted
    JOIN outhook.applications a ON a.namespace_id = deleted.namespace_id AND a.tenant = deleted.tenant AND a.created_at <= deleted.created_at
    WHERE deleted.type <> 'outhook.test' AND (SELECT s.endpoint FROM outhook.subscriptions s WHERE s.id = @subscription_id) GROUP BY 1, 2 ORDER BY 1, 2
    ON CONFLICT (application_id, hour) DO UPDATE SET deliveries = u.deliveries + excluded.deliveries
), their_attempts AS (
    DELETE FROM outhook.attempts a WHERE a.event_id = ANY (ARRAY(SELECT event_id FROM deleted)) AND a.subscription_id = @subscription_id
)
SELECT event_id, phase, bytes, event_bytes FROM deleted;

-- name: DeleteEventsWithoutDeliveries :many
DELETE FROM outhook.events e
WHERE e.id = ANY (@ids::bigint[]) AND e.namespace_id = @namespace_id AND NOT e.unused AND (NOT e.kept OR e.created_at <= @created_by) AND NOT EXISTS (SELECT FROM outhook.deliveries WHERE event_id = e.id)
RETURNING e.bytes;

-- name: MarkEventsDelivered :many
UPDATE outhook.events SET delivered_to = delivered_to || sqlc.arg(subscription_id)::integer, bytes = bytes + sqlc.arg(bytes)::integer
WHERE id = ANY (@ids::bigint[]) AND kept AND NOT unused AND sqlc.arg(subscription_id)::integer <> ALL (delivered_to)
RETURNING namespace_id;

-- name: MarkEventsUnused :many
UPDATE outhook.events e SET unused = true
WHERE e.id = ANY (@ids::bigint[]) AND e.namespace_id = @namespace_id AND NOT e.unused AND NOT EXISTS (SELECT FROM outhook.deliveries WHERE event_id = e.id)
RETURNING e.bytes;

-- name: DeleteUnusedEvents :many
-- DeleteUnusedEvents stops at the one with which it has freed so many bytes.
WITH oldest AS (
    SELECT e.id, e.created_at, e.bytes FROM outhook.events e WHERE e.namespace_id = @namespace_id AND e.unused AND e.created_at <= @created_by
    ORDER BY e.created_at LIMIT @most FOR UPDATE SKIP LOCKED
), counted AS (
    SELECT o.id, sum(o.bytes) OVER (ORDER BY o.created_at, o.id) - o.bytes AS freed_before FROM oldest o
)
DELETE FROM outhook.events gone WHERE gone.id = ANY (ARRAY(SELECT c.id FROM counted c WHERE c.freed_before < sqlc.arg(bytes)::bigint))
RETURNING gone.bytes;

-- name: MarkSubscriptionPruned :exec
UPDATE outhook.subscriptions SET pruned_early_at = @at WHERE id = @id;

-- name: MarkNamespacePruned :exec
UPDATE outhook.namespaces SET pruned_early_at = @at WHERE id = @id;

-- name: DeleteEmptyTotals :exec
DELETE FROM outhook.totals WHERE subscription_id = @subscription_id AND records = 0;

-- name: DeleteSubscription :exec
DELETE FROM outhook.subscriptions WHERE id = @id AND NOT EXISTS (SELECT FROM outhook.totals WHERE subscription_id = @id);

-- name: DeleteNamespace :exec
DELETE FROM outhook.namespaces n WHERE n.id = @id AND n.event_bytes = 0 AND NOT EXISTS (SELECT FROM outhook.subscriptions WHERE namespace_id = @id)
    AND NOT EXISTS (SELECT FROM outhook.applications WHERE namespace_id = @id);

-- name: EndpointsPastTTL :many
SELECT DISTINCT old.id FROM (
    (SELECT s.id FROM outhook.totals t JOIN outhook.subscriptions s ON s.id = t.subscription_id
    WHERE t.phase = 'Succeeded' AND t.oldest <= @succeeded_by AND s.endpoint AND s.namespace_id = ANY (@namespace_ids::integer[]) LIMIT @size)
    UNION ALL
    (SELECT s.id FROM outhook.totals t JOIN outhook.subscriptions s ON s.id = t.subscription_id
    WHERE t.phase IN ('Failed', 'DeadLetter') AND t.oldest <= @failed_by AND s.endpoint AND s.namespace_id = ANY (@namespace_ids::integer[]) LIMIT @size)
) old;

-- name: EndpointsPastLimit :many
-- EndpointsPastLimit has to read all totals, as LargestHistoriesOfEndpoints does.
SELECT s.id FROM outhook.totals t JOIN outhook.subscriptions s ON s.id = t.subscription_id
WHERE t.oldest IS NOT NULL AND s.endpoint AND s.namespace_id = ANY (@namespace_ids::integer[]) GROUP BY s.id
HAVING sum(t.records) FILTER (WHERE t.phase = 'Succeeded') > sqlc.narg(succeeded)::integer OR sum(t.records) FILTER (WHERE t.phase IN ('Failed', 'DeadLetter')) > sqlc.narg(failed)::integer
LIMIT @size;

-- name: LargestHistoriesOfEndpoints :many
SELECT s.id FROM outhook.totals t JOIN outhook.subscriptions s ON s.id = t.subscription_id
WHERE t.oldest IS NOT NULL AND s.endpoint AND s.namespace_id = ANY (@namespace_ids::integer[]) GROUP BY s.id ORDER BY sum(t.bytes + t.event_bytes) DESC LIMIT @size;

-- name: ResetOldest :exec
UPDATE outhook.totals t SET oldest = CASE WHEN t.records = 0 THEN NULL
    WHEN t.phase = 'Succeeded' THEN (SELECT min(d.completed_at) FROM outhook.deliveries d WHERE d.subscription_id = t.subscription_id AND d.history = 'Succeeded')
    WHEN t.phase IN ('Failed', 'DeadLetter') THEN least(
        (SELECT min(d.completed_at) FROM outhook.deliveries d WHERE d.subscription_id = t.subscription_id AND d.history = 'Failed'),
        (SELECT min(d.completed_at) FROM outhook.deliveries d WHERE d.subscription_id = t.subscription_id AND d.history = 'FilterFailed'))
    END
WHERE (t.subscription_id, t.phase) IN (SELECT unnest(@ids::integer[]), unnest(@phases::text[])) AND t.oldest IS NOT NULL;

-- name: DeletedEndpointsWithoutRecords :many
SELECT s.id FROM outhook.subscriptions s
WHERE s.endpoint AND s.missing_since <= @deleted_by AND NOT EXISTS (SELECT FROM outhook.totals t WHERE t.subscription_id = s.id AND t.records > 0) LIMIT @size;
