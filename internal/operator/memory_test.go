package operator

import (
	"runtime/debug"
	"testing"

	. "github.com/onsi/gomega"
)

func TestPacerFollowsTheSubscriptionsUnlessGOGCIsSet(t *testing.T) {
	g := NewWithT(t)
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	var p pacer
	after := func(n int) int {
		p.add(n)
		percent := debug.SetGCPercent(100)
		debug.SetGCPercent(percent)
		return percent
	}
	t.Setenv("GOGC", "")
	g.Expect([]int{after(999), after(1), after(50_000), after(-51_000)}).To(Equal([]int{100, 120, 260, 100}))
	p.least = leastWithDatabase
	g.Expect([]int{after(1), after(4000)}).To(Equal([]int{160, 180}))
	debug.SetGCPercent(100)
	t.Setenv("GOGC", "100")
	g.Expect(after(10_000)).To(Equal(100))
}
