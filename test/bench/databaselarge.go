package main

import (
	"bytes"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"k8s.io/client-go/discovery"
)

func (b *bench) databaseLarge() {
	large, small, empty := b.newDatabaseSite("database-large"), b.newDatabaseSite("database-small"), b.newDatabaseSite("database-empty")
	large.fill(2_000_000)
	small.fill(200_000)
	check(large.db.Exec(b.ctx, "CHECKPOINT"))

	worst := 0.0
	few, many := small.pageTimes(), large.pageTimes()
	for _, filter := range slices.Sorted(maps.Keys(few)) {
		fmt.Printf("a page by %-22s %5.1f ms with 200,000, %5.1f ms with 2,000,000\n", filter, few[filter].Seconds()*1000, many[filter].Seconds()*1000)
		worst = max(worst, many[filter].Seconds()/few[filter].Seconds())
	}
	toEmpty, toLarge := empty.recorded(10_000, 0), large.recorded(10_000, 0)
	toEmpty.scattered, toLarge.scattered = true, true
	got := b.compareOverall(11, contender{"empty at the start", toEmpty}, contender{"with 2,000,000 records", toLarge})
	report("throughput against an empty database", got[1].perSecond/got[0].perSecond)
	report("the filter that slows most, against 200,000", worst)
}

// fill stores copies of one real record, spread over a week. 200 of them are dead letters, and 200 others have a rare type.
func (s *databaseSite) fill(n int) {
	s.measure(s.recorded(1, 0))
	const step = 100_000
	for from := 0; from < n; from += step {
		check(s.db.Exec(s.ctx, fmt.Sprintf(`
			WITH e AS (SELECT * FROM outhook.events ORDER BY id LIMIT 1), d AS (SELECT * FROM outhook.deliveries ORDER BY event_id LIMIT 1), events AS (
				INSERT INTO outhook.events (created_at, digest, namespace_id, bytes, kept, unused, key, published_id, portal_id, type, tenant, attributes, data)
				SELECT created_at - interval '7 days' * (1 - i::float / %[3]d), digest, namespace_id, bytes, kept, unused, 'evt_' || md5(i::text), 'evt_' || md5(i::text), '',
					CASE i %% %[4]d WHEN 1 THEN 'rare' ELSE type END, tenant, attributes, data
				FROM e, generate_series(%[1]d, %[2]d) i RETURNING id, created_at, type, namespace_id, bytes
			), deliveries AS (
				INSERT INTO outhook.deliveries (event_id, subscription_id, namespace_id, version, serial, created_at, bytes, event_bytes, name, type, tenant, phase, reason,
					history, completed_at, annotations, status)
				SELECT id, subscription_id, d.namespace_id, id, id, events.created_at, d.bytes, event_bytes, 'kept-' || left(md5(id::text), 20), events.type, tenant,
					CASE id %% %[4]d WHEN 0 THEN 'DeadLetter' ELSE phase END, reason, CASE id %% %[4]d WHEN 0 THEN 'Failed' ELSE history END, events.created_at, annotations, status
				FROM events, d RETURNING subscription_id, phase, bytes, event_bytes
			), attempts AS (
				INSERT INTO outhook.attempts SELECT id, subscription_id, number, created_at, duration_millis, status_code, reason, message, response_excerpt, triggered_by
				FROM events, (SELECT * FROM outhook.attempts LIMIT 1) a
			), sums AS (
				UPDATE outhook.namespaces SET event_bytes = event_bytes + (SELECT sum(bytes) FROM events),
					records = records + (SELECT count(*) FROM deliveries), record_bytes = record_bytes + (SELECT sum(bytes) FROM deliveries)
			)
			INSERT INTO outhook.totals AS t SELECT subscription_id, phase, count(*), 0, sum(bytes), sum(event_bytes) FROM deliveries GROUP BY 1, 2
			ON CONFLICT (subscription_id, phase) DO UPDATE SET records = t.records + excluded.records, bytes = t.bytes + excluded.bytes,
				event_bytes = t.event_bytes + excluded.event_bytes, changed_by = excluded.changed_by`,
			from, from+step-1, n, n/200)))
	}
	check(s.db.Exec(s.ctx, "VACUUM ANALYZE"))
}

// pageTimes returns the median time of a page of 50 through the API server, for several filters.
func (s *databaseSite) pageTimes() map[string]time.Duration {
	s.History.Reset()
	s.History.Add(s.history)
	check(s.AwaitHistory(s.ctx))
	api, times := discovery.NewDiscoveryClientForConfigOrDie(s.Config).RESTClient(), map[string]time.Duration{}
	for filter, params := range map[string]url.Values{
		"subscription":           {"fieldSelector": {"spec.subscription=kept"}},
		"phase":                  {"fieldSelector": {"status.phase=DeadLetter"}},
		"subscription and phase": {"fieldSelector": {"spec.subscription=kept,status.phase=DeadLetter"}},
		"subscription and type":  {"fieldSelector": {"spec.subscription=kept,spec.event.type=rare"}},
		"type":                   {"fieldSelector": {"spec.event.type=rare"}},
		"type prefix":            {"typePrefix": {"ra"}},
		"id":                     {"fieldSelector": {"spec.event.id=evt_c4ca4238a0b923820dcc509a6f75849b"}},
		"time":                   {"until": {time.Now().AddDate(0, 0, -4).Format(time.RFC3339)}},
	} {
		var took []time.Duration
		for range 41 {
			began := time.Now()
			page := must(api.Get().RequestURI("/apis/history.outhook.dev/v1alpha1/namespaces/" + s.namespace + "/webhookrecords?limit=50&" + params.Encode()).DoRaw(s.ctx))
			if took = append(took, time.Since(began)); !bytes.Contains(page, []byte(`"dataJSON"`)) {
				check(fmt.Errorf("the page by %s is empty", filter))
			}
		}
		slices.Sort(took)
		times[filter] = took[len(took)/2]
	}
	return times
}
