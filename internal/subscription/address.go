package subscription

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/util/condition"
)

const (
	lookupTimeout = 2 * time.Second
	// A name can be pointed elsewhere at any time, and nothing announces it.
	recheckBlocked = time.Minute
	recheckAllowed = 10 * time.Minute
)

// A LookingUpError says that the first check of a receiver's address has not ended yet. It is closed when that has.
type LookingUpError chan struct{}

func (LookingUpError) Error() string { return "the receiver's address is being looked up" }

// A Verdict is the address guard's latest on a Target.
type Verdict struct {
	// Err is nil, a LookingUpError or a *condition.Problem.
	Err error
	// Renewed is set while a lookup runs, and is closed when that ends. Otherwise Expires is set.
	Renewed chan struct{}
	Expires time.Time
}

type addressCheck struct {
	mu sync.Mutex
	Verdict
}

// CheckAddress returns the latest verdict, and starts a lookup if that has expired. It never waits for DNS, so
// that one slow name holds up no other subscription.
//
// A name that cannot be looked up passes. That is an outage, and every dial is checked anyway.
func (t *Target) CheckAddress(ctx context.Context) Verdict {
	c, now := &t.address, t.Endpoint.Clock.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Renewed != nil || now.Before(c.Expires) {
		return c.Verdict
	}
	c.Renewed = make(chan struct{})
	if c.Expires.IsZero() {
		c.Err = LookingUpError(c.Renewed)
	}
	c.Expires = time.Time{}
	go func() {
		verdict := Verdict{Err: checkDestination(ctx, t.Endpoint.Destination), Expires: now.Add(recheckAllowed)}
		if verdict.Err != nil {
			verdict.Expires = now.Add(recheckBlocked)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		close(c.Renewed)
		c.Verdict = verdict
	}()
	return c.Verdict
}

// checkDestination returns nil, or a *condition.Problem.
func checkDestination(ctx context.Context, destination endpoint.Destination) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookupTimeout)
	defer cancel()
	err := destination.Check(ctx)
	if _, blocked := errors.AsType[*egress.BlockedError](err); blocked {
		return condition.Problemf(v1alpha1.ReasonDestinationBlocked, "%v", err)
	}
	return nil
}
