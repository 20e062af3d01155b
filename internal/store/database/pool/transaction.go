package pool

import (
	"cmp"
	"context"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Each transaction starts with these two, which undo what an administrator may have set for the server, the database or the role.
// Our statements need a new snapshot each, a commit has to be on disk and on any synchronous standby, and a context sets the
// time limit. A replica that freezes in a transaction must not keep its locks. Only PostgreSQL 17 and later know transaction_timeout.
const (
	begin       = `BEGIN ISOLATION LEVEL READ COMMITTED`
	ownSettings = `SELECT
		CASE WHEN current_setting('synchronous_commit') IN ('off', 'local') THEN set_config('synchronous_commit', 'on', true) END,
		set_config('client_min_messages', 'warning', true),
		set_config('statement_timeout', '0', true),
		set_config('lock_timeout', '0', true),
		set_config('idle_in_transaction_session_timeout', '15s', true),
		CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', true) END`
)

var errNotReplicated = Unavailable("it stopped waiting for its synchronous standby, which may lack what was written")

// notReplicated is the key under which a connection notes that its commit did not wait for the standby.
const notReplicated = "notReplicated"

// noteWarning catches a wait for the standby that somebody has cancelled. The server then only warns, and reports success. The
// warning's text depends on the server's language, and the name of its routine does not.
func noteWarning(conn *pgconn.PgConn, warning *pgconn.Notice) {
	if warning.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[notReplicated] = true
	}
}

// A Tx is a transaction. Its statements run under the context with which it began. To save round trips, one that returns nothing
// waits for the next query or for the commit, and its error shows there.
type Tx struct {
	ctx     context.Context
	cancel  context.CancelFunc
	conn    *pgxpool.Conn
	waiting []*pgx.QueuedQuery
}

// send sends the statements that wait, and some more. It returns the results of those.
func (tx *Tx) send(more ...*pgx.QueuedQuery) pgx.BatchResults {
	results := tx.conn.SendBatch(tx.ctx, &pgx.Batch{QueuedQueries: append(tx.waiting, more...)})
	for range tx.waiting {
		_, _ = results.Exec() // An error is also that of each later result.
	}
	tx.waiting = nil
	return results
}

// end gives the connection back, and rolls back whatever has not been committed. It takes the error so far.
func (tx *Tx) end(err error) error {
	defer tx.cancel()
	defer tx.conn.Release()
	raw := tx.conn.Conn().PgConn()
	if raw.TxStatus() != 'I' {
		_, _ = tx.conn.Exec(tx.ctx, `ROLLBACK`) // If this fails too, the pool drops the connection.
	}
	if err == nil && raw.CustomData()[notReplicated] != nil {
		return errNotReplicated
	}
	return explained(err)
}

// Exec queues a statement.
func (tx *Tx) Exec(_ context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	tx.waiting = append(tx.waiting, &pgx.QueuedQuery{SQL: sql, Arguments: args})
	return pgconn.CommandTag{}, nil
}

// Query runs a statement.
func (tx *Tx) Query(_ context.Context, sql string, args ...any) (pgx.Rows, error) {
	results := tx.send(&pgx.QueuedQuery{SQL: sql, Arguments: args})
	return firstRows(results, results.Close)
}

// QueryRow is Query for a statement that gives one row.
func (tx *Tx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	r, err := tx.Query(ctx, sql, args...)
	return row{r, err}
}

// Conn returns the transaction's connection, for scripts and for COPY.
func (tx *Tx) Conn() (*pgx.Conn, error) {
	err := tx.send().Close()
	return tx.conn.Conn(), err
}

func firstRows(results pgx.BatchResults, finish func() error) (pgx.Rows, error) {
	inner, err := results.Query()
	if err != nil {
		return nil, cmp.Or(finish(), err)
	}
	return &rows{Rows: inner, finish: sync.OnceValue(finish)}, nil
}

// rows call finish when they are closed.
type rows struct {
	pgx.Rows
	finish func() error
	err    error
}

func (r *rows) Next() bool {
	more := r.Rows.Next()
	if !more {
		r.Close()
	}
	return more
}

func (r *rows) Close() {
	r.Rows.Close()
	r.err = r.finish()
}

func (r *rows) Err() error { return cmp.Or(explained(r.Rows.Err()), r.err) }

type row struct {
	rows pgx.Rows
	err  error
}

func (r row) Scan(into ...any) error {
	if r.err != nil {
		return r.err
	}
	_, err := pgx.CollectExactlyOneRow(r.rows, func(row pgx.CollectableRow) (any, error) { return nil, row.Scan(into...) })
	return err
}
