package view

import (
	"cmp"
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

// A Filter selects among one tenant's messages, their deliveries or their attempts. A task stores one as JSON.
type Filter struct {
	Tenant string `json:"tenant"`
	// Endpoints names the subscriptions to choose from. With none, no delivery is selected, unless AnyEndpoint is set.
	Endpoints   []string `json:"endpoints,omitempty"`
	AnyEndpoint bool     `json:"anyEndpoint,omitempty"`

	// These select all if they are empty.
	Since          time.Time        `json:"since,omitzero"`
	Until          time.Time        `json:"until,omitzero"`
	CompletedSince time.Time        `json:"completedSince,omitzero"`
	Types          []string         `json:"types,omitempty"`
	Channel        string           `json:"channel,omitempty"`
	Tag            string           `json:"tag,omitempty"`
	Phases         []v1alpha1.Phase `json:"phases,omitempty"`
	// MessageID is the id that the tenant's endpoints get.
	MessageID string `json:"messageId,omitempty"`
	// Delivered and StatusClass, such as 400, are about an attempt. Of a delivery, StatusClass asks about the latest.
	Delivered   *bool  `json:"delivered,omitempty"`
	StatusClass *int32 `json:"statusClass,omitempty"`

	// NoTests leaves out the plain tests.
	NoTests bool `json:"noTests,omitempty"`
	// Wanted leaves out what a retry of many should not send: tests, examples, what was applied by hand, and the reasons in records.Unasked.
	Wanted bool `json:"wanted,omitempty"`
}

// MessageID returns the id that a tenant's endpoints get for a delivery's event.
func MessageID(d *v1alpha1.WebhookDelivery) string {
	return cmp.Or(event.UniqueID(d.Spec.Event.Source, d.Spec.Event.ID), d.Status.EventID)
}

// MessageTime returns the time of a delivery's event.
func MessageTime(d *v1alpha1.WebhookDelivery) time.Time {
	happened, _ := event.ParseTime(d.Spec.Event.Time)
	return cmp.Or(happened, d.CreationTimestamp.UTC()).Truncate(time.Microsecond)
}

// Created returns the time by which a delivery is sorted, selected and counted.
func Created(d *v1alpha1.WebhookDelivery) time.Time {
	// The time of creation has lost its fraction.
	if happened := MessageTime(d); happened.Truncate(time.Second).Equal(d.CreationTimestamp.Time) {
		return happened
	}
	return d.CreationTimestamp.UTC()
}

// Matches reports whether the filter selects a delivery.
func (f Filter) Matches(d *v1alpha1.WebhookDelivery) bool {
	if f.Wanted && (delivery.From(d).IsTest() || delivery.From(d).Example != "" || kube.IsApplied(d.ObjectMeta) || slices.Contains(records.Unasked, condition.Reason(d.Status.Conditions))) {
		return false
	}
	if f.NoTests && d.Spec.Event.Type == v1alpha1.EventTest {
		return false
	}
	if !f.CompletedSince.IsZero() && (d.Status.CompletedAt == nil || d.Status.CompletedAt.Time.Before(f.CompletedSince)) {
		return false
	}
	return f.matchesEvent(d) && f.covers(Created(d)) && f.matchesCode(d.Status.LastStatusCode) && (len(f.Phases) == 0 || slices.Contains(f.Phases, d.Status.Phase))
}

// MatchesAttempt reports whether the filter selects an attempt of a delivery. That must have ended.
func (f Filter) MatchesAttempt(d *v1alpha1.WebhookDelivery, a v1alpha1.Attempt) bool {
	return a.Reason != v1alpha1.ReasonSending && f.matchesEvent(d) && f.covers(a.StartedAt.Time) && f.matchesCode(a.StatusCode) &&
		(f.Delivered == nil || *f.Delivered == (a.Reason == v1alpha1.ReasonDelivered))
}

func (f Filter) matchesEvent(d *v1alpha1.WebhookDelivery) bool {
	e := d.Spec.Event
	return f.admits(d) && (len(f.Types) == 0 || slices.Contains(f.Types, string(e.Type))) && (f.MessageID == "" || f.MessageID == MessageID(d)) &&
		(f.Channel == "" || slices.Contains(e.Channels.List(), f.Channel)) && (f.Tag == "" || slices.Contains(event.Tags(e.Extensions.Map()), f.Tag))
}

func (f Filter) covers(t time.Time) bool {
	return !t.Before(f.Since) && (f.Until.IsZero() || t.Before(f.Until))
}

func (f Filter) matchesCode(code int32) bool {
	return f.StatusClass == nil || *f.StatusClass == code/100*100
}

// admits is the part of Matches that keeps tenants apart.
func (f Filter) admits(d *v1alpha1.WebhookDelivery) bool {
	return string(d.Spec.Event.Tenant) == f.Tenant && (f.AnyEndpoint || slices.Contains(f.Endpoints, string(d.Spec.Subscription)))
}

// query returns that with which the database makes the selection.
func (f Filter) query(namespace string, page Page) database.Query {
	q := database.Query{
		Namespace: namespace, Tenant: database.Match{Is: []string{f.Tenant}}, EventKey: event.KeyIn(f.Tenant, f.MessageID), Channel: f.Channel, Tag: f.Tag,
		Since: f.Since, Until: f.Until, CompletedSince: f.CompletedSince, Delivered: f.Delivered, StatusClass: f.StatusClass, NotExamples: f.Wanted,
		After: page.After, OldestFirst: page.OldestFirst, Limit: page.Limit,
	}
	if !f.AnyEndpoint {
		q.AnyOf = append([]string{}, f.Endpoints...)
	}
	if len(f.Types) > 0 {
		q.AnyType = f.Types
	}
	if len(f.Types) == 1 {
		// An index of types can serve this.
		q.Type.Is = f.Types
	}
	for _, phase := range database.Phases {
		if len(f.Phases) > 0 && !slices.Contains(f.Phases, phase) {
			q.Phase.IsNot = append(q.Phase.IsNot, string(phase))
		}
	}
	if f.Wanted || f.NoTests {
		q.Type.IsNot = []string{v1alpha1.EventTest}
	}
	if f.Wanted {
		q.Reason.IsNot = strings.Fields(strings.ToLower(strings.Join(records.Unasked, " ")))
	}
	return q
}
