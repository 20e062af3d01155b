package pool

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A Runner runs transactions and single statements on a Pool. Its errors are in the operator's own words.
type Runner struct {
	Pool *Pool
	// Limit is the longest that a transaction may take.
	Limit time.Duration
	// Usable, if it is set, can refuse a transaction before that begins.
	Usable func() error
	// OnlyInserts says that its statements search no large table, so that the server may keep their plans.
	OnlyInserts bool
}

func (r Runner) begin(ctx context.Context) (tx *Tx, err error) {
	if r.Usable != nil {
		if err := r.Usable(); err != nil {
			return nil, err
		}
	}
	current := r.Pool.current.Load()
	if current == nil {
		return nil, errNotConnected
	}
	from := current.Pool
	if r.OnlyInserts {
		from = current.inserting
	}
	tx = &Tx{waiting: []*pgx.QueuedQuery{{SQL: begin}, {SQL: ownSettings}}}
	tx.ctx, tx.cancel = context.WithTimeout(ctx, r.Limit)
	tx.conn, err = from.Acquire(tx.ctx)
	if err != nil {
		tx.cancel()
		return nil, explained(err)
	}
	delete(tx.conn.Conn().PgConn().CustomData(), notReplicated)
	return tx, nil
}

// InTx calls f in a transaction, and commits that unless f fails.
func (r Runner) InTx(ctx context.Context, f func(*Tx) error) error {
	tx, err := r.begin(ctx)
	if err != nil {
		return err
	}
	err = f(tx)
	if err == nil {
		err = tx.send(&pgx.QueuedQuery{SQL: `COMMIT`}).Close()
	}
	return tx.end(err)
}

// Exec runs one statement by itself.
func (r Runner) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return pgconn.CommandTag{}, r.InTx(ctx, func(tx *Tx) error {
		_, err := tx.Exec(ctx, sql, args...)
		return err
	})
}

// Query runs one statement by itself. Its rows come before the commit, so they count only if Err is nil after the last.
func (r Runner) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	tx, err := r.begin(ctx)
	if err != nil {
		return nil, err
	}
	results := tx.send(&pgx.QueuedQuery{SQL: sql, Arguments: args}, &pgx.QueuedQuery{SQL: `COMMIT`})
	return firstRows(results, func() error { return tx.end(results.Close()) })
}

// QueryRow is Query for a statement that gives one row.
func (r Runner) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, err := r.Query(ctx, sql, args...)
	return row{rows, err}
}
