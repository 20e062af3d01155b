// Package outbox works on the table into which an application inserts its events, in the application's own database.
package outbox

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// DefaultTable is the table of a source that names none.
const DefaultTable = "public.webhook_outbox"

// A Table names an outbox.
type Table struct{ schema, name string }

// tableName is also the pattern of PostgresSource.Table.
var tableName = regexp.MustCompile(`^(?:([A-Za-z0-9_-]{1,63})\.)?([A-Za-z0-9_-]{1,63})$`)

// ParseTable reads schema.table, or the name of a table in public. No search_path can change what it means.
func ParseTable(text string) (Table, error) {
	parts := tableName.FindStringSubmatch(cmp.Or(text, DefaultTable))
	if parts == nil {
		return Table{}, condition.Problemf(v1alpha1.ReasonTableUnusable, "the table must be written as name or schema.name, each with up to 63 letters, digits and _-")
	}
	return Table{cmp.Or(parts[1], "public"), parts[2]}, nil
}

// String returns the table's name in SQL.
func (t Table) String() string { return quote(t.schema, t.name) }

func quote(parts ...string) string { return pgx.Identifier(parts).Sanitize() }

var columns = []struct{ name, definition string }{
	{"position", "bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY"},
	{"id", "text NOT NULL DEFAULT gen_random_uuid()"},
	{"type", "text NOT NULL"},
	{"data", "json NOT NULL DEFAULT '{}'"},
	{"tenant", "text"},
	{"channels", "text[]"},
	{"created_at", "timestamptz NOT NULL DEFAULT now()"},
	{"error", "text"},
}

// Setup returns the statements that make the table, and let a role work on it.
func (t Table) Setup(role string) []string {
	inPublic := t.schema == "public"
	return t.mend(found{role: role, hasSchema: inPublic, usesSchema: inPublic})
}

// found is what a database has of an outbox.
type found struct {
	role                           string
	hasSchema, usesSchema, granted bool
	// With row-level security, the role sees every row only if a policy lets it, and none is restrictive.
	lacksPolicy, restricted bool
	// types has that of each column. It is nil without a table.
	types map[string]string
}

// mend returns the statements that are needed to make the table usable.
func (t Table) mend(f found) (statements []string) {
	unless := func(fine bool, format string, args ...any) {
		if !fine {
			statements = append(statements, fmt.Sprintf(format+";", args...))
		}
	}
	var definitions []string
	for _, c := range columns {
		definitions = append(definitions, fmt.Sprintf("\n    %-10s %s", c.name, c.definition))
		// A table that lacks the position may have another key.
		unless(f.types == nil || f.types[c.name] != "", "ALTER TABLE %s ADD COLUMN %s %s", t, c.name, strings.Replace(c.definition, "PRIMARY KEY", "UNIQUE", 1))
	}
	// Receivers would get a text as a string, with quotes around it.
	unless(strings.HasPrefix(cmp.Or(f.types["data"], "json"), "json"),
		"ALTER TABLE %s ALTER data DROP DEFAULT, ALTER data TYPE json USING data::json, ALTER data SET DEFAULT '{}'", t)
	unless(f.hasSchema, "CREATE SCHEMA IF NOT EXISTS %s", quote(t.schema))
	unless(f.types != nil, "CREATE TABLE %s (%s\n)", t, strings.Join(definitions, ","))
	unless(f.usesSchema, "GRANT USAGE ON SCHEMA %s TO %s", quote(t.schema), quote(f.role))
	unless(f.granted, "GRANT SELECT, UPDATE, DELETE ON %s TO %s", t, quote(f.role))
	unless(!f.lacksPolicy || f.restricted, "CREATE POLICY outhook ON %s TO %s USING (true)", t, quote(f.role))
	unless(!f.restricted, "ALTER ROLE %s BYPASSRLS", quote(f.role))
	return statements
}

// inspect reads only the catalogue, which needs no right to the schema or the table.
const inspect = `SELECT current_setting('transaction_read_only')::boolean, current_user::text,
	n.oid IS NOT NULL,
	coalesce(has_schema_privilege(n.oid, 'USAGE'), false),
	coalesce(has_table_privilege(c.oid, 'SELECT') AND has_table_privilege(c.oid, 'DELETE')
		AND coalesce(has_column_privilege(c.oid, a.attnum, 'UPDATE'), has_table_privilege(c.oid, 'UPDATE')), false),
	coalesce(row_security_active(c.oid) AND p.sees_all IS NOT TRUE, false),
	coalesce(row_security_active(c.oid) AND p.restricts, false),
	(SELECT json_object_agg(attname, atttypid::regtype) FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped)
	FROM (SELECT) AS always
	LEFT JOIN pg_namespace n ON n.nspname = $1
	LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = $2
	LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = 'error',
	LATERAL (
		SELECT bool_or(polcmd = '*' AND pg_get_expr(polqual, polrelid) = 'true') AS sees_all, bool_or(NOT polpermissive AND polcmd <> 'a') AS restricts
		FROM pg_policy, unnest(polroles) AS role WHERE polrelid = c.oid AND (role = 0 OR pg_has_role(role, 'USAGE'))) AS p`

// Check fails if the table cannot be worked on, with the statements that mend it.
func (c *Conn) Check(ctx context.Context) error {
	var f found
	var readOnly bool
	err := c.transact(ctx, func(b *pgx.Batch) {
		b.Queue(inspect, c.table.schema, c.table.name).QueryRow(func(row pgx.Row) error {
			return row.Scan(&readOnly, &f.role, &f.hasSchema, &f.usesSchema, &f.granted, &f.lacksPolicy, &f.restricted, &f.types)
		})
	})
	switch statements := c.table.mend(f); {
	case err != nil:
		return err
	case readOnly:
		return explain(pgconn.ErrReadOnlyConnection)
	case len(statements) > 0:
		return condition.Problemf(v1alpha1.ReasonTableUnusable, "%s. To mend that, run: %s", f.lack(), strings.Join(strings.Fields(strings.Join(statements, " ")), " "))
	default:
		return nil
	}
}

func (f found) lack() string {
	switch {
	case f.types == nil:
		return "the table does not exist"
	case !f.usesSchema || !f.granted:
		return "the source's role lacks a right to the table"
	case f.lacksPolicy || f.restricted:
		return "row-level security may hide the table's rows from the source's role"
	default:
		return "a column of the table is missing, or has another type"
	}
}
