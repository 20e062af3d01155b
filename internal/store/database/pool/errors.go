package pool

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// Unavailable returns a reason why the database cannot be used.
func Unavailable(format string, args ...any) *condition.Problem {
	return condition.Problemf(v1alpha1.ReasonDatabaseUnavailable, "the database cannot be used: %s", fmt.Sprintf(format, args...))
}

// Explain puts an error into the operator's own words. Those of a connection name the host, the user and the
// database, and a password with an @ or a / in it ends up in them.
func Explain(err error) *condition.Problem {
	if problem, isProblem := errors.AsType[*condition.Problem](err); err == nil || isProblem {
		return problem
	}
	return Unavailable("%s", cause(err))
}

// An Error reads as its Problem, and still has its Cause for errors.Is.
type Error struct {
	*condition.Problem
	Cause error
}

func (e Error) Unwrap() []error { return []error{e.Problem, e.Cause} }

func explained(err error) error {
	if err == nil {
		return nil
	}
	return Error{Explain(err), err}
}

func cause(err error) string {
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	_, isDNS := errors.AsType[*net.DNSError](err)
	_, isNetwork := errors.AsType[*net.OpError](err)
	_, isCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case errors.Is(err, pgconn.ErrReadOnlyConnection):
		return "it is read-only: its URL must lead to the primary"
	case isRefusal && connecting:
		return loginCause(refusal)
	case isRefusal:
		return fmt.Sprintf("%s (SQLSTATE %s)", refusal.Message, refusal.Code)
	case isDNS:
		return "the host in its URL was not found"
	case isCertificate:
		return "its certificate is not trusted, or is for another name: check sslrootcert and the host in its URL"
	case errors.Is(err, syscall.ECONNREFUSED):
		return "the connection was refused: check that it runs, and the host and port in its URL"
	case errors.Is(err, context.DeadlineExceeded), pgconn.Timeout(err):
		return "it did not answer in time"
	case connecting && strings.Contains(err.Error(), "refused TLS"):
		return "it does not offer TLS, which sslmode in its URL asks for"
	case connecting, isNetwork, errors.Is(err, io.ErrUnexpectedEOF):
		return "the connection failed"
	default:
		return err.Error()
	}
}

func loginCause(refusal *pgconn.PgError) string {
	switch {
	case refusal.Code == "28P01", strings.Contains(refusal.Message, "authentication failed"):
		return "it refused the user or the password in its URL"
	case refusal.Code == "28000":
		return "it does not let the user in its URL log in from here: check the user, sslmode and pg_hba.conf"
	case refusal.Code == "3D000":
		return "the database that its URL names does not exist"
	case refusal.Code == "42501":
		return "the user in its URL may not connect to the database: grant it CONNECT"
	case refusal.Code == "53300":
		return "it has too many connections"
	case refusal.Code == "57P03":
		return "it is starting or stopping"
	case refusesParameter(refusal):
		return "it refused the connection with SQLSTATE " + refusal.Code + ": check the parameters in its URL"
	default:
		return "it refused the connection with SQLSTATE " + refusal.Code
	}
}

// refusesParameter reports whether a login may have failed for a setting: one that is unknown, has a wrong value, cannot be
// changed or needs a privilege. pgbouncer has one code for all its errors.
func refusesParameter(refusal *pgconn.PgError) bool {
	return slices.Contains([]string{"42704", "22023", "55P02", "42501"}, refusal.Code) || strings.Contains(refusal.Message, "startup parameter")
}
