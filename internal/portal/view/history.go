package view

import (
	"context"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/request"
)

// A Page says which part of a history to read. That has the newest first, unless OldestFirst is set.
type Page struct {
	// After is the Position of the last one on the page before, or empty.
	After       string
	OldestFirst bool
	Limit       int
}

// An Entry is a delivery of either store without its payload, and its place in a list.
type Entry = database.Row

// ListDeliveries returns a page of the selected ones.
func (n *Namespace) ListDeliveries(ctx context.Context, f Filter, page Page) ([]Entry, error) {
	objects, err := n.objects(ctx, f.Tenant, f.Matches)
	if err != nil || len(f.Endpoints) == 0 && !f.AnyEndpoint {
		return nil, err
	}
	rows, err := n.database.List(ctx, f.query(n.Name, page))
	return page.merge(rows, objects), err
}

// ListMessages returns an Entry for each selected message, whether or not any endpoint has got it. Only its event means anything.
func (n *Namespace) ListMessages(ctx context.Context, f Filter, page Page) ([]Entry, error) {
	var keys []string
	if f.MessageID != "" {
		keys = []string{event.KeyIn(f.Tenant, f.MessageID)}
	}
	rows, err := n.database.ListMessages(ctx, f.Tenant, keys, f.query(n.Name, page))
	if err != nil {
		return nil, err
	}
	objects, err := n.onlyInKubernetes(ctx, f)
	return page.merge(rows, objects), err
}

// onlyInKubernetes returns the oldest WebhookDelivery of each selected message that the database does not keep.
func (n *Namespace) onlyInKubernetes(ctx context.Context, f Filter) ([]Entry, error) {
	objects, err := n.objects(ctx, f.Tenant, f.Matches)
	if err != nil || len(objects) == 0 {
		return nil, err
	}
	oldest := map[string]Entry{}
	for _, d := range objects {
		key := event.KeyIn(f.Tenant, MessageID(d.WebhookDelivery))
		if other, found := oldest[key]; key != "" && (!found || d.Position.Compare(other.Position) < 0) {
			oldest[key] = d
		}
	}
	f.Since, f.Until = time.Time{}, time.Time{}
	kept, err := n.database.ListMessages(ctx, f.Tenant, slices.Collect(maps.Keys(oldest)), f.query(n.Name, Page{Limit: len(oldest)}))
	for _, row := range kept {
		delete(oldest, row.Name)
	}
	return slices.Collect(maps.Values(oldest)), err
}

// ListAttempts returns an Entry for each selected attempt of the filter's one endpoint. Its Position has the attempt's number.
func (n *Namespace) ListAttempts(ctx context.Context, f Filter, page Page) ([]Entry, error) {
	objects, err := n.objects(ctx, f.Tenant, f.admits)
	if err != nil {
		return nil, err
	}
	rows, err := n.database.ListAttempts(ctx, f.Tenant, f.Endpoints[0], f.query(n.Name, page))
	return page.merge(rows, f.AttemptsOf(objects)), err
}

// AttemptsOf is ListAttempts for deliveries that are at hand. The result is in no order.
func (f Filter) AttemptsOf(deliveries []Entry) (attempts []Entry) {
	for _, d := range deliveries {
		for _, a := range d.Status.Attempts {
			if f.MatchesAttempt(d.WebhookDelivery, a) {
				d.Position = database.Position{Micros: a.StartedAt.UnixMicro(), Serial: int64(crc32.ChecksumIEEE([]byte(d.Name))), Number: a.Number}
				attempts = append(attempts, d)
			}
		}
	}
	return attempts
}

// Of returns the page of some entries that are all at hand.
func (p Page) Of(entries []Entry) []Entry { return p.merge(nil, entries) }

// merge makes one page of the database's, and of other entries that are in no order.
func (p Page) merge(rows, others []Entry) []Entry {
	direction := -1
	if p.OldestFirst {
		direction = +1
	}
	if from, err := database.ParsePosition(p.After); err == nil {
		others = slices.DeleteFunc(others, func(e Entry) bool { return direction*e.Position.Compare(from) <= 0 })
	}
	all := append(rows, others...)
	slices.SortFunc(all, func(a, b Entry) int { return direction * a.Position.Compare(b.Position) })
	return all[:min(len(all), p.Limit)]
}

// objects returns some of a tenant's WebhookDeliveries, in no order.
func (n *Namespace) objects(ctx context.Context, tenantID string, wanted func(*v1alpha1.WebhookDelivery) bool) (found []Entry, _ error) {
	if err := n.deliveries.ready(ctx); err != nil {
		return nil, err
	}
	for _, d := range n.deliveries.with(tenantID) {
		if wanted(d) {
			found = append(found, entryOf(d))
		}
	}
	return found, nil
}

func entryOf(object *v1alpha1.WebhookDelivery) Entry {
	return Entry{WebhookDelivery: object, Position: database.Position{
		Micros: Created(object).UnixMicro(), Serial: MessageTime(object).UnixMicro(), Number: int32(crc32.ChecksumIEEE([]byte(object.Name)) >> 1),
	}}
}

// Count counts the selected deliveries of one endpoint, in some periods from the filter's Since to its Until.
func (n *Namespace) Count(ctx context.Context, f Filter, periods int) ([]historyv1alpha1.Period, error) {
	counted, err := n.database.Count(ctx, f.query(n.Name, Page{}), periods)
	if err != nil {
		return nil, err
	}
	objects, err := n.objects(ctx, f.Tenant, f.Matches)
	for _, d := range objects {
		i := len(counted) - 1
		for i > 0 && d.CreationTimestamp.Time.Before(counted[i].Start.Time) {
			i--
		}
		*counted[i].Counts.Of(d.Status.Phase)++
		if d.Status.Phase.Finished() && request.Retry(d.WebhookDelivery) != "" {
			*counted[i].Requested.Of(d.Status.Phase)++
		}
	}
	return counted, err
}
