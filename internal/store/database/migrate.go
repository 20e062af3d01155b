package database

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/util/clock"
)

//go:embed migrations/*.sql
var migrations embed.FS

// schemaVersion is the number of the last migration.
const schemaVersion = 1

// migrationLock is the key of an advisory lock: "outhook" in ASCII.
const migrationLock = 0x6f7574686f6f6b

// migrate applies the migrations that the database lacks. One that has later ones is left as it is.
func migrate(ctx context.Context, db *pool.Pool) error {
	if version, err := storedVersion(ctx, db); err != nil || version >= schemaVersion {
		return err
	}
	// A replica that waited for the lock would hold a connection, and a pooler may have too few for that.
	for {
		locked, err := db.WithLock(ctx, migrationLock, func() error { return applyMigrations(ctx, db) })
		if locked || err != nil {
			return err
		}
		clock.Sleep(ctx, 100*time.Millisecond)
	}
}

func applyMigrations(ctx context.Context, db *pool.Pool) error {
	// IF NOT EXISTS would need the right to create a schema even where an administrator has made it.
	if _, err := db.Exec(ctx, `DO $$ BEGIN IF to_regnamespace('outhook') IS NULL THEN CREATE SCHEMA outhook; END IF; END $$`); err != nil {
		return err
	}
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	standard, err := db.DB()
	if err != nil {
		return err
	}
	defer standard.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, standard, files, goose.WithTableName("outhook.migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrating: %w", err)
	}
	return nil
}

// storedVersion returns the number of the last migration that was applied. It refuses a database that would not do.
func storedVersion(ctx context.Context, db *pool.Pool) (version int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var encoding string
	var release int
	var migrated bool
	err = db.QueryRow(ctx, `SELECT current_setting('server_encoding'), current_setting('server_version_num')::int / 10000,
		to_regclass('outhook.migrations') IS NOT NULL`).Scan(&encoding, &release, &migrated)
	switch {
	case err != nil:
		return 0, err
	case release < 14:
		return 0, pool.Unavailable("it is PostgreSQL %d, and Outhook needs 14 or later", release)
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return 0, pool.Unavailable("its encoding is %s, and Outhook needs UTF8", encoding)
	case !migrated:
		return 0, nil
	}
	err = db.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM outhook.migrations`).Scan(&version)
	return version, err
}
