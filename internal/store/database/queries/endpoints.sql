-- name: FindEndpointsOfTenants :many
-- FindEndpointsOfTenants returns a row with the id 0 for an application without endpoints.
SELECT wanted.item, a.id AS application_id, coalesce(e.subscription_id, 0)::integer AS id, coalesce(e.name, '')::text AS name,
    coalesce(e.version, 0)::bigint AS version, backlog.records, backlog.bytes
FROM (SELECT generate_series(0, cardinality(@tenants::text[]) - 1)::integer AS item, unnest(@namespace_uids::text[]) AS namespace_uid, unnest(@tenants::text[]) AS tenant) wanted
JOIN outhook.applications a ON a.namespace_id = (SELECT n.id FROM outhook.namespaces n WHERE n.uid = wanted.namespace_uid) AND a.tenant = wanted.tenant
LEFT JOIN outhook.endpoints e ON e.application_id = a.id, LATERAL (
    SELECT coalesce(sum(t.records), 0)::bigint AS records, coalesce(sum(t.bytes + t.event_bytes), 0)::bigint AS bytes
    FROM outhook.totals t WHERE t.subscription_id = e.subscription_id AND t.phase IN ('Pending', 'InFlight', 'Retrying')
) backlog;

-- name: FindEndpointsByName :many
SELECT wanted.item, e.application_id, e.subscription_id AS id, e.name, e.version, backlog.records, backlog.bytes
FROM (SELECT generate_series(0, cardinality(@names::text[]) - 1)::integer AS item, unnest(@namespace_uids::text[]) AS namespace_uid, unnest(@names::text[]) AS name) wanted
JOIN outhook.subscriptions s ON s.namespace_id = (SELECT n.id FROM outhook.namespaces n WHERE n.uid = wanted.namespace_uid) AND s.name = wanted.name
JOIN outhook.endpoints e ON e.subscription_id = s.id, LATERAL (
    SELECT coalesce(sum(t.records), 0)::bigint AS records, coalesce(sum(t.bytes + t.event_bytes), 0)::bigint AS bytes
    FROM outhook.totals t WHERE t.subscription_id = e.subscription_id AND t.phase IN ('Pending', 'InFlight', 'Retrying')
) backlog;

-- name: ReadEndpoints :many
SELECT * FROM outhook.endpoint_details WHERE subscription_id = ANY (@ids::integer[]) ORDER BY subscription_id;

-- name: ReadEndpointsOfApplication :many
SELECT * FROM outhook.endpoint_details WHERE application_id = @application_id ORDER BY subscription_id;

-- name: ListEndpoints :many
SELECT * FROM outhook.endpoint_details
WHERE namespace_id = ANY (@namespace_ids::integer[]) AND subscription_id < @before_id
    AND (sqlc.narg(name)::text IS NULL OR subscription_id = ANY (ARRAY(
        SELECT s.id FROM outhook.subscriptions s WHERE s.namespace_id = ANY (@namespace_ids::integer[]) AND s.name = sqlc.narg(name)::text)))
    AND name <> ALL (coalesce(@not_names::text[], '{}'))
    AND (sqlc.narg(tenant)::text IS NULL OR tenant = sqlc.narg(tenant)::text) AND tenant <> ALL (coalesce(@not_tenants::text[], '{}'))
    AND (failing AND @failing::boolean OR NOT failing AND @not_failing::boolean)
ORDER BY subscription_id DESC LIMIT @size;

-- name: LockEndpoints :exec
SELECT true FROM outhook.endpoints WHERE subscription_id = ANY (@ids::integer[]) ORDER BY subscription_id FOR UPDATE;

-- name: LockEndpointsOfApplication :exec
SELECT true FROM outhook.endpoints WHERE application_id = @application_id ORDER BY subscription_id FOR UPDATE;

-- name: InsertEndpointSubscription :one
-- InsertEndpointSubscription finds a row only for an endpoint that was a WebhookSubscription before.
INSERT INTO outhook.subscriptions (namespace_id, name, succeeded_ttl, failed_ttl, endpoint) VALUES (@namespace_id, @name, '', '', true)
ON CONFLICT (namespace_id, name) DO UPDATE SET endpoint = true, missing_since = NULL
RETURNING id;

-- name: SaveEndpoint :exec
-- SaveEndpoint leaves the health to SaveHealth. Without a backlog, there is nothing to review for this epoch.
WITH noted AS (
    UPDATE outhook.subscriptions s SET blocked_by = '', blocked_for = '',
        reviewed = CASE WHEN EXISTS (SELECT FROM outhook.totals t WHERE t.subscription_id = s.id AND t.due_at IS NOT NULL) THEN s.reviewed ELSE @epoch::bigint END
    WHERE s.id = @id
)
INSERT INTO outhook.endpoints (subscription_id, application_id, name, uid, alias, imported_id, version, generation, description, metadata, api_version, paused, event_types, channels,
    rate_limit, key_id, credentials, created_by, rotated_by, created_at, updated_at, status, failing, disabled, announcing)
VALUES (@id, @application_id, @name, @uid, @alias, @imported_id, @version, @generation, @description, @metadata, @api_version, @paused, @event_types, @channels,
    @rate_limit, @key_id, @credentials, @created_by, @rotated_by, @created_at, @updated_at, '{}', false, false, false)
ON CONFLICT (subscription_id) DO UPDATE SET alias = excluded.alias, imported_id = excluded.imported_id, generation = excluded.generation, description = excluded.description, metadata = excluded.metadata,
    api_version = excluded.api_version, paused = excluded.paused, event_types = excluded.event_types, channels = excluded.channels, rate_limit = excluded.rate_limit,
    key_id = excluded.key_id, credentials = excluded.credentials, rotated_by = excluded.rotated_by, updated_at = excluded.updated_at;

-- name: SaveHealth :exec
UPDATE outhook.endpoints e SET version = e.version + 1, status = wanted.status, failing = wanted.failing, disabled = wanted.disabled, announcing = wanted.announcing
FROM (
    SELECT unnest(@ids::integer[]) AS id, unnest(@statuses::json[]) AS status,
        unnest(@failing::boolean[]) AS failing, unnest(@disabled::boolean[]) AS disabled, unnest(@announcing::boolean[]) AS announcing
) wanted WHERE e.subscription_id = wanted.id;

-- name: RaiseEndpointVersions :exec
UPDATE outhook.endpoints SET version = version + 1, generation = generation + 1 WHERE application_id = @application_id;

-- name: DeleteEndpoints :exec
WITH deleted AS (DELETE FROM outhook.endpoints WHERE subscription_id = ANY (@ids::integer[]) RETURNING subscription_id)
UPDATE outhook.subscriptions SET missing_since = @now, blocked_by = '', blocked_for = '' WHERE id IN (SELECT subscription_id FROM deleted);

-- name: AnnouncingEndpoints :many
SELECT * FROM outhook.endpoint_details WHERE announcing AND namespace_id = ANY (@namespace_ids::integer[]) ORDER BY random() LIMIT @size;

-- name: LockEndpointsWithKeys :many
SELECT subscription_id FROM outhook.endpoints WHERE key_id = ANY (@key_ids::text[]) ORDER BY subscription_id LIMIT @size FOR UPDATE;

-- name: SaveCredentials :exec
UPDATE outhook.endpoints e SET key_id = @key_id, credentials = wanted.credentials
FROM (SELECT unnest(@ids::integer[]) AS id, unnest(@credentials::bytea[]) AS credentials) wanted WHERE e.subscription_id = wanted.id;

-- name: CountOtherKeys :many
-- CountOtherKeys has two ranges, so that the index can pass the key over that nearly all endpoints have.
SELECT key_id, count(*) AS endpoints FROM outhook.endpoints WHERE key_id < @key_id OR key_id > @key_id GROUP BY key_id;

-- name: SumEndpointsInTrouble :many
-- SumEndpointsInTrouble reads only the endpoints that are failing, or have a backlog.
SELECT s.namespace_id, coalesce(sum(backlog.records), 0)::bigint AS backlog,
    count(*) FILTER (WHERE e.failing AND NOT e.disabled) AS failing,
    count(*) FILTER (WHERE e.disabled OR NOT e.failing AND s.blocked_by NOT IN ('', 'Suspended')) AS not_ready
FROM (
    SELECT t.subscription_id, sum(t.records) FILTER (WHERE t.phase IN ('Pending', 'InFlight', 'Retrying')) AS records
    FROM outhook.totals t WHERE t.due_at IS NOT NULL GROUP BY t.subscription_id
) backlog
FULL JOIN (SELECT subscription_id FROM outhook.endpoints WHERE failing) bad ON bad.subscription_id = backlog.subscription_id
JOIN outhook.subscriptions s ON s.id = coalesce(backlog.subscription_id, bad.subscription_id) AND s.endpoint
LEFT JOIN outhook.endpoints e ON e.subscription_id = s.id
GROUP BY s.namespace_id;
