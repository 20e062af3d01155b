package source

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/outbox"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/pkg/webhook"
)

const (
	outboxPoll    = 200 * time.Millisecond
	outboxWorkers = 64
	// A query asks for twice as many rows as the last one has finished, within these bounds.
	fewestRows, mostRows = 32, 512
	// turnTime is how long rows are published before the table is told. A crash repeats those.
	turnTime = time.Second
	// maxHeld is the most tenants, and the most rows that cannot be deleted, that queries pass by. Beyond that, all rows wait.
	maxHeld = 1000
)

// A postgresReader publishes the rows of an outbox. Their order needs a single reader, so it runs only on the leader.
type postgresReader struct {
	database outbox.Database
	// limit is how many rows the next query asks for.
	limit            int
	lagDue, retryDue time.Time
	retryPause       time.Duration

	mu sync.Mutex
	// done are the rows that are accepted or set aside, until the table has been told. They outlast a connection, so as not to be sent again.
	done []*outbox.Row
	// held has the tenants whose rows wait.
	held map[string]refusedRow
}

type refusedRow struct {
	position int64
	tried    time.Time
	why      *condition.Problem
}

func newPostgresReader(ctx context.Context, access broker.Access, spec *v1alpha1.PostgresSource) (*postgresReader, error) {
	d := outbox.Database{Guard: access.Guard, Namespace: access.Namespace}
	url, err := access.Secrets.Text(ctx, spec.URLFrom.Name, spec.URLFrom.Key)
	if err != nil {
		return nil, err
	}
	if d.URL, err = outbox.ParseURL(url); err != nil {
		return nil, secrets.Invalid(spec.URLFrom.Name, spec.URLFrom.Key, err.Error())
	}
	if spec.TLS != nil {
		if d.URL.RefusesTLS() {
			return nil, secrets.Invalid(spec.URLFrom.Name, spec.URLFrom.Key, "it has sslmode=disable, and the source has tls: take one of them out")
		}
		if d.TLS, err = access.Secrets.TLS(ctx, *spec.TLS); err != nil {
			return nil, err
		}
		d.TLS = cmp.Or(d.TLS, &tls.Config{RootCAs: d.Guard.Network.RootCAs})
	}
	d.Table, err = outbox.ParseTable(spec.Table)
	return &postgresReader{database: d, limit: fewestRows, retryPause: outboxPoll, held: map[string]refusedRow{}}, err
}

func (p *postgresReader) read(ctx context.Context, r *Runner) error {
	conn, err := p.database.Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()

	var checkDue time.Time
	for rest := time.Duration(0); clock.Sleep(ctx, rest); {
		if time.Now().After(checkDue) {
			if err := p.check(ctx, r, conn); err != nil {
				return err
			}
			checkDue = time.Now().Add(lagInterval)
		}
		if rest, err = p.takeTurn(ctx, r, conn); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// takeTurn publishes the next rows, and returns how long to wait before the next turn.
func (p *postgresReader) takeTurn(ctx context.Context, r *Runner, conn *outbox.Conn) (time.Duration, error) {
	if r.waitsFor() != nil {
		return outboxPoll, nil
	}
	if err := p.retry(ctx, r, conn); err != nil || p.holdsAll(r) {
		return outboxPoll, err
	}
	started := time.Now()
	rows, more, err := conn.First(ctx, p.limit, slices.Collect(maps.Keys(p.held)), p.done)
	if err != nil {
		return 0, err
	}
	// Rows that are held or set aside make each query slower, and the database has its own work to do.
	rest := max(outboxPoll, 3*time.Since(started))

	before := len(p.done)
	p.publish(ctx, r, rows)
	finished := len(p.done) - before
	p.limit = min(max(2*finished, fewestRows), mostRows)
	if more || finished < len(rows) {
		rest = 0
	}
	return rest, p.finish(ctx, r, conn)
}

// holdsAll reports whether no row may pass those that wait. A FIFO subscription to all tenants needs the order of the whole table.
func (p *postgresReader) holdsAll(r *Runner) bool {
	return max(len(p.held), len(p.done)) >= maxHeld || len(p.held) > 0 && r.Publisher.Index.OrdersAllTenants(r.key.Namespace)
}

// check makes sure that the table is in order, and reports its lag.
func (p *postgresReader) check(ctx context.Context, r *Runner, conn *outbox.Conn) error {
	if err := conn.Check(ctx); err != nil {
		return err
	}
	if err := p.finish(ctx, r, conn); err != nil {
		return err
	}
	if started := time.Now(); started.After(p.lagDue) {
		rows, seconds, err := conn.Lag(ctx)
		// A table that is slow to count, even too slow, must still be drained.
		p.lagDue = started.Add(20 * time.Since(started))
		if err != nil {
			return err
		}
		r.Metrics.SourceLag(r.key, rows)
		r.Metrics.SourceLagAge(r.key, seconds)
	}
	if state := r.State(); !state.Checked || state.Problem != nil {
		// A table that is locked gets this far.
		if _, _, err := conn.First(ctx, 1, slices.Collect(maps.Keys(p.held)), p.done); err != nil {
			return err
		}
		r.connected()
	}
	return nil
}

// retry publishes the refused rows of the tenants that were tried longest ago. Those that are not refused again are no longer held.
func (p *postgresReader) retry(ctx context.Context, r *Runner, conn *outbox.Conn) error {
	if len(p.held) == 0 || time.Now().Before(p.retryDue) {
		return nil
	}
	tenants := slices.SortedFunc(maps.Keys(p.held), func(a, b string) int { return p.held[a].tried.Compare(p.held[b].tried) })
	var positions []int64
	for _, tenant := range tenants[:min(len(tenants), fewestRows)] {
		positions = append(positions, p.held[tenant].position)
		delete(p.held, tenant)
	}
	rows, err := conn.At(ctx, positions)
	if err != nil {
		return err
	}
	p.publish(ctx, r, rows)
	p.retryPause = min(2*p.retryPause, 2*time.Second)
	if len(p.held) < len(tenants) {
		p.retryPause = outboxPoll
	}
	p.retryDue = time.Now().Add(p.retryPause)
	return p.finish(ctx, r, conn)
}

// finish tells the table, even if the source is stopping, so that stopping causes no repeat. It then shows what is left waiting.
func (p *postgresReader) finish(ctx context.Context, r *Runner, conn *outbox.Conn) (err error) {
	if p.done, err = conn.Finish(context.WithoutCancel(ctx), p.done); err != nil {
		return err
	}
	var refused, clogged *condition.Problem
	if len(p.held) > 0 {
		// It is always the same tenant's, so that status is not written at each try.
		refused = p.held[slices.Min(slices.Collect(maps.Keys(p.held)))].why
		if p.holdsAll(r) {
			refused = condition.Problemf(refused.Reason, "%s. The rows of all tenants wait", refused)
		}
	}
	if len(p.done) > 0 {
		clogged = condition.Problemf(v1alpha1.ReasonTableUnusable,
			"%s cannot be deleted or set aside: a transaction has locked it, or a trigger keeps it. Other rows go on, until %d are like it", p.done[0], maxHeld)
	}
	if state := r.State(); !reflect.DeepEqual(state.Refused, refused) || !reflect.DeepEqual(state.Clogged, clogged) {
		r.update(false, func(s *State) { s.Refused, s.Clogged = refused, clogged })
	}
	return nil
}

// publish works on several lines of rows at a time. Each stops at its first row that has to wait.
func (p *postgresReader) publish(ctx context.Context, r *Runner, rows []*outbox.Row) {
	ctx, cancel := context.WithTimeout(ctx, turnTime)
	defer cancel()
	var running errgroup.Group
	running.SetLimit(outboxWorkers)
	for _, line := range linesOf(r, rows) {
		running.Go(func() error {
			for _, row := range line {
				if !p.publishRow(ctx, r, row) {
					break
				}
			}
			return nil
		})
	}
	_ = running.Wait() // None returns an error.
}

// linesOf puts rows that have to keep their order into one line: those that may share a FIFO subscription, and those with one id.
func linesOf(r *Runner, rows []*outbox.Row) (lines [][]*outbox.Row) {
	type name struct{ tenant, id string }
	places, oneLine := map[name]int{}, r.Publisher.Index.OrdersAllTenants(r.key.Namespace)
	for _, row := range rows {
		if row.Err == nil {
			row.Event, row.Err = event.WithTypePrefix(row.Event, string(r.source.Spec.TypePrefix))
		}
		line := name{row.Event.Tenant, row.Event.ID}
		if r.Publisher.IsOrdered(r.key.Namespace, row.Event) {
			line.id = ""
			if oneLine {
				line.tenant = ""
			}
		}
		if _, known := places[line]; !known {
			places[line], lines = len(lines), append(lines, nil)
		}
		lines[places[line]] = append(lines[places[line]], row)
	}
	return lines
}

// publishRow reports whether the row is done with.
func (p *postgresReader) publishRow(ctx context.Context, r *Runner, row *outbox.Row) bool {
	e, err := row.Event, row.Err
	if err == nil {
		if ctx.Err() != nil || r.waitsFor() != nil || p.isHeld(e.Tenant) {
			return false
		}
		if err = r.publish(ctx, e); errors.Is(err, store.ErrConflict) {
			// An application that inserts an event again gives it another created_at.
			e.Time = time.Time{}
			err = r.publish(ctx, e)
		}
	}
	refused := row.Err == nil && err != nil && !publish.IsFinal(err)
	if err != nil && !refused {
		row.Err = err
		r.setAside(ctx, row, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if refused {
		p.held[e.Tenant] = refusedRow{row.Position, time.Now(), r.refused(err)}
	} else {
		row.Event = webhook.Event{} // It may be kept for long.
		p.done = append(p.done, row)
	}
	return !refused
}

func (p *postgresReader) isHeld(tenant string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, held := p.held[tenant]
	return held
}
