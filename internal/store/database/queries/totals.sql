-- name: AddToTotals :exec
INSERT INTO outhook.totals AS t (subscription_id, phase, records, not_matched, bytes, event_bytes, due_at, oldest)
SELECT unnest(@subscription_ids::integer[]), unnest(@phases::text[]), unnest(@records::bigint[]), unnest(@not_matched::bigint[]),
    unnest(@bytes::bigint[]), unnest(@event_bytes::bigint[]), unnest(@due_ats::timestamptz[]), unnest(@oldest::timestamptz[])
ON CONFLICT (subscription_id, phase) DO UPDATE SET records = t.records + excluded.records, not_matched = t.not_matched + excluded.not_matched,
    bytes = t.bytes + excluded.bytes, event_bytes = t.event_bytes + excluded.event_bytes, changed_by = excluded.changed_by,
    due_at = CASE WHEN t.records + excluded.records > 0 THEN least(t.due_at, excluded.due_at) END,
    oldest = CASE WHEN t.records + excluded.records > 0 THEN least(t.oldest, excluded.oldest) END;

-- name: AddToNamespace :exec
UPDATE outhook.namespaces SET event_bytes = event_bytes + @event_bytes, unused_bytes = unused_bytes + @unused_bytes,
    records = records + @records, record_bytes = record_bytes + @record_bytes, backlog_bytes = backlog_bytes + @backlog_bytes, endpoints = endpoints + @endpoints
WHERE id = @id;

-- name: ReadState :one
SELECT oldest_version, cluster, config, key_ids, generation, pg_current_snapshot()::text AS snapshot,
    pg_snapshot_xmax(pg_current_snapshot())::text::bigint AS next_transaction,
    (SELECT coalesce(sum(event_bytes + record_bytes), 0) FROM outhook.namespaces)::bigint AS bytes,
    (SELECT coalesce(sum(n.backlog_bytes), 0) FROM outhook.namespaces n)::bigint AS backlog_bytes
FROM outhook.state;

-- name: ReadNamespaces :many
SELECT * FROM outhook.namespaces WHERE @names::text[] IS NULL OR name = ANY (@names::text[]) ORDER BY id;

-- name: ChangedSubscriptions :many
-- ChangedSubscriptions returns the declared ones whose totals have changed since a snapshot, or for NULL all of them.
-- A backup from another server may bring ids of transactions that this one has not reached.
SELECT DISTINCT subscription_id FROM outhook.totals WHERE subscription_id = ANY (ARRAY(SELECT id FROM outhook.subscriptions WHERE NOT endpoint))
    AND (sqlc.narg(snapshot)::text IS NULL
        OR NOT pg_visible_in_snapshot(changed_by, sqlc.narg(snapshot)::text::pg_snapshot) AND changed_by < pg_snapshot_xmax(pg_current_snapshot()));

-- name: ReadTotals :many
SELECT subscription_id, phase, records, not_matched, bytes, event_bytes FROM outhook.totals WHERE subscription_id = ANY (@ids::integer[]);

-- name: ReadSubscriptions :many
-- ReadSubscriptions adds the earliest time in each queue and in each history, and the head of the line.
SELECT sqlc.embed(s), n.uid AS namespace_uid, n.name AS namespace,
    ARRAY(SELECT (SELECT min(due_at) FROM outhook.deliveries WHERE subscription_id = s.id AND queue = q) FROM unnest(@queues::text[]) q)::timestamptz[] AS due,
    ARRAY(SELECT (SELECT min(completed_at) FROM outhook.deliveries WHERE subscription_id = s.id AND history = h) FROM unnest(@histories::text[]) h)::timestamptz[] AS oldest,
    head.waiting_since, head.follows, coalesce((SELECT e.version FROM outhook.endpoints e WHERE e.subscription_id = s.id), 0)::bigint AS endpoint_version
FROM outhook.subscriptions s JOIN outhook.namespaces n ON n.id = s.namespace_id
LEFT JOIN LATERAL (SELECT waiting_since, follows FROM outhook.deliveries WHERE subscription_id = s.id AND place IS NOT NULL ORDER BY place LIMIT 1) head ON true
WHERE s.id = ANY (@ids::integer[]) AND (@namespaces::text[] IS NULL OR n.name = ANY (@namespaces::text[]));

-- name: InsertNamespace :exec
INSERT INTO outhook.namespaces (uid, name) SELECT @uid, @name WHERE NOT EXISTS (SELECT FROM outhook.namespaces WHERE uid = @uid) ON CONFLICT DO NOTHING;

-- name: InsertSubscription :one
INSERT INTO outhook.subscriptions (namespace_id, name, succeeded_ttl, failed_ttl)
VALUES ((SELECT n.id FROM outhook.namespaces n WHERE n.uid = @namespace_uid), @name, @succeeded_ttl, @failed_ttl)
ON CONFLICT (namespace_id, name) DO UPDATE SET missing_since = NULL, endpoint = EXISTS (SELECT FROM outhook.endpoints WHERE subscription_id = subscriptions.id)
RETURNING id;

-- name: UpdateSubscription :exec
UPDATE outhook.subscriptions SET succeeded_ttl = @succeeded_ttl, failed_ttl = @failed_ttl, missing_since = @missing_since, blocked_by = @blocked_by WHERE id = @id;

-- name: SaveConfig :exec
UPDATE outhook.state SET config = @config;

-- name: SaveKeyIDs :exec
UPDATE outhook.state SET key_ids = @key_ids;

-- name: RaiseGeneration :exec
UPDATE outhook.state SET generation = generation + 1;
