// Package pool connects to PostgreSQL. It follows a URL in a file to the host that takes writes, and runs each statement under
// the same settings, whatever the server's defaults are.
//
// It keeps no state in a session, so that it works through a pooler in transaction mode.
package pool

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// maxConnections is enough for the writers, the poll, the pruner, the controller's workers and the history API at once.
const maxConnections = 16

var (
	errMoved        = Unavailable("its URL has changed, and the operator is connecting to the new one")
	errNotConnected = Unavailable("the operator is connecting to it")
)

// A Pool has connections to one host at a time. It has none before Connect.
type Pool struct {
	// URLFile is read for each new connection.
	URLFile string
	current atomic.Pointer[connections]
}

type connections struct {
	*pgxpool.Pool
	// place is the URL that they were made for, without its password.
	place string
}

// Connect drops all connections, and finds the first host in the URL that takes writes.
func (p *Pool) Connect(ctx context.Context) error {
	old := p.current.Swap(nil)
	if old != nil {
		// It waits for the statements that are running.
		go old.Close()
	}
	u, err := readURL(p.URLFile)
	if err != nil {
		return err
	}
	var causes []string
	for i := range u.hosts {
		opened, err := p.open(ctx, u, i)
		if err == nil {
			p.current.Store(&connections{opened, u.place})
			return nil
		}
		if len(u.hosts) == 1 {
			return Unavailable("%s", u.cause(err))
		}
		causes = append(causes, fmt.Sprintf("host %d: %s", i+1, u.cause(err)))
	}
	return Unavailable("%s", strings.Join(causes, "; "))
}

// open returns a pool for one of a URL's hosts, once that has let it in.
func (p *Pool) open(ctx context.Context, u *databaseURL, host int) (*pgxpool.Pool, error) {
	settings, err := pgxpool.ParseConfig("sslmode=disable")
	if err != nil {
		return nil, err
	}
	settings.ConnConfig = u.hosts[host]
	settings.MaxConns, settings.MaxConnIdleTime, settings.MaxConnLifetimeJitter = maxConnections, time.Minute, 5*time.Minute
	settings.BeforeConnect = func(_ context.Context, config *pgx.ConnConfig) error {
		// The password or a certificate may have been renewed.
		if latest, err := readURL(p.URLFile); err == nil && latest.place == u.place && len(latest.hosts) == len(u.hosts) {
			*config = *latest.hosts[host]
		}
		return nil
	}
	opened, err := pgxpool.NewWithConfig(context.Background(), settings)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	conn, err := opened.Acquire(ctx)
	if err != nil {
		opened.Close()
		return nil, err
	}
	conn.Release()
	return opened, nil
}

// Check fails if it is time to Connect again: the URL has changed, or the host has stopped taking writes, as a primary does in a
// failover. A file that is missing or empty is no reason to give up connections that work.
func (p *Pool) Check(ctx context.Context) error {
	current := p.current.Load()
	if current == nil {
		return errNotConnected
	}
	if text, err := readFile(p.URLFile); err == nil && text != "" && placeOf(text) != current.place {
		return errMoved
	}
	var readOnly bool
	err := Runner{Pool: p, Limit: connectTimeout}.QueryRow(ctx, `SELECT current_setting('transaction_read_only')::boolean`).Scan(&readOnly)
	if readOnly {
		return pgconn.ErrReadOnlyConnection
	}
	return err
}

// Close closes the connections, once their statements have ended.
func (p *Pool) Close() {
	old := p.current.Swap(nil)
	if old != nil {
		old.Close()
	}
}
