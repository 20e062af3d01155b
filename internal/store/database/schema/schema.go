// Package schema creates the tables, and migrates those of an earlier release.
package schema

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"

	"github.com/outhook/outhook/internal/store/database/pool"
)

// Version is that of tables.sql and customers.sql.
const Version = 2

var (
	//go:embed tables.sql
	eventTables string
	//go:embed customers.sql
	customerTables string
	tables         = eventTables + customerTables
)

// lockKey is that of an advisory lock: "outhook" in ASCII.
const lockKey = 0x6f7574686f6f6b

// ErrLocked says that another replica is looking at the schema, or changing it.
var ErrLocked = errors.New("the schema is locked")

// ErrMigrating is wrapped by the error of a migration.
var ErrMigrating = errors.New("migrating")

// Lock keeps other replicas from changing the schema until the transaction ends, and returns its version. That is 0 if there
// is none. It refuses a database that would not do.
func Lock(ctx context.Context, tx *pool.Tx) (version int, err error) {
	var locked bool
	var encoding string
	var release int
	err = tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1), current_setting('server_encoding'), current_setting('server_version_num')::int / 10000`,
		lockKey).Scan(&locked, &encoding, &release)
	switch {
	case err != nil:
		return 0, err
	case release < 14:
		return 0, pool.Unavailable("it is PostgreSQL %d, and Outhook needs 14 or later", release)
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return 0, pool.Unavailable("its encoding is %s, and Outhook needs UTF8", encoding)
	case !locked:
		return 0, ErrLocked
	}
	var exists, isFirst bool
	err = tx.QueryRow(ctx, `SELECT count(*) FILTER (WHERE tablename = 'state') > 0, count(*) FILTER (WHERE tablename = 'first_attempts') > 0
		FROM pg_catalog.pg_tables WHERE schemaname = 'outhook'`).Scan(&exists, &isFirst)
	switch {
	case err != nil || !exists:
		return 0, err
	case isFirst:
		return 1, nil
	}
	err = tx.QueryRow(ctx, `SELECT version FROM outhook.state`).Scan(&version)
	return version, err
}

// Migrate brings a schema to the current version. That is all or nothing, so a crash leaves the earlier one as it was.
func Migrate(ctx context.Context, tx *pool.Tx, from int) error {
	conn, err := tx.Conn()
	if err != nil {
		return err
	}
	if from == 1 {
		err = migrateVersion1(ctx, conn)
	} else {
		// IF NOT EXISTS would need the right to create a schema even where an administrator has made it.
		_, err = conn.Exec(ctx, `DO $$ BEGIN IF to_regnamespace('outhook') IS NULL THEN CREATE SCHEMA outhook; END IF; END $$;`+tables)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrMigrating, err)
	}
	return nil
}

// Text replaces what a column of the type text cannot hold.
func Text(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\uFFFD"), "\x00", "\uFFFD")
}
