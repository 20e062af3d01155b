package database

import (
	"context"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// isDirect is set in the custom data of a connection that has a server process to itself.
const isDirect = "direct"

// noteDirect tells a server from a pooler, which makes up the process id that it gives at login.
func noteDirect(ctx context.Context, conn *pgx.Conn) error {
	var pid int64
	err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&pid)
	if err == nil && pid == int64(conn.PgConn().PID()) {
		conn.PgConn().CustomData()[isDirect] = true
	}
	return err
}

// queryOften is for the statements that events need. It keeps them prepared, unless there is a pooler in between.
func (s *Store) queryOften(ctx context.Context, statement string, params, columns []any, eachRow func() error) error {
	return s.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) (err error) {
		var rows pgx.Rows
		if conn.Conn().PgConn().CustomData()[isDirect] == nil {
			rows, err = conn.Query(ctx, statement, params...)
		} else {
			rows, err = queryPrepared(ctx, conn.Conn(), statement, params)
		}
		if err == nil {
			_, err = pgx.ForEachRow(rows, columns, eachRow)
		}
		return err
	})
}

// paramBuffers are never nil, or an empty first parameter would be taken for a NULL.
var paramBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, 4096)) }}

// queryPrepared encodes the parameters into a buffer that it keeps. Query would grow a new one for each batch, and so make a
// quarter of all the operator's garbage.
func queryPrepared(ctx context.Context, conn *pgx.Conn, statement string, params []any) (pgx.Rows, error) {
	prepared, err := conn.Prepare(ctx, statement, statement)
	if err != nil {
		return nil, err
	}
	buffer := paramBuffers.Get().(*[]byte)
	defer paramBuffers.Put(buffer)
	*buffer = (*buffer)[:0]
	values, binary := make([][]byte, len(params)), []int16{pgx.BinaryFormatCode}
	for i, param := range params {
		grown, err := conn.TypeMap().Encode(prepared.ParamOIDs[i], pgx.BinaryFormatCode, param, *buffer)
		if err != nil {
			return nil, err
		}
		// It is nil for a NULL.
		if grown != nil {
			values[i], *buffer = grown[len(*buffer):], grown
		}
	}
	return pgx.RowsFromResultReader(conn.TypeMap(), conn.PgConn().ExecPrepared(ctx, prepared.Name, values, binary, binary)), nil
}
