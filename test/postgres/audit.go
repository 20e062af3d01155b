package postgres

import (
	"context"
	"errors"
	"fmt"
)

const deliverySize = `500 + octet_length(annotations) + CASE WHEN phase = 'Pending' AND octet_length(status) < 1000 THEN 1000 ELSE octet_length(status) END`

// allDeliveries includes those that have not left first_attempts yet.
const allDeliveries = `(SELECT event, subscription FROM outhook.deliveries UNION ALL SELECT event, subscription FROM outhook.first_attempts) d`

// audits count, the naive way, the rows that contradict what Outhook keeps in step. The sums and the changes together leave out the first
// attempts and their events.
var audits = map[string]string{
	"sums by phase are wrong": `
		SELECT count(*) FROM outhook.subscriptions s, LATERAL (VALUES ('Pending'::outhook.phase, pending), ('InFlight', in_flight),
			('Retrying', retrying), ('Succeeded', succeeded), ('Failed', failed), ('DeadLetter', dead_letter)) kept(phase, n)
		WHERE n + (SELECT coalesce(sum(deliveries), 0) FROM outhook.changes c WHERE (c.subscription, c.phase) = (s.id, kept.phase))
			<> (SELECT count(*) FROM outhook.deliveries d WHERE (d.subscription, d.phase) = (s.id, kept.phase))`,
	"subscriptions have a wrong size": `
		SELECT count(*) FROM outhook.subscriptions s
		WHERE bytes + (SELECT coalesce(sum(bytes + event_bytes), 0) FROM outhook.changes WHERE subscription = s.id)
			<> (SELECT coalesce(sum(` + deliverySize + ` + event_size), 0) FROM outhook.deliveries WHERE subscription = s.id)`,
	"bytes are missing from the total, or too many": `
		SELECT abs(bytes + (SELECT coalesce(sum(bytes), 0) FROM outhook.changes)
			- (SELECT coalesce(sum(` + deliverySize + `), 0) FROM outhook.deliveries)
			+ (SELECT coalesce(sum(event_size), 0) FROM outhook.first_attempts WHERE with_event)
			- (SELECT coalesce(sum(200 + octet_length(attributes) + octet_length(coalesce(data, ''))), 0) FROM outhook.events))::bigint
		FROM outhook.state`,
	"events or deliveries lack each other": `
		SELECT count(*) FROM outhook.events e FULL JOIN ` + allDeliveries + ` ON d.event = e.id WHERE e.id IS NULL OR d.event IS NULL`,
	"deliveries have no subscription": `
		SELECT count(*) FROM ` + allDeliveries + ` WHERE subscription NOT IN (SELECT id FROM outhook.subscriptions)`,
	"deliveries are in both of their tables": `
		SELECT count(*) FROM outhook.deliveries JOIN outhook.first_attempts USING (event, subscription)`,
	"rows of the backlog are missing, stale or left over": `
		SELECT count(*) FROM (SELECT * FROM outhook.deliveries WHERE completed_at IS NULL) d FULL JOIN outhook.backlog b USING (event, subscription)
		WHERE d.version IS DISTINCT FROM b.version`,
	"unfinished deliveries could be pruned": `
		SELECT count(*) FROM outhook.deliveries WHERE phase IN ('Pending', 'InFlight', 'Retrying') AND completed_at IS NOT NULL`,
}

// Audit checks Outhook's tables against each other, if it has made them. They may be in use.
func (d *Database) Audit(ctx context.Context) (faults error) {
	if made, err := d.Number(ctx, `SELECT count(to_regclass('outhook.state'))`); made == 0 {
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
