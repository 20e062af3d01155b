package database

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/outhook/outhook/internal/util/clock"
)

//go:embed migrations/*.sql
var migrations embed.FS

// schemaVersion is the number of the last migration.
const schemaVersion = 1

// migrationLock is the key of an advisory lock: "outhook" in ASCII.
const migrationLock = 0x6f7574686f6f6b

// migrate applies the migrations that the database lacks. One that has later ones is left as it is.
func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	if version, err := storedVersion(ctx, pool); err != nil || version >= schemaVersion {
		return err
	}
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	db := stdlib.OpenDBFromPool(pool)
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithTableName("outhook.migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	// A replica that waited for the lock would hold a connection, and a pooler may have too few for that.
	for {
		if done, err := migrateIfFree(ctx, pool, provider); done || err != nil {
			return err
		}
		clock.Sleep(ctx, 100*time.Millisecond)
	}
}

// migrateIfFree does nothing while another replica is migrating.
func migrateIfFree(ctx context.Context, pool *pgxpool.Pool, provider *goose.Provider) (locked bool, err error) {
	// This transaction only holds the lock. goose's own lock belongs to a session, which a pooler does not keep.
	err = pgx.BeginFunc(ctx, pool, func(lock pgx.Tx) error {
		if err := lock.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock($1)`, migrationLock).Scan(&locked); err != nil || !locked {
			return err
		}
		// IF NOT EXISTS would need the right to create a schema even where an administrator has made it.
		if _, err := pool.Exec(ctx, `DO $$ BEGIN IF to_regnamespace('outhook') IS NULL THEN CREATE SCHEMA outhook; END IF; END $$`); err != nil {
			return err
		}
		if _, err := provider.Up(ctx); err != nil {
			return fmt.Errorf("migrating: %w", err)
		}
		return nil
	})
	return locked, err
}

// storedVersion returns the number of the last migration that was applied. It refuses a database that would not do.
func storedVersion(ctx context.Context, pool *pgxpool.Pool) (version int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var encoding string
	var release int
	var migrated, readOnly bool
	err = pool.QueryRow(ctx, `SELECT current_setting('server_encoding'), current_setting('server_version_num')::int / 10000,
		current_setting('transaction_read_only')::boolean, to_regclass('outhook.migrations') IS NOT NULL`).Scan(&encoding, &release, &readOnly, &migrated)
	switch {
	case err != nil:
		return 0, err
	case release < 14:
		return 0, unavailable("it is PostgreSQL %d, and Outhook needs 14 or later", release)
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return 0, unavailable("its encoding is %s, and Outhook needs UTF8", encoding)
	case readOnly:
		return 0, unavailable("it is read-only: its URL must lead to the primary")
	case !migrated:
		return 0, nil
	}
	err = pool.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM outhook.migrations`).Scan(&version)
	return version, err
}
