package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
)

// listTimeout bounds a search whose filters no index serves.
const listTimeout = 30 * time.Second

// Phases lists every phase.
var Phases = []v1alpha1.Phase{
	v1alpha1.PhasePending, v1alpha1.PhaseInFlight, v1alpha1.PhaseRetrying, v1alpha1.PhaseSucceeded, v1alpha1.PhaseFailed, v1alpha1.PhaseDeadLetter,
}

// A Match is a condition on a text. Its zero value matches any.
type Match struct{ Is, IsNot []string }

// Matches reports whether a value meets the condition.
func (m Match) Matches(value string) bool {
	return !slices.ContainsFunc(m.Is, func(wanted string) bool { return wanted != value }) && !slices.Contains(m.IsNot, value)
}

// A Query selects a page of records.
type Query struct {
	// Namespace is empty for all.
	Namespace                                           string
	Namespaces, Name, Subscription, Phase, Type, Tenant Match
	// AnyOf, unless it is empty, lists the subscriptions to choose from.
	AnyOf []string
	// EventID is the id as it was published, and EventKey the event.Key.
	EventID  Match
	EventKey string
	// OnePerEvent keeps only one of the records that an event has for the selected subscriptions.
	OnePerEvent bool
	// Reason is in lower case. Held maps a reason to the subscriptions whose Pending deliveries wait for it, though their rows do not say so.
	Reason Match
	Held   map[string][]Summary

	// NotRequested leaves out the records that have this request for a retry, and those that are erased and so can take none.
	NotRequested string

	TypePrefix   string
	Since, Until time.Time
	OldestFirst  bool
	// After is the Cursor of the last record on the page before, or empty.
	After string
	Limit int
}

// ErrCursor is returned for a Query whose After is not a cursor.
var ErrCursor = errors.New("it is not a value that an earlier page gave")

// Cursor returns the value with which the next page starts after this row.
func (r Row) Cursor() string { return fmt.Sprintf("%d.%d", r.createdAt.UnixMicro(), r.serial) }

// Get returns a record without its payload.
func (s *Store) Get(ctx context.Context, namespace, name string) (Row, error) {
	rows, err := s.List(ctx, Query{Namespace: namespace, Name: Match{Is: []string{name}}, Limit: 1})
	if err == nil && len(rows) == 0 {
		err = apierrors.NewNotFound(resource, name)
	}
	if err != nil {
		return Row{}, err
	}
	return rows[0], nil
}

// List returns records without their payloads, newest first. It reads one page from each range of an index that can
// hold any, so its time does not depend on how many records there are.
func (s *Store) List(ctx context.Context, q Query) ([]Row, error) {
	ctx, cancel, b, ranges, err := s.beginList(ctx, q)
	defer cancel()
	if err != nil {
		return nil, err
	}
	order := `created_at DESC, serial DESC`
	if q.OldestFirst {
		order = `created_at, serial`
	}
	page := ` ORDER BY ` + order + ` LIMIT ` + b.param(q.Limit)
	rows, err := s.rows(ctx, `SELECT r.* FROM (
			SELECT d.* FROM `+ranges+`, LATERAL (SELECT created_at, serial, event, subscription FROM outhook.deliveries d WHERE `+strings.Join(b.where, " AND ")+page+`) d`+page+`
		) k(at, place, event, subscription), LATERAL (SELECT `+rowColumns+` FROM outhook.deliveries d`+rowJoins+`WHERE (d.event, d.subscription) = (k.event, k.subscription) LIMIT 1) r
		ORDER BY `+order, b.args...)
	// The database has only a part of the name.
	return slices.DeleteFunc(rows, func(r Row) bool { return len(q.Name.Is) > 0 && !q.Name.Matches(r.Name) }), failure(err)
}

// beginList is begin for a Query. It also returns the query's conditions, and the table of their ranges.
func (s *Store) beginList(ctx context.Context, q Query) (_ context.Context, _ context.CancelFunc, b *listBuilder, ranges string, err error) {
	ctx, cancel, err := s.begin(ctx, listTimeout)
	if err == nil {
		err = s.settle(ctx)
	}
	b = &listBuilder{}
	ranges = b.ranges(q, s.namespaceUIDs(q.Namespace))
	return ctx, cancel, b, ranges, cmp.Or(err, b.filter(q))
}

// A listBuilder gathers the conditions on deliveries d, and their parameters.
type listBuilder struct {
	where []string
	args  []any
}

func (b *listBuilder) param(value any) string {
	b.args = append(b.args, value)
	return fmt.Sprint("$", len(b.args))
}

func (b *listBuilder) add(condition string) { b.where = append(b.where, condition) }

// matching returns the SQL for a Match on an expression.
func (b *listBuilder) matching(expression string, m Match) string {
	conditions := []string{"true"}
	for _, value := range m.Is {
		conditions = append(conditions, expression+" = "+b.param(value))
	}
	if len(m.IsNot) > 0 {
		conditions = append(conditions, expression+" <> ALL ("+b.param(m.IsNot)+")")
	}
	return strings.Join(conditions, " AND ")
}

// ranges returns a table with a row for each range of the best index, and ties d to it.
func (b *listBuilder) ranges(q Query, namespaceUIDs []string) string {
	namespaces := `(SELECT id FROM outhook.namespaces WHERE uid = ANY (` + b.param(namespaceUIDs) + `) AND ` + b.matching("name", q.Namespaces) + `) n`
	var phases []string
	for _, phase := range Phases {
		if q.Phase.Matches(string(phase)) && (phase != v1alpha1.PhaseSucceeded || len(q.Reason.Is) == 0) {
			phases = append(phases, string(phase))
		}
	}
	inPhases, subscriptions := b.param(phases)+`::text[]::outhook.phase[]`, `outhook.subscriptions s WHERE s.namespace = n.id AND `+b.matching("s.name", q.Subscription)
	if len(q.AnyOf) > 0 {
		subscriptions += ` AND s.name = ANY (` + b.param(q.AnyOf) + `)`
	}
	chosen, named := `ARRAY(SELECT id FROM `+subscriptions+`)`, len(q.Subscription.Is)+len(q.AnyOf) > 0
	narrowed := named || len(q.Subscription.IsNot) > 0
	if q.OnePerEvent {
		others := `o.event = d.event AND o.subscription < d.subscription`
		if narrowed {
			others += ` AND o.subscription + 0 = ANY (` + chosen + `)`
		}
		b.add(`(SELECT true FROM outhook.deliveries o WHERE ` + others + ` LIMIT 1) IS NULL`)
	}

	exact := len(q.Name.Is) > 0 || len(q.EventID.Is) > 0 || q.EventKey != ""
	if !exact && (named || len(q.Tenant.Is) == 0 && !slices.Contains(phases, string(v1alpha1.PhaseSucceeded))) {
		b.add(`d.subscription = s.id AND d.phase = p.phase AND d.serial > 0`)
		if len(q.Type.Is) > 0 || q.TypePrefix != "" {
			// The index of types may be the better one.
			b.add(`d.namespace = n.id`)
		}
		return namespaces + `, LATERAL (SELECT id FROM ` + subscriptions + `) s, unnest(` + inPhases + `) p(phase)`
	}
	b.add(`d.phase = ANY (` + inPhases + `)`)
	if narrowed {
		b.add(`d.subscription + 0 = ANY (` + chosen + `)`)
	}
	if !exact {
		b.add(`d.namespace = n.id`)
		return namespaces
	}
	// The sum keeps the planner from walking the namespace in order, in the hope of an early match.
	b.add(`d.namespace + 0 = n.id`)
	return namespaces
}

// prefixed is a range, so that the planner can use the index of types for a rare prefix. A type has only characters before the tilde.
func (b *listBuilder) prefixed(prefix string) string {
	return `d.type >= ` + b.param(prefix) + ` AND d.type < ` + b.param(prefix+"~")
}

func (b *listBuilder) filter(q Query) error {
	b.add(b.matching("d.type", q.Type))
	b.add(b.matching("d.tenant", q.Tenant))
	if q.EventKey != "" {
		b.add(`d.event = (SELECT id FROM outhook.events WHERE namespace = n.id AND unique_id = ` + b.param(q.EventKey) + `)`)
	}
	for _, name := range q.Name.Is {
		b.add(`d.name_hash = ` + b.param(nameHash(name)))
	}
	for _, name := range q.Name.IsNot {
		b.add(`d.name_hash <> ` + b.param(nameHash(name)))
	}
	events := func(id string) string {
		// Only an id with a source can hold a NUL, which text cannot.
		return `(ARRAY(SELECT id FROM outhook.events WHERE namespace = n.id AND unique_id = ` + b.param(strings.ReplaceAll(id, "\x00", " ")) + ` AND published_id IS NULL
			UNION ALL SELECT id FROM outhook.events WHERE namespace = n.id AND published_id = ` + b.param([]byte(id)) + `))`
	}
	for _, id := range q.EventID.Is {
		b.add(`d.event = ANY ` + events(id))
	}
	for _, id := range q.EventID.IsNot {
		b.add(`d.event <> ALL ` + events(id))
	}
	if len(q.Reason.Is)+len(q.Reason.IsNot) > 0 {
		cases := []string{`WHEN d.phase <> 'Pending' OR d.reason = 'NotMatched' THEN lower(d.reason)`}
		for why, summaries := range q.Held {
			ids := make([]int32, len(summaries))
			for i, summary := range summaries {
				ids[i] = summary.id
			}
			cases = append(cases, `WHEN d.subscription = ANY (`+b.param(ids)+`) THEN `+b.param(why))
		}
		b.add(b.matching(`CASE `+strings.Join(cases, " ")+` ELSE lower(d.reason) END`, q.Reason))
	}
	if q.NotRequested != "" || slices.Contains(q.Reason.IsNot, strings.ToLower(v1alpha1.ReasonErased)) {
		// One that had failed before it was erased keeps its reason.
		b.add(`(SELECT true FROM outhook.events WHERE id = d.event AND erased IS NOT NULL) IS NULL`)
	}
	if q.TypePrefix != "" {
		b.add(b.prefixed(q.TypePrefix))
	}
	if q.NotRequested != "" {
		entry, _ := json.Marshal(map[string]string{v1alpha1.RetryAnnotation: q.NotRequested}) // It has only strings.
		b.add(`strpos(d.annotations, ` + b.param(string(entry[1:len(entry)-1])) + `) = 0`)
	}
	if !q.Since.IsZero() {
		b.add(`d.created_at >= ` + b.param(q.Since))
	}
	if !q.Until.IsZero() {
		b.add(`d.created_at < ` + b.param(q.Until))
	}
	if q.After == "" {
		return nil
	}
	var micros, serial int64
	if _, err := fmt.Sscanf(q.After+"\n", "%d.%d\n", &micros, &serial); err != nil || micros < 0 || micros > 1<<58 {
		return ErrCursor
	}
	beyond := "<"
	if q.OldestFirst {
		beyond = ">"
	}
	b.add(`(d.created_at, d.serial) ` + beyond + ` (` + b.param(time.UnixMicro(micros)) + `, ` + b.param(serial) + `)`)
	return nil
}

// AddData gives records their payloads.
func (s *Store) AddData(ctx context.Context, records []Row) error {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	events := make([]int64, len(records))
	for i, r := range records {
		events[i] = idOf(r.UID).event
	}
	rows, _ := s.db.Query(ctx, `SELECT id, data FROM outhook.events WHERE id = ANY ($1)`, events)
	var id int64
	var data []byte
	payloads := map[int64]string{}
	_, err := pgx.ForEachRow(rows, []any{&id, &data}, func() error {
		payloads[id] = string(data)
		return nil
	})
	for i, r := range records {
		r.Spec.Event.DataJSON = payloads[events[i]]
	}
	return failure(err)
}
