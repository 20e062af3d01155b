-- name: StartVisits :many
-- StartVisits takes the endpoints that have been due for longest, among those that have failed twice in a row or among the others.
INSERT INTO outhook.visits AS v (subscription_id, visitor, until)
SELECT due.id, @visitor::text, now() + sqlc.arg(lease)::interval FROM (
    SELECT s.id FROM outhook.totals t JOIN outhook.subscriptions s ON s.id = t.subscription_id
    WHERE t.due_at <= @due_by AND s.endpoint AND s.namespace_id = ANY (@namespace_ids::integer[])
        AND NOT EXISTS (SELECT FROM outhook.totals earlier WHERE earlier.subscription_id = s.id AND (earlier.due_at, earlier.phase) < (t.due_at, t.phase))
        AND EXISTS (SELECT FROM outhook.endpoints e WHERE e.subscription_id = s.id AND e.failing AND (e.status->>'consecutiveFailures')::bigint > 1) = @failing::boolean
        AND NOT EXISTS (SELECT FROM outhook.visits other WHERE other.subscription_id = s.id AND other.until >= now())
    ORDER BY t.due_at LIMIT @size
) due ORDER BY due.id
ON CONFLICT (subscription_id) DO UPDATE SET visitor = excluded.visitor, until = excluded.until WHERE v.until < now()
RETURNING v.subscription_id;

-- name: RenewVisits :many
UPDATE outhook.visits SET until = now() + sqlc.arg(lease)::interval WHERE visitor = @visitor AND subscription_id = ANY (@ids::integer[]) RETURNING subscription_id;

-- name: EndVisits :exec
DELETE FROM outhook.visits WHERE visitor = @visitor AND subscription_id = ANY (@ids::integer[]);

-- name: LockTotals :many
SELECT subscription_id, phase FROM outhook.totals WHERE subscription_id = ANY (@ids::integer[]) ORDER BY subscription_id, phase FOR UPDATE;

-- name: SetDue :exec
UPDATE outhook.totals t SET due_at = CASE WHEN t.records > 0 THEN wanted.due_at END
FROM (SELECT unnest(@ids::integer[]) AS id, unnest(@phases::text[]) AS phase, unnest(@due_ats::timestamptz[]) AS due_at) wanted
WHERE t.subscription_id = wanted.id AND t.phase = wanted.phase AND t.due_at IS DISTINCT FROM CASE WHEN t.records > 0 THEN wanted.due_at END;

-- name: Wake :exec
-- Wake has some endpoints visited, if they have any work to come.
UPDATE outhook.totals t SET due_at = least(t.due_at, @now) FROM (
    SELECT w.subscription_id, w.phase FROM outhook.totals w WHERE w.subscription_id = ANY (@ids::integer[]) AND w.due_at IS NOT NULL ORDER BY w.subscription_id, w.phase FOR UPDATE
) locked WHERE (t.subscription_id, t.phase) = (locked.subscription_id, locked.phase);

-- name: WaitingEndpoints :many
-- WaitingEndpoints returns those with work to come: one tenant's, or for '' all.
SELECT DISTINCT e.subscription_id FROM outhook.totals t JOIN outhook.endpoints e ON e.subscription_id = t.subscription_id JOIN outhook.applications a ON a.id = e.application_id
WHERE t.due_at IS NOT NULL AND a.namespace_id = ANY (@namespace_ids::integer[]) AND (@tenant::text = '' OR a.tenant = @tenant::text);

-- name: SaveVisitNotes :exec
UPDATE outhook.subscriptions SET blocked_by = @blocked_by, blocked_for = @blocked_for, reviewed = @reviewed WHERE id = @id;
