package kubernetes

import (
	"fmt"
	"slices"

	. "github.com/onsi/ginkgo/v2"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/store/kubernetes/retention"
	"github.com/outhook/outhook/test/property"
)

var _ = It("A sweep's first batch has each namespace's oldest records, in turns", func() {
	property.Check(GinkgoT(), func(t *rapid.T) {
		var surplus []*inventory.Record
		queues := make([][]*inventory.Record, rapid.IntRange(1, 5).Draw(t, "namespaces"))
		for i := range queues {
			for j := range rapid.IntRange(0, 2*retention.MaxBatch).Draw(t, "records") {
				queues[i] = append(queues[i], &inventory.Record{Key: types.NamespacedName{Namespace: fmt.Sprint(i), Name: fmt.Sprint(j)}})
			}
			surplus = append(surplus, queues[i]...)
		}

		var want []*inventory.Record
		for turn := 0; len(want) < len(surplus); turn++ {
			for _, queue := range queues {
				if turn < len(queue) {
					want = append(want, queue[turn])
				}
			}
		}
		if got := firstBatch(surplus); !slices.Equal(got, want[:min(len(want), retention.MaxBatch)]) {
			t.Fatalf("the %d records are not the first in turns", len(got))
		}
	})
})
