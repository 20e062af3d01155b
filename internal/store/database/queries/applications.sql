-- name: FindApplications :many
-- FindApplications goes by any of an application's names.
SELECT wanted.name::text AS wanted, sqlc.embed(a) FROM (SELECT unnest(@namespace_ids::integer[]) AS namespace_id, unnest(@names::text[]) AS name) wanted, LATERAL (
    SELECT o.id FROM outhook.applications o WHERE o.namespace_id = wanted.namespace_id AND o.tenant = wanted.name
    UNION ALL SELECT o.id FROM outhook.applications o WHERE o.namespace_id = wanted.namespace_id AND o.imported_id = wanted.name AND o.imported_id <> ''
    UNION ALL SELECT o.id FROM outhook.applications o WHERE o.namespace_id = wanted.namespace_id AND o.alias = wanted.name AND o.alias <> ''
    LIMIT 1
) found JOIN outhook.applications a ON a.id = found.id;

-- name: FindApplicationOfToken :many
SELECT sqlc.embed(a), EXISTS (
    SELECT FROM outhook.revocations r WHERE r.application_id = a.id AND r.subject = ANY (@subjects::text[]) AND r.serial > @serial AND r.starts_at <= @now
) AS revoked
FROM outhook.applications a WHERE a.namespace_id = @namespace_id AND a.uid = @uid;

-- name: InsertApplication :exec
-- InsertApplication does nothing if one of its names, or its request, has one. It takes an empty salt only if no namesake has left an event.
INSERT INTO outhook.applications (namespace_id, tenant, alias, imported_id, uid, declared, name, metadata, rate_limit, serial, created_by, created_at, updated_at, salt)
VALUES (@namespace_id, @tenant, @alias, @imported_id, @uid, @declared, @name, @metadata, @rate_limit, 0, @created_by, @created_at, @updated_at, CASE
    WHEN EXISTS (SELECT FROM outhook.deleted_applications gone WHERE gone.namespace_id = @namespace_id AND gone.tenant = @tenant) THEN @fresh_salt::text
    WHEN (SELECT e.erased_by FROM outhook.events e WHERE e.namespace_id = @namespace_id AND e.tenant = @tenant AND e.tenant <> '' ORDER BY e.created_at LIMIT 1) = @deletion::text THEN @fresh_salt::text
    ELSE @salt::text END)
ON CONFLICT DO NOTHING;

-- name: FindCreatedApplication :one
-- FindCreatedApplication prefers the tenant's to the one that the request has made.
SELECT * FROM outhook.applications WHERE namespace_id = @namespace_id
    AND (tenant = @tenant OR alias = @alias AND alias <> '' OR imported_id = @imported_id AND imported_id <> '' OR created_by = @created_by AND created_by <> '')
ORDER BY tenant = @tenant DESC LIMIT 1;

-- name: MarkNamespaceServed :exec
UPDATE outhook.namespaces SET served = true WHERE id = @id AND NOT served;

-- name: LockApplication :many
-- LockApplication does not hold up a row that only refers to the application, such as a notice.
SELECT * FROM outhook.applications WHERE id = @id FOR NO KEY UPDATE;

-- name: UpdateApplication :exec
UPDATE outhook.applications SET alias = @alias, imported_id = @imported_id, name = @name, metadata = @metadata, rate_limit = @rate_limit,
    declared = @declared, created_at = @created_at, updated_at = @updated_at WHERE id = @id;

-- name: ReplaceApplication :exec
-- ReplaceApplication is for a declared one that has no endpoints. With a new salt it is another customer. The row must be locked.
UPDATE outhook.applications a SET uid = @uid, declared = @declared, name = @name, metadata = @metadata, rate_limit = @rate_limit, salt = @salt, created_by = @created_by, created_at = @now, updated_at = @now,
    inherited_until = CASE WHEN a.salt = @salt THEN a.inherited_until ELSE nextval(pg_get_serial_sequence('outhook.events', 'id')) END
WHERE a.id = @id AND a.uid = @former_uid AND a.declared AND NOT EXISTS (SELECT FROM outhook.endpoints e WHERE e.application_id = @id);

-- name: DeleteApplication :exec
WITH deleted AS (DELETE FROM outhook.applications a WHERE a.id = @id RETURNING a.id, a.namespace_id, a.tenant)
INSERT INTO outhook.deleted_applications (id, namespace_id, tenant, deleted_at, last_event_id)
SELECT deleted.id, deleted.namespace_id, deleted.tenant, @now, nextval(pg_get_serial_sequence('outhook.events', 'id')) FROM deleted;

-- name: ListApplications :many
-- ListApplications can leave out those without an endpoint, and those whose endpoints are all disabled. The two lists have the tenants
-- that have a declared subscription, and those that have one which is enabled.
SELECT a.* FROM outhook.applications a
WHERE a.namespace_id = @namespace_id AND a.id > @after_id AND a.id < @before_id AND a.tenant <> @operational AND CASE
    WHEN NOT @with_endpoints::boolean AND NOT @with_enabled::boolean THEN true
    WHEN a.tenant = ANY (@declaring::text[]) OR EXISTS (SELECT FROM outhook.endpoints e WHERE e.application_id = a.id) THEN NOT @with_enabled::boolean
        OR a.tenant = ANY (@declaring_enabled::text[]) OR EXISTS (SELECT FROM outhook.endpoints e WHERE e.application_id = a.id AND NOT e.paused AND NOT e.disabled)
    ELSE NOT @with_endpoints::boolean END
ORDER BY CASE WHEN @descending::boolean THEN a.id END DESC, a.id LIMIT @size;

-- name: InsertRevocations :exec
WITH expired AS (
    DELETE FROM outhook.revocations r WHERE r.application_id = @application_id AND r.expires_at < @now
), counted AS (
    UPDATE outhook.applications a SET serial = greatest(a.serial, (SELECT max(n) FROM unnest(@serials::bigint[]) n)) WHERE a.id = @application_id
)
INSERT INTO outhook.revocations (application_id, subject, serial, starts_at, expires_at)
SELECT @application_id, unnest(@subjects::text[]), unnest(@serials::bigint[]), unnest(@starts_ats::timestamptz[]), @expires_at
ON CONFLICT DO NOTHING;

-- name: NextDeletedApplications :many
SELECT * FROM outhook.deleted_applications WHERE namespace_id = ANY (@namespace_ids::integer[]) ORDER BY random() LIMIT @size;

-- name: EventsToErase :many
SELECT id, created_at FROM outhook.events_of_deleted_applications
WHERE application_id = @application_id AND created_at >= @since AND erased_by <> @deletion ORDER BY created_at LIMIT @size;

-- name: AdvanceErasure :exec
WITH marked AS (UPDATE outhook.events e SET erased_by = @deletion WHERE e.id = ANY (@event_ids::bigint[]))
UPDATE outhook.deleted_applications gone SET erased_until = @erased_until WHERE gone.id = @id;

-- name: ForgetApplication :exec
DELETE FROM outhook.deleted_applications WHERE id = @id;

-- name: ReadImport :many
SELECT digests FROM outhook.imports WHERE application_id = @application_id;

-- name: SaveImport :exec
INSERT INTO outhook.imports (application_id, digests) VALUES (@application_id, @digests) ON CONFLICT (application_id) DO UPDATE SET digests = excluded.digests;
