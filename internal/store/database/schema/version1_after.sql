-- This ends the migration from version 1, once the events and deliveries have been copied.
INSERT INTO outhook.namespaces (id, uid, name, event_bytes)
SELECT n.id, n.uid, n.name, coalesce(e.bytes, 0)
FROM outhook.old_namespaces n LEFT JOIN (SELECT namespace_id, sum(bytes) AS bytes FROM outhook.events GROUP BY namespace_id) e ON e.namespace_id = n.id;

INSERT INTO outhook.subscriptions (id, namespace_id, name, succeeded_ttl, failed_ttl)
SELECT id, namespace, name, succeeded_ttl, failed_ttl FROM outhook.old_subscriptions;

INSERT INTO outhook.totals (subscription_id, phase, records, not_matched, bytes, event_bytes, due_at, oldest)
SELECT subscription_id, phase, count(*), count(*) FILTER (WHERE phase = 'Pending' AND reason = 'NotMatched'), sum(bytes), sum(event_bytes), min(due_at), min(completed_at)
FROM outhook.deliveries GROUP BY subscription_id, phase;
INSERT INTO outhook.totals (subscription_id, phase, records, not_matched, bytes, event_bytes)
SELECT id, 'Pending', 0, 0, 0, 0 FROM outhook.subscriptions ON CONFLICT DO NOTHING;
UPDATE outhook.namespaces n SET records = d.records, record_bytes = d.bytes, backlog_bytes = d.backlog_bytes FROM (
    SELECT s.namespace_id, sum(records) AS records, sum(bytes) AS bytes,
        coalesce(sum(bytes + event_bytes) FILTER (WHERE phase IN ('Pending', 'InFlight', 'Retrying')), 0) AS backlog_bytes
    FROM outhook.totals JOIN outhook.subscriptions s ON s.id = subscription_id GROUP BY s.namespace_id
) d WHERE n.id = d.namespace_id;

-- No id is given out a second time.
SELECT setval('outhook.versions', nextval('outhook.old_versions')),
    setval(pg_get_serial_sequence('outhook.namespaces', 'id'), nextval(pg_get_serial_sequence('outhook.old_namespaces', 'id'))),
    setval(pg_get_serial_sequence('outhook.subscriptions', 'id'), nextval(pg_get_serial_sequence('outhook.old_subscriptions', 'id'))),
    setval(pg_get_serial_sequence('outhook.events', 'id'), nextval(pg_get_serial_sequence('outhook.old_events', 'id')));

DROP TABLE outhook.old_backlog, outhook.old_deliveries, outhook.old_events, outhook.old_subscriptions, outhook.old_namespaces;
DROP SEQUENCE outhook.old_versions;
DROP TYPE outhook.phase;
ANALYZE outhook.namespaces, outhook.subscriptions, outhook.events, outhook.deliveries, outhook.attempts, outhook.totals;
