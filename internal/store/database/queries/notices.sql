-- name: InsertNotices :exec
-- InsertNotices adds the ids of each endpoint and its application to the details. It leaves out what no operational endpoint asks for.
INSERT INTO outhook.notices (application_id, type, created_at, data)
SELECT owner.id, wanted.type, @now, jsonb_build_object(
        'appId', coalesce(nullif(a.imported_id, ''), a.tenant), 'appUid', nullif(a.alias, ''), 'endpointId', coalesce(nullif(e.imported_id, ''), e.name)
    ) || CASE WHEN wanted.type LIKE 'endpoint.%' THEN jsonb_build_object('endpointUid', nullif(e.alias, '')) ELSE '{}' END || wanted.details::jsonb
FROM (SELECT generate_series(1, cardinality(@ids::integer[])) AS item, unnest(@ids::integer[]) AS id, unnest(@types::text[]) AS type, unnest(@details::text[]) AS details) wanted
JOIN outhook.endpoints e ON e.subscription_id = wanted.id
JOIN outhook.applications a ON a.id = e.application_id
JOIN outhook.applications owner ON owner.namespace_id = a.namespace_id AND owner.tenant = @operational AND owner.id <> a.id
WHERE EXISTS (
    SELECT FROM outhook.endpoints listener WHERE listener.application_id = owner.id AND (coalesce(listener.event_types, '{}') = '{}' OR wanted.type = ANY (listener.event_types)))
ORDER BY wanted.item;

-- name: NextNotices :many
-- NextNotices returns the oldest of each namespace. One customer can cause very many about messages, so those about endpoints go first.
SELECT n.name AS namespace, oldest.id, oldest.message_id, oldest.type, oldest.data, oldest.created_at
FROM outhook.namespaces n JOIN outhook.applications owner ON owner.namespace_id = n.id AND owner.tenant = @operational, LATERAL (
    SELECT o.* FROM outhook.notices o WHERE o.application_id = owner.id ORDER BY o.type LIKE 'message.%', o.id LIMIT @size
) oldest
WHERE n.id = ANY (@namespace_ids::integer[]) ORDER BY oldest.id;

-- name: DeleteNotices :exec
DELETE FROM outhook.notices WHERE id = ANY (@ids::bigint[]);
