-- This stops the replicas of version 1, and sets their tables aside.
LOCK TABLE outhook.state, outhook.namespaces, outhook.subscriptions, outhook.events, outhook.first_attempts, outhook.deliveries, outhook.backlog, outhook.changes;
SELECT outhook.settle();

DROP FUNCTION outhook.count_deliveries, outhook.count_events, outhook.count_first_events CASCADE;
DROP FUNCTION outhook.settle, outhook.uncounted, outhook.fold, outhook.insert_first_attempts, outhook.insert_deliveries, outhook.update_deliveries;
DROP TABLE outhook.state, outhook.first_attempts, outhook.changes, outhook.migrations;

DO $$
DECLARE
    relation text;
BEGIN
    FOREACH relation IN ARRAY ARRAY[
        'namespaces', 'namespaces_pkey', 'namespaces_uid_key', 'namespaces_id_seq', 'subscriptions', 'subscriptions_pkey', 'subscriptions_id_seq',
        'events', 'events_pkey', 'events_id_seq', 'events_by_published_id', 'versions', 'backlog',
        'deliveries', 'deliveries_pkey', 'deliveries_by_name', 'deliveries_by_type', 'deliveries_by_tenant', 'deliveries_by_phase'
    ] LOOP
        EXECUTE format('ALTER TABLE IF EXISTS outhook.%I RENAME TO %I', relation, 'old_' || relation);
    END LOOP;
END $$;
