package database

import (
	"encoding/json"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/randfill"

	"github.com/outhook/outhook/api/v1alpha1"
)

var _ = It("A status with any fields is read back as if encoding/json had written it", func() {
	awkward := []string{"", "plain", "\x00", "\xff", `"`, `\`, "<&>", "\u2028", "\n\x1b", "{", "["}
	filler := randfill.NewWithSeed(1).NilChance(0.3).NumElements(0, 3).Funcs(
		func(s *string, c randfill.Continue) { *s = awkward[c.Intn(len(awkward))] + c.String(c.Intn(3)+1) },
		func(t **metav1.Time, c randfill.Continue) {
			if *t = nil; c.Bool() {
				*t = new(metav1.Unix(c.Int63n(1<<33), c.Int63n(1e9)))
			}
		},
	)
	for status, turn := (v1alpha1.WebhookDeliveryStatus{}), 0; turn < 500; turn++ {
		var got, want v1alpha1.WebhookDeliveryStatus
		standard, err := json.Marshal(status)
		Expect(err).NotTo(HaveOccurred())
		Expect(json.Unmarshal(standard, &want)).To(Succeed())
		Expect(json.Unmarshal([]byte(encodeStatus(&status)), &got)).To(Succeed())
		Expect(got).To(Equal(want))
		filler.Fill(&status)
	}
})
