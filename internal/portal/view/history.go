package view

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/condition"
)

// A page has at most maxPage records, and ends once it has maxPageBytes of payloads.
const maxPage, maxPageBytes = 500, 4 << 20

// A Filter selects among the deliveries of one tenant's events.
type Filter struct {
	Tenant string
	// Endpoints names the subscriptions to choose from. With none, nothing is selected, unless AnyEndpoint is set.
	Endpoints   []string
	AnyEndpoint bool
	// These select all if they are empty.
	Since, Until   time.Time
	CompletedSince time.Time
	Type           string
	Phases         []v1alpha1.Phase
	// MessageID is the id that the tenant's endpoints get.
	MessageID string
	// OnePerEvent selects only one delivery of each event.
	OnePerEvent bool
	// Wanted leaves out what a retry of many should not send: tests, examples, what was applied by hand, and the reasons in records.Unasked.
	Wanted bool
}

// MessageID returns the id that a tenant's endpoints get for a delivery's event.
func MessageID(d *v1alpha1.WebhookDelivery) string {
	return cmp.Or(event.UniqueID(d.Spec.Event.Source, d.Spec.Event.ID), d.Status.EventID)
}

// Created returns the time by which a delivery is sorted, selected and counted.
func Created(d *v1alpha1.WebhookDelivery) time.Time {
	// The time of creation has lost its fraction.
	if happened, err := event.ParseTime(d.Spec.Event.Time); err == nil && happened.Truncate(time.Second).Equal(d.CreationTimestamp.Time) {
		return happened.UTC()
	}
	return d.CreationTimestamp.UTC()
}

// Matches reports whether the filter selects a delivery, OnePerEvent apart.
func (f Filter) Matches(d *v1alpha1.WebhookDelivery) bool {
	if f.Wanted && (delivery.From(d).IsTest() || delivery.From(d).Example != "" || kube.IsApplied(d.ObjectMeta) || slices.Contains(records.Unasked, condition.Reason(d.Status.Conditions))) {
		return false
	}
	if !f.CompletedSince.IsZero() && (d.Status.CompletedAt == nil || d.Status.CompletedAt.Time.Before(f.CompletedSince)) {
		return false
	}
	created := Created(d)
	return f.admits(d) && !created.Before(f.Since) && (f.Until.IsZero() || created.Before(f.Until)) &&
		(f.Type == "" || f.Type == string(d.Spec.Event.Type)) && (len(f.Phases) == 0 || slices.Contains(f.Phases, d.Status.Phase)) &&
		(f.MessageID == "" || f.MessageID == MessageID(d))
}

// admits is the part of Matches that keeps tenants apart.
func (f Filter) admits(d *v1alpha1.WebhookDelivery) bool {
	return string(d.Spec.Event.Tenant) == f.Tenant && (f.AnyEndpoint || slices.Contains(f.Endpoints, string(d.Spec.Subscription)))
}

// query returns that with which the database makes the selection.
func (f Filter) query(namespace string) database.Query {
	q := database.Query{
		Namespace: namespace, Tenant: database.Match{Is: []string{f.Tenant}}, EventKey: event.KeyIn(f.Tenant, f.MessageID), OnePerEvent: f.OnePerEvent,
		Since: f.Since, Until: f.Until, CompletedSince: f.CompletedSince, NotExamples: f.Wanted, Limit: maxPage,
	}
	if !f.AnyEndpoint {
		q.AnyOf = f.Endpoints
	}
	if f.Type != "" {
		q.Type.Is = []string{f.Type}
	}
	for _, phase := range database.Phases {
		if len(f.Phases) > 0 && !slices.Contains(f.Phases, phase) {
			q.Phase.IsNot = append(q.Phase.IsNot, string(phase))
		}
	}
	if f.Wanted {
		q.Type.IsNot, q.Reason.IsNot = []string{v1alpha1.EventTest}, strings.Fields(strings.ToLower(strings.Join(records.Unasked, " ")))
	}
	return q
}

// objects returns the selected WebhookDeliveries without their payloads, in no order.
func (n *Namespace) objects(ctx context.Context, f Filter) ([]*v1alpha1.WebhookDelivery, error) {
	if err := n.deliveries.ready(ctx); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(n.deliveries.with(f.Tenant), func(d *v1alpha1.WebhookDelivery) bool { return !f.Matches(d) }), nil
}

// rows returns a page of the records that a filter's query selects.
func (n *Namespace) rows(ctx context.Context, f Filter, q database.Query) ([]database.Row, error) {
	if len(f.Endpoints) == 0 && !f.AnyEndpoint {
		return nil, nil
	}
	return n.database.List(ctx, q)
}

// A Cursor is a place in the history of both stores. Its zero value is the start.
type Cursor struct {
	Object string `json:"o,omitempty"`
	Row    string `json:"r,omitempty"`
}

// A Reader goes through a history, newest first.
type Reader struct {
	// Cursor is the place after the delivery that Next returned last.
	Cursor Cursor

	namespace *Namespace
	filter    Filter
	query     database.Query
	withData  bool
	objects   []positioned
	// shown holds the events that have a WebhookDelivery, if each event is wanted once.
	shown map[string]bool
	page  []database.Row
	// moreRows says that the page is not the last.
	moreRows bool
}

type positioned struct {
	*v1alpha1.WebhookDelivery
	position string
}

// Read returns a Reader that starts at a cursor, and asks the database for pageSize records at a time. WebhookDeliveries never come with their payloads.
func (n *Namespace) Read(ctx context.Context, f Filter, from Cursor, pageSize int, withData bool) (*Reader, error) {
	all, err := n.objects(ctx, f)
	r := &Reader{Cursor: from, namespace: n, filter: f, query: f.query(n.Name), withData: withData, shown: map[string]bool{}, moreRows: true}
	r.query.Limit = pageSize
	for _, d := range all {
		r.objects = append(r.objects, positioned{d, records.Position(d)})
	}
	// An event is shown as its oldest delivery, so that it keeps its place while others are added.
	slices.SortFunc(r.objects, func(a, b positioned) int { return strings.Compare(a.position, b.position) })
	r.objects = slices.DeleteFunc(r.objects, func(d positioned) bool {
		id := MessageID(d.WebhookDelivery)
		repeated := r.shown[id]
		r.shown[id] = f.OnePerEvent
		return repeated || id == "" || from.Object != "" && d.position >= from.Object
	})
	slices.Reverse(r.objects)
	return r, err
}

// Next returns the next delivery, or nil at the end.
func (r *Reader) Next(ctx context.Context) (*v1alpha1.WebhookDelivery, error) {
	for {
		if len(r.page) == 0 && r.moreRows {
			if err := r.readPage(ctx); err != nil {
				return nil, err
			}
		}
		switch rows := r.page; {
		case len(r.objects) > 0 && (len(rows) == 0 || r.objects[0].position > records.Position(rows[0].WebhookDelivery)):
			d := r.objects[0]
			r.Cursor.Object, r.objects = d.position, r.objects[1:]
			return d.WebhookDelivery, nil
		case len(rows) == 0:
			return nil, nil
		default:
			r.Cursor.Row, r.page = rows[0].Cursor, rows[1:]
			if d := rows[0].WebhookDelivery; !r.shown[MessageID(d)] {
				return d, nil
			}
		}
	}
}

func (r *Reader) readPage(ctx context.Context) (err error) {
	r.query.After = r.Cursor.Row
	r.page, err = r.namespace.rows(ctx, r.filter, r.query)
	r.moreRows = len(r.page) == r.query.Limit
	if err != nil || !r.withData {
		return err
	}
	for i, size := 0, 0; i < len(r.page)-1; i++ {
		size += r.page[i].EventSize
		if size > maxPageBytes {
			r.page, r.moreRows = r.page[:i+1], true
		}
	}
	return r.namespace.database.AddData(ctx, r.page)
}

// Done reports whether Next is sure to return nil.
func (r *Reader) Done() bool { return len(r.objects)+len(r.page) == 0 && !r.moreRows }
