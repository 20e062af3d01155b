package endpoint

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint/egress"
)

// failure is the result for an error of the network.
func failure(err error, secrets Secrets) delivery.Result {
	reason, message := Explain(err, secrets)
	_, unanswered := errors.AsType[*egress.TLSError](err)
	if known, _ := explainKnown(err); known == "" && !unanswered {
		// net/http quotes what it cannot read, and a receiver may echo the payload.
		return delivery.Result{Reason: reason, Message: "the answer could not be read", Detail: message}
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && (op.Op == "proxyconnect" || strings.HasPrefix(op.Op, "socks")) {
		message = "the proxy: " + message
	}
	return delivery.Result{Reason: reason, Message: message}
}

// Explain turns an error of the network into a reason and a message. The errors' own texts are a
// last resort: they name hosts, which may come from a Secret, and ports, which change each time.
func Explain(err error, secrets Secrets) (reason, message string) {
	if reason, message = explainKnown(err); reason != "" {
		return reason, message
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	message = secrets.Clean(err.Error(), delivery.MaxMessage)
	// Most errors of crypto/tls have no type.
	if strings.Contains(err.Error(), "tls: ") {
		return v1alpha1.ReasonTLSError, message
	}
	return v1alpha1.ReasonConnectionError, message
}

// explainKnown returns no reason for an error that it has no words for.
func explainKnown(err error) (reason, message string) {
	if blocked, ok := errors.AsType[*egress.BlockedError](err); ok {
		return v1alpha1.ReasonDestinationBlocked, blocked.Error()
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsNotFound {
			return v1alpha1.ReasonDNSError, "the host name was not found"
		}
		return v1alpha1.ReasonDNSError, "the host name could not be looked up"
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() || errors.Is(err, context.DeadlineExceeded) {
		if tlsErr, ok := errors.AsType[*egress.TLSError](err); ok && tlsErr.InHandshake {
			return v1alpha1.ReasonTimeout, "the TLS handshake did not end within the timeout"
		}
		return v1alpha1.ReasonTimeout, "no answer within the timeout"
	}
	if message := explainTLS(err); message != "" {
		return v1alpha1.ReasonTLSError, message
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return v1alpha1.ReasonConnectionError, errno.Error()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return v1alpha1.ReasonConnectionError, "the connection was closed without an answer"
	}
	return "", ""
}
