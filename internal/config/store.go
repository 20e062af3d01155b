package config

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/util/clock"
)

// A Store serves the configuration in force: the WebhookConfig over the flags. While that is missing, it is the flags,
// and whatever more the last one kept.
type Store struct {
	client client.Reader
	flags  Config
	clock  clock.Clock

	// deriving keeps an older version from replacing a newer one in current.
	deriving sync.Mutex
	current  atomic.Pointer[derived]
}

type derived struct {
	// uid is empty while the WebhookConfig is missing.
	uid        types.UID
	generation int64
	config     *Config
	memory     Memory
}

// NewStore returns a Store that reads from a cache, and carries on from what an earlier process remembered.
func NewStore(cache client.Reader, flags Config, memory Memory, c clock.Clock) *Store {
	s := &Store{client: cache, flags: flags, clock: c}
	s.current.Store(s.missing(memory))
	return s
}

// Get returns the same pointer for as long as the configuration stays the same.
func (s *Store) Get(ctx context.Context) *Config { return s.derive(ctx).config }

// Last is Get without a look into the cache, for the way of each event. A watch calls Get or Memory after each change, which
// keeps it current. A reconciler may be woken before that call, and so has to use Get.
func (s *Store) Last(context.Context) *Config { return s.current.Load().config }

// Memory returns what has to outlast this process.
func (s *Store) Memory(ctx context.Context) Memory { return s.derive(ctx).memory }

// Remember takes what a database has kept. That counts only while the WebhookConfig is missing, and nothing else is known of it.
func (s *Store) Remember(ctx context.Context, memory Memory) {
	s.derive(ctx)
	s.deriving.Lock()
	defer s.deriving.Unlock()
	if now := s.current.Load(); now.uid == "" && now.memory.Spec == nil && memory.Spec != nil && !s.hasEnded(memory) {
		s.current.Store(s.missing(memory))
	}
}

func (s *Store) derive(ctx context.Context) *derived {
	s.deriving.Lock()
	defer s.deriving.Unlock()
	var obj v1alpha1.WebhookConfig
	last := s.current.Load()
	err := s.client.Get(ctx, client.ObjectKey{Name: v1alpha1.ConfigName}, &obj, client.UnsafeDisableDeepCopy)
	switch {
	case client.IgnoreNotFound(err) != nil, last.uid == obj.UID && last.generation == obj.Generation && !s.hasEnded(last.memory):
		return last
	case err != nil:
		s.current.Store(s.missing(last.memory))
	default:
		s.current.Store(&derived{obj.UID, obj.Generation, s.flags.With(obj.Spec), memoryOf(obj.Spec)})
	}
	return s.current.Load()
}

func (s *Store) missing(memory Memory) *derived {
	flags := s.flags.With(v1alpha1.WebhookConfigSpec{})
	if memory.Spec == nil || s.hasEnded(memory) {
		return &derived{config: flags}
	}
	memory.Until = cmp.Or(memory.Until, s.clock.Now().Add(delivery.AbsenceWait).UTC().Truncate(time.Second))
	return &derived{config: flags.keeping(s.flags.With(*memory.Spec)), memory: memory}
}

func (s *Store) hasEnded(memory Memory) bool {
	return !memory.Until.IsZero() && !memory.Until.After(s.clock.Now())
}
