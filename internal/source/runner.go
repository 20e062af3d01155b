// Package source turns changes to Kubernetes objects, messages of NATS and Kafka, and the rows of an outbox into events.
package source

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/lru"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

// A reader reads one kind of source.
type reader interface {
	// read passes events to the Runner until ctx ends or it cannot go on. It calls connected once it can
	// see them, and returns a *condition.Problem unless ctx has ended.
	read(ctx context.Context, r *Runner) error
}

// Services are what every source of a replica shares.
type Services struct {
	Cache     client.Reader
	Dynamic   dynamic.Interface
	Mapper    meta.RESTMapper
	Network   egress.Network
	Publisher *publish.Publisher
	Settler   *Settler
	Metrics   *metrics.Metrics
	Recorder  events.EventRecorder
	Clock     clock.Clock
}

// A Runner keeps one version of a source running on this replica.
type Runner struct {
	*Services
	source  *v1alpha1.WebhookSource
	key     types.NamespacedName
	config  *config.Config
	secrets *secrets.Reader
	// settles is when this version of the source is no longer new.
	settles time.Time
	// changed is told when there is news, and whether it is more than progress.
	changed func(urgent bool)
	cancel  context.CancelFunc
	done    chan struct{}

	mu    sync.Mutex
	state State
	// blocked counts the events that wait to be stored.
	blocked int
}

// State is what a source's status should say.
type State struct {
	// Checked is false until the source has connected or failed. Problem is then why it has failed.
	Checked bool
	Problem error
	// A source is paused while it is Waiting for its namespace, while an event is Refused, and while its broker or table is Clogged.
	Waiting, Refused, Clogged *condition.Problem
	// SetAside counts those that status does not have yet.
	SetAside     int64
	LastSetAside string
	Checkpoint   *v1alpha1.Checkpoint
	// Gap is the latest gap, until status has it.
	Gap *condition.Problem
	// Consumer is replaced, and never changed.
	Consumer *v1alpha1.ConsumerStatus
}

// Paused returns why events wait at their source, or nil.
func (s State) Paused() *condition.Problem { return cmp.Or(s.Waiting, s.Refused, s.Clogged) }

// Start runs a source. It carries on where previous, which may be nil, leaves off.
func (s *Services) Start(ctx context.Context, src *v1alpha1.WebhookSource, cfg *config.Config, previous *Runner, changed func(urgent bool)) *Runner {
	r := &Runner{
		Services: s, source: src.DeepCopy(), key: client.ObjectKeyFromObject(src), config: cfg,
		secrets: secrets.NewReader(s.Cache, src.Namespace), settles: s.Settler.sourceSettles(src, previous), changed: changed, done: make(chan struct{}),
		state: State{Checkpoint: src.Status.Checkpoint.DeepCopy(), Consumer: src.Status.Consumer.DeepCopy()},
	}
	source, err := r.newReader(ctx)
	ctx, r.cancel = context.WithCancel(ctx)
	go func() {
		defer close(r.done)
		if previous != nil {
			previous.Stop()
			r.inherit(previous)
		}
		if err != nil {
			r.failed(ctx, err)
			return
		}
		var showing sync.WaitGroup
		showing.Go(func() { r.showWaiting(ctx) })
		r.keepReading(ctx, source)
		showing.Wait()
	}()
	return r
}

func (r *Runner) newReader(ctx context.Context) (reader, error) {
	access := broker.Access{
		Guard: egress.Guard{Network: r.Network, Rules: r.config.Egress}, Namespace: r.key.Namespace, Secrets: r.secrets, Timeout: 10 * time.Second,
		Clock: r.Clock,
	}
	switch spec := r.source.Spec; {
	case spec.NATS != nil:
		cluster, err := broker.NewNATS(ctx, access, spec.NATS.NATSConnection)
		return &natsReader{cluster: cluster, spec: spec.NATS, left: lru.New(maxAckPending(spec.NATS))}, err
	case spec.Kafka != nil:
		cluster, err := broker.NewKafka(ctx, access, spec.Kafka.KafkaConnection)
		return &kafkaReader{cluster: cluster, spec: spec.Kafka, lost: sets.New[v1alpha1.KafkaName]()}, err
	case spec.Postgres != nil:
		return newPostgresReader(ctx, access, spec.Postgres)
	default:
		return newKubernetesReader(spec.Kubernetes, r.config)
	}
}

func (r *Runner) inherit(previous *Runner) {
	if previous.source.UID == r.source.UID {
		left := previous.State()
		r.update(false, func(s *State) {
			s.SetAside, s.LastSetAside, s.Gap = left.SetAside, left.LastSetAside, left.Gap
			s.Checkpoint, s.Consumer = left.Checkpoint, left.Consumer
		})
	}
}

func (r *Runner) keepReading(ctx context.Context, source reader) {
	const shortest, longest = 250 * time.Millisecond, 15 * time.Second
	for pause := shortest; ; pause = min(2*pause, longest) {
		started := time.Now()
		err := source.read(ctx, r)
		if ctx.Err() != nil {
			return
		}
		r.failed(ctx, err)
		if time.Since(started) > longest {
			pause = shortest
		}
		if !clock.Sleep(ctx, wait.Jitter(pause, 0.2)) {
			return
		}
	}
}

// Current reports whether the Runner still has the latest source, configuration and Secrets.
func (r *Runner) Current(ctx context.Context, src *v1alpha1.WebhookSource, cfg *config.Config) bool {
	return r.Runs(src) && r.config == cfg && r.secrets.Current(ctx)
}

// Runs reports whether the Runner has this generation of this source.
func (r *Runner) Runs(src *v1alpha1.WebhookSource) bool {
	return r.source.UID == src.UID && r.source.Generation == src.Generation
}

// Overtaken reports whether a source's status has a later checkpoint than this Runner, which means that
// another replica leads by now.
func (r *Runner) Overtaken(src *v1alpha1.WebhookSource) bool {
	own, stored := r.State().Checkpoint, src.Status.Checkpoint
	return own != nil && stored != nil && isNewer(stored.ResourceVersion, own.ResourceVersion)
}

// Stop waits for the events that are being stored, and gives the others back.
func (r *Runner) Stop() {
	r.cancel()
	<-r.done
}

// State returns what status should say.
func (r *Runner) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

// Written says that status now has a State's count and gap.
func (r *Runner) Written(written State) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state.SetAside -= written.SetAside
	if r.state.Gap == written.Gap {
		r.state.Gap = nil
	}
}

func (r *Runner) update(urgent bool, change func(*State)) {
	r.mu.Lock()
	change(&r.state)
	r.mu.Unlock()
	r.changed(urgent)
}

func (r *Runner) connected() {
	r.Metrics.SourceReady(r.key, true)
	r.update(true, func(s *State) { s.Checked, s.Problem = true, nil })
}

// failed logs too, since only the leader's problems show in status, and only while they last.
func (r *Runner) failed(ctx context.Context, err error) {
	r.Metrics.SourceReady(r.key, false)
	if problem, ok := errors.AsType[*condition.Problem](err); ok {
		r.Metrics.SourceFailed(r.key, problem.Reason)
	}
	if before := r.State().Problem; before == nil || before.Error() != err.Error() {
		log.FromContext(ctx).Info("Source cannot read", "source", r.key, "message", err.Error())
	}
	r.update(true, func(s *State) { s.Checked, s.Problem = true, err })
}

// reportGap says that the source could not carry on from where it had stopped.
func (r *Runner) reportGap(ctx context.Context, gap *condition.Problem) {
	log.FromContext(ctx).Info("Source may have missed events", "source", r.key, "reason", gap.Reason, "message", gap.Message)
	r.Recorder.Eventf(r.source, nil, corev1.EventTypeWarning, gap.Reason, "Read", "%s", gap.Message)
	r.Metrics.SourceGap(r.key, gap.Reason)
	r.update(true, func(s *State) { s.Gap = gap })
}

// knownConsumer returns what is known of the consumer or group of a name, which may be only that.
func (r *Runner) knownConsumer(name string) v1alpha1.ConsumerStatus {
	if known := r.State().Consumer; known != nil && known.Name == name {
		return *known
	}
	return v1alpha1.ConsumerStatus{Name: name}
}

func (r *Runner) rememberConsumer(seen v1alpha1.ConsumerStatus) {
	if !equality.Semantic.DeepEqual(r.State().Consumer, &seen) {
		r.update(true, func(s *State) { s.Consumer = &seen })
	}
}

// consumerName is the default name of the source's NATS consumer or Kafka group.
func (r *Runner) consumerName() string {
	name := "outhook_" + r.key.Namespace + "_" + strings.ReplaceAll(r.key.Name, ".", "_")
	if len(name) > 200 {
		return name[:160] + event.DerivedID(name)
	}
	return name
}

// NeedsLeader reports whether a source must have a single reader. All replicas share the work of a broker.
func NeedsLeader(src *v1alpha1.WebhookSource) bool {
	return src.Spec.Kubernetes != nil || src.Spec.Postgres != nil
}

// SecretNames lists the Secrets that a source refers to.
func SecretNames(src *v1alpha1.WebhookSource) []string {
	switch spec := src.Spec; {
	case spec.NATS != nil:
		return broker.NATSSecretNames(spec.NATS.NATSConnection)
	case spec.Kafka != nil:
		return broker.KafkaSecretNames(spec.Kafka.KafkaConnection)
	case spec.Postgres != nil:
		return append(secrets.NamesInTLS(ptr.Deref(spec.Postgres.TLS, v1alpha1.TLS{})), string(spec.Postgres.URLFrom.Name))
	default:
		return nil
	}
}
