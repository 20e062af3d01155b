package source

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/util/condition"
)

const (
	// clockSkew is how far a NATS server's clock may be behind the operator's.
	clockSkew = time.Minute
	// readUntilStep keeps status from being written each time that a consumer is found to have nothing left.
	readUntilStep = 5 * time.Minute
)

func refusal(message string) error { return broker.NATSRefusal{Err: errors.New(message)} }

// consumer creates the durable consumer, or brings it up to date. Where it starts cannot be changed.
func (n *natsReader) consumer(ctx context.Context, r *Runner, js jetstream.JetStream, pending int) (jetstream.Consumer, error) {
	ctx, cancel := context.WithTimeout(ctx, n.cluster.Timeout)
	defer cancel()

	stream, name := string(n.spec.Stream), cmp.Or(string(n.spec.Consumer), r.consumerName())
	// The filter of a consumer that somebody else has made may be all that keeps a receiver from other subjects.
	keepsFilter := n.spec.Consumer != "" && len(n.spec.Subjects) == 0
	subjects, known := n.spec.Subjects, r.knownConsumer(stream+"/"+name)
	var config jetstream.ConsumerConfig
	consumer, err := js.Consumer(ctx, stream, name)
	missing := errors.Is(err, jetstream.ErrConsumerNotFound)
	switch {
	case err == nil:
		config = consumer.CachedInfo().Config
		if keepsFilter {
			subjects = filterOf(config)
		}
	case missing:
		n.deleted.Store(known.CreatedAt != nil)
		config = n.newConfig(name, known)
		if keepsFilter {
			subjects = known.Subjects
		}
	default:
		return nil, err
	}
	if config.HeadersOnly {
		return nil, refusal("the consumer delivers only headers: name another one")
	}

	config.AckPolicy, config.AckWait, config.BackOff, config.MaxDeliver, config.MaxAckPending = jetstream.AckExplicitPolicy, ackWait, nil, -1, pending
	if err := setFilter(&config, subjects, js.Conn().ConnectedServerVersion()); err != nil {
		return nil, err
	}
	if missing || !equality.Semantic.DeepEqual(config, consumer.CachedInfo().Config) {
		if consumer, err = js.CreateOrUpdateConsumer(ctx, stream, config); err != nil {
			return nil, err
		}
	}
	n.observe(ctx, r, consumer.CachedInfo(), time.Time{})
	return consumer, nil
}

// newConfig returns a new consumer's. One that replaces another must not skip what has come in meanwhile.
func (n *natsReader) newConfig(name string, known v1alpha1.ConsumerStatus) jetstream.ConsumerConfig {
	config := jetstream.ConsumerConfig{Durable: name}
	switch {
	case n.spec.StartFrom != v1alpha1.StartLatest:
	case known.ReadUntil == nil:
		config.DeliverPolicy = jetstream.DeliverNewPolicy
	default:
		config.DeliverPolicy, config.OptStartTime = jetstream.DeliverByStartTimePolicy, &known.ReadUntil.Time
	}
	return config
}

func (n *natsReader) lag(ctx context.Context, r *Runner, consumer jetstream.Consumer) (int64, error) {
	asked := time.Now()
	info, err := consumer.Info(ctx)
	if err != nil {
		return 0, err
	}
	n.observe(ctx, r, info, asked)
	if info.Paused {
		return 0, refusal("somebody has paused the consumer")
	}
	var clogged *condition.Problem
	if n.left.Len() > 0 && info.NumPending > 0 && info.NumRedelivered >= info.Config.MaxAckPending {
		clogged = condition.Problemf(v1alpha1.ReasonTooManySetAside, "%d messages keep coming back, so maxAckPending lets no others through: "+
			"see status.lastSetAside, and mend the catalogue or delete them from the stream", info.NumRedelivered)
		r.Metrics.SourceFailed(r.key, clogged.Reason)
	}
	if clogged != nil || r.State().Clogged != nil {
		r.update(false, func(s *State) { s.Clogged = clogged })
	}
	return int64(info.NumPending) + int64(info.NumAckPending), nil
}

// observe remembers the consumer, and reports a gap if it is not the one that was read before. asked is a time
// before the info, or zero.
func (n *natsReader) observe(ctx context.Context, r *Runner, info *jetstream.ConsumerInfo, asked time.Time) {
	known := r.knownConsumer(info.Stream + "/" + info.Name)
	// A server's restart can move the time of creation a little.
	if n.deleted.Swap(false) || known.CreatedAt != nil && info.Created.Sub(known.CreatedAt.Time).Abs() > time.Second {
		r.reportGap(ctx, condition.Problemf(v1alpha1.ReasonPositionLost,
			"consumer %s was deleted and made again, so messages may come twice, or be missed if it starts later", info.Name))
	}

	known.Subjects, known.CreatedAt = filterOf(info.Config), microTime(info.Created)
	known.ReadUntil = cmp.Or(known.ReadUntil, known.CreatedAt)
	if drained := asked.Add(-clockSkew); info.NumPending == 0 && info.NumAckPending == 0 && drained.Sub(known.ReadUntil.Time) > readUntilStep {
		known.ReadUntil = microTime(drained)
	}
	r.rememberConsumer(known)
}

func microTime(t time.Time) *metav1.MicroTime {
	return &metav1.MicroTime{Time: t.Truncate(time.Microsecond)}
}

func filterOf(config jetstream.ConsumerConfig) []string {
	if config.FilterSubject != "" {
		return []string{config.FilterSubject}
	}
	return config.FilterSubjects
}

func setFilter(config *jetstream.ConsumerConfig, subjects []string, serverVersion string) error {
	switch {
	case slices.Equal(filterOf(*config), subjects):
	case !strings.HasPrefix(serverVersion, "2.9.") || len(subjects) == 0:
		config.FilterSubject, config.FilterSubjects = "", subjects
	case len(subjects) == 1:
		config.FilterSubject = subjects[0]
	default:
		// It would ignore the list, and deliver every subject.
		return refusal("NATS 2.9 filters by one subject only: use a wildcard, or a source for each")
	}
	return nil
}
