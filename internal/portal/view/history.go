package view

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/kube"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/condition"
)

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
	// Complete fails while the database is away, even if none of the tenant's endpoints uses it now.
	Complete bool
	// Wanted leaves out what a retry of many should not send: tests, what was applied by hand, and the reasons in records.Unasked.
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
	if f.Wanted && (delivery.From(d).IsTest() || kube.IsApplied(d.ObjectMeta) || slices.Contains(records.Unasked, condition.Reason(d.Status.Conditions))) {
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

func (f Filter) selectsNothing() bool { return len(f.Endpoints) == 0 && !f.AnyEndpoint }

// params returns those with which the database makes the selection.
func (f Filter) params(withData bool) url.Values {
	terms := []fields.Selector{fields.OneTermEqualSelector("spec.event.tenant", f.Tenant)}
	if f.Type != "" {
		terms = append(terms, fields.OneTermEqualSelector("spec.event.type", f.Type))
	}
	if f.Wanted {
		terms = append(terms, fields.OneTermNotEqualSelector("spec.event.type", v1alpha1.EventTest))
	}
	for _, phase := range database.Phases {
		if len(f.Phases) > 0 && !slices.Contains(f.Phases, phase) {
			terms = append(terms, fields.OneTermNotEqualSelector("status.phase", string(phase)))
		}
	}
	params := url.Values{
		"fieldSelector":                  {fields.AndSelectors(terms...).String()},
		historyv1alpha1.ParamEventKey:    {event.KeyIn(f.Tenant, f.MessageID)},
		historyv1alpha1.ParamOmitData:    {strconv.FormatBool(!withData)},
		historyv1alpha1.ParamOnePerEvent: {strconv.FormatBool(f.OnePerEvent)},
	}
	if f.Wanted {
		params[historyv1alpha1.ParamNotReason] = records.Unasked
	}
	if !f.AnyEndpoint {
		params[historyv1alpha1.ParamSubscription] = f.Endpoints
	}
	for name, t := range map[string]time.Time{historyv1alpha1.ParamSince: f.Since, historyv1alpha1.ParamUntil: f.Until, historyv1alpha1.ParamCompletedSince: f.CompletedSince} {
		if !t.IsZero() {
			params.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	return params
}

// objects returns the selected WebhookDeliveries without their payloads, in no order.
func (n *Namespace) objects(ctx context.Context, f Filter) ([]*v1alpha1.WebhookDelivery, error) {
	if err := n.deliveries.ready(ctx); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(n.deliveries.with(f.Tenant), func(d *v1alpha1.WebhookDelivery) bool { return !f.Matches(d) }), nil
}

// rows returns a page of WebhookRecords, which is empty in a cluster without a database.
func (n *Namespace) rows(ctx context.Context, f Filter, params url.Values, patch []byte) (records.Page, error) {
	if f.selectsNothing() {
		return records.Page{}, nil
	}
	page, err := n.records.List(ctx, n.Name, params, patch)
	if apierrors.IsServiceUnavailable(err) && !f.Complete && !n.usesDatabase(f) {
		return records.Page{}, nil
	}
	return page, client.IgnoreNotFound(err)
}

// usesDatabase reports whether any of the selected endpoints does. The others should not notice when that is away.
func (n *Namespace) usesDatabase(f Filter) bool {
	return slices.ContainsFunc(n.Endpoints(f.Tenant), func(sub *v1alpha1.WebhookSubscription) bool {
		return (f.AnyEndpoint || slices.Contains(f.Endpoints, sub.Name)) && (sub.Status.Store == v1alpha1.StoreDatabase || sub.Status.RecordsWaiting)
	})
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
	params    url.Values
	objects   []positioned
	// shown holds the events that have a WebhookDelivery, if each event is wanted once.
	shown map[string]bool
	page  records.Page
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
	r := &Reader{Cursor: from, namespace: n, filter: f, params: f.params(withData), shown: map[string]bool{}, page: records.Page{Next: from.Row}, moreRows: true}
	r.params.Set("limit", strconv.Itoa(pageSize))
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
		if len(r.page.Deliveries) == 0 && r.moreRows {
			r.params.Set("continue", r.page.Next)
			var err error
			if r.page, err = r.namespace.rows(ctx, r.filter, r.params, nil); err != nil {
				return nil, err
			}
			r.moreRows = r.page.Next != ""
		}
		switch rows := r.page.Deliveries; {
		case len(r.objects) > 0 && (len(rows) == 0 || r.objects[0].position > records.Position(rows[0])):
			d := r.objects[0]
			r.Cursor.Object, r.objects = d.position, r.objects[1:]
			return d.WebhookDelivery, nil
		case len(rows) == 0:
			return nil, nil
		default:
			r.Cursor.Row, r.page.Deliveries = rows[0].Annotations[historyv1alpha1.PositionAnnotation], rows[1:]
			if r.filter.admits(rows[0]) && !r.shown[MessageID(rows[0])] {
				return rows[0], nil
			}
		}
	}
}

// Done reports whether Next is sure to return nil.
func (r *Reader) Done() bool { return len(r.objects)+len(r.page.Deliveries) == 0 && !r.moreRows }
