// Package clock is the operator's source of time. Schedules, limits and expiries read a Clock. Waits for the network, and
// times that another program gives or checks, use package time, as the deadline of a context does.
//
// Unlike k8s.io/utils/clock, its timers take a deadline and not a delay. Every deadline here is read
// from status, and turning one into a delay would race with a test that moves the clock.
package clock

import (
	"context"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Clock tells the time and runs functions at a time.
type Clock interface {
	Now() time.Time
	// At runs f in its own goroutine once the deadline has come, unless stop was called before.
	At(deadline time.Time, f func()) (stop func())
}

// Real is the system's clock.
type Real struct{}

// Now implements Clock.
func (Real) Now() time.Time { return time.Now() }

// At implements Clock.
func (Real) At(deadline time.Time, f func()) func() {
	timer := time.AfterFunc(time.Until(deadline), f)
	return func() { timer.Stop() }
}

// Sleep waits by the real clock, and reports false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Seconds returns a time as status keeps it, without its fraction.
func Seconds(t time.Time) metav1.Time { return metav1.NewTime(t.Truncate(time.Second)) }
