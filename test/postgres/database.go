package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A Database is a database on a Server.
type Database struct {
	*url.URL
	// File holds the URL.
	File   string
	server *Server
}

// NewDatabase creates an empty database.
func (s *Server) NewDatabase(ctx context.Context) (*Database, error) {
	return s.copyOf(ctx, "template1")
}

// Copy creates a database with the same contents, as a restored backup has them. Nothing may be connected.
func (d *Database) Copy(ctx context.Context) (*Database, error) {
	return d.server.copyOf(ctx, d.Path[1:])
}

func (s *Server) copyOf(ctx context.Context, template string) (*Database, error) {
	name := "outhook_" + strings.ToLower(rand.Text())
	d := &Database{URL: new(*s.url), File: filepath.Join(s.dir, name), server: s}
	d.Path = "/" + name
	return d, errors.Join(s.Exec(ctx, "CREATE DATABASE "+name+" TEMPLATE "+template), d.Write(d.String()))
}

// On returns the database as a standby of its server has it.
func (d *Database) On(standby *Server) *Database {
	there := &Database{URL: new(*standby.url), File: filepath.Join(standby.dir, d.Path[1:]), server: standby}
	there.Path = d.Path
	return there
}

// Write replaces what File holds, at once, as the kubelet does.
func (d *Database) Write(content string) error {
	return errors.Join(os.WriteFile(d.File+".new", []byte(content+"\n"), 0o600), os.Rename(d.File+".new", d.File))
}

// Address is where the server listens.
func (d *Database) Address() string { return net.JoinHostPort(d.Hostname(), cmp.Or(d.Port(), "5432")) }

// Via returns the URL with another address.
func (d *Database) Via(address string) string {
	other := *d.URL
	other.Host = address
	return other.String()
}

// Exec runs statements in the server's first database.
func (s *Server) Exec(ctx context.Context, sql string) error {
	return execute(ctx, s.url.String(), sql)
}

// Exec runs statements on a connection of their own.
func (d *Database) Exec(ctx context.Context, sql string) error { return execute(ctx, d.String(), sql) }

// Number runs a query that gives one whole number.
func (d *Database) Number(ctx context.Context, sql string) (n int64, err error) {
	conn, err := pgx.Connect(ctx, d.String())
	if err != nil {
		return 0, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, sql).Scan(&n)
	return n, err
}

// Drop removes the database.
func (d *Database) Drop(ctx context.Context) error {
	return d.server.Exec(ctx, fmt.Sprintf("DROP DATABASE %s WITH (FORCE)", d.Path[1:]))
}

func execute(ctx context.Context, url, sql string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}
