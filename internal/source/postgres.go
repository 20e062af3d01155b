package source

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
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
)

const (
	outboxPoll    = 200 * time.Millisecond
	outboxWorkers = 64
	// A query asks for twice as many rows as the last one has finished, within these bounds.
	fewestRows, mostRows = 32, 512
	// With maxHeld tenants refused, the cause is hardly theirs, and all rows wait. fewestRows of them are tried again at a time.
	maxHeld = 1000
)

// A postgresReader publishes the rows of an outbox. Their order needs a single reader, so it runs only on the leader.
type postgresReader struct {
	database outbox.Database

	mu sync.Mutex
	// done are the rows that are accepted or set aside, until the table has been told. They outlast a connection, so as not to be sent again.
	done []*outbox.Row
	// held has a refused row of each tenant whose rows wait. refusal is the latest cause.
	held    map[string]int64
	refusal error
	paused  bool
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
	return &postgresReader{database: d, held: map[string]int64{}}, err
}

func (p *postgresReader) read(ctx context.Context, r *Runner) error {
	conn, err := p.database.Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()

	var lagDue, retryDue time.Time
	limit, retryPause := fewestRows, outboxPoll
	for rest := time.Duration(0); clock.Sleep(ctx, rest); {
		if time.Now().After(lagDue) {
			if err := p.check(ctx, r, conn); err != nil {
				return err
			}
			lagDue = time.Now().Add(lagInterval)
		}
		if rest = outboxPoll; r.waitsFor() != nil {
			continue
		}
		if held := len(p.held); held > 0 && time.Now().After(retryDue) {
			if err := p.retry(ctx, r, conn); err != nil {
				return err
			}
			if retryPause = min(2*retryPause, 2*time.Second); len(p.held) < held {
				retryPause = outboxPoll
			}
			retryDue = time.Now().Add(retryPause)
		}
		// A FIFO subscription to all tenants needs the order of the whole table.
		if len(p.held) >= maxHeld || len(p.held) > 0 && r.Publisher.Index.OrdersAllTenants(r.key.Namespace) {
			continue
		}

		started := time.Now()
		rows, more, err := conn.First(ctx, limit, slices.Collect(maps.Keys(p.held)))
		if err != nil {
			return err
		}
		// Rows that are held or set aside make each query slower, and the database has its own work to do.
		if rest = max(outboxPoll, 3*time.Since(started)); more {
			rest = 0
		}
		p.publish(ctx, r, rows)
		limit = min(max(2*len(p.done), fewestRows), mostRows)
		if err := p.finish(ctx, conn); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// check reports the lag, once the table is known to be in order.
func (p *postgresReader) check(ctx context.Context, r *Runner, conn *outbox.Conn) error {
	if err := conn.Check(ctx); err != nil {
		return err
	}
	if err := p.finish(ctx, conn); err != nil {
		return err
	}
	rows, seconds, err := conn.Lag(ctx)
	if err != nil {
		return err
	}
	r.Metrics.SourceLag(r.key, rows)
	r.Metrics.SourceLagAge(r.key, seconds)
	if state := r.State(); !state.Checked || state.Problem != nil {
		r.connected()
	}
	return nil
}

// retry publishes the refused rows of some tenants, which a map picks at random. Those that are not refused again are no longer held.
func (p *postgresReader) retry(ctx context.Context, r *Runner, conn *outbox.Conn) error {
	var positions []int64
	for tenant, position := range p.held {
		if len(positions) < fewestRows {
			positions = append(positions, position)
			delete(p.held, tenant)
		}
	}
	rows, err := conn.At(ctx, positions)
	if err != nil {
		return err
	}
	p.publish(ctx, r, rows)
	return p.finish(ctx, conn)
}

// finish ends in good order even if the source is stopping, so that stopping causes no repeat.
func (p *postgresReader) finish(ctx context.Context, conn *outbox.Conn) error {
	err := conn.Finish(context.WithoutCancel(ctx), p.done)
	if err == nil {
		p.done = nil
	}
	return err
}

// publish works on several lines of rows at a time. Each stops at its first row that has to wait.
func (p *postgresReader) publish(ctx context.Context, r *Runner, rows []*outbox.Row) {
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

	if p.refusal != nil {
		r.pause(!p.paused, p.refusal)
	} else if p.paused && len(p.held) == 0 {
		r.unpause()
	}
	p.paused, p.refusal = len(p.held) > 0, nil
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
			if line.id = ""; oneLine {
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
		p.held[e.Tenant], p.refusal = row.Position, err
	} else {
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
