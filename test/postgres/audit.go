package postgres

import (
	"context"
	"errors"
	"fmt"
)

// audits count, the naive way, the rows that contradict what Outhook keeps in step.
var audits = map[string]string{
	"namespaces have wrong sums of their records or endpoints": `
		SELECT count(*) FROM outhook.namespaces n LEFT JOIN (
			SELECT namespace_id AS id, count(*) AS records, sum(bytes) AS bytes, sum(bytes + event_bytes) FILTER (WHERE phase IN ('Pending', 'InFlight', 'Retrying')) AS backlog
			FROM outhook.deliveries GROUP BY 1
		) d USING (id)
		WHERE (n.records, n.record_bytes, n.backlog_bytes, n.endpoints) <>
			(coalesce(d.records, 0), coalesce(d.bytes, 0), coalesce(d.backlog, 0), (SELECT count(*) FROM outhook.endpoint_details WHERE namespace_id = n.id))`,
	"deliveries of endpoints would never be visited or pruned": `
		SELECT count(*) FROM outhook.deliveries d JOIN outhook.subscriptions s ON s.id = d.subscription_id JOIN outhook.totals t USING (subscription_id, phase)
		WHERE s.endpoint AND (d.queue IS NOT NULL AND t.due_at IS NULL OR d.history IS NOT NULL AND coalesce(t.oldest > d.completed_at, true))`,
	"totals are wrong": `
		SELECT count(*) FROM outhook.totals t FULL JOIN (
			SELECT subscription_id, phase, count(*) AS records, count(*) FILTER (WHERE (phase, reason) = ('Pending', 'NotMatched')) AS not_matched,
				sum(bytes) AS bytes, sum(event_bytes) AS event_bytes
			FROM outhook.deliveries GROUP BY 1, 2
		) d USING (subscription_id, phase)
		WHERE (t.records, t.not_matched, t.bytes, t.event_bytes) IS DISTINCT FROM
			(coalesce(d.records, 0), coalesce(d.not_matched, 0), coalesce(d.bytes, 0), coalesce(d.event_bytes, 0))`,
	"namespaces have wrong sums": `
		SELECT count(*) FROM outhook.namespaces n FULL JOIN (
			SELECT namespace_id AS id, sum(bytes) AS bytes, sum(bytes) FILTER (WHERE unused) AS unused_bytes
			FROM outhook.events GROUP BY 1
		) e USING (id)
		WHERE (n.event_bytes, n.unused_bytes) IS DISTINCT FROM (coalesce(e.bytes, 0), coalesce(e.unused_bytes, 0))`,
	"events would never be pruned, or too soon": `
		SELECT count(*) FROM outhook.events e LEFT JOIN (SELECT DISTINCT event_id FROM outhook.deliveries) d ON d.event_id = e.id
		WHERE e.unused <> (d.event_id IS NULL) OR e.unused AND NOT e.kept`,
	"deliveries lack their event or their subscription, or are in another namespace": `
		SELECT count(*) FROM outhook.deliveries d LEFT JOIN outhook.events e ON e.id = d.event_id LEFT JOIN outhook.subscriptions s ON s.id = d.subscription_id
		WHERE (e.namespace_id, s.namespace_id) IS DISTINCT FROM (d.namespace_id, d.namespace_id)`,
	"attempts lack their delivery, or the latest is missing": `
		SELECT count(*) FROM outhook.deliveries d
		FULL JOIN (SELECT event_id, subscription_id, max(number) AS latest FROM outhook.attempts GROUP BY 1, 2) a USING (event_id, subscription_id)
		WHERE (d.status->>'attemptCount')::integer - (d.phase = 'InFlight')::integer IS DISTINCT FROM coalesce(a.latest, 0)`,
	"deliveries are not in exactly one queue or history": `
		SELECT count(*) FROM outhook.deliveries WHERE num_nulls(queue, history) <> 1 OR num_nulls(queue, due_at) = 1 OR num_nulls(history, completed_at) = 1`,
	"unfinished deliveries could be pruned": `
		SELECT count(*) FROM outhook.deliveries WHERE phase IN ('Pending', 'InFlight', 'Retrying') AND history IS NOT NULL`,
}

// Audit checks Outhook's tables against each other, if it has made them. They may be in use.
func (d *Database) Audit(ctx context.Context) (faults error) {
	if made, err := d.Number(ctx, `SELECT count(to_regclass('outhook.totals'))`); made == 0 {
		return err
	}
	for fault, query := range audits {
		n, err := d.Number(ctx, query)
		if faults = errors.Join(faults, err); n > 0 {
			faults = errors.Join(faults, fmt.Errorf("%d %s", n, fault))
		}
	}
	return faults
}
