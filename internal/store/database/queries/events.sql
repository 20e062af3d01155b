-- name: InsertEvents :many
-- InsertEvents returns those that are new, each with a version for its deliveries. Every replica passes them in the order of their
-- keys, so none waits for another in a circle.
INSERT INTO outhook.events (namespace_id, key, published_id, portal_id, type, tenant, created_at, digest, bytes, kept, unused, application_id, attributes, data, channels, tags, erase_at, is_message)
SELECT unnest(@namespace_ids::integer[]), unnest(@keys::text[]), unnest(@published_ids::text[]), unnest(@portal_ids::text[]),
    unnest(@types::text[]), unnest(@tenants::text[]), unnest(@created_ats::timestamptz[]), unnest(@digests::bigint[]), unnest(@bytes::integer[]),
    unnest(@kept::boolean[]), unnest(@unused::boolean[]), unnest(@application_ids::bigint[]), unnest(@attributes::text[])::json, unnest(@data::text[]),
    string_to_array(nullif(unnest(@channels::text[]), ''), ','), string_to_array(nullif(unnest(@tags::text[]), ''), ','), unnest(@erase_ats::timestamptz[]), unnest(@are_messages::boolean[])
ON CONFLICT (namespace_id, key) DO NOTHING
RETURNING id, namespace_id, key, nextval('outhook.versions') AS version;

-- name: FindEventsByKey :many
SELECT e.id FROM outhook.events e
JOIN (SELECT unnest(@namespace_ids::integer[]) AS namespace_id, unnest(@keys::text[]) AS key) wanted USING (namespace_id, key);

-- name: FindNamespaces :many
SELECT id, name FROM outhook.namespaces WHERE uid = ANY (@uids::text[]);

-- name: FindEventsByID :many
-- FindEventsByID goes by the id that the publisher gave.
SELECT id FROM outhook.events WHERE namespace_id = ANY (@namespace_ids::integer[])
    AND (key = @id AND published_id = key OR published_id = @id AND published_id <> key OR portal_id = @id AND portal_id <> '');

-- name: LockEvents :many
-- LockEvents keeps others from adding deliveries to some events, and from erasing or deleting them.
SELECT id, namespace_id, key, digest, bytes, unused, erased_by, delivered_to, attributes FROM outhook.events WHERE id = ANY (@ids::bigint[]) ORDER BY id FOR UPDATE;

-- name: ListEvents :many
SELECT e.id, e.created_at, e.bytes, e.key, e.erased_by, e.attributes, n.name AS namespace,
    (SELECT count(*) FROM outhook.deliveries WHERE event_id = e.id) AS records
FROM outhook.namespaces n, LATERAL (
    SELECT v.id, v.created_at, v.bytes, v.key, v.erased_by, v.attributes FROM outhook.events v
    WHERE v.namespace_id = n.id AND v.created_at >= @since::timestamptz AND (v.created_at, v.id) < (@until::timestamptz, @before_id::bigint)
        AND (@ids::bigint[] IS NULL OR v.id = ANY (@ids::bigint[])) AND v.id <> ALL (coalesce(@not_ids::bigint[], '{}'))
        AND (sqlc.narg(key)::text IS NULL OR v.key = sqlc.narg(key)::text) AND v.key <> ALL (coalesce(@not_keys::text[], '{}'))
        AND (sqlc.narg(type)::text IS NULL OR v.type = sqlc.narg(type)::text) AND v.type <> ALL (coalesce(@not_types::text[], '{}'))
        AND (sqlc.narg(tenant)::text IS NULL OR v.tenant = sqlc.narg(tenant)::text) AND v.tenant <> ALL (coalesce(@not_tenants::text[], '{}'))
    ORDER BY v.created_at DESC, v.id DESC LIMIT @size
) e
WHERE n.id = ANY (@namespace_ids::integer[])
ORDER BY e.created_at DESC, e.id DESC LIMIT @size;

-- name: ReadData :many
SELECT id, coalesce(data, '') AS data FROM outhook.events WHERE id = ANY (@ids::bigint[]);

-- name: EraseEvents :exec
UPDATE outhook.events e SET data = NULL, erase_at = NULL, erased_by = @request, attributes = rest.attributes::json, bytes = rest.bytes,
    portal_id = CASE WHEN @only_data::boolean THEN e.portal_id ELSE '' END, tags = CASE WHEN @only_data::boolean THEN e.tags END
FROM (SELECT unnest(@ids::bigint[]) AS id, unnest(@attributes::text[]) AS attributes, unnest(@bytes::integer[]) AS bytes) rest
WHERE e.id = rest.id;

-- name: MarkEventsUsed :exec
UPDATE outhook.events SET unused = false WHERE id = ANY (@ids::bigint[]);
