// Package pool connects to PostgreSQL. It follows a URL in a file to the host that takes writes, and runs each statement under
// the same settings, whatever the server's defaults are.
//
// It works through a pooler in transaction mode, and then keeps no state in a session.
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
// insertConnections of them are for inserts: one is in use, and the others replace it while it is being closed.
const maxConnections, insertConnections = 16, 3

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
	// inserting is for a Runner with OnlyInserts.
	inserting *pgxpool.Pool
	// place is the URL that they were made for, without its password.
	place string
}

func (c *connections) Close() {
	c.Pool.Close()
	c.inserting.Close()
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
			p.current.Store(opened)
			return nil
		}
		if len(u.hosts) == 1 {
			return Unavailable("%s", u.cause(err))
		}
		causes = append(causes, fmt.Sprintf("host %d: %s", i+1, u.cause(err)))
	}
	return Unavailable("%s", strings.Join(causes, "; "))
}

// open returns connections to one of a URL's hosts, once that has let it in.
func (p *Pool) open(ctx context.Context, u *databaseURL, host int) (*connections, error) {
	// Each statement is planned anew, because a plan that was kept from when a table was small would read all of it.
	opened, err := p.newPool(u, host, maxConnections-insertConnections, pgx.QueryExecModeCacheDescribe)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	c := &connections{Pool: opened, place: u.place}
	err = opened.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		// An insert has only one plan, and with pgx's cache of statements a tenth more events get through. That cache does not work
		// behind a pooler. A pooler gives its clients a process id of its own, which differs from that of the server's process.
		var pid uint32
		if err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&pid); err != nil {
			return err
		}
		mode := pgx.QueryExecModeCacheDescribe
		if pid == conn.Conn().PgConn().PID() {
			mode = pgx.QueryExecModeCacheStatement
		}
		c.inserting, err = p.newPool(u, host, insertConnections, mode)
		return err
	})
	if err != nil {
		opened.Close()
		return nil, err
	}
	return c, nil
}

func (p *Pool) newPool(u *databaseURL, host int, size int32, mode pgx.QueryExecMode) (*pgxpool.Pool, error) {
	settings, err := pgxpool.ParseConfig("sslmode=disable")
	if err != nil {
		return nil, err
	}
	settings.ConnConfig = u.hosts[host]
	settings.MaxConns, settings.MaxConnIdleTime, settings.MaxConnLifetimeJitter = size, time.Minute, 5*time.Minute
	settings.BeforeConnect = func(_ context.Context, config *pgx.ConnConfig) error {
		// The password or a certificate may have been renewed.
		if latest, err := readURL(p.URLFile); err == nil && latest.place == u.place && len(latest.hosts) == len(u.hosts) {
			*config = *latest.hosts[host]
		}
		config.DefaultQueryExecMode = mode
		return nil
	}
	return pgxpool.NewWithConfig(context.Background(), settings)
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
