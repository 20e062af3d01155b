package outbox

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

const (
	// maxBytes bounds the rows that are in memory at one time.
	maxBytes = 4 << 20
	// maxCounted keeps the count of a very large table from taking all the time.
	maxCounted = 100_000
	// waits picks the rows that are not set aside. An ORM, or somebody who clears a cell, may write an empty error.
	waits = `coalesce(error, '') = ''`
	// idOfRow goes with the position to name a row, since a position can be given out again after a failover.
	idOfRow = `coalesce(left(id::text, 128), '')`
)

// A Row is an event that waits.
type Row struct {
	Position int64
	Event    webhook.Event
	// Err says why the row cannot be an event.
	Err error
	id  string
}

func (r *Row) String() string { return fmt.Sprint("the row at position ", r.Position) }

// First returns the rows with the lowest positions, but for those of some tenants and those that are done with. more says that there
// may be others. It keeps no cursor, so a row that is committed late is found like any other.
func (c *Conn) First(ctx context.Context, limit int, exceptTenants []string, done []*Row) (rows []*Row, more bool, err error) {
	const where = `coalesce(tenant::text, '') NOT IN (SELECT unnest($2::text[])) AND position NOT IN (SELECT unnest($3::bigint[]))`
	return c.read(ctx, limit, where, exceptTenants, positionsOf(done))
}

func positionsOf(rows []*Row) (positions []int64) {
	for _, row := range rows {
		positions = append(positions, row.Position)
	}
	return positions
}

// At returns the rows that still wait at some positions.
func (c *Conn) At(ctx context.Context, positions []int64) ([]*Row, error) {
	rows, _, err := c.read(ctx, len(positions), `position = ANY($2::bigint[])`, positions)
	return rows, err
}

// read has the server write each row as the publish API takes an event. That leaves the text of a json column as it is.
func (c *Conn) read(ctx context.Context, limit int, where string, args ...any) (rows []*Row, more bool, err error) {
	query := fmt.Sprintf(`SELECT position, id, CASE WHEN octet_length(doc) <= %d THEN doc END FROM (
		SELECT position, %s AS id, json_build_object(
			'id', id::text, 'type', type, 'tenant', tenant::text, 'channels', channels, 'time', created_at::timestamptz, 'data', data)::text AS doc
		FROM %s WHERE %s AND %s ORDER BY position LIMIT $1) AS waiting
		ORDER BY position`, event.MaxDocumentSize, idOfRow, c.table, waits, where)
	err = c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(query, append([]any{limit}, args...)...).Query(func(result pgx.Rows) error {
			for size := 0; !more && result.Next(); {
				var row Row
				var doc []byte
				if err := result.Scan(&row.Position, &row.id, &doc); err != nil {
					return err
				}
				row.Event, row.Err = eventOf(doc)
				rows, size = append(rows, &row), size+len(row.id)+len(doc)
				more = len(rows) == limit || size >= maxBytes
			}
			return nil
		})
	})
	return rows, more, err
}

func eventOf(doc []byte) (webhook.Event, error) {
	if doc == nil {
		return webhook.Event{}, redact.Errorf("the row is too large: %w", event.ErrTooLarge)
	}
	e, err := event.Parse(doc)
	if err == nil && e.ID == "" {
		err = event.Invalidf("id is required, so that a repeat has the same one")
	}
	return e, err
}

// Finish deletes rows, but for those with an Err, which get that as their error. It waits for no row that somebody has locked.
// It returns those for which it has to be repeated.
func (c *Conn) Finish(ctx context.Context, rows []*Row) (left []*Row, err error) {
	if len(rows) == 0 {
		return nil, nil
	}
	var ids, causes []string
	for _, row := range rows {
		ids, causes = append(ids, row.id), append(causes, causeOf(row))
	}
	const isDone = `o.position = ANY($1) AND o.position = done.at AND ` + idOfRow + ` = done.name`
	waiting := fmt.Sprintf(`FROM %s AS o, unnest($1::bigint[], $2::text[], $3::text[]) AS done (at, name, cause) WHERE %s AND %s`, c.table, isDone, waits)
	change := fmt.Sprintf(`WITH done AS (SELECT done.* %s FOR UPDATE OF o SKIP LOCKED),
		deleted AS (DELETE FROM %s AS o USING done WHERE %s AND done.cause = '')
		UPDATE %[2]s AS o SET error = done.cause FROM done WHERE %[3]s AND done.cause <> ''`, waiting, c.table, isDone)
	var kept []int64
	err = c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(change, positionsOf(rows), ids, causes)
		b.Queue(`SELECT array_agg(done.at) `+waiting, positionsOf(rows), ids, causes).QueryRow(func(row pgx.Row) error { return row.Scan(&kept) })
	})
	if err != nil {
		return rows, err
	}
	return slices.DeleteFunc(rows, func(row *Row) bool { return !slices.Contains(kept, row.Position) }), nil
}

// causeOf keeps to ASCII, which a database of any encoding can store.
func causeOf(row *Row) string {
	if row.Err == nil {
		return ""
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, row.Err.Error())
}

// Lag counts the rows that wait, and says for how many seconds the oldest has.
func (c *Conn) Lag(ctx context.Context) (rows int64, seconds float64, err error) {
	query := fmt.Sprintf(`SELECT count(*), greatest(0, extract(epoch FROM now() - min(created_at) FILTER (WHERE isfinite(created_at))))::float8
		FROM (SELECT created_at::timestamptz FROM %s WHERE %s ORDER BY position LIMIT %d) AS waiting`, c.table, waits, maxCounted)
	err = c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(query).QueryRow(func(row pgx.Row) error { return row.Scan(&rows, &seconds) })
	})
	return rows, seconds, err
}
