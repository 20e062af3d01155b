-- name: InsertTask :many
-- InsertTask gives the caller the first step. It returns nothing if the id is known, or its owner has so many tasks running.
INSERT INTO outhook.tasks (id, namespace_id, application_id, kind, status, work, data, due_at, updated_at)
SELECT @id, @namespace_id, sqlc.narg(application_id)::bigint, @kind, 'running', @work, @data, now() + sqlc.arg(lease)::interval, @now
WHERE (
    SELECT count(*) FROM outhook.tasks t WHERE t.status = 'running' AND t.namespace_id = @namespace_id AND t.application_id IS NOT DISTINCT FROM sqlc.narg(application_id)::bigint
) < sqlc.arg(most)::integer
ON CONFLICT DO NOTHING
RETURNING *;

-- name: TakeTask :many
-- TakeTask gives the caller the next step of the task that has waited longest.
UPDATE outhook.tasks t SET tries = t.tries + 1, due_at = now() + sqlc.arg(lease)::interval FROM outhook.namespaces n
WHERE n.id = t.namespace_id AND t.serial = (
    SELECT due.serial FROM outhook.tasks due WHERE due.status = 'running' AND due.due_at <= now() AND due.namespace_id = ANY (@namespace_ids::integer[])
    ORDER BY due.due_at LIMIT 1 FOR UPDATE SKIP LOCKED)
RETURNING sqlc.embed(t), n.name AS namespace;

-- name: SaveTask :exec
-- SaveTask does nothing if somebody else has taken the task since.
UPDATE outhook.tasks SET status = @status, work = @work, data = @data, tries = @tries, updated_at = @now, due_at = now() + sqlc.arg(pause)::interval
WHERE serial = @serial AND due_at = @leased_until;

-- name: StopTask :exec
UPDATE outhook.tasks SET status = 'failed', data = (data::jsonb || jsonb_build_object('error', @why::text))::json, updated_at = @now, due_at = now()
WHERE serial = @serial AND status = 'running';

-- name: ReadTask :many
SELECT * FROM outhook.tasks WHERE namespace_id = @namespace_id AND id = @id;

-- name: ListTasks :many
SELECT t.serial, t.id FROM outhook.tasks t
WHERE t.namespace_id = @namespace_id AND t.serial > @after AND t.serial < @before AND @status::text IN ('', t.status) AND @kind::text IN ('', t.kind)
ORDER BY CASE WHEN @descending::boolean THEN t.serial END DESC, t.serial LIMIT @size;

-- name: DeleteOldTasks :exec
DELETE FROM outhook.tasks t WHERE t.serial IN (SELECT o.serial FROM outhook.tasks o WHERE o.status <> 'running' AND o.updated_at < @before LIMIT @size);
