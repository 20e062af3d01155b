package api

import (
	"crypto/sha256"
	"net/http"
	"sync"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/time/rate"
	"k8s.io/utils/lru"

	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/util/clock"
)

// Rates are requests in a second, to one replica.
type Rates struct {
	// Messages and APIKey are for each API key: the messages that it sends, and all else.
	Messages, APIKey int
	PortalToken      int
}

const (
	// A caller may use the rate of this many seconds at once.
	burstSeconds, changeBurstSeconds = 5, 30
	// changeCost is how many requests of a portal token one change weighs.
	changeCost = 10
	// strangersPerSecond bounds the API keys that are new to a replica. Anybody can make one up, and each costs a review.
	strangersPerSecond = 20
	// A tenant's tokens have at most openPerTenant requests open at a replica, and all tokens at most openInAll.
	openPerTenant, openInAll = 8, 256
	remembered               = 16384
	maxKeySize               = 16 << 10
)

// limits counts what callers have asked of this replica.
type limits struct {
	Rates
	clock clock.Clock
	// keys has the API keys that have worked, and accounts a *rate.Limiter for the new keys of each of their ServiceAccounts.
	keys, accounts *lru.Cache
	strangers      *rate.Limiter

	mu sync.Mutex
	// tokens and changes have a *rate.Limiter for each portal token, and for each tenant.
	tokens, changes *lru.Cache
	open            map[string]int
	allOpen         int
}

// keyLimits are those of one API key.
type keyLimits struct {
	messages, others *rate.Limiter
	digest           [sha256.Size]byte
	// account is what the key says of its ServiceAccount's UID.
	account string
}

func newLimits(rates Rates, c clock.Clock) *limits {
	return &limits{
		Rates: rates, clock: c, keys: lru.New(remembered), accounts: lru.New(remembered), strangers: perSecond(strangersPerSecond),
		tokens: lru.New(remembered), changes: lru.New(remembered), open: map[string]int{},
	}
}

func perSecond(n int) *rate.Limiter { return rate.NewLimiter(rate.Limit(n), n*burstSeconds) }

// admitKey counts a request with an API key. That may be made up, unless it is known to exist.
func (l *limits) admitKey(bearer string, exists, isMessage bool) (*keyLimits, error) {
	digest := auth.Digest(bearer)
	if known, found := l.keys.Get(digest); found {
		return known.(*keyLimits), l.charge(known.(*keyLimits), isMessage)
	}

	var claims struct {
		jwt.RegisteredClaims
		Kubernetes struct{ ServiceAccount struct{ UID string } } `json:"kubernetes.io"`
	}
	if len(bearer) > maxKeySize {
		return nil, errUnauthenticated
	} else if _, _, err := jwt.NewParser().ParseUnverified(bearer, &claims); err != nil && !auth.IsKey(bearer) {
		return nil, errUnauthenticated
	}
	// Tokens are replaced every hour. A flood cannot guess a UID, and so cannot keep an application's next key out.
	k, gate := &keyLimits{perSecond(l.Messages), perSecond(l.APIKey), digest, claims.Kubernetes.ServiceAccount.UID}, l.strangers
	if own, found := l.accounts.Get(k.account); found {
		gate = own.(*rate.Limiter)
	}
	if !exists && !gate.AllowN(l.clock.Now(), 1) {
		return nil, refuse(http.StatusServiceUnavailable, "too many unknown API keys are being checked: try again")
	}
	return k, l.charge(k, isMessage)
}

func (l *limits) charge(k *keyLimits, isMessage bool) error {
	switch now := l.clock.Now(); {
	case isMessage && !k.messages.AllowN(now, 1):
		return refuse(http.StatusTooManyRequests, "an API key may send %d messages a second", l.Messages)
	case !isMessage && !k.others.AllowN(now, 1):
		return refuse(http.StatusTooManyRequests, "an API key may make %d requests a second, besides its messages", l.APIKey)
	}
	return nil
}

// trust notes an API key that has worked.
func (l *limits) trust(k *keyLimits) {
	if _, known := l.keys.Get(k.digest); known {
		return
	}
	l.keys.Add(k.digest, k)
	if _, known := l.accounts.Get(k.account); !known && k.account != "" {
		l.accounts.Add(k.account, perSecond(l.APIKey))
	}
}

// admitToken counts a request with a portal token whose signature is good. It is open until release.
func (l *limits) admitToken(claims *token.Claims) (release func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, tenant := l.clock.Now(), claims.Application
	switch {
	case !limiterOf(l.tokens, claims.ID, float64(l.PortalToken), burstSeconds).AllowN(now, 1):
		return nil, refuse(http.StatusTooManyRequests, "a token may make %d requests a second", l.PortalToken)
	case l.open[tenant] >= openPerTenant:
		return nil, refuse(http.StatusTooManyRequests, "an application's tokens may have %d requests open at once", openPerTenant)
	case l.allOpen >= openInAll:
		return nil, refuse(http.StatusServiceUnavailable, "the server is busy: try again")
	}
	l.open[tenant]++
	l.allOpen++
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.allOpen--
		if l.open[tenant]--; l.open[tenant] == 0 {
			delete(l.open, tenant)
		}
	}, nil
}

// admitChange counts a change against a tenant. Only a token that may make it must get here, or a revoked one could use up its successors' rate.
func (l *limits) admitChange(tenant string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if changes := float64(l.PortalToken) / changeCost; !limiterOf(l.changes, tenant, changes, changeBurstSeconds).AllowN(l.clock.Now(), 1) {
		return refuse(http.StatusTooManyRequests, "an application's tokens may make %g changes a minute", 60*changes)
	}
	return nil
}

func limiterOf(cache *lru.Cache, key string, perSecond, burst float64) *rate.Limiter {
	limiter, found := cache.Get(key)
	if !found {
		limiter = rate.NewLimiter(rate.Limit(perSecond), int(perSecond*burst))
		cache.Add(key, limiter)
	}
	return limiter.(*rate.Limiter)
}
