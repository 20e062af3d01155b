// Package broker connects to NATS and Kafka through the address guard, and delivers to them.
package broker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/util/clock"
)

// Access is what it takes to reach a broker from one namespace.
type Access struct {
	Guard     egress.Guard
	Namespace string
	Secrets   *secrets.Reader
	// Timeout bounds making a connection.
	Timeout time.Duration
	Clock   clock.Clock
}

// A dialer makes guarded connections. It keeps its latest error, because both client libraries turn
// that into "no servers" or a timeout.
type dialer struct {
	Access
	tls *tls.Config

	lastErr atomic.Pointer[error]
}

func (a Access) dialer(ctx context.Context, spec *v1alpha1.TLS) (*dialer, error) {
	d := &dialer{Access: a}
	if spec != nil {
		config, err := a.Secrets.TLS(ctx, *spec)
		if err != nil {
			return nil, err
		}
		d.tls = cmp.Or(config, &tls.Config{RootCAs: a.Guard.Network.RootCAs})
	}
	return d, nil
}

func (d *dialer) dial(ctx context.Context, hostPort string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	conn, err := d.Guard.Dial(ctx, d.Namespace, hostPort, d.tls == nil)
	return conn, d.note(err)
}

// secure starts TLS on a connection, or closes it.
func (d *dialer) secure(ctx context.Context, conn net.Conn, hostPort string) (net.Conn, error) {
	config := d.tls.Clone()
	config.ServerName, _, _ = net.SplitHostPort(hostPort)
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, d.note(&egress.TLSError{Err: err, InHandshake: true})
	}
	return secured, nil
}

func (d *dialer) note(err error) error {
	if err != nil && !errors.Is(err, context.Canceled) {
		d.lastErr.Store(&err)
	}
	return err
}

func (d *dialer) check(ctx context.Context, hosts []string) error {
	var errs []error
	for _, host := range hosts {
		errs = append(errs, d.Guard.Check(ctx, egress.Destination{Namespace: d.Namespace, Host: host, Plaintext: d.tls == nil}))
	}
	return errors.Join(errs...)
}

// explain names the cause of an operation's failure. refused says that it is the broker's own answer.
func (d *dialer) explain(err error, refused bool) (reason, message string) {
	hidden := endpoint.Secrets(d.Secrets.Values)
	dialErr := d.lastErr.Swap(nil)
	switch {
	case refused:
		return v1alpha1.ReasonBrokerError, hidden.Clean(err.Error(), 512)
	case dialErr != nil:
		return endpoint.Explain(*dialErr, hidden)
	default:
		return endpoint.Explain(err, hidden)
	}
}

// NATSSecretNames lists the Secrets that a connection refers to.
func NATSSecretNames(spec v1alpha1.NATSConnection) []string {
	names := secrets.NamesInTLS(ptr.Deref(spec.TLS, v1alpha1.TLS{}))
	if spec.SecretRef != nil {
		names = append(names, string(spec.SecretRef.Name))
	}
	return names
}

// KafkaSecretNames lists the Secrets that a connection refers to.
func KafkaSecretNames(spec v1alpha1.KafkaConnection) []string {
	names := secrets.NamesInTLS(ptr.Deref(spec.TLS, v1alpha1.TLS{}))
	if spec.SASL != nil {
		names = append(names, string(spec.SASL.SecretRef.Name))
	}
	return names
}

var acknowledged = delivery.Result{Reason: v1alpha1.ReasonDelivered, Message: "the broker acknowledged it"}

// tooLarge blames the event, so that other events still go through.
func tooLarge(request endpoint.Request) delivery.Result {
	return failed(v1alpha1.ReasonMessageTooLarge, fmt.Sprintf("the message has %d bytes and its headers, which is more than the broker takes", len(request.Body)))
}

func failed(reason, message string) delivery.Result {
	return delivery.Result{Reason: reason, Message: message}
}
