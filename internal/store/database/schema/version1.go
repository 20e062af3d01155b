package schema

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/time/rate"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
)

var (
	//go:embed version1_before.sql
	beforeCopy string
	//go:embed version1_after.sql
	afterCopy string
)

// pageSize is how many rows are copied at a time.
const pageSize = 1000

// Events and deliveries keep the sizes that version 1 counted for them, so that the upgrade does not make the pruner delete any.
const (
	readEvents = `SELECT id, attributes FROM outhook.old_events WHERE id > $1 ORDER BY id LIMIT $2`

	copyEvents = `
		INSERT INTO outhook.events (id, created_at, digest, namespace_id, bytes, kept, unused, key, published_id, portal_id, type, tenant, channels, erased_by, attributes, data)
		SELECT e.id, coalesce((SELECT min(created_at) FROM outhook.old_deliveries WHERE event = e.id), now()), digest, namespace,
			200 + octet_length(attributes) + coalesce(octet_length(data), 0), false, false, unique_id, page.published_id, page.portal_id, page.type, page.tenant,
			string_to_array(nullif(page.channels, ''), ','), coalesce(erased, ''), attributes::json, convert_from(data, 'UTF8')
		FROM unnest($1::bigint[], $2::text[], $3::text[], $4::text[], $5::text[], $6::text[]) page(id, published_id, portal_id, type, tenant, channels)
		JOIN outhook.old_events e USING (id) WHERE e.id BETWEEN $7 AND $8`

	readDeliveries = `
		SELECT d.event, d.subscription, d.status, (SELECT name FROM outhook.old_subscriptions WHERE id = d.subscription), (SELECT unique_id FROM outhook.old_events WHERE id = d.event)
		FROM outhook.old_deliveries d WHERE (d.event, d.subscription) > ($1, $2) ORDER BY d.event, d.subscription LIMIT $3`

	copyDeliveries = `
		INSERT INTO outhook.deliveries (event_id, subscription_id, namespace_id, version, serial, created_at, bytes, event_bytes, name, type, tenant, phase, reason,
			queue, due_at, waiting_since, place, follows, history, completed_at, annotations, status)
		SELECT event, subscription, namespace, d.version, serial, created_at, 500 + octet_length(annotations) + octet_length(d.status), event_size, page.name, type, tenant, phase::text, reason,
			(ARRAY['Ready', 'Timed', 'Requested', 'Test', 'Orphaned'])[b.queue + 1], b.due_at, b.waiting_since, b.sequence, CASE WHEN b.sequence IS NOT NULL THEN b.follows END,
			CASE WHEN completed_at IS NULL THEN NULL WHEN phase = 'Succeeded' THEN 'Succeeded' WHEN reason = 'FilterFailed' THEN 'FilterFailed' ELSE 'Failed' END,
			completed_at, annotations::json, page.status::json
		FROM unnest($1::bigint[], $2::integer[], $3::text[], $4::text[]) page(event, subscription, name, status)
		JOIN outhook.old_deliveries d USING (event, subscription)
		LEFT JOIN (SELECT * FROM outhook.old_backlog WHERE event BETWEEN $5 AND $6) b USING (event, subscription)
		WHERE d.event BETWEEN $5 AND $6`
)

var attemptColumns = []string{"event_id", "subscription_id", "number", "started_at", "duration_millis", "status_code", "reason", "message", "response_excerpt", "triggered_by"}

// A migration copies what version 1 has stored.
type migration struct {
	conn *pgx.Conn
	// These are the keys of the last rows that have been copied.
	lastEvent    int64
	lastDelivery struct {
		event        int64
		subscription int32
	}
}

func migrateVersion1(ctx context.Context, conn *pgx.Conn) error {
	logger, began := log.FromContext(ctx), time.Now()
	logger.Info("Migrating the database", "from", 1, "to", Version)
	if _, err := conn.Exec(ctx, beforeCopy+tables); err != nil {
		return err
	}
	m := &migration{conn: conn}
	for _, step := range []struct {
		table    string
		copyPage func(context.Context) (int, error)
	}{{"events", m.copyEvents}, {"deliveries", m.copyDeliveries}} {
		var total int
		if err := conn.QueryRow(ctx, `SELECT count(*) FROM outhook.old_`+step.table).Scan(&total); err != nil {
			return err
		}
		progress := rate.Sometimes{Interval: 5 * time.Second}
		for done := 0; done < total; {
			copied, err := step.copyPage(ctx)
			if err != nil {
				return err
			}
			done += copied
			progress.Do(func() { logger.Info("Migrating the database", "table", step.table, "done", done, "total", total) })
		}
	}
	if _, err := conn.Exec(ctx, afterCopy); err != nil {
		return err
	}
	logger.Info("Migrated the database, committing", "seconds", int(time.Since(began).Seconds()))
	return nil
}

func (m *migration) copyEvents(ctx context.Context) (int, error) {
	var ids []int64
	var publishedIDs, portalIDs, types, tenants, channels []string
	var attributes []byte
	rows, _ := m.conn.Query(ctx, readEvents, m.lastEvent, pageSize)
	_, err := pgx.ForEachRow(rows, []any{&m.lastEvent, &attributes}, func() error {
		var e v1alpha1.Event
		err := json.Unmarshal(attributes, &e)
		ids, publishedIDs, portalIDs = append(ids, m.lastEvent), append(publishedIDs, Text(e.ID)), append(portalIDs, event.PortalID(e.Extensions.Map()))
		types, tenants, channels = append(types, string(e.Type)), append(tenants, string(e.Tenant)), append(channels, strings.Join(e.Channels.List(), ","))
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("event %d: %w", m.lastEvent, err)
	}
	_, err = m.conn.Exec(ctx, copyEvents, ids, publishedIDs, portalIDs, types, tenants, channels, ids[0], m.lastEvent)
	return len(ids), err
}

func (m *migration) copyDeliveries(ctx context.Context) (int, error) {
	var events []int64
	var subscriptions []int32
	var names, statuses []string
	var attempts [][]any
	var stored []byte
	var subscription, key string
	last := &m.lastDelivery
	rows, _ := m.conn.Query(ctx, readDeliveries, last.event, last.subscription, pageSize)
	_, err := pgx.ForEachRow(rows, []any{&last.event, &last.subscription, &stored, &subscription, &key}, func() error {
		status, err := decodeStatus(stored)
		if err != nil {
			return err
		}
		// Only an attempt that is in flight stays in the status.
		for len(status.Attempts) > 1 || len(status.Attempts) == 1 && status.Attempts[0].Reason != v1alpha1.ReasonSending {
			a := status.Attempts[0]
			attempts = append(attempts, []any{
				last.event, last.subscription, a.Number, a.StartedAt.Time, a.DurationMillis, a.StatusCode, a.Reason, Text(a.Message), Text(a.ResponseExcerpt), Text(a.TriggeredBy),
			})
			status.Attempts = status.Attempts[1:]
		}
		asJSON, err := json.Marshal(&status)
		events, subscriptions = append(events, last.event), append(subscriptions, last.subscription)
		names, statuses = append(names, delivery.Name(subscription, key)), append(statuses, string(asJSON))
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("a delivery of event %d: %w", last.event, err)
	}
	if _, err := m.conn.Exec(ctx, copyDeliveries, events, subscriptions, names, statuses, events[0], last.event); err != nil {
		return 0, err
	}
	_, err = m.conn.CopyFrom(ctx, pgx.Identifier{"outhook", "attempts"}, attemptColumns, pgx.CopyFromRows(attempts))
	return len(events), err
}
