package outbox

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/pkg/webhook"
)

const (
	// maxBytes bounds the rows that are in memory at one time.
	maxBytes = 4 << 20
	// maxCounted keeps the count of a very large table from taking all the time.
	maxCounted = 1_000_000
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

// First returns the rows with the lowest positions, but for those of some tenants. more says that it has left some out.
// It keeps no cursor, so a row that is committed late is found like any other.
func (c *Conn) First(ctx context.Context, limit int, except []string) (rows []*Row, more bool, err error) {
	return c.read(ctx, limit, `coalesce(tenant::text, '') NOT IN (SELECT unnest($2::text[]))`, except)
}

// At returns the rows that still wait at some positions.
func (c *Conn) At(ctx context.Context, positions []int64) ([]*Row, error) {
	rows, _, err := c.read(ctx, len(positions), `position = ANY($2::bigint[])`, positions)
	return rows, err
}

// read has the server write each row as the publish API takes an event. That leaves the text of a json column as it is.
func (c *Conn) read(ctx context.Context, limit int, where string, arg any) (rows []*Row, more bool, err error) {
	query := fmt.Sprintf(`SELECT position, id, CASE WHEN octet_length(doc) <= %d THEN doc END FROM (
		SELECT position, %s AS id, json_build_object(
			'id', id::text, 'type', type, 'tenant', tenant::text, 'channels', channels, 'time', created_at::timestamptz, 'data', data)::text AS doc
		FROM %s WHERE error IS NULL AND %s ORDER BY position LIMIT $1) AS waiting
		ORDER BY position`, event.MaxDocumentSize, idOfRow, c.table, where)
	err = c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(query, limit, arg).Query(func(result pgx.Rows) error {
			for size := 0; !more && result.Next(); more = len(rows) == limit || size >= maxBytes {
				var row Row
				var doc []byte
				if err := result.Scan(&row.Position, &row.id, &doc); err != nil {
					return err
				}
				row.Event, row.Err = eventOf(doc)
				rows, size = append(rows, &row), size+len(row.id)+len(doc)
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

// Finish deletes the rows, but for those with an Err, which get that as their error. It may be repeated.
func (c *Conn) Finish(ctx context.Context, rows []*Row) error {
	if len(rows) == 0 {
		return nil
	}
	var positions []int64
	var ids, causes []string
	for _, row := range rows {
		positions, ids, causes = append(positions, row.Position), append(ids, row.id), append(causes, causeOf(row))
	}
	const done = `unnest($1::bigint[], $2::text[], $3::text[]) AS done (done_position, done_id, cause)
		WHERE position = ANY($1) AND position = done_position AND ` + idOfRow + ` = done_id`
	var kept bool
	err := c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(fmt.Sprintf(`DELETE FROM %s USING %s AND cause = ''`, c.table, done), positions, ids, causes)
		b.Queue(fmt.Sprintf(`UPDATE %s SET error = cause FROM %s AND cause <> ''`, c.table, done), positions, ids, causes)
		b.Queue(fmt.Sprintf(`SELECT EXISTS (SELECT FROM %s, %s AND error IS NULL)`, c.table, done), positions, ids, causes).
			QueryRow(func(row pgx.Row) error { return row.Scan(&kept) })
	})
	if kept {
		return condition.Problemf(v1alpha1.ReasonTableUnusable,
			"a trigger, a rule or a policy of the table keeps rows from being deleted or set aside, so they would be sent again: drop it")
	}
	return err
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
		FROM (SELECT created_at::timestamptz FROM %s WHERE error IS NULL ORDER BY position LIMIT %d) AS waiting`, c.table, maxCounted)
	err = c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(query).QueryRow(func(row pgx.Row) error { return row.Scan(&rows, &seconds) })
	})
	return rows, seconds, err
}
