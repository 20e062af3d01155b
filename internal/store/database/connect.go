package database

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/condition"
)

// maxConnections is enough for the writers, the poll, the pruner, the controller's workers and the history API at once.
const maxConnections = 16

func newPool(url *urlFile) (*pgxpool.Pool, error) {
	// The real settings come from the file, which may be wrong now and right later.
	settings, err := pgxpool.ParseConfig("sslmode=disable")
	if err != nil {
		return nil, err
	}
	settings.MaxConns, settings.MaxConnIdleTime, settings.MaxConnLifetimeJitter = maxConnections, time.Minute, 5*time.Minute
	settings.BeforeConnect = func(_ context.Context, config *pgx.ConnConfig) error {
		parsed, err := url.read()
		if err == nil {
			*config = *parsed
		}
		return err
	}
	settings.AfterConnect = noteDirect
	return pgxpool.NewWithConfig(context.Background(), settings)
}

func unavailable(format string, args ...any) *condition.Problem {
	return condition.Problemf(v1alpha1.ReasonDatabaseUnavailable, "the database cannot be used: %s", fmt.Sprintf(format, args...))
}

// failure is explain for a caller that returns an error.
func failure(err error) error {
	if err == nil || errors.Is(err, store.ErrAway) {
		return err
	}
	return explain(err)
}

// explain puts an error into the operator's own words. Those of a connection name the host, the user and the
// database, and a password with an @ or a / in it ends up in them.
func explain(err error) *condition.Problem {
	problem, isProblem := errors.AsType[*condition.Problem](err)
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	_, isDNS := errors.AsType[*net.DNSError](err)
	_, isNetwork := errors.AsType[*net.OpError](err)
	_, isCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil, isProblem:
		return problem
	case isRefusal && connecting:
		return unavailable("%s", explainLogin(refusal))
	case isRefusal:
		return unavailable("%s (SQLSTATE %s)", refusal.Message, refusal.Code)
	case isDNS:
		return unavailable("the host in its URL was not found")
	case isCertificate:
		return unavailable("its certificate is not trusted, or is for another name: check sslrootcert and the host in its URL")
	case errors.Is(err, syscall.ECONNREFUSED):
		return unavailable("the connection was refused: check that it runs, and the host and port in its URL")
	case errors.Is(err, context.DeadlineExceeded), pgconn.Timeout(err):
		return unavailable("it did not answer in time")
	case connecting && strings.Contains(err.Error(), "refused TLS"):
		return unavailable("it does not offer TLS, which sslmode in its URL asks for")
	case connecting, isNetwork, errors.Is(err, io.ErrUnexpectedEOF):
		return unavailable("the connection failed")
	default:
		return unavailable("%v", err)
	}
}

func explainLogin(refusal *pgconn.PgError) string {
	switch {
	case refusal.Code == "28P01", strings.Contains(refusal.Message, "authentication failed"):
		return "it refused the user or the password in its URL"
	case refusal.Code == "28000":
		return "it does not let the user in its URL log in from here: check the user, sslmode and pg_hba.conf"
	case refusal.Code == "3D000":
		return "the database that its URL names does not exist"
	case refusal.Code == "53300":
		return "it has too many connections"
	case refusal.Code == "57P03":
		return "it is starting or stopping"
	default:
		return "it refused the connection with SQLSTATE " + refusal.Code
	}
}
