package database

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
)

// A replica knows the backlog of every declared subscription, but there are too many endpoints for that. So it visits those that
// have work now: it takes a lease, works on the backlog as on any other, and leaves a note of when to come back.
const (
	// maxVisits is for the endpoints that keep failing, and as many again for the others. While more are due, each has a turn.
	maxVisits, turn = 250, 5 * time.Second
	visitLease      = 5 * time.Second
	// failingPerSecond bounds the visits to the former, so that thousands of them leave the processors to new messages.
	failingPerSecond = 100
	// downPause is the wait for an endpoint's next turn, if its receiver is down.
	downPause = 30 * time.Second
	// An endpoint that cannot send is visited after recheckSoon, unless only a change to its row can end that.
	recheckSoon, recheckLate = time.Minute, time.Hour
)

// A visit is a replica's work on one endpoint's backlog.
type visit struct {
	failing bool
	began   time.Time
	// leaving says that it is to start no further job.
	leaving atomic.Bool
	// latest is nil before the first call of Due.
	latest atomic.Pointer[visitState]
}

type visitState struct {
	store.Outlook
	// reviewed says that no retry is still to be brought forward.
	reviewed bool
}

// A visitor is one replica's loop of visits.
type visitor struct {
	*Store
	name string
	// crowded says whether more endpoints were due than there was room for, by whether they are failing.
	crowded map[bool]bool
	pace    *rate.Limiter
}

// Visit works on the endpoints that are due, until ctx ends. It runs on every replica.
func (s *Store) Visit(ctx context.Context) error {
	v, logging := &visitor{s, rand.Text(), map[bool]bool{}, rate.NewLimiter(failingPerSecond, maxVisits)}, rate.Sometimes{Interval: time.Minute}
	for ctx.Err() == nil {
		pause := s.PollInterval
		// A round that broke off could leave leases behind, for which the next replica would have to wait.
		if err := v.round(context.WithoutCancel(ctx)); err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrAway) {
			logging.Do(func() { log.FromContext(ctx).Error(err, "Could not look for endpoints with work, trying again") })
		} else if v.crowded[false] {
			pause /= 5
		}
		clock.Sleep(ctx, pause)
	}
	if _, ids := s.visited(); len(ids) > 0 {
		// Otherwise the others wait for the leases.
		_ = s.quick.EndVisits(context.WithoutCancel(ctx), queries.EndVisitsParams{Visitor: v.name, Ids: ids})
	}
	return nil
}

// Visits reports whether a backlog is an endpoint's, and this replica's to work on.
func (s *Store) Visits(key store.Key) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.visits[key] != nil
}

func (s *Store) visited() (entries []*entry, ids []int32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	entries = slices.Collect(maps.Values(s.visits))
	return entries, column(entries, func(e *entry) int32 { return e.ID })
}

func (v *visitor) round(ctx context.Context) error {
	served := v.servedNamespaces(false)
	if len(served) == 0 {
		return nil
	}
	if err := v.endVisits(ctx); err != nil {
		return err
	}
	entries, ids := v.visited()
	started := map[int32]*visit{}
	for _, failing := range []bool{false, true} {
		// One that is leaving only waits for its answers.
		room := maxVisits
		for _, e := range entries {
			if e.visit.failing == failing && !e.visit.leaving.Load() {
				room--
			}
		}
		if failing {
			room = min(room, int(v.pace.Tokens()))
		}
		taken, err := v.quick.StartVisits(ctx, queries.StartVisitsParams{
			Visitor: v.name, Lease: interval(visitLease), DueBy: timestamp(v.Clock.Now()), NamespaceIds: served, Failing: failing, Size: int32(room),
		})
		if err != nil {
			return err
		}
		if v.crowded[failing] = len(taken) == room; failing {
			v.pace.ReserveN(time.Now(), len(taken))
		}
		for _, id := range taken {
			ids, started[id] = append(ids, id), &visit{failing: failing, began: time.Now()}
		}
	}
	return v.refresh(ctx, ids, started)
}

// refresh reads the summaries of all visits, and has their backlogs looked at.
func (v *visitor) refresh(ctx context.Context, ids []int32, started map[int32]*visit) error {
	summaries, err := readSummaries(ctx, v.quick.Queries, ids, nil)
	v.mu.Lock()
	for _, m := range summaries {
		if v.visits[m.Key] == nil && started[m.ID] != nil {
			v.visits[m.Key] = &entry{visit: started[m.ID]}
		}
		if e := v.visits[m.Key]; e != nil {
			e.Summary = m
		}
	}
	v.mu.Unlock()
	for _, m := range summaries {
		v.notify(m.Key, change{due: m.Due, polled: true})
	}
	return err
}

// endVisits ends those that have nothing left to do, and tells those to leave that have had their turn.
func (v *visitor) endVisits(ctx context.Context) (err error) {
	entries, ids := v.visited()
	if len(entries) == 0 {
		return nil
	}
	renewed, err := v.quick.RenewVisits(ctx, queries.RenewVisitsParams{Visitor: v.name, Ids: ids, Lease: interval(visitLease)})
	if err != nil {
		return err
	}
	over := map[int32]*visit{}
	for _, e := range entries {
		if !slices.Contains(renewed, e.ID) || v.crowded[e.visit.failing] && time.Since(e.visit.began) > turn {
			e.visit.leaving.Store(true)
		}
		state, linger := e.visit.latest.Load(), time.Duration(0)
		if state != nil && state.Limits.PerSecond > 0 {
			// The next visit may be another replica's, which would start its count afresh.
			linger = time.Second
		}
		isOver := (e.visit.leaving.Load() || state != nil && state.reviewed) && e.backlog.CloseIfIdle(linger)
		if state != nil {
			err = errors.Join(err, v.saveNotes(ctx, e.Summary, state, isOver && !e.visit.leaving.Load()))
		}
		if isOver {
			over[e.ID] = e.visit
			v.mu.Lock()
			delete(v.visits, e.Key)
			v.mu.Unlock()
			v.Changed(e.Key)
		}
	}
	if len(over) == 0 {
		return err
	}
	return errors.Join(err, v.leave(ctx, over))
}

// saveNotes keeps why an endpoint cannot send, and that a visit which has finished has reviewed it.
func (v *visitor) saveNotes(ctx context.Context, m Summary, state *visitState, finished bool) error {
	stored := queries.SaveVisitNotesParams{ID: m.ID, BlockedBy: m.row.BlockedBy, BlockedFor: m.row.BlockedFor, Reviewed: m.row.Reviewed}
	notes := queries.SaveVisitNotesParams{ID: m.ID, Reviewed: stored.Reviewed}
	if state.Blocked != nil {
		notes.BlockedBy, notes.BlockedFor = state.Blocked.Reason, state.Blocked.Message
	} else if finished && state.Policy != nil {
		notes.Reviewed = delivery.Epoch(state.Subscription)
	}
	if notes == stored {
		return nil
	}
	if stored.BlockedBy == v1alpha1.ReasonSuspended && state.Policy != nil {
		if err := v.EditHealth(ctx, []types.NamespacedName{m.NamespacedName}, delivery.RetryNow); err != nil {
			return err
		}
	}
	return v.quick.SaveVisitNotes(ctx, notes)
}

// leave notes when each endpoint is due again. Whoever writes a delivery after the lock brings that time forward.
func (v *visitor) leave(ctx context.Context, over map[int32]*visit) error {
	ids := slices.Collect(maps.Keys(over))
	return v.quick.transact(ctx, func(tx *transaction) error {
		locked, err := tx.LockTotals(ctx, ids)
		if err != nil {
			return err
		}
		summaries, err := readSummaries(ctx, tx.Queries, ids, nil)
		next := map[int32]time.Time{}
		for _, m := range summaries {
			ended := over[m.ID]
			state := ended.latest.Load()
			if state != nil && v.KeyOf(m.NamespacedName) == m.Key && delivery.Version(state.Subscription) != m.endpointVersion {
				state = nil
			}
			next[m.ID] = nextVisit(m, state, ended.leaving.Load(), v.Clock.Now())
		}
		// The first delivery in a phase can add a row meanwhile, which must keep its time.
		var due queries.SetDueParams
		for _, row := range locked {
			due.Ids, due.Phases, due.DueAts = append(due.Ids, row.SubscriptionID), append(due.Phases, row.Phase), append(due.DueAts, orNull(next[row.SubscriptionID]))
		}
		return errors.Join(err, tx.SetDue(ctx, due), tx.EndVisits(ctx, queries.EndVisitsParams{Visitor: v.name, Ids: ids}))
	})
}

// nextVisit returns when an endpoint needs one, or zero for never. state is nil unless the visit that ends has seen the endpoint as it is now.
func nextVisit(m Summary, state *visitState, cutShort bool, now time.Time) (next time.Time) {
	switch {
	case m.Due == [Queues]time.Time{}:
		return next
	case state == nil:
		return now
	case cutShort && state.Policy != nil && m.row.Reviewed != delivery.Epoch(state.Subscription):
		next = earlier(next, now)
	}
	sub := state.Subscription
	for queue, at := range m.Due {
		if state.Blocked == nil || Queue(queue) != Ready && Queue(queue) != Test {
			next = earlier(next, at)
		}
	}
	if maxAge := state.MaxAge(); maxAge != "" && m.WaitingSince != nil {
		next = earlier(next, m.WaitingSince.Add(maxAge.Value()))
	}

	// One that is overdue goes behind the others that are.
	earliest := now
	switch {
	case state.Blocked != nil && (sub.Spec.Suspend || sub.Status.DisabledAt != nil):
		next = earlier(next, now.Add(recheckLate))
	case state.Blocked != nil:
		next = earlier(next, now.Add(recheckSoon))
	case state.Limits.HeldUntil.After(now):
		earliest = now.Add(min(state.Limits.HeldUntil.Sub(now), recheckLate))
	case cutShort && store.IsDown(sub):
		earliest = now.Add(downPause)
	}
	if next.Before(earliest) {
		return earliest
	}
	return next
}

// WakeEndpoints has those visited that have a backlog: a namespace's tenant's, or for "" all. It is for a change in the cluster that may let them send.
func (s *Store) WakeEndpoints(ctx context.Context, namespace, tenant string) error {
	served := s.servedNamespaces(true)
	if namespace != "" {
		s.mu.Lock()
		id := s.namespaceID(namespace)
		s.mu.Unlock()
		served = slices.DeleteFunc(served, func(other int32) bool { return other != id })
	}
	if len(served) == 0 {
		return nil
	}
	ids, err := s.slow.WaitingEndpoints(ctx, queries.WaitingEndpointsParams{NamespaceIds: served, Tenant: tenant})
	for batch := range slices.Chunk(ids, pruneBatch) {
		err = errors.Join(err, s.quick.Wake(ctx, queries.WakeParams{Ids: batch, Now: timestamp(AtOnce)}))
	}
	return err
}
