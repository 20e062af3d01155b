// Package database is the store that keeps events and their deliveries in PostgreSQL. Its tables are in schema/tables.sql, and its
// statements in queries/.
package database

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database/pool"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/condition"
)

const (
	// timeout is how long a publisher, and any query on the way of an event, waits for the database.
	timeout = 5 * time.Second
	// longTimeout is for work on many rows, such as a search that no index serves.
	longTimeout = 30 * time.Second
	// failuresToReport is how many polls must fail in a row before subscriptions' conditions say so.
	failuresToReport = 3
	// refusalLife is how long a refused write is reported, if no other follows it.
	refusalLife = time.Minute
	// outcomeDelay is how long outcomes are gathered. No publisher waits for them, so they can share fewer commits.
	outcomeDelay = 20 * time.Millisecond
)

// Options are what a Store needs.
type Options struct {
	// URLFile is read for each new connection.
	URLFile string
	// Namespaces are those that the operator watches. Empty means all.
	Namespaces []string
	// PollInterval is how soon a replica learns what the others have written.
	PollInterval time.Duration
	Config       func(context.Context) *config.Config
	// Memory returns what the database has to keep of the WebhookConfig, and Remember is told what it has kept.
	Memory   func(context.Context) config.Memory
	Remember func(config.Memory)
	Clock    clock.Clock
	// KubernetesVersion returns the highest resourceVersion of a WebhookDelivery so far.
	KubernetesVersion func() int64
	// Cache has the subscriptions, and Registry gets the metrics.
	Cache    client.Reader
	Registry prometheus.Registerer
	// Changed is told of each subscription whose sums have changed, or that may have new work. ProblemChanged is called when
	// Problem or Loaded has changed.
	Changed        func(store.Key)
	ProblemChanged func()
	// Keyring decrypts endpoints, and Tenants returns the WebhookTenants with an id. ResetEndpoint is called when one enters or leaves the memory.
	Keyring       *customer.Keyring
	Tenants       func(ctx context.Context, namespace, id string) []v1alpha1.WebhookTenant
	ResetEndpoint func(types.NamespacedName)
}

// A Store holds deliveries in the database. It knows the sums of each declared subscription, and no single delivery.
type Store struct {
	Options
	// passive marks one from NewClient.
	passive bool
	metrics *storeMetrics
	db      *pool.Pool
	// quick and slow differ in their time limit. Both fail at once while the database is known to be away.
	quick, slow   runner
	registrations *batcher[registration]
	// newEvents only inserts, so no lookup holds a new event up. knownEvents takes the offers that it cannot store.
	newEvents, knownEvents *batcher[offer]
	// writes takes what an attempt waits for. tidying takes the other statuses, of which there can be millions at once.
	writes, outcomes, tidying *batcher[write]
	// Lookups that wait share a query.
	applicationLookups         *batcher[applicationLookup]
	tenantLookups, nameLookups *batcher[endpointLookup]
	loaded                     *loadedEndpoints

	// started is closed after the first poll. down is set while the latest has failed, and problem once several have.
	started       chan struct{}
	down, problem atomic.Pointer[condition.Problem]
	// refused is set while the database answers polls, but not writes.
	refused atomic.Pointer[refusal]

	// connections counts the times that the database may have become another one, with other ids.
	connections atomic.Int64
	// adopting is set while somebody asks for a database that belongs to another cluster.
	adopting atomic.Pointer[adoption]

	// notedKeys are the ids that Run has written to the database last.
	notedKeys []string
	// Only open uses these.
	openErr        error
	migrateAgainAt time.Time

	// polling keeps polls in order.
	polling sync.Mutex
	// scanAt is when the pruner may next read the totals of all endpoints.
	scanAt time.Time

	mu sync.Mutex
	// present has the UID of each namespace in the cluster.
	present map[string]types.UID
	// These are as of the latest poll. namespaces has the rows of each name.
	state         queries.ReadStateRow
	namespaces    map[string][]queries.Namespace
	subscriptions map[store.Key]*entry
	// visits has the endpoints on which this replica works.
	visits map[store.Key]*entry
	// These are the size of what this replica has added since, and of what is on its way.
	unpolledBytes, creatingBytes int64
}

// New returns a Store. It connects once it runs, and must know every namespace by then.
func New(options Options) *Store {
	s := &Store{
		Options: options, db: &pool.Pool{URLFile: options.URLFile}, started: make(chan struct{}),
		present: map[string]types.UID{}, subscriptions: map[store.Key]*entry{}, visits: map[store.Key]*entry{}, loaded: newLoadedEndpoints(),
	}
	s.metrics = newMetrics(s)
	s.quick = newRunner(pool.Runner{Pool: s.db, Limit: timeout, Usable: s.usable})
	s.slow = newRunner(pool.Runner{Pool: s.db, Limit: longTimeout, Usable: s.usable})
	s.registrations = newBatcher(s.registerAll, 0)
	s.newEvents = s.offerWriter(newRunner(pool.Runner{Pool: s.db, Limit: timeout, Usable: s.usable, OnlyInserts: true}), (*transaction).insertEvents)
	s.knownEvents = s.offerWriter(s.quick, (*transaction).findEvents)
	s.writes, s.outcomes, s.tidying = newBatcher(s.writeBatch, 0), newBatcher(s.writeBatch, outcomeDelay), newBatcher(s.writeBatch, 0)
	s.applicationLookups, s.tenantLookups, s.nameLookups = newBatcher(s.findApplications, 0), newBatcher(s.findByTenant, 0), newBatcher(s.findByName, 0)
	return s
}

// NewClient returns a Store for a program that sends nothing. It follows no backlog, and leaves the schema to the operator.
func NewClient(urlFile string, keyring *customer.Keyring, c clock.Clock) *Store {
	s := New(Options{
		URLFile: urlFile, Keyring: keyring, Clock: c, PollInterval: 500 * time.Millisecond, Registry: prometheus.NewRegistry(),
		KubernetesVersion: func() int64 { return 0 }, ProblemChanged: func() {}, ResetEndpoint: func(types.NamespacedName) {},
	})
	s.passive = true
	return s
}

// Traits implements store.Store.
func (*Store) Traits() store.Traits {
	return store.Traits{Name: v1alpha1.StoreDatabase, Type: historyv1alpha1.RecordType, EveryReplica: true, GathersOutcomes: true, StatusWrites: 64}
}

// Run writes, and follows what others write, until ctx ends.
func (s *Store) Run(ctx context.Context) {
	defer s.db.Close()
	for _, run := range []func(context.Context){
		s.registrations.run, s.newEvents.run, s.knownEvents.run, s.writes.run, s.outcomes.run, s.tidying.run, s.applicationLookups.run, s.tenantLookups.run, s.nameLookups.run,
	} {
		go run(ctx)
	}
	markStarted := sync.OnceFunc(func() { close(s.started) })
	for failures, connected := 0, false; ; {
		wasLoaded, adopting := s.Loaded(), s.adopting.Swap(nil)
		var err error
		if connected {
			err = s.follow(ctx)
		} else {
			err = s.connect(ctx, adopting)
		}
		if ctx.Err() != nil {
			return
		}
		connected = err == nil
		if connected {
			failures = 0
		} else {
			failures++
		}
		s.report(ctx, pool.Explain(err), failures)
		markStarted()
		if connected && !s.passive {
			s.noteKeys(ctx)
		}
		if !wasLoaded && s.Loaded() {
			s.ProblemChanged()
		}
		clock.Sleep(ctx, s.PollInterval)
	}
}

// connect reads all summaries afresh, because the database may now be another one, such as a restored backup.
func (s *Store) connect(ctx context.Context, adopting *adoption) error {
	s.connections.Add(1)
	if err := s.db.Connect(ctx); err != nil {
		return err
	}
	if err := s.open(ctx, adopting); err != nil {
		return err
	}
	return s.poll(ctx, true)
}

// follow reads what has changed, if the connections still lead to the right place.
func (s *Store) follow(ctx context.Context) error {
	if err := s.db.Check(ctx); err != nil {
		return err
	}
	return s.poll(ctx, false)
}

// noteKeys lets an import see which encryption keys the operator has. Replicas can differ for a while, so each writes only its own changes.
func (s *Store) noteKeys(ctx context.Context) {
	keys, err := s.Keyring.Keys()
	if err == nil && (!slices.Equal(keys.IDs(), s.notedKeys) || len(s.lastState().KeyIds) == 0) && s.quick.SaveKeyIDs(ctx, keys.IDs()) == nil {
		s.notedKeys = keys.IDs()
	}
}

// lastingRefusals are the codes of a full disk, a read-only server, a failing disk, and a missing privilege, table or column.
var lastingRefusals = []string{"53100", "25006", "58030", "42501", "42P01", "42703"}

// A refusal is such an error of an insert.
type refusal struct {
	problem *condition.Problem
	at      time.Time
}

// noteRefusal takes the result of an insert, and returns it.
func (s *Store) noteRefusal(err error) error {
	if err == nil {
		s.refused.Store(nil)
	} else if answer, answered := errors.AsType[*pgconn.PgError](err); answered && slices.Contains(lastingRefusals, answer.Code) {
		s.refused.Store(&refusal{pool.Explain(err), s.Clock.Now()})
	}
	return err
}

func (s *Store) report(ctx context.Context, problem *condition.Problem, failures int) {
	// A refusal does not count as down, because only the next write can show that it is over.
	s.down.Store(problem)
	if problem != nil {
		s.refused.Store(nil)
	} else if last := s.refused.Load(); last != nil && s.Clock.Now().Sub(last.at) < refusalLife {
		problem, failures = last.problem, failuresToReport
	}
	before := s.problem.Load()
	switch {
	case problem == nil && before != nil:
		log.FromContext(ctx).Info("The database is back")
	case failures >= failuresToReport && (before == nil || *before != *problem):
		log.FromContext(ctx).Error(problem, "Could not use the database, trying again")
	default:
		return
	}
	s.problem.Store(problem)
	s.ProblemChanged()
}

// Problem implements store.Counter.
func (s *Store) Problem() *condition.Problem { return s.problem.Load() }

// usable fails at once while the database is known to be away.
func (s *Store) usable() error {
	select {
	case <-s.started:
	default:
		select {
		case <-s.started:
		case <-time.After(timeout):
			return pool.Unavailable("the operator is still connecting to it, or migrating it")
		}
	}
	if down := s.down.Load(); down != nil {
		return pool.Error{Problem: down, Cause: store.ErrAway}
	}
	return nil
}
