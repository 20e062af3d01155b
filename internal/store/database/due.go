package database

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
)

// A backlog is what a replica remembers of one subscription's records between calls of Due.
type backlog struct {
	Feed
	// polled says that there is a new Summary. hasHead says that a FIFO line is not empty, so a new delivery changes nothing.
	polled, fifo, hasHead atomic.Bool

	// Only Due uses the rest. The items that wait were planned with basis, and with the receiver down or not.
	basis     store.Basis
	down      bool
	otherHead store.Place
	// review is where the review goes on. Its queue is Queues once that is over.
	review        position
	reviewAgainAt time.Time
}

// A reading is one call of Due.
type reading struct {
	store *Store
	*backlog
	summary Summary
	outlook store.Outlook
	due     store.Due
}

// Due implements store.Queue. There can be millions of records, so it reads a page of those that are due.
func (s *Store) Due(ctx context.Context, key store.Key, o store.Outlook) (store.Due, error) {
	e, summary := s.entry(key)
	if e == nil || o.Policy == nil && o.Blocked == nil && o.Subscription.UID != "" {
		// It is asked again when the subscription has been checked.
		return store.Due{}, nil
	}
	r := &reading{store: s, backlog: &e.backlog, summary: summary, outlook: o}
	r.catchUp()
	if e.visit != nil && e.visit.leaving.Load() {
		r.withdraw(r.Release())
		e.visit.latest.Store(&visitState{Outlook: o})
		return r.due, nil
	}
	r.due.Next = r.reviewAgainAt
	for from := range Sources {
		if !r.uses(from) {
			continue
		}
		if err := r.handOut(ctx, from); err != nil {
			r.Expect(from, AtOnce)
			return r.due, err
		}
		if at := r.ReadAt(from); !at.IsZero() && (r.due.Next.IsZero() || at.Before(r.due.Next)) {
			r.due.Next = at
		}
	}
	if e.visit != nil {
		e.visit.latest.Store(&visitState{o, r.review.Queue == Queues || !r.uses(Review)})
	}
	return r.due, nil
}

func (r *reading) withdraw(items []*Item) {
	for _, item := range items {
		r.due.Withdrawn = append(r.due.Withdrawn, item.Name)
	}
}

// catchUp takes in the subscription as it is now, and withdraws what was planned for an earlier state.
func (r *reading) catchUp() {
	o, before, down := r.outlook, r.basis, r.IsDown()
	var stale []*Item
	if before != o.Basis() || r.down != down {
		r.basis, r.down, stale = o.Basis(), down, r.Release()
		r.fifo.Store(o.IsFIFO())
		r.changed(change{due: r.summary.Due, polled: true})
	}
	r.withdraw(stale)
	if r.otherHead != o.OtherHead {
		r.otherHead = o.OtherHead
		r.changed(change{})
	}
	polled := r.polled.Swap(false)
	if maxAge := o.MaxAge(); polled && maxAge != "" && r.summary.WaitingSince != nil {
		r.Expect(Expired, r.summary.WaitingSince.Add(maxAge.Value()))
	}

	restart := r.basis.Schedule != before.Schedule
	if before == (store.Basis{}) && r.summary.row.Endpoint && !r.needsReview() {
		restart, r.review = false, position{Queue: Queues}
	} else if restart && before != (store.Basis{}) && o.Policy != nil {
		// An attempt that is in flight now can fail after the review has passed it.
		r.reviewAgainAt = delivery.ClaimExpiry(o.Now, o.Timeout)
	} else if !r.reviewAgainAt.IsZero() && !r.reviewAgainAt.After(o.Now) {
		restart, r.reviewAgainAt = true, time.Time{}
	}
	if restart || slices.ContainsFunc(stale, func(item *Item) bool { return item.Source == Review }) {
		r.review = position{Queue: Timed}
		r.Expect(Review, AtOnce)
	}
}

// needsReview reports whether anything has happened to an endpoint since its retries were last gone through.
func (r *reading) needsReview() bool {
	return r.outlook.Policy != nil && (r.summary.row.Reviewed != delivery.Epoch(r.outlook.Subscription) || !r.summary.Due[Orphaned].IsZero())
}

// uses reports whether this replica has a use for a source.
func (r *reading) uses(from Source) bool {
	switch {
	case !r.outlook.Leading:
		return !r.outlook.NeedsLeader() && from < Source(Orphaned)
	case from == Source(Ready), from == Source(Test):
		// These wait as they are, and the history API says why.
		return r.outlook.Blocked == nil
	case from == Review:
		return r.summary.Counts.Retrying > 0 || !r.summary.Due[Orphaned].IsZero()
	default:
		return true
	}
}

// handOut reads a page from a source if it is time to, and makes a job of each delivery in it that needs one.
func (r *reading) handOut(ctx context.Context, from Source) error {
	page := r.NextPage(from, r.outlook.Now)
	if page.Size == 0 {
		return nil
	}
	rows, err := r.read(ctx, from, page)
	if err == nil && r.fifo.Load() {
		err = r.store.markHead(ctx, r.summary, rows)
	}
	if err != nil {
		return err
	}
	for _, row := range rows {
		t := task{r.store, r.backlog, &Item{waitingRow: row, Source: from}}
		p := t.Plan(r.outlook)
		if p.Action == delivery.Wait {
			if from != Review {
				r.Expect(from, p.WakeAt)
			}
			continue
		}
		if len(rows) == page.Size {
			r.Expect(from, AtOnce)
		}
		replaced, held := r.Hold(t.item)
		if replaced != nil {
			r.due.Withdrawn = append(r.due.Withdrawn, replaced.Name)
		}
		if held {
			r.due.Jobs = append(r.due.Jobs, store.Job{Task: t, Planned: p})
		}
	}
	return nil
}

// read reads a page from a source, and notes when there will be more.
func (r *reading) read(ctx context.Context, from Source, page Page) (rows []waitingRow, err error) {
	switch {
	case from == Source(Ready) && r.fifo.Load():
		// This source stands for the head of the line, in whichever queue that is.
		r.hasHead.Store(false)
		rows, err = r.store.line(ctx, r.summary, Page{Size: 1, Skip: page.Skip})
		r.hasHead.Store(len(rows) > 0)
		if len(page.Skip) == 0 && len(rows) > 0 {
			rows[0].Head = true
		} else if err == nil {
			err = r.store.markHead(ctx, r.summary, rows)
		}
		return slices.DeleteFunc(rows, func(row waitingRow) bool { return !row.Head }), err
	case from == Source(Scheduled) && r.fifo.Load():
		return r.readFirstScheduled(ctx, page)
	case from == Expired:
		return r.store.line(ctx, r.summary, page)
	case from == Review:
		return r.readReview(ctx, page)
	}
	rows, next, err := r.store.due(ctx, r.summary, Queue(from), r.outlook.Now, page)
	if page.Share != 0 && len(rows) < page.Size {
		r.ShareIsEmpty(from)
		next = AtOnce
	}
	r.Expect(from, next)
	return rows, err
}

// readFirstScheduled has one delivery at a time join a FIFO line, so that they do so in the order of their times.
func (r *reading) readFirstScheduled(ctx context.Context, page Page) ([]waitingRow, error) {
	if len(page.Skip) > 0 {
		return nil, nil
	}
	rows, next, err := r.store.due(ctx, r.summary, Scheduled, r.outlook.Now, Page{Size: 1})
	r.Expect(Source(Scheduled), next)
	for i := range rows {
		rows[i].Head = true
	}
	return rows, err
}

// readReview goes through the retries that are not due, and then the orphans.
func (r *reading) readReview(ctx context.Context, page Page) ([]waitingRow, error) {
	if r.review.Queue == Queues {
		return nil, nil
	}
	rows, err := r.store.following(ctx, r.summary, r.review, never, page)
	switch {
	case err != nil:
		return nil, err
	case len(rows) == page.Size:
		r.review = rows[len(rows)-1].position
	case r.review.Queue == Timed && (!r.summary.row.Endpoint || !r.summary.Due[Orphaned].IsZero()):
		r.review = position{Queue: Orphaned}
	default:
		r.review = position{Queue: Queues}
	}
	r.Expect(Review, AtOnce)
	return rows, nil
}

// Head implements store.Queue.
func (s *Store) Head(sub types.NamespacedName) store.Place {
	if _, summary := s.entry(s.KeyOf(sub)); summary.Follows != nil {
		return store.Place{Sequence: *summary.Follows, Behind: true}
	}
	return store.NoHead
}

// Refresh implements store.Queue.
func (s *Store) Refresh(ctx context.Context, sub types.NamespacedName) {
	if _, hasRecords := s.Counts(s.KeyOf(sub)); hasRecords {
		_ = s.Poll(ctx) // If the database is away, the last that was known of it stands.
	}
}
