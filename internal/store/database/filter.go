package database

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
)

// A filter is the SQL for a Query. It is the only SQL that is not in queries/, because a list may have any set of conditions.
type filter struct {
	// ranges is a table with a row for each range of the best index. where ties the deliveries d to it, and has the conditions.
	ranges string
	where  []string
	args   []any
}

// from returns a FROM clause for some columns of the selected deliveries. tail ends the query of each range. Those in flight are
// read apart, because most indexes leave them out.
func (f *filter) from(columns, tail string) string {
	where := ` WHERE ` + strings.Join(f.where, " AND ")
	return `(SELECT ranged.* FROM ` + f.ranges + `, LATERAL (SELECT ` + columns + ` FROM outhook.deliveries d` + where + ` AND d.phase <> 'InFlight'` + tail + `) ranged
		UNION ALL SELECT ` + columns + ` FROM ` + f.ranges + `, outhook.deliveries d` + where + ` AND d.phase = 'InFlight') found`
}

func (f *filter) param(value any) string {
	f.args = append(f.args, value)
	return fmt.Sprint("$", len(f.args))
}

func (f *filter) add(condition string) { f.where = append(f.where, condition) }

// matching returns the SQL for a Match on an expression.
func (f *filter) matching(expression string, m Match) string {
	conditions := []string{"true"}
	for _, value := range m.Is {
		conditions = append(conditions, expression+" = "+f.param(value))
	}
	if len(m.IsNot) > 0 {
		conditions = append(conditions, expression+" <> ALL ("+f.param(m.IsNot)+")")
	}
	return strings.Join(conditions, " AND ")
}

func (s *Store) newFilter(ctx context.Context, q Query) (*filter, error) {
	scope, err := s.scopeOf(ctx, q)
	if err != nil {
		return nil, err
	}
	f := &filter{}
	f.chooseRanges(q, scope)
	f.addConditions(q)
	if q.After == "" {
		return f, nil
	}
	from, err := ParsePosition(q.After)
	beyond := "<"
	if q.OldestFirst {
		beyond = ">"
	}
	f.add(`(d.created_at, d.serial) ` + beyond + ` (` + f.param(from.time()) + `, ` + f.param(from.Serial) + `)`)
	return f, err
}

// A scope has the ids of the namespaces and events that a Query names.
type scope struct {
	namespaces []int32
	// events is nil for all.
	events, notEvents []int64
}

func (s *Store) scopeOf(ctx context.Context, q Query) (sc scope, err error) {
	namespaces, err := s.slow.FindNamespaces(ctx, s.presentNamespaces(q.Namespace).Uids)
	if err != nil {
		return sc, err
	}
	for _, n := range namespaces {
		if q.Namespaces.Matches(n.Name) {
			sc.namespaces = append(sc.namespaces, n.ID)
		}
	}
	narrow := func(ids []int64) {
		sc.events = slices.DeleteFunc(append([]int64{}, ids...), func(id int64) bool { return sc.events != nil && !slices.Contains(sc.events, id) })
	}
	if q.EventKey != "" {
		ids, err := s.slow.FindEventsByKey(ctx, queries.FindEventsByKeyParams{NamespaceIds: sc.namespaces, Keys: slices.Repeat([]string{q.EventKey}, len(sc.namespaces))})
		if err != nil {
			return sc, err
		}
		narrow(ids)
	}
	for i, id := range slices.Concat(q.EventID.Is, q.EventID.IsNot) {
		ids, err := s.slow.FindEventsByID(ctx, queries.FindEventsByIDParams{NamespaceIds: sc.namespaces, ID: schema.Text(id)})
		switch {
		case err != nil:
			return sc, err
		case i < len(q.EventID.Is):
			narrow(ids)
		default:
			sc.notEvents = append(sc.notEvents, ids...)
		}
	}
	return sc, nil
}

func (f *filter) chooseRanges(q Query, sc scope) {
	var wanted []string
	for _, phase := range Phases {
		if q.Phase.Matches(string(phase)) && (phase != v1alpha1.PhaseSucceeded || len(q.Reason.Is) == 0) {
			wanted = append(wanted, string(phase))
		}
	}
	subscriptions := func() string {
		sql := `SELECT id, namespace_id FROM outhook.subscriptions WHERE namespace_id = ANY (` + f.param(sc.namespaces) + `) AND ` + f.matching("name", q.Subscription)
		if len(q.AnyOf) > 0 {
			sql += ` AND name = ANY (` + f.param(q.AnyOf) + `)`
		}
		return `(` + sql + `) s`
	}
	named := len(q.Subscription.Is)+len(q.AnyOf) > 0
	isChosen := func(column string) string {
		if !named && len(q.Subscription.IsNot) == 0 {
			return `true`
		}
		return column + ` = ANY (ARRAY(SELECT id FROM ` + subscriptions() + `))`
	}
	if q.OnePerEvent {
		f.add(`d.subscription_id = (SELECT min(o.subscription_id) FROM outhook.deliveries o WHERE o.event_id = d.event_id AND ` + isChosen(`o.subscription_id`) + `)`)
	}
	if len(sc.notEvents) > 0 {
		f.add(`d.event_id <> ALL (` + f.param(sc.notEvents) + `)`)
	}

	switch phases := f.param(wanted) + `::text[]`; {
	case sc.events != nil:
		f.ranges = `unnest(` + f.param(sc.events) + `::bigint[]) e(id)`
		f.add(`d.event_id = e.id AND d.phase = ANY (` + phases + `) AND ` + isChosen(`d.subscription_id`))
	case len(q.Name.Is) == 0 && (named || len(q.Tenant.Is) == 0 && !slices.Contains(wanted, string(v1alpha1.PhaseSucceeded))):
		f.ranges = subscriptions() + `, unnest(` + phases + `) p(wanted)`
		f.add(`d.phase = p.wanted AND d.subscription_id = s.id`)
		if len(q.Type.Is) > 0 || q.TypePrefix != "" {
			// The index of types may be the better one.
			f.add(`d.namespace_id = s.namespace_id`)
		}
	default:
		f.ranges = `unnest(` + f.param(sc.namespaces) + `::integer[]) n(id)`
		f.add(`d.namespace_id = n.id AND d.phase = ANY (` + phases + `) AND ` + isChosen(`d.subscription_id`))
	}
}

func (f *filter) addConditions(q Query) {
	f.add(f.matching("d.name", q.Name))
	f.add(f.matching("d.type", q.Type))
	f.add(f.matching("d.tenant", q.Tenant))
	if len(q.Reason.Is)+len(q.Reason.IsNot) > 0 {
		cases := []string{`WHEN d.phase <> 'Pending' OR d.reason IN ('NotMatched', 'Scheduled') THEN lower(d.reason)`}
		for why, summaries := range q.Held {
			cases = append(cases, `WHEN d.subscription_id = ANY (`+f.param(column(summaries, func(m Summary) int32 { return m.ID }))+`) THEN `+f.param(why))
		}
		f.add(f.matching(`CASE `+strings.Join(cases, " ")+` ELSE lower(coalesce((SELECT nullif(blocked_by, '') FROM outhook.subscriptions WHERE id = d.subscription_id AND endpoint), d.reason)) END`, q.Reason))
	}
	if q.NotRequested != "" || slices.Contains(q.Reason.IsNot, strings.ToLower(v1alpha1.ReasonErased)) {
		// One that had finished before it was erased keeps its reason.
		f.add(`(SELECT erased_by FROM outhook.events WHERE id = d.event_id) = ''`)
	}
	if q.AnyType != nil {
		f.add(`d.type = ANY (` + f.param(q.AnyType) + `)`)
	}
	if q.Channel != "" {
		f.add(`EXISTS (SELECT FROM outhook.events WHERE id = d.event_id AND channels @> ` + f.param([]string{q.Channel}) + `)`)
	}
	if q.Tag != "" {
		f.add(`EXISTS (SELECT FROM outhook.events WHERE id = d.event_id AND tags @> ` + f.param([]string{q.Tag}) + `)`)
	}
	if q.StatusClass != nil {
		f.add(`(SELECT status_code / 100 * 100 FROM outhook.attempts a WHERE a.event_id = d.event_id AND a.subscription_id = d.subscription_id ORDER BY number DESC LIMIT 1) = ` + f.param(*q.StatusClass))
	}
	if q.NotExamples {
		f.add(`strpos(d.annotations::text, ` + f.param(`"`+v1alpha1.ExampleAnnotation+`":`) + `) = 0`)
	}
	if q.TypePrefix != "" {
		// It is a range, so that the index of types can serve it. A type has only characters before the tilde.
		f.add(`d.type >= ` + f.param(q.TypePrefix) + ` AND d.type < ` + f.param(q.TypePrefix+"~"))
	}
	for request, comparison := range map[string]string{q.NotRequested: ` = 0`, q.Requested: ` > 0`} {
		if request != "" {
			entry, _ := json.Marshal(map[string]string{v1alpha1.RetryAnnotation: request}) // It has only strings.
			f.add(`strpos(d.annotations::text, ` + f.param(string(entry[1:len(entry)-1])) + `)` + comparison)
		}
	}
	if !q.Since.IsZero() {
		f.add(`d.created_at >= ` + f.param(q.Since))
	}
	if !q.Until.IsZero() {
		f.add(`d.created_at < ` + f.param(q.Until))
	}
	if !q.CompletedSince.IsZero() {
		f.add(`d.completed_at >= ` + f.param(q.CompletedSince))
	}
}
