package kube

import (
	"context"
	"net/http"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/tenant"
)

func (t *turns) count() (n int) {
	if t.branches == nil {
		return t.order.Len()
	}
	for _, branch := range t.branches {
		n += branch.Value.(*turns).count()
	}
	return n
}

var _ = Describe("Writes", func() {
	var w *Writes
	var started chan string
	var finish chan struct{}
	BeforeEach(func() {
		w, started, finish = NewWrites(1), make(chan string, 100), make(chan struct{})
		DeferCleanup(func() { close(finish) })
	})
	known := func() int {
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.open + w.waiting.count()
	}
	// begin starts writes named like "ax1": namespace, subscription, number. A ! marks one as Finishing.
	begin := func(ctx context.Context, names ...string) {
		w, started, finish := w, started, finish
		for _, name := range names {
			before := known()
			go func() {
				_ = w.Do(ctx, types.NamespacedName{Namespace: name[:1], Name: name[1:2]}, Priority(strings.HasSuffix(name, "!")), func() error {
					started <- name
					<-finish
					return nil
				})
			}()
			Eventually(known).Should(Equal(before + 1))
		}
	}

	It("take turns by namespace, then by subscription, and finish work before they start more", func(ctx SpecContext) {
		begin(ctx, "ax0", "ax1", "ax2", "ax3", "ay1", "ax4!", "bx1", "bx2")
		var order []string
		for range 8 {
			order = append(order, <-started)
			finish <- struct{}{}
		}
		Expect(order).To(Equal([]string{"ax0", "ax4!", "bx1", "ay1", "bx2", "ax1", "ax2", "ax3"}))
	})

	It("give a tenant one turn, however many subscriptions it has", func(ctx SpecContext) {
		w.Tenants = tenant.NewDirectory()
		for _, name := range []string{"x", "y", "z"} {
			w.Tenants.Set(types.NamespacedName{Namespace: "a", Name: name}, "acme")
		}
		begin(ctx, "ax0", "ax1", "ay1", "az1", "aw1", "aw2")
		var order []string
		for range 6 {
			order = append(order, <-started)
			finish <- struct{}{}
		}
		Expect(order).To(Equal([]string{"ax0", "ax1", "aw1", "ay1", "aw2", "az1"}))
	})

	It("leave the line when their context ends", func(ctx SpecContext) {
		impatient, cancel := context.WithCancel(ctx)
		begin(ctx, "ax0")
		begin(impatient, "bx1")
		cancel()
		Eventually(known).Should(Equal(1))
		finish <- struct{}{}
		Eventually(known).Should(BeZero())
		Expect(started).To(HaveLen(1))
	})

	It("are fewer after a 429, and more again after successes", func(ctx SpecContext) {
		w = NewWrites(8)
		answer := func(code, times int) {
			for range times {
				w.Observe(&http.Request{Method: http.MethodPost}, &http.Response{StatusCode: code})
			}
		}
		answer(429, 2)
		begin(ctx, strings.Fields("ax0 ax1 ax2 ax3 ax4 ax5 ax6 ax7 ax8 ax9")...)
		Eventually(started).Should(HaveLen(2))
		Consistently(started).Should(HaveLen(2))
		answer(200, 100)
		finish <- struct{}{}
		Eventually(started).Should(HaveLen(1 + 8))
		Consistently(started).Should(HaveLen(1 + 8))
	})
})
