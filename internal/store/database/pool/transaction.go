package pool

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Each transaction starts with these two, which undo what an administrator may have set for the server, the database or the role.
// Our statements need a new snapshot each, a commit has to be on disk and on any synchronous standby, and a context sets the
// time limit. Only PostgreSQL 17 and later know transaction_timeout.
const (
	begin       = `BEGIN ISOLATION LEVEL READ COMMITTED`
	ownSettings = `SELECT
		CASE WHEN current_setting('synchronous_commit') IN ('off', 'local') THEN set_config('synchronous_commit', 'on', true) END,
		set_config('client_min_messages', 'warning', true),
		set_config('statement_timeout', '0', true),
		set_config('lock_timeout', '0', true),
		set_config('idle_in_transaction_session_timeout', '0', true),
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

// send runs statements as one transaction, in one round trip. The caller may read their results, and must then call finish.
func (p *Pool) send(ctx context.Context, statements ...*pgx.QueuedQuery) (_ pgx.BatchResults, finish func() error) {
	batch := &pgx.Batch{QueuedQueries: slices.Concat([]*pgx.QueuedQuery{{SQL: begin}, {SQL: ownSettings}}, statements, []*pgx.QueuedQuery{{SQL: `COMMIT`}})}
	current := p.current.Load()
	if current == nil {
		failed := pgx.FailedBatchResults(batch, errNotConnected)
		return failed, failed.Close
	}
	conn, err := current.Acquire(ctx)
	if err != nil {
		failed := pgx.FailedBatchResults(batch, err)
		return failed, failed.Close
	}
	raw := conn.Conn().PgConn()
	delete(raw.CustomData(), notReplicated)
	results := conn.SendBatch(ctx, batch)
	// An error of these two is also that of each later result.
	_, _ = results.Exec()
	_, _ = results.Exec()
	return results, sync.OnceValue(func() error {
		defer conn.Release()
		err := results.Close()
		if raw.TxStatus() == 'E' {
			_, _ = conn.Exec(ctx, `ROLLBACK`) // If this fails too, the pool drops the connection.
		}
		if err == nil && raw.CustomData()[notReplicated] != nil {
			return errNotReplicated
		}
		return err
	})
}

// Run runs a batch as one transaction, and calls its statements' functions.
func (p *Pool) Run(ctx context.Context, batch *pgx.Batch) error {
	_, finish := p.send(ctx, batch.QueuedQueries...)
	return finish()
}

// Exec runs one statement.
func (p *Pool) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	results, finish := p.send(ctx, &pgx.QueuedQuery{SQL: sql, Arguments: args})
	tag, err := results.Exec()
	return tag, cmp.Or(err, finish())
}

// Query runs one statement. Its rows come before the commit, so they count only if Err is nil after the last.
func (p *Pool) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	results, finish := p.send(ctx, &pgx.QueuedQuery{SQL: sql, Arguments: args})
	inner, err := results.Query()
	r := &rows{Rows: inner, finish: finish}
	if err != nil {
		r.Close()
	}
	return r, err
}

// QueryRow is Query for a statement that gives one row.
func (p *Pool) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	r, _ := p.Query(ctx, sql, args...)
	return row{r}
}

// WithLock calls f while it holds an advisory lock. It reports false, and does not wait, if somebody else has that.
func (p *Pool) WithLock(ctx context.Context, key int64, f func() error) (locked bool, err error) {
	current := p.current.Load()
	if current == nil {
		return false, errNotConnected
	}
	// This transaction only holds the lock. A pooler would not keep one that belongs to the session.
	err = pgx.BeginTxFunc(ctx, current, pgx.TxOptions{BeginQuery: begin + ";" + ownSettings}, func(tx pgx.Tx) error {
		if err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1)`, key).Scan(&locked); err != nil || !locked {
			return err
		}
		return f()
	})
	return locked, err
}

// rows end their transaction when they are closed.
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

func (r *rows) Err() error { return cmp.Or(r.Rows.Err(), r.err) }

type row struct{ rows pgx.Rows }

func (r row) Scan(into ...any) error {
	_, err := pgx.CollectExactlyOneRow(r.rows, func(row pgx.CollectableRow) (any, error) { return nil, row.Scan(into...) })
	return err
}
