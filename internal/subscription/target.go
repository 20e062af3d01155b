package subscription

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/dispatch"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/util/condition"
)

// A Target is a subscription that is ready to send.
type Target struct {
	Key         types.NamespacedName
	Endpoint    endpoint.Endpoint
	Policy      delivery.Policy
	Limits      dispatch.Limits
	AutoDisable v1alpha1.AutoDisable
	Record      v1alpha1.Record
	// DestinationHash tells destinations apart, and is too short to give one away.
	DestinationHash string

	address addressCheck
}

// LimitsFor returns the Target's limits, with the hold that a subscription's status has from any replica.
func (t *Target) LimitsFor(sub *v1alpha1.WebhookSubscription) dispatch.Limits {
	limits := t.Limits
	if until := sub.Status.HeldUntil; until != nil {
		limits.HeldUntil = until.Time
	}
	// An endpoint's breaker is forgotten whenever that leaves the memory.
	limits.Down = customer.IsEndpoint(sub) && sub.Status.ConsecutiveFailures >= delivery.DownAfter
	return limits
}

// A builder makes one Target.
type builder struct {
	*Resolver
	sub     *v1alpha1.WebhookSubscription
	config  *config.Config
	secrets *secrets.Reader
}

func (b builder) target(ctx context.Context) (*Target, error) {
	settings := config.Merge(b.sub.Spec.Settings, b.config.Defaults)
	if b.config.StoreOf(b.sub) == v1alpha1.StoreDatabase && !b.config.HasDatabase {
		return nil, condition.Problemf(v1alpha1.ReasonDatabaseNotConfigured,
			"history.store is Database, but the operator has none: give it --database-url-file (Helm: database.secretRef), or set history.store to Kubernetes")
	}
	if filter := b.sub.Spec.Filter; filter != "" {
		if _, err := expression.CompileFilter(filter); err != nil {
			return nil, condition.Problemf(v1alpha1.ReasonInvalidFilter, "spec.filter matches nothing until it is corrected: %v", err)
		}
	}
	format, err := b.format(ctx)
	if err != nil {
		return nil, err
	}
	destination, err := kindOf(&b.sub.Spec).build(ctx, b, settings, format.Header)
	if err != nil {
		return nil, err
	}
	limits := dispatch.Limits{MaxInFlight: int(settings.MaxInFlight), Epoch: b.built.Add(1), Tenant: b.sub.Spec.Customer()}
	if b.sub.Spec.RateLimit != nil {
		limits.PerSecond = int(b.sub.Spec.RateLimit.PerSecond)
	}
	if b.sub.Spec.Format.Transform != "" {
		// A small event can become a large body.
		limits.Padding = event.MaxDataSize
	}
	if b.sub.Spec.Ordering == v1alpha1.OrderingFIFO {
		limits.MaxInFlight = 1
	}
	sum := sha256.Sum256([]byte(string(b.sub.UID) + destination.Address("")))
	hash := hex.EncodeToString(sum[:3])
	if customer.IsEndpoint(b.sub) {
		// The portal changes it with the URL.
		hash = b.sub.Status.DestinationHash
	}
	return &Target{
		Key: client.ObjectKeyFromObject(b.sub),
		Endpoint: endpoint.Endpoint{
			Format:      format,
			Destination: destination,
			Timeout:     settings.Timeout.Value(),
			Clock:       b.Clock,
		},
		Policy:          policy(settings.Retry),
		Limits:          limits,
		AutoDisable:     settings.AutoDisable,
		Record:          settings.History.Record,
		DestinationHash: hash,
	}, nil
}

func (b builder) guard() egress.Guard {
	return egress.Guard{Network: b.Network, Rules: b.config.Egress}
}

func policy(retry v1alpha1.Retry) delivery.Policy {
	schedule := make([]time.Duration, len(retry.Schedule))
	for i, wait := range retry.Schedule {
		schedule[i] = wait.Value()
	}
	return delivery.Policy{
		Schedule:         schedule,
		MaxAttempts:      cmp.Or(int(retry.MaxAttempts), len(schedule)+1),
		JitterPercent:    int(*retry.JitterPercent),
		FailClientErrors: retry.ClientErrors == v1alpha1.ClientErrorsFail,
	}
}
