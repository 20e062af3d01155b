package outbox

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/util/condition"
)

// A Database is a team's database, and the way to it.
type Database struct {
	URL   URL
	Table Table
	// TLS, if it is set, says how the server is checked in place of the URL's sslmode.
	TLS       *tls.Config
	Guard     egress.Guard
	Namespace string
}

// A Conn is a connection for one table. It is of no more use after an error, which is always a *condition.Problem.
type Conn struct {
	conn  *pgx.Conn
	table Table
}

// Connect returns a connection to the first of the URL's hosts that takes writes.
func (d Database) Connect(ctx context.Context) (*Conn, error) {
	var errs []error
	for _, host := range d.URL.hosts {
		conn, err := d.connect(ctx, host)
		if err == nil {
			return &Conn{conn, d.Table}, nil
		}
		errs = append(errs, err)
	}
	return nil, explain(errors.Join(errs...))
}

// noEnvironment overrules what pgx would take from the operator's environment and home folder, and connect does not replace.
const noEnvironment = `host=none port=1 user=none password=none passfile=` + os.DevNull + ` sslmode=disable sslcertmode=allow sslnegotiation=postgres
	sslrootcert='' require_auth='' connect_timeout=0 target_session_attrs=read-write channel_binding=prefer`

func (d Database) connect(ctx context.Context, h host) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.URL.timeout)
	defer cancel()
	config, err := pgx.ParseConfig(noEnvironment)
	if err != nil {
		return nil, err
	}
	config.Host, config.Port, config.User, config.Password, config.Database = h.name, h.port, d.URL.user, d.URL.password, d.URL.database
	config.RuntimeParams, config.ChannelBinding = d.URL.settings, d.URL.channelBinding
	// A pooler in transaction mode cannot keep prepared statements.
	config.DefaultQueryExecMode, config.MaxProtocolMessageBodyLen = pgx.QueryExecModeExec, 2*event.MaxDocumentSize
	// pgx would keep them for ever.
	config.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}

	mode := d.URL.sslMode
	if mode == "prefer" && (d.TLS != nil || d.Guard.Check(ctx, egress.Destination{Namespace: d.Namespace, Host: h.name, Plaintext: true}) != nil) {
		// TLS that anybody may answer protects no more than none, so it goes only where that may go.
		mode = "verify-full"
	}
	if mode != "disable" {
		config.TLSConfig = cmp.Or(d.TLS, &tls.Config{RootCAs: d.Guard.Network.RootCAs, InsecureSkipVerify: mode != "verify-full"}).Clone()
		config.TLSConfig.ServerName = h.name
	}
	if mode == "prefer" {
		config.Fallbacks = []*pgconn.FallbackConfig{{Host: h.name, Port: h.port}}
	}
	// The guard looks the name up.
	config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{h.name}, nil }
	config.DialFunc = func(ctx context.Context, _, _ string) (net.Conn, error) {
		return d.Guard.Dial(ctx, d.Namespace, net.JoinHostPort(h.name, strconv.Itoa(int(h.port))), mode == "prefer" || mode == "disable")
	}
	return pgx.ConnectConfig(ctx, config)
}

// Close closes the connection.
func (c *Conn) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.conn.Close(ctx) // Its socket is closed anyway.
}

// Each transaction starts with these. A stricter isolation could make the application's own transactions fail. The server gives up
// before the client does, so that nothing piles up behind a lock. A queue's statistics are always out of date, and would have the
// planner sort the whole table, or compare each row with each. In SQL_ASCII, one row that is not UTF-8 would fail the query for all.
const (
	begin       = `BEGIN ISOLATION LEVEL READ COMMITTED`
	ownSettings = `SELECT set_config('statement_timeout', '10s', true),
		set_config('enable_sort', 'off', true), set_config('enable_nestloop', 'off', true),
		set_config('jit', 'off', true), set_config('max_parallel_workers_per_gather', '0', true),
		CASE WHEN current_setting('server_encoding') = 'SQL_ASCII' THEN set_config('client_encoding', 'SQL_ASCII', true) END`
	transactionLimit = 15 * time.Second
)

// transact sends a whole transaction at once, so that it is never open while the operator does something else.
func (c *Conn) transact(ctx context.Context, queue func(*pgx.Batch)) error {
	ctx, cancel := context.WithTimeout(ctx, transactionLimit)
	defer cancel()
	b := &pgx.Batch{}
	b.Queue(begin)
	b.Queue(ownSettings)
	queue(b)
	b.Queue(`COMMIT`)
	if err := c.conn.SendBatch(ctx, b).Close(); err != nil {
		return explain(err)
	}
	return nil
}

// explain shows nothing of the URL, and nothing of a row.
func explain(err error) *condition.Problem {
	reason, message := endpoint.Explain(err, nil)
	_, isUntrusted := errors.AsType[*tls.CertificateVerificationError](err)
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case reason == v1alpha1.ReasonDestinationBlocked:
		return condition.Problemf(reason, "%s", message)
	case isUntrusted:
		return condition.Problemf(v1alpha1.ReasonTLSError, "the database's certificate is not trusted, or is for another name: put its CA into postgres.tls.caFrom")
	case connecting && strings.Contains(err.Error(), "refused TLS") && !isRefusal:
		return condition.Problemf(v1alpha1.ReasonTLSError, "the database does not offer TLS, which its URL, postgres.tls or its address calls for")
	case isRefusal && refusal.Code == "57014":
		return pool.Unavailable("a statement took too long, or was cancelled: look for a transaction that has locked the table")
	case isRefusal && !connecting && (strings.HasPrefix(refusal.Code, "22") || refusal.Where != ""):
		// These are about a value, or come from a trigger.
		return pool.Unavailable("a statement failed with SQLSTATE %s: its log has the details", refusal.Code)
	default:
		return pool.Explain(err)
	}
}
