package subscription

import (
	"context"
	"net/http"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/endpoint/secrets"
)

// A destinationKind is one way to reach a receiver.
type destinationKind interface {
	// secretNames lists the Secrets that only this kind reads.
	secretNames() []string
	build(ctx context.Context, b builder, settings v1alpha1.Settings, header http.Header) (endpoint.Destination, error)
}

// kindOf chooses among HTTP, NATS and Kafka.
func kindOf(spec *v1alpha1.WebhookSubscriptionSpec) destinationKind {
	switch {
	case spec.NATS != nil:
		return toNATS{spec.NATS}
	case spec.Kafka != nil:
		return toKafka{spec.Kafka}
	default:
		return toHTTP{spec}
	}
}

type toNATS struct{ spec *v1alpha1.NATSDestination }

func (d toNATS) secretNames() []string { return broker.NATSSecretNames(d.spec.NATSConnection) }

func (d toNATS) build(ctx context.Context, b builder, settings v1alpha1.Settings, _ http.Header) (endpoint.Destination, error) {
	return broker.NewNATSDestination(ctx, b.access(settings), *d.spec, b.sub.UID)
}

type toKafka struct{ spec *v1alpha1.KafkaDestination }

func (d toKafka) secretNames() []string { return broker.KafkaSecretNames(d.spec.KafkaConnection) }

func (d toKafka) build(ctx context.Context, b builder, settings v1alpha1.Settings, _ http.Header) (endpoint.Destination, error) {
	return broker.NewKafkaDestination(ctx, b.access(settings), *d.spec, b.sub.Spec.Ordering)
}

func (b builder) access(settings v1alpha1.Settings) broker.Access {
	return broker.Access{Guard: b.guard(), Namespace: b.sub.Namespace, Secrets: b.secrets, Timeout: settings.Timeout.Value(), Clock: b.Clock}
}

type toHTTP struct {
	spec *v1alpha1.WebhookSubscriptionSpec
}

func (d toHTTP) secretNames() []string {
	names := append(secrets.NamesInTLS(d.spec.Transport.TLS), namesIn(d.spec.URLFrom, d.spec.Transport.ProxyURLFrom)...)
	if d.spec.OAuth2 != nil {
		names = append(names, string(d.spec.OAuth2.SecretRef.Name))
	}
	return names
}

func (toHTTP) build(ctx context.Context, b builder, settings v1alpha1.Settings, header http.Header) (endpoint.Destination, error) {
	return b.http(ctx, settings, header)
}
