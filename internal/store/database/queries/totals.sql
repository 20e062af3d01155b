-- name: AddToTotals :exec
INSERT INTO outhook.totals AS t (subscription_id, phase, records, not_matched, bytes, event_bytes)
SELECT unnest(@subscription_ids::integer[]), unnest(@phases::text[]), unnest(@records::bigint[]), unnest(@not_matched::bigint[]),
    unnest(@bytes::bigint[]), unnest(@event_bytes::bigint[])
ON CONFLICT (subscription_id, phase) DO UPDATE SET records = t.records + excluded.records, not_matched = t.not_matched + excluded.not_matched,
    bytes = t.bytes + excluded.bytes, event_bytes = t.event_bytes + excluded.event_bytes, changed_by = excluded.changed_by;

-- name: AddToNamespace :exec
UPDATE outhook.namespaces SET event_bytes = event_bytes + @event_bytes, unused_bytes = unused_bytes + @unused_bytes
WHERE id = @id;

-- name: ReadState :one
SELECT oldest_version, cluster, config, generation, pg_current_snapshot()::text AS snapshot,
    pg_snapshot_xmax(pg_current_snapshot())::text::bigint AS next_transaction,
    ((SELECT coalesce(sum(bytes), 0) FROM outhook.totals) + (SELECT coalesce(sum(event_bytes), 0) FROM outhook.namespaces))::bigint AS bytes,
    (SELECT coalesce(sum(bytes + event_bytes), 0) FROM outhook.totals WHERE phase IN ('Pending', 'InFlight', 'Retrying'))::bigint AS backlog_bytes
FROM outhook.state;

-- name: ReadNamespaces :many
SELECT * FROM outhook.namespaces WHERE @names::text[] IS NULL OR name = ANY (@names::text[]) ORDER BY id;

-- name: ReadChangedTotals :many
-- ReadChangedTotals returns all totals of the subscriptions that have changed since a snapshot, or for NULL of all.
-- A backup from another server may bring ids of transactions that this one has not reached.
SELECT subscription_id, phase, records, not_matched, bytes, event_bytes FROM outhook.totals WHERE subscription_id IN (
    SELECT subscription_id FROM outhook.totals WHERE sqlc.narg(snapshot)::text IS NULL
        OR NOT pg_visible_in_snapshot(changed_by, sqlc.narg(snapshot)::text::pg_snapshot) AND changed_by < pg_snapshot_xmax(pg_current_snapshot()));

-- name: ReadSubscriptions :many
-- ReadSubscriptions adds the earliest time in each queue and in each history, and the head of the line.
SELECT sqlc.embed(s), n.uid AS namespace_uid, n.name AS namespace,
    ARRAY(SELECT (SELECT min(due_at) FROM outhook.deliveries WHERE subscription_id = s.id AND queue = q) FROM unnest(@queues::text[]) q)::timestamptz[] AS due,
    ARRAY(SELECT (SELECT min(completed_at) FROM outhook.deliveries WHERE subscription_id = s.id AND history = h) FROM unnest(@histories::text[]) h)::timestamptz[] AS oldest,
    head.waiting_since, head.follows
FROM outhook.subscriptions s JOIN outhook.namespaces n ON n.id = s.namespace_id
LEFT JOIN LATERAL (SELECT waiting_since, follows FROM outhook.deliveries WHERE subscription_id = s.id AND place IS NOT NULL ORDER BY place LIMIT 1) head ON true
WHERE s.id = ANY (@ids::integer[]) AND (@namespaces::text[] IS NULL OR n.name = ANY (@namespaces::text[]));

-- name: InsertNamespace :exec
INSERT INTO outhook.namespaces (uid, name) SELECT @uid, @name WHERE NOT EXISTS (SELECT FROM outhook.namespaces WHERE uid = @uid) ON CONFLICT DO NOTHING;

-- name: InsertSubscription :one
INSERT INTO outhook.subscriptions (namespace_id, name, succeeded_ttl, failed_ttl)
VALUES ((SELECT n.id FROM outhook.namespaces n WHERE n.uid = @namespace_uid), @name, @succeeded_ttl, @failed_ttl)
ON CONFLICT (namespace_id, name) DO UPDATE SET missing_since = NULL
RETURNING id;

-- name: UpdateSubscription :exec
UPDATE outhook.subscriptions SET succeeded_ttl = @succeeded_ttl, failed_ttl = @failed_ttl, missing_since = @missing_since, blocked_by = @blocked_by WHERE id = @id;

-- name: SaveConfig :exec
UPDATE outhook.state SET config = @config;

-- name: RaiseGeneration :exec
UPDATE outhook.state SET generation = generation + 1;
