package tenant_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/types"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/tenant"
	"github.com/outhook/outhook/test/property"
)

var _ = It("A Directory has the peers that a scan finds, through any changes", func() {
	subs := rapid.Custom(func(t *rapid.T) types.NamespacedName {
		return types.NamespacedName{Namespace: rapid.StringMatching(`[ab]`).Draw(t, "namespace"), Name: rapid.StringMatching(`[w-z]`).Draw(t, "name")}
	})
	property.Check(GinkgoTB(), func(t *rapid.T) {
		directory, plain := tenant.NewDirectory(), map[types.NamespacedName]string{}
		for _, sub := range rapid.SliceOfN(subs, 1, 40).Draw(t, "changes") {
			plain[sub] = rapid.SampledFrom([]string{"", "acme", "x"}).Draw(t, "tenant")
			directory.Set(sub, plain[sub])
		}
		for sub, id := range plain {
			var peers []types.NamespacedName
			for other := range plain {
				if other.Namespace != sub.Namespace {
					continue
				}
				isPeer := id != "" && plain[other] == id
				sameParty := directory.Party(sub) == directory.Party(other)
				if NewWithT(t).Expect(sameParty).To(Equal(isPeer || sub == other)); isPeer {
					peers = append(peers, other)
				}
			}
			NewWithT(t).Expect(directory.Peers(sub)).To(ConsistOf(peers))
			NewWithT(t).Expect(directory.Of(sub)).To(Equal(id))
		}
	})
})
