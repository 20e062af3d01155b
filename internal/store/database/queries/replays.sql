-- name: StartReplay :many
-- StartReplay returns nothing while another one is running.
INSERT INTO outhook.replays AS r (subscription_id, request, state, since, until, tenant, again, next_event_id, last_event_id, events, checked, queued)
SELECT @subscription_id, @request, 'Running', @since, @until, sqlc.narg(tenant)::text, @again, coalesce(min(id), 1), coalesce(max(id), 0), count(*), 0, 0
FROM outhook.events e
WHERE e.namespace_id = @namespace_id AND e.kept AND e.created_at >= @since AND e.created_at < @until AND (sqlc.narg(tenant)::text IS NULL OR e.tenant = sqlc.narg(tenant))
ON CONFLICT (subscription_id) DO UPDATE SET request = excluded.request, state = excluded.state, since = excluded.since, until = excluded.until,
    tenant = excluded.tenant, again = excluded.again, next_event_id = excluded.next_event_id, last_event_id = excluded.last_event_id,
    events = excluded.events, checked = 0, queued = 0
WHERE r.state <> 'Running'
RETURNING r.subscription_id;

-- name: ReadReplay :many
SELECT r.* FROM outhook.replays r JOIN outhook.subscriptions s ON s.id = r.subscription_id JOIN outhook.namespaces n ON n.id = s.namespace_id
WHERE n.uid = @namespace_uid AND s.name = @name;

-- name: RunningReplays :many
SELECT sqlc.embed(r), s.name AS subscription, n.name AS namespace, n.uid AS namespace_uid
FROM outhook.replays r JOIN outhook.subscriptions s ON s.id = r.subscription_id JOIN outhook.namespaces n ON n.id = s.namespace_id
WHERE r.state = 'Running';

-- name: NextKeptEvents :many
SELECT e.id, e.attributes, coalesce(CASE WHEN @with_data::boolean THEN e.data END, '')::text AS data FROM outhook.events e
WHERE e.id >= @next_event_id AND e.id <= @last_event_id AND e.namespace_id = (SELECT s.namespace_id FROM outhook.subscriptions s WHERE s.id = @subscription_id)
    AND e.kept AND e.created_at >= @since AND e.created_at < @until AND (sqlc.narg(tenant)::text IS NULL OR e.tenant = sqlc.narg(tenant))
    AND NOT EXISTS (SELECT FROM outhook.events_of_deleted_applications gone WHERE gone.id = e.id)
    AND e.id > coalesce((SELECT a.inherited_until FROM outhook.endpoints own JOIN outhook.applications a ON a.id = own.application_id WHERE own.subscription_id = @subscription_id), 0)
ORDER BY e.id LIMIT @size;

-- name: LockReplay :many
-- LockReplay returns nothing if the replay has been stopped, or somebody else has moved it on.
SELECT true FROM outhook.replays WHERE subscription_id = @subscription_id AND request = @request AND state = 'Running' AND next_event_id = @next_event_id FOR UPDATE;

-- name: AdvanceReplay :exec
UPDATE outhook.replays SET state = @state, next_event_id = @next_event_id, checked = checked + @checked, queued = queued + @queued WHERE subscription_id = @subscription_id;

-- name: StopReplay :exec
UPDATE outhook.replays SET state = 'Stopped' WHERE subscription_id = @subscription_id AND state = 'Running';
