-- name: ListMessages :many
-- ListMessages returns a tenant's events, but for those of an earlier application with its id. With endpoints, an event must be
-- one that the portal has taken, or have gone to one of those.
SELECT e.id, e.created_at, e.bytes, e.key, e.erased_by, e.attributes FROM outhook.events e
WHERE e.namespace_id = @namespace_id AND e.tenant = @tenant AND e.tenant <> '' AND e.created_at >= @since AND e.created_at < @until
    AND (e.created_at, e.id) > (@after::timestamptz, @after_id::bigint) AND (e.created_at, e.id) < (@before::timestamptz, @before_id::bigint)
    AND (@keys::text[] IS NULL OR e.key = ANY (@keys::text[])) AND (@types::text[] IS NULL OR e.type = ANY (@types::text[]))
    AND (@channel::text = '' OR e.channels @> ARRAY[@channel::text]) AND (@tag::text = '' OR e.tags @> ARRAY[@tag::text])
    AND e.erased_by <> @deletion AND NOT EXISTS (SELECT FROM outhook.events_of_deleted_applications gone WHERE gone.id = e.id)
    AND NOT EXISTS (SELECT FROM outhook.applications a WHERE a.id = e.application_id AND e.id <= a.inherited_until)
    AND (@endpoints::text[] IS NULL OR e.is_message OR EXISTS (
        SELECT FROM outhook.deliveries d JOIN outhook.subscriptions s ON s.id = d.subscription_id WHERE d.event_id = e.id AND s.name = ANY (@endpoints::text[])))
ORDER BY CASE WHEN @oldest_first::boolean THEN e.created_at END, CASE WHEN @oldest_first::boolean THEN e.id END, e.created_at DESC, e.id DESC
LIMIT @size;

-- name: ListAttempts :many
SELECT a.event_id, a.subscription_id, a.number, a.started_at FROM outhook.attempts a JOIN outhook.events e ON e.id = a.event_id
WHERE a.subscription_id = (SELECT s.id FROM outhook.subscriptions s WHERE s.namespace_id = @namespace_id AND s.name = @subscription)
    AND e.tenant = @tenant AND a.started_at >= @since AND a.started_at < @until
    AND (a.started_at, a.event_id, a.number) > (@after::timestamptz, @after_id::bigint, @after_number::integer)
    AND (a.started_at, a.event_id, a.number) < (@before::timestamptz, @before_id::bigint, @before_number::integer)
    AND (sqlc.narg(delivered)::boolean IS NULL OR (a.reason = 'Delivered') = sqlc.narg(delivered)::boolean)
    AND (sqlc.narg(status_class)::integer IS NULL OR a.status_code / 100 * 100 = sqlc.narg(status_class)::integer)
    AND (@types::text[] IS NULL OR e.type = ANY (@types::text[]))
    AND (@channel::text = '' OR e.channels @> ARRAY[@channel::text]) AND (@tag::text = '' OR e.tags @> ARRAY[@tag::text])
ORDER BY CASE WHEN @oldest_first::boolean THEN a.started_at END, CASE WHEN @oldest_first::boolean THEN a.event_id END, CASE WHEN @oldest_first::boolean THEN a.number END,
    a.started_at DESC, a.event_id DESC, a.number DESC
LIMIT @size;

-- name: EventsPastRetention :many
SELECT id FROM outhook.events WHERE erase_at <= @now ORDER BY erase_at LIMIT @size;

-- name: NextEventID :one
SELECT nextval(pg_get_serial_sequence('outhook.events', 'id'))::bigint;

-- name: CountUsage :many
-- CountUsage counts the deliveries to the endpoints of a page of applications, with those that have been pruned.
SELECT sqlc.embed(a), ((
    SELECT count(*) FROM outhook.deliveries d JOIN outhook.subscriptions s ON s.id = d.subscription_id AND s.endpoint
    WHERE d.namespace_id = a.namespace_id AND d.tenant = a.tenant AND d.tenant <> '' AND d.phase <> 'InFlight' AND d.type <> 'outhook.test'
        AND d.created_at >= greatest(@since::timestamptz, a.created_at) AND d.created_at < @until::timestamptz
) + (
    SELECT count(*) FROM outhook.deliveries d JOIN outhook.endpoints e ON e.subscription_id = d.subscription_id
    WHERE e.application_id = a.id AND d.phase = 'InFlight' AND d.type <> 'outhook.test' AND d.created_at >= @since::timestamptz AND d.created_at < @until::timestamptz
) + (
    SELECT coalesce(sum(u.deliveries), 0) FROM outhook.usage u WHERE u.application_id = a.id AND u.hour >= @since::timestamptz AND u.hour < @until::timestamptz
))::bigint AS deliveries
FROM outhook.applications a
WHERE a.namespace_id = @namespace_id AND a.id > @after_id AND a.tenant <> @operational AND (@ids::bigint[] IS NULL OR a.id = ANY (@ids::bigint[]))
ORDER BY a.id LIMIT @size;

-- name: DeleteOldUsage :exec
DELETE FROM outhook.usage u WHERE (u.application_id, u.hour) IN (SELECT o.application_id, o.hour FROM outhook.usage o WHERE o.hour < @before LIMIT @size);
