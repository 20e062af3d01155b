package database

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/outhook/outhook/internal/util/text"
)

// errMoved is about a URL that leads to another database, such as a restored backup, while the one before may still answer.
var errMoved = unavailable("its URL has changed, and the operator is connecting to the new one")

// A urlFile keeps all connections to one database. They take a new password at once, and a new place only after follow.
type urlFile struct {
	path  string
	place atomic.Pointer[string]
	// checked is the content in which checkPlace last found the place. To parse it would also read the certificates that it names.
	checked []byte
}

// follow makes the database that the file names now the one to connect to.
func (f *urlFile) follow() error {
	config, err := readURL(f.path)
	if err == nil {
		f.place.Store(new(placeOf(config)))
		f.checked = nil
	}
	return err
}

// read returns the settings for a connection, or errMoved.
func (f *urlFile) read() (*pgx.ConnConfig, error) {
	config, err := readURL(f.path)
	if err != nil {
		return nil, err
	}
	if f.isElsewhere(config) {
		return nil, errMoved
	}
	return config, nil
}

// checkPlace returns errMoved or nil. A file that cannot be read is no reason to give up connections that work.
func (f *urlFile) checkPlace() error {
	content, _ := os.ReadFile(f.path)
	if bytes.Equal(content, f.checked) {
		return nil
	}
	if config, err := parseURL(content); err == nil && f.isElsewhere(config) {
		return errMoved
	} else if err == nil {
		f.checked = content
	}
	return nil
}

func (f *urlFile) isElsewhere(config *pgx.ConnConfig) bool {
	place := f.place.Load()
	return place == nil || *place != placeOf(config)
}

func placeOf(config *pgx.ConnConfig) string {
	return fmt.Sprintf("%q %d %q", config.Host, config.Port, config.Database)
}

func readURL(file string) (*pgx.ConnConfig, error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, unavailable("--database-url-file cannot be read: %v", err)
	}
	return parseURL(content)
}

func parseURL(content []byte) (*pgx.ConnConfig, error) {
	url, _ := text.FromSecret(content)
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") || strings.ContainsAny(url, "\r\n") {
		return nil, unavailable("--database-url-file must hold one URL such as postgresql://user:password@host:5432/database")
	}
	config, err := pgx.ParseConfig(url)
	if missing, isMissing := errors.AsType[*os.PathError](err); isMissing {
		return nil, unavailable("the database URL names a certificate or key that cannot be read: %v", missing.Err)
	} else if err != nil {
		// The error quotes the URL.
		return nil, unavailable("the database URL is not valid: check its port and its parameters, and percent-encode special characters in the password")
	}
	// Statements are then planned each time and have no name, which a pooler needs.
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = timeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "outhook"
	}
	return config, nil
}
